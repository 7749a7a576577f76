//! Counts a search's work, and asks its caller now and then whether to go on.
//!
//! Work is counted in what a scan takes for one contact, which is about a nanosecond. It is never
//! timed, so one question about one graph is always searched in the same way.

use crate::engine::graph::TemporalGraph;

/// One look into a timetable, a list or a link, in a graph that is partly in the cache.
pub(super) const LOOK: usize = 80;
/// Putting one thing into a queue and taking it out.
pub(super) const QUEUE: usize = 24;
/// One forest jump.
pub(super) const JUMP: usize = 1024;

/// Up to the first many contacts a graph fits the nearest caches, and beyond the second none.
const CACHED_CONTACTS: [usize; 2] = [1 << 15, 1 << 20];

/// What a look into a list or a timetable costs in this graph.
#[inline]
pub(super) fn look_cost(graph: &TemporalGraph) -> usize {
    [LOOK / 3, 2 * LOOK, 3 * LOOK][CACHED_CONTACTS.partition_point(|&most| most < graph.log.len())]
}

/// The work between two calls of `proceed`.
const CHECK_INTERVAL: usize = 4096;

/// The caller stopped a [`Search`](super::Search).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the search was interrupted")]
pub struct Interrupted;

/// Why a search has ended with no answer.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Halt {
    #[error(transparent)]
    Interrupted(#[from] Interrupted),
    #[error("a scan of the window would be cheaper")]
    ScanIsCheaper,
}

pub(super) struct Metered<P: ?Sized> {
    spent: usize,
    next_check: usize,
    proceed: P,
}

pub(super) type Meter<'a> = Metered<dyn FnMut() -> bool + 'a>;

impl<P> Metered<P> {
    pub fn new(proceed: P) -> Self {
        Self { spent: 0, next_check: CHECK_INTERVAL, proceed }
    }
}

impl<P: FnMut() -> bool + ?Sized> Metered<P> {
    #[inline]
    pub fn spent(&self) -> usize {
        self.spent
    }

    #[inline]
    pub fn spend(&mut self, work: usize) -> Result<(), Interrupted> {
        self.spent += work;
        // A large charge asks as often as the same work in small ones would.
        while self.spent >= self.next_check {
            self.next_check += CHECK_INTERVAL;
            if !(self.proceed)() {
                return Err(Interrupted);
            }
        }
        Ok(())
    }
}
