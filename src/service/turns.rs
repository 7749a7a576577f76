//! Asks the watches' questions in turn, in a fixed share of the time. So more watches make each
//! later, and leave ingest alone.
//!
//! Quick questions go in rounds, each of which waits for the writer once. Those that turn out to be
//! long searches have a queue of their own, and do not hold up the others.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::{sleep, sleep_until};
use tonic::Status;

use super::executor::{Answered, Executor, run_quickly, shutting_down};
use crate::engine::Interrupted;
use crate::state::Question;

/// Each queue rests this many times as long as it works.
const REST_PER_WORK: u32 = 9;
/// A round takes no more questions after this long.
const ROUND_TIME: Duration = Duration::from_micros(200);
/// What waking a watch costs beyond its question.
const WAKE_COST: Duration = Duration::from_micros(2);

type Ticket = (Question, oneshot::Sender<Result<Answered, Interrupted>>);

pub(super) struct Turns {
    executor: Arc<Executor>,
    /// A watch has one ticket here at most.
    quick: mpsc::UnboundedSender<Ticket>,
    /// When the next long search may start. Watches queue here, first come first served.
    long: Mutex<Instant>,
}

impl Turns {
    pub fn new(executor: Arc<Executor>) -> Self {
        let (quick, tickets) = mpsc::unbounded_channel();
        tokio::spawn(run_rounds(Arc::clone(&executor), tickets));
        Self { executor, quick, long: Mutex::new(Instant::now()) }
    }

    pub async fn ask(&self, question: Question) -> Result<Answered, Status> {
        let (reply, quick) = oneshot::channel();
        _ = self.quick.send((question.clone(), reply));
        if let Ok(answered) = quick.await.map_err(|_| shutting_down())? {
            return Ok(answered);
        }
        let mut rested = self.long.lock().await;
        sleep_until((*rested).into()).await;
        let start = Instant::now();
        let answered = self.executor.run_at_length(self.executor.answering(question)).await;
        *rested = Instant::now() + start.elapsed() * REST_PER_WORK;
        answered
    }
}

async fn run_rounds(executor: Arc<Executor>, mut tickets: mpsc::UnboundedReceiver<Ticket>) {
    while let Some(first) = tickets.recv().await {
        let state = executor.backend.shared.read_briefly().await;
        let (start, mut next, mut wakes) = (Instant::now(), Some(first), Duration::ZERO);
        while let Some((question, reply)) = next {
            if !reply.is_closed() {
                _ = reply.send(run_quickly(&executor.answering(question), &state));
                wakes += WAKE_COST;
            }
            next = if start.elapsed() < ROUND_TIME { tickets.try_recv().ok() } else { None };
        }
        drop(state);
        sleep((start.elapsed() + wakes) * REST_PER_WORK).await;
    }
}
