//! The state between one writer and many readers.
//!
//! One lock would let a long search hold up the writer, and the waiting writer hold up every quick
//! query. So there are two. Long searches and the writer queue at the *turnstile*, and only then
//! take the state's own lock. Quick queries skip the turnstile: they wait for one short write at
//! most, and a writer that is past it waits for quick queries only.
//!
//! Both locks are first come, first served. A future that waits for one must be polled to its end
//! or dropped, since it is handed the lock whether it is polled or not.

use std::time::{Duration, Instant};

use tokio::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard, watch};

use super::{Offsets, State};

#[derive(Debug, Default)]
pub struct Shared {
    state: RwLock<State>,
    turnstile: RwLock<()>,
    progress: watch::Sender<Progress>,
    revision: watch::Sender<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub offsets: Offsets,
    /// Has caught up with what the log held at start-up.
    pub ready: bool,
    /// The graph is at its size limit.
    pub paused: bool,
}

/// The writer's turn. No long search runs until it is dropped.
pub struct Turn<'a> {
    shared: &'a Shared,
    _turnstile: RwLockWriteGuard<'a, ()>,
    ends: Instant,
}

impl Shared {
    /// For the writer's own thread, which never waits here.
    pub fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.blocking_read()
    }

    /// For a reader that will be quick.
    pub async fn read_briefly(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().await
    }

    /// For a reader that may be slow, on a thread that may block.
    pub fn read_at_length<R>(&self, read: impl FnOnce(&State) -> R) -> R {
        let _turnstile = self.turnstile.blocking_read();
        read(&self.state.blocking_read())
    }

    /// Waits for the long searches that are running.
    pub fn turn(&self) -> Turn<'_> {
        let asked = Instant::now();
        let _turnstile = self.turnstile.blocking_write();
        Turn { shared: self, _turnstile, ends: Instant::now() + asked.elapsed() }
    }

    pub fn progress(&self) -> watch::Receiver<Progress> {
        self.progress.subscribe()
    }

    pub fn is_ready(&self) -> bool {
        self.progress.borrow().ready
    }

    /// Changes whenever an answer may have.
    pub fn revisions(&self) -> watch::Receiver<u64> {
        self.revision.subscribe()
    }

    pub fn set_ready(&self) {
        self.progress.send_modify(|progress| progress.ready = true);
    }

    /// Returns whether that is news.
    pub fn set_paused(&self, paused: bool) -> bool {
        self.progress
            .send_if_modified(|progress| std::mem::replace(&mut progress.paused, paused) != paused)
    }
}

impl Turn<'_> {
    /// The writer's share is as long as it waited.
    pub fn time_left(&self) -> Option<Duration> {
        self.ends.checked_duration_since(Instant::now())
    }

    pub fn read(&self) -> RwLockReadGuard<'_, State> {
        self.shared.read()
    }

    /// Changes the state, and tells those who wait for that. Quick queries wait meanwhile.
    pub fn write<R>(&mut self, write: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.shared.state.blocking_write();
        let result = write(&mut state);
        let state = state.downgrade();
        self.shared
            .progress
            .send_if_modified(|progress| publish(&mut progress.offsets, &state.bookmark.offsets));
        self.shared.revision.send_if_modified(|revision| publish(revision, &state.revision()));
        result
    }
}

fn publish<T: Clone + PartialEq>(known: &mut T, latest: &T) -> bool {
    let is_news = known != latest;
    if is_news {
        known.clone_from(latest);
    }
    is_news
}
