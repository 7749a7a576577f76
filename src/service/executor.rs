//! Runs queries: quick ones where they are, and long ones off the async threads.
//!
//! Every query starts as a quick one. If it outruns `QUICK_TIME` it lets go of the state and starts
//! again as a long search, which can be stopped and for which the writer queues without holding up
//! the quick ones.

use std::num::NonZero;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, oneshot};
use tonic::Status;

use super::holding::Target;
use super::{Backend, Limits, status_of};
use crate::engine::Interrupted;
use crate::state::{Answer, AskError, Position, Question, Reader, Unit};

const QUICK_TIME: Duration = Duration::from_micros(500);

/// Work on the state, which may be begun more than once.
pub(super) trait Job<R>:
    Fn(&mut Reader<'_>) -> Result<R, Interrupted> + Send + Sync + 'static
{
}

impl<R, F: Fn(&mut Reader<'_>) -> Result<R, Interrupted> + Send + Sync + 'static> Job<R> for F {}

/// An answer or why the question has none, and the state that it is from.
pub(super) type Answered = (Result<Answer, Status>, Position);

pub(super) struct Executor {
    pub backend: Backend,
    admitted: Arc<Semaphore>,
    running: Arc<Semaphore>,
}

impl Executor {
    pub fn new(backend: Backend) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        let admitted = Arc::new(Semaphore::new(backend.limits.searches as usize));
        Self { backend, admitted, running: Arc::new(Semaphore::new(cores)) }
    }

    /// The job of answering one question.
    pub fn answering(&self, question: Question) -> impl Job<Answered> + use<> {
        let hops = self.backend.limits.hops as usize;
        move |reader: &mut Reader<'_>| {
            let position = reader.position();
            Ok((unless_interrupted(reader.answer(&question, &mut { hops }))?, position))
        }
    }

    pub async fn run<R: Send + 'static>(
        &self,
        target: &Target,
        job: impl Job<R>,
    ) -> Result<R, Status> {
        let quick = run_quickly(&job, &*target.holding.shared.read_briefly().await, &target.graph);
        match quick {
            Ok(result) => Ok(result),
            Err(Interrupted) => Box::pin(self.run_at_length(target, job)).await,
        }
    }

    pub async fn run_at_length<R: Send + 'static>(
        &self,
        target: &Target,
        job: impl Job<R>,
    ) -> Result<R, Status> {
        let Limits { searches, search_time, .. } = self.backend.limits;
        let admitted = Arc::clone(&self.admitted).try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!(
                "{searches} long searches are under way, which is the limit \
                 (--max-searches); try again"
            ))
        })?;
        let running = Arc::clone(&self.running).acquire_owned().await;
        let Target { holding, graph } = target.clone();
        let (reply, result) = oneshot::channel();
        tokio::task::spawn_blocking(move || {
            let searches = metrics::gauge!("timereach_long_searches");
            searches.increment(1);
            // When the caller leaves or its deadline passes, its future is dropped and the reply
            // closes.
            let mut start = None;
            let mut is_wanted = || {
                let is_in_time = start.get_or_insert_with(Instant::now).elapsed() < search_time;
                is_in_time && !reply.is_closed() && !holding.stop.is_cancelled()
            };
            let result = job(&mut Reader::long(&holding.shared, &graph, &mut is_wanted));
            searches.decrement(1);
            drop((admitted, running));
            _ = reply.send(result);
        });
        result.await.map_err(|_| shutting_down())?.map_err(|Interrupted| {
            match target.holding.stop.is_cancelled() {
                true => target.holding.gone(),
                false => Status::resource_exhausted(format!(
                    "the search took longer than the limit of {search_time:?} \
                     (--max-search-time); narrow the window"
                )),
            }
        })
    }
}

/// Gives up after `QUICK_TIME`.
pub(super) fn run_quickly<R>(
    job: &impl Job<R>,
    unit: &Unit,
    graph: &str,
) -> Result<R, Interrupted> {
    // Most queries are over before they first ask, and never read the clock.
    let mut start = None;
    job(&mut Reader::brief(unit, graph, &mut || {
        start.get_or_insert_with(Instant::now).elapsed() < QUICK_TIME
    }))
}

/// Tells an interruption, which ends a whole job, from an error that is a question's answer.
pub(super) fn unless_interrupted<T>(
    result: Result<T, AskError>,
) -> Result<Result<T, Status>, Interrupted> {
    match result {
        Err(AskError::Interrupted(interrupted)) => Err(interrupted),
        result => Ok(result.map_err(status_of)),
    }
}

pub(super) fn shutting_down() -> Status {
    Status::unavailable("the daemon is shutting down")
}
