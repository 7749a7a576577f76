//! The state between one writer and many readers.
//!
//! One lock would let a long search hold up the writer, and the waiting writer hold up every quick
//! query. So there are two. Long searches and the writer queue at the *turnstile*, and only then
//! take the state's own lock. Quick queries skip the turnstile: they wait for one short write at
//! most, and a writer that is past it waits for quick queries only.

use std::time::{Duration, Instant};

use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use tokio::sync::watch;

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
    guard: Option<RwLockWriteGuard<'a, ()>>,
    ends: Instant,
}

impl Shared {
    /// For the writer's own thread, which never waits here, and for readers that may block.
    pub fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read()
    }

    /// For a reader that will be quick.
    pub fn try_read(&self, patience: Duration) -> Option<RwLockReadGuard<'_, State>> {
        self.state.try_read_for(patience)
    }

    /// For a reader that may be slow.
    pub fn read_at_length<R>(&self, read: impl FnOnce(&State) -> R) -> R {
        let _turnstile = self.turnstile.read();
        read(&self.state.read())
    }

    /// Waits for the long searches that are running.
    pub fn turn(&self) -> Turn<'_> {
        let asked = Instant::now();
        let guard = Some(self.turnstile.write());
        Turn { shared: self, guard, ends: Instant::now() + asked.elapsed() }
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
    /// Whether the writer has had as long as it waited, which is its share.
    pub fn is_over(&self) -> bool {
        Instant::now() >= self.ends
    }

    /// Changes the state, and tells those who wait for that. Quick queries wait meanwhile.
    pub fn write<R>(&mut self, write: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.shared.state.write();
        let result = write(&mut state);
        let state = RwLockWriteGuard::downgrade(state);
        self.shared
            .progress
            .send_if_modified(|progress| publish(&mut progress.offsets, &state.bookmark.offsets));
        self.shared.revision.send_if_modified(|revision| publish(revision, &state.revision()));
        result
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        // A plain unlock would let the writer take the next turn before any search wakes up.
        self.guard.take().into_iter().for_each(RwLockWriteGuard::unlock_fair);
    }
}

fn publish<T: Clone + PartialEq>(known: &mut T, latest: &T) -> bool {
    let is_news = known != latest;
    if is_news {
        known.clone_from(latest);
    }
    is_news
}
