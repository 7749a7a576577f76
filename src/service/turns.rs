//! Runs background questions in turn, within the [budget](super::Budget).
//!
//! Quick questions go in rounds, each of which waits for the writer once. Those that turn out to be
//! long searches have a queue and an account of their own, and do not hold up the others.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, mpsc, oneshot};
use tonic::Status;

use super::Account;
use super::executor::{Executor, Job, run_quickly, shutting_down};
use crate::engine::Interrupted;
use crate::state::{Shared, State};

/// A round takes no more questions after this long.
const ROUND_TIME: Duration = Duration::from_micros(200);
/// What waking the task that asked costs beyond its question.
const WAKE_COST: Duration = Duration::from_micros(2);
/// A quick question looks long if its thread is descheduled, and could then queue for minutes.
const QUICK_TRIES: usize = 2;

/// Tries a job quickly, and tells its task how that went.
type Ticket = Box<dyn FnOnce(&State) + Send>;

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
        tokio::spawn(run_rounds(Arc::clone(&backend.shared), backend.budget.account(), tickets));
        Self { long: Mutex::new(backend.budget.account()), quick, executor }
    }

    pub async fn run<R: Send + 'static>(&self, mut job: impl Job<R>) -> Result<R, Status> {
        for _ in 0..QUICK_TRIES {
            let (reply, quick) = oneshot::channel();
            _ = self.quick.send(Box::new(move |state| {
                if !reply.is_closed() {
                    _ = reply.send(run_quickly(&job, state).map_err(|Interrupted| job));
                }
            }));
            job = match quick.await.map_err(|_| shutting_down())? {
                Ok(result) => return Ok(result),
                Err(job) => job,
            };
        }
        let account = self.long.lock().await;
        account.rested().await;
        let _bill = Bill { account: &account, start: Instant::now() };
        self.executor.run_at_length(job).await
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

async fn run_rounds(
    shared: Arc<Shared>,
    account: Account,
    mut tickets: mpsc::UnboundedReceiver<Ticket>,
) {
    while let Some(first) = tickets.recv().await {
        let state = shared.read_briefly().await;
        let (start, mut next, mut wakes) = (Instant::now(), Some(first), Duration::ZERO);
        while let Some(ticket) = next {
            ticket(&state);
            wakes += WAKE_COST;
            next = if start.elapsed() < ROUND_TIME { tickets.try_recv().ok() } else { None };
        }
        drop(state);
        account.spend(start.elapsed() + wakes);
        account.rested().await;
    }
}
