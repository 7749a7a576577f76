//! The state between one writer and many readers.
//!
//! One lock would let a long search hold up the writer, and the waiting writer hold up every quick
//! query. So there are two. Long searches and the writer queue at the *turnstile*, and only then
//! take the state's own lock. Quick queries skip the turnstile: they wait for one short write at
//! most, and a writer that is past it waits for quick queries only.
//!
//! Neither side keeps the other out for long. A long search that the writer waits for goes on from a
//! snapshot, a slice at a time ([`Reading`]), and a long update lets readers in ([`Writing`]).
//!
//! Both locks are first come, first served. A future that waits for one must be polled to its end
//! or dropped, since it is handed the lock whether it is polled or not.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard, watch};

use super::unit::{Pin, Place};
use super::{Offsets, State, Unit};
use crate::engine::{Interrupted, Lease};

/// How long one update keeps readers out, if it can be interrupted.
const WRITE_TIME: Duration = Duration::from_millis(2);

#[derive(Debug, Default)]
pub struct Shared {
    state: RwLock<Unit>,
    turnstile: RwLock<()>,
    pub(super) is_writer_waiting: AtomicBool,
    unsaved_since: Mutex<Option<Instant>>,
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
    pub history_gap: bool,
}

/// The writer's turn. No long search runs until it is dropped.
pub struct Turn<'a> {
    shared: &'a Shared,
    turnstile: Option<RwLockWriteGuard<'a, ()>>,
    ends: Instant,
}

/// The writer's hold on the state, as a [`Lease`].
pub struct Writing<'t, 'a> {
    turn: &'t mut Turn<'a>,
    /// One of the two is set.
    sole: Option<RwLockWriteGuard<'a, Unit>>,
    shared: Option<RwLockReadGuard<'a, Unit>>,
    since: Instant,
}

/// A long search's hold on one graph.
pub struct Reading<'a> {
    shared: &'a Shared,
    /// Set but for a moment in a pause.
    locks: Option<(RwLockReadGuard<'a, Unit>, RwLockReadGuard<'a, ()>)>,
    /// `None` if there was no such graph when the search began.
    graph: Option<Pin>,
    /// When it first saw that the writer waits.
    in_the_way_since: Option<Instant>,
    /// Whether the search is still wanted.
    proceed: &'a mut dyn FnMut() -> bool,
}

impl Shared {
    /// For the writer's own thread, which never waits here.
    pub fn read(&self) -> RwLockReadGuard<'_, Unit> {
        self.state.blocking_read()
    }

    /// For a reader that will be quick.
    pub async fn read_briefly(&self) -> RwLockReadGuard<'_, Unit> {
        self.state.read().await
    }

    /// For a reader that may be slow, on a thread that may block.
    pub fn read_at_length<'a>(
        &'a self,
        graph: &str,
        proceed: &'a mut dyn FnMut() -> bool,
    ) -> Reading<'a> {
        let mut reading =
            Reading { shared: self, locks: None, graph: None, in_the_way_since: None, proceed };
        reading.lock();
        reading.graph = reading.unit().find(graph).map(|place| reading.unit().pin(place));
        reading
    }

    /// Waits for the long searches that are running to end or pause.
    pub fn turn(&self) -> Turn<'_> {
        let mut turn = Turn { shared: self, turnstile: None, ends: Instant::now() };
        turn.queue();
        turn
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

    /// How long changes have been waiting for a checkpoint.
    pub fn unsaved_for(&self) -> Duration {
        self.unsaved_since.lock().map_or(Duration::ZERO, |since| since.elapsed())
    }

    pub fn set_unsaved_since(&self, since: Option<Instant>) {
        *self.unsaved_since.lock() = since;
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

impl<'a> Turn<'a> {
    /// The writer's share is as long as it waited.
    pub fn time_left(&self) -> Option<Duration> {
        self.ends.checked_duration_since(Instant::now())
    }

    pub fn read(&self) -> RwLockReadGuard<'_, Unit> {
        self.shared.read()
    }

    /// Changes the state, and tells those who wait for that. Quick queries wait meanwhile.
    pub fn write<R>(&mut self, write: impl FnOnce(&mut Writing<'_, 'a>) -> R) -> R {
        let sole = Some(self.shared.state.blocking_write());
        let mut writing = Writing { turn: self, sole, shared: None, since: Instant::now() };
        let result = write(&mut writing);
        let state = writing.sole.map(RwLockWriteGuard::downgrade).or(writing.shared).expect(HELD);
        if self.turnstile.is_none() {
            self.queue();
        }
        self.shared.progress.send_if_modified(|progress| {
            publish(&mut progress.offsets, &state.bookmark.offsets)
                | publish(&mut progress.history_gap, &state.history_gap)
        });
        self.shared.revision.send_if_modified(|revision| publish(revision, &state.revision()));
        result
    }

    /// Goes to the back of the queue at the turnstile.
    fn queue(&mut self) {
        let asked = Instant::now();
        self.turnstile = None;
        self.shared.is_writer_waiting.store(true, Ordering::Relaxed);
        self.turnstile = Some(self.shared.turnstile.blocking_write());
        self.shared.is_writer_waiting.store(false, Ordering::Relaxed);
        self.ends = Instant::now() + asked.elapsed();
    }
}

const HELD: &str = "the state is held";

impl Writing<'_, '_> {
    #[cold]
    fn lock(&mut self) {
        (self.sole, self.shared) = (None, None);
        if self.turn.turnstile.is_none() || self.turn.time_left().is_none() {
            self.turn.queue();
        }
        (self.sole, self.since) = (Some(self.turn.shared.state.blocking_write()), Instant::now());
    }
}

impl Deref for Writing<'_, '_> {
    type Target = Unit;

    #[inline]
    fn deref(&self) -> &Unit {
        self.sole.as_deref().or(self.shared.as_deref()).expect(HELD)
    }
}

impl DerefMut for Writing<'_, '_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Unit {
        if self.sole.is_none() {
            self.lock();
        }
        self.sole.as_deref_mut().expect(HELD)
    }
}

impl Lease for Writing<'_, '_> {
    fn pause(&mut self) {
        if self.sole.is_some() && self.since.elapsed() > WRITE_TIME {
            self.lock();
        }
    }

    fn share(&mut self) {
        if let Some(sole) = self.sole.take() {
            (self.shared, self.turn.turnstile) = (Some(sole.downgrade()), None);
        }
    }
}

impl Reading<'_> {
    pub(super) fn unit(&self) -> &Unit {
        &self.locks.as_ref().expect(HELD).0
    }

    pub(super) fn place(&self) -> Option<Place> {
        self.graph.as_ref().map(|pin| pin.place)
    }

    pub fn state(&self) -> &State {
        self.unit().state(self.place().unwrap_or_default())
    }

    /// Lends the state, with a test of whether to go on. That says no once the search is not wanted,
    /// or the writer has waited for `patience`.
    pub fn read<R>(
        &mut self,
        patience: Duration,
        read: impl FnOnce(&State, &mut dyn FnMut() -> bool) -> R,
    ) -> R {
        let place = self.place().unwrap_or_default();
        let Self { shared, locks, in_the_way_since, proceed, .. } = self;
        let mut is_in_the_way = || {
            shared.is_writer_waiting.load(Ordering::Relaxed)
                && in_the_way_since.get_or_insert_with(Instant::now).elapsed() >= patience
        };
        read(locks.as_ref().expect(HELD).0.state(place), &mut || !is_in_the_way() && proceed())
    }

    /// Like [`read`](Self::read), but says no after `time` from now whether the writer waits or not.
    pub fn read_for<R>(
        &mut self,
        time: Duration,
        read: impl FnOnce(&State, &mut dyn FnMut() -> bool) -> R,
    ) -> R {
        let start = Instant::now();
        self.read(Duration::MAX, |state, proceed| {
            read(state, &mut || start.elapsed() < time && proceed())
        })
    }

    /// Lets the writer go first if it waits, and then the state may be another. Fails if the search
    /// is no longer wanted.
    pub fn pause(&mut self) -> Result<(), Interrupted> {
        if !(self.proceed)() {
            return Err(Interrupted);
        } else if self.shared.is_writer_waiting.load(Ordering::Relaxed) {
            self.lock();
        }
        Ok(())
    }

    fn lock(&mut self) {
        self.locks = None;
        let turnstile = self.shared.turnstile.blocking_read();
        self.locks = Some((self.shared.state.blocking_read(), turnstile));
        self.in_the_way_since = None;
    }
}

fn publish<T: Clone + PartialEq>(known: &mut T, latest: &T) -> bool {
    let is_news = known != latest;
    if is_news {
        known.clone_from(latest);
    }
    is_news
}
