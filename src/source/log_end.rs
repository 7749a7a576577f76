//! Where the log ends, as measured by its source: now and then for the lag, and on demand for
//! queries that want everything.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;

use crate::state::Offsets;

/// Requests are numbered, so one measurement serves all that came before it began.
#[derive(Debug, Default)]
pub struct LogEnd {
    requested: AtomicU64,
    /// Is unparked by each request.
    measurer: Mutex<Option<Thread>>,
    measured: watch::Sender<(Ticket, Offsets)>,
    held_back: Mutex<BTreeMap<i32, u64>>,
    is_up: AtomicBool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

impl LogEnd {
    /// The last measurement.
    pub fn known(&self) -> Offsets {
        self.measured.borrow().1.clone()
    }

    /// By partition, how many offsets lie beyond the end, from the oldest open transaction on.
    pub fn held_back(&self) -> BTreeMap<i32, u64> {
        self.held_back.lock().clone()
    }

    pub(super) fn set_held_back(&self, held_back: BTreeMap<i32, u64>) {
        *self.held_back.lock() = held_back;
    }

    /// Whether the brokers answer, or the file is there.
    pub fn is_up(&self) -> bool {
        self.is_up.load(Ordering::Relaxed)
    }

    pub(super) fn set_up(&self, is_up: bool) {
        self.is_up.store(is_up, Ordering::Relaxed);
    }

    /// A measurement that began after this call.
    pub async fn latest(&self) -> Offsets {
        let ticket = Ticket(self.requested.fetch_add(1, Ordering::SeqCst) + 1);
        self.measurer.lock().iter().for_each(Thread::unpark);
        let mut measured = self.measured.subscribe();
        let measured = measured.wait_for(|(served, _)| *served >= ticket).await;
        measured.expect("the sender is part of self").1.clone()
    }

    pub(super) fn set_measurer(&self, thread: Thread) {
        *self.measurer.lock() = Some(thread);
    }

    /// The newest request, which the next measurement serves.
    pub(super) fn requested(&self) -> Ticket {
        Ticket(self.requested.load(Ordering::SeqCst))
    }

    /// For the measurer: waits up to `interval` for a request newer than `seen`.
    pub(super) fn wait(&self, seen: Ticket, interval: Duration) -> Ticket {
        if self.requested() == seen {
            thread::park_timeout(interval);
        }
        self.requested()
    }

    pub(super) fn report(&self, ticket: Ticket, ends: Offsets) {
        self.measured.send_replace((ticket, ends));
    }
}
