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

use super::{Backend, Limits, status_of};
use crate::engine::Interrupted;
use crate::proto::Freshness;
use crate::state::{Answer, AskError, Offsets, Position, Question, Reader, State};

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

    /// Refuses until the daemon is ready, and then waits until the state includes what is asked
    /// for.
    pub async fn admit(&self, freshness: Option<Freshness>) -> Result<(), Status> {
        let Backend { shared, log_end, stop, .. } = &self.backend;
        if !shared.is_ready() {
            return Err(Status::unavailable("the daemon is still catching up with its log"));
        }
        let Some(Freshness { mut offsets, latest }) = freshness else { return Ok(()) };
        if offsets.keys().any(|&partition| partition < 0) {
            return Err(Status::invalid_argument("a partition's number is not negative"));
        }
        // What is left is checked after every write, and only as far as the first partition that
        // lags.
        offsets.retain(|_, offset| *offset > 0);
        let fresh = async {
            let wanted = [
                Offsets(offsets),
                if latest { log_end.latest().await } else { Offsets::default() },
            ];
            let mut progress = shared.progress();
            _ = progress
                .wait_for(|progress| wanted.iter().all(|wanted| progress.offsets.includes(wanted)))
                .await;
        };
        // Boxed, so that the calls which never come here stay small.
        Box::pin(stop.run_until_cancelled(fresh)).await.ok_or_else(shutting_down)
    }

    /// The job of answering one question.
    pub fn answering(&self, question: Question) -> impl Job<Answered> + use<> {
        let hops = self.backend.limits.hops as usize;
        move |reader: &mut Reader<'_>| {
            let position = reader.state().position();
            Ok((unless_interrupted(reader.answer(&question, &mut { hops }))?, position))
        }
    }

    pub async fn run<R: Send + 'static>(&self, job: impl Job<R>) -> Result<R, Status> {
        let quick = run_quickly(&job, &*self.backend.shared.read_briefly().await);
        match quick {
            Ok(result) => Ok(result),
            Err(Interrupted) => Box::pin(self.run_at_length(job)).await,
        }
    }

    pub async fn run_at_length<R: Send + 'static>(&self, job: impl Job<R>) -> Result<R, Status> {
        let Limits { searches, search_time, .. } = self.backend.limits;
        let admitted = Arc::clone(&self.admitted).try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!(
                "{searches} long searches are under way, which is the limit \
                 (--max-searches); try again"
            ))
        })?;
        let running = Arc::clone(&self.running).acquire_owned().await;
        let (shared, stop) = (Arc::clone(&self.backend.shared), self.backend.stop.clone());
        let (reply, result) = oneshot::channel();
        tokio::task::spawn_blocking(move || {
            let searches = metrics::gauge!("timereach_long_searches");
            searches.increment(1);
            // When the caller leaves or its deadline passes, its future is dropped and the reply
            // closes.
            let mut start = None;
            let mut is_wanted = || {
                let is_in_time = start.get_or_insert_with(Instant::now).elapsed() < search_time;
                is_in_time && !reply.is_closed() && !stop.is_cancelled()
            };
            let result = job(&mut Reader::Long(shared.read_at_length(&mut is_wanted)));
            searches.decrement(1);
            drop((admitted, running));
            _ = reply.send(result);
        });
        result.await.map_err(|_| shutting_down())?.map_err(|Interrupted| {
            match self.backend.stop.is_cancelled() {
                true => shutting_down(),
                false => Status::resource_exhausted(format!(
                    "the search took longer than the limit of {search_time:?} \
                     (--max-search-time); narrow the window"
                )),
            }
        })
    }
}

/// Gives up after `QUICK_TIME`.
pub(super) fn run_quickly<R>(job: &impl Job<R>, state: &State) -> Result<R, Interrupted> {
    // Most queries are over before they first ask, and never read the clock.
    let mut start = None;
    job(&mut Reader::Brief(state, &mut || {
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
