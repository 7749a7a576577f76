//! Watches: a question that is asked again whenever its unit has changed.
//!
//! A watch does nothing until the unit changes, or while its reader is not ready for more. Then it
//! waits for its [turn](Turns).
//!
//! Each is a task of its own. As a stream, it would not be polled while its reader is slow, and
//! could stop while holding its place in the queue for a lock.

use std::sync::Arc;

use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tonic::{Code, Status};

use super::convert;
use super::executor::{Executor, shutting_down};
use super::holding::Target;
use super::turns::Turns;
use crate::proto;
use crate::state::Question;

/// Less than for other questions, since thousands of watches each keep their list.
const MAX_AVOIDED: usize = 1000;

pub(super) struct Watches {
    executor: Arc<Executor>,
    open: Arc<Semaphore>,
    turns: Turns,
}

struct Watch {
    watches: Arc<Watches>,
    target: Target,
    question: Question,
    revisions: watch::Receiver<u64>,
    sent: Option<proto::Answer>,
    _permit: OwnedSemaphorePermit,
}

impl Watches {
    pub fn new(executor: Arc<Executor>) -> Self {
        let open = Arc::new(Semaphore::new(executor.backend.limits.watches as usize));
        Self { turns: Turns::new(Arc::clone(&executor)), executor, open }
    }

    pub async fn open(
        self: Arc<Self>,
        target: Target,
        request: proto::WatchRequest,
    ) -> Result<BoxStream<'static, Result<proto::WatchResponse, Status>>, Status> {
        let backend = &self.executor.backend;
        let question = convert::inner_question(request.query.unwrap_or_default(), &target.graph)?;
        question.check().map_err(convert::status_of)?;
        if question.rules.avoid.len() > MAX_AVOIDED {
            let limit = format!("a watch may avoid at most {MAX_AVOIDED} vertices");
            return Err(Status::invalid_argument(limit));
        }
        let permit = Arc::clone(&self.open).try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!(
                "{} watches are open, which is the limit (--max-watches)",
                backend.limits.watches
            ))
        })?;
        target.holding.admit(request.freshness).await?;
        metrics::gauge!("timereach_watches").increment(1);
        let (revisions, holding) = (target.holding.shared.revisions(), Arc::clone(&target.holding));
        let watch =
            Watch { watches: self, target, question, revisions, sent: None, _permit: permit };
        let (sender, mut receiver) = mpsc::channel(1);
        tokio::spawn(async move {
            let status = tokio::select! {
                biased;
                status = holding.ended() => status,
                () = sender.closed() => return,
                () = watch.feed(&sender) => return,
            };
            // A slow reader must not keep a unit that has moved away in memory.
            drop(holding);
            _ = sender.send(Err(status)).await;
        });
        Ok(stream::poll_fn(move |context| receiver.poll_recv(context)).boxed())
    }
}

impl Watch {
    /// Waits for room first, so that a slow reader skips to the newest answer.
    async fn feed(mut self, reader: &mpsc::Sender<Result<proto::WatchResponse, Status>>) {
        while let Ok(room) = reader.reserve().await {
            let response = self.next().await;
            let has_failed = response.is_err();
            room.send(response);
            if has_failed {
                return;
            }
        }
    }

    /// The answer now if none has been sent, and otherwise the next one that differs.
    async fn next(&mut self) -> Result<proto::WatchResponse, Status> {
        loop {
            let response = self.ask().await?;
            if response.answer != self.sent {
                self.sent.clone_from(&response.answer);
                return Ok(response);
            }
        }
    }

    async fn ask(&mut self) -> Result<proto::WatchResponse, Status> {
        let (Watches { executor, turns, .. }, question) = (&*self.watches, self.question.clone());
        let (answer, position) = if self.sent.is_none() {
            self.revisions.mark_unchanged();
            executor.run(&self.target, executor.answering(question)).await?
        } else {
            self.revisions.changed().await.map_err(|_| shutting_down())?;
            turns.run(&self.target, executor.answering(question)).await?
        };
        self.target.holding.check()?;
        metrics::counter!("timereach_watch_evaluations_total").increment(1);
        match answer {
            // The answer would have no end, so the question needs a bound.
            Err(status) if status.code() == Code::InvalidArgument => Err(status),
            answer => Ok(proto::WatchResponse {
                answer: Some(convert::inner_response(answer)),
                position: Some(position.into()),
            }),
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        metrics::gauge!("timereach_watches").decrement(1);
    }
}
