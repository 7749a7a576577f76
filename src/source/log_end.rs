//! Where the log ends, as measured by its source: now and then for the lag, and on demand for
//! queries that want everything.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;

use crate::state::Offsets;

/// Requests are numbered, so one measurement serves all that came before it began.
#[derive(Debug, Default)]
pub struct LogEnd {
    requested: Mutex<Ticket>,
    wake: Condvar,
    measured: watch::Sender<(Ticket, Offsets)>,
    is_up: AtomicBool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

impl LogEnd {
    /// The last measurement.
    pub fn known(&self) -> Offsets {
        self.measured.borrow().1.clone()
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
        let ticket = {
            let mut requested = self.requested.lock();
            requested.0 += 1;
            *requested
        };
        self.wake.notify_one();
        let mut measured = self.measured.subscribe();
        let measured = measured.wait_for(|(served, _)| *served >= ticket).await;
        measured.expect("the sender is part of self").1.clone()
    }

    /// Waits up to `interval` for a request newer than `seen`. The next measurement serves the
    /// ticket.
    pub(super) fn wait(&self, seen: Ticket, interval: Duration) -> Ticket {
        let mut requested = self.requested.lock();
        self.wake.wait_while_for(&mut requested, |requested| *requested == seen, interval);
        *requested
    }

    pub(super) fn report(&self, ticket: Ticket, ends: Offsets) {
        self.measured.send_replace((ticket, ends));
    }
}
