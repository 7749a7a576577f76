//! Runs background questions in turn, within the [budget](super::Budget).
//!
//! Quick questions go in rounds, each of which waits for a unit's writer once. Those that turn out to be
//! long searches have a queue and an account of their own, and do not hold up the others.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, mpsc, oneshot};
use tonic::Status;

use super::Account;
use super::executor::{Executor, Job, run_quickly, shutting_down};
use super::holding::{Holding, Target};
use crate::engine::Interrupted;
use crate::state::Unit;

/// A round takes no more questions after this long.
const ROUND_TIME: Duration = Duration::from_micros(200);
/// What waking the task that asked costs beyond its question.
const WAKE_COST: Duration = Duration::from_micros(2);
/// A quick question looks long if its thread is descheduled, and could then queue for minutes.
const QUICK_TRIES: usize = 2;

/// Tries a job quickly, and tells its task how that went.
struct Ticket {
    holding: Arc<Holding>,
    run: Box<dyn FnOnce(&Unit) + Send>,
}

pub(super) struct Turns {
    executor: Arc<Executor>,
    /// A task has one ticket here at most.
    quick: mpsc::UnboundedSender<Ticket>,
    /// Long searches queue here, first come first served.
    long: Mutex<Account>,
}

impl Turns {
    pub fn new(executor: Arc<Executor>) -> Self {
        let (backend, (quick, tickets)) = (&executor.backend, mpsc::unbounded_channel());
        tokio::spawn(run_rounds(backend.budget.account(), tickets));
        Self { long: Mutex::new(backend.budget.account()), quick, executor }
    }

    pub async fn run<R: Send + 'static>(
        &self,
        target: &Target,
        mut job: impl Job<R>,
    ) -> Result<R, Status> {
        for _ in 0..QUICK_TRIES {
            let (reply, quick) = oneshot::channel();
            let Target { holding, graph } = target.clone();
            let run = Box::new(move |unit: &Unit| {
                if !reply.is_closed() {
                    _ = reply.send(run_quickly(&job, unit, &graph).map_err(|Interrupted| job));
                }
            });
            _ = self.quick.send(Ticket { holding, run });
            job = match quick.await.map_err(|_| shutting_down())? {
                Ok(result) => return Ok(result),
                Err(job) => job,
            };
        }
        let account = self.long.lock().await;
        account.rested().await;
        let _bill = Bill { account: &account, start: Instant::now() };
        self.executor.run_at_length(target, job).await
    }
}

/// Pays when it is dropped, so that a search whose watch is closed halfway is paid for too.
struct Bill<'a> {
    account: &'a Account,
    start: Instant,
}

impl Drop for Bill<'_> {
    fn drop(&mut self) {
        self.account.spend(self.start.elapsed());
    }
}

async fn run_rounds(account: Account, mut tickets: mpsc::UnboundedReceiver<Ticket>) {
    while let Some(first) = tickets.recv().await {
        let (mut next, mut work, mut wakes) = (Some(first), Duration::ZERO, Duration::ZERO);
        while let Some(holding) = next.as_ref().map(|ticket| Arc::clone(&ticket.holding)) {
            let (unit, start) = (holding.shared.read_briefly().await, Instant::now());
            while let Some(ticket) = next.take_if(|ticket| Arc::ptr_eq(&ticket.holding, &holding)) {
                (ticket.run)(&unit);
                wakes += WAKE_COST;
                if work + start.elapsed() < ROUND_TIME {
                    next = tickets.try_recv().ok();
                }
            }
            work += start.elapsed();
        }
        account.spend(work + wakes);
        account.rested().await;
    }
}
