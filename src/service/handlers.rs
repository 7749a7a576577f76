//! The calls of `ReachabilityService`.

use std::num::NonZeroU32;
use std::sync::Arc;

use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::sync::{Semaphore, mpsc};
use tonic::{Request, Response, Status};

use super::executor::{Executor, shutting_down, unless_interrupted};
use super::holding::Target;
use super::routes::{Route, Routes};
use super::watch::Watches;
use super::{Backend, convert, status, status_of};
use crate::engine::Direction;
use crate::proto::reachability_service_server::ReachabilityService;
use crate::proto::{self, answer, query};
use crate::state::{Reader, SpreadPart, SpreadQuestion, Window};

/// With the longest names, a message of a spread stays well under gRPC's usual 4 MiB.
const HOPS_PER_MESSAGE: usize = 1000;

pub(super) struct Handlers {
    executor: Arc<Executor>,
    watches: Arc<Watches>,
    /// A spread holds its result until its reader has it.
    spreads: Arc<Semaphore>,
}

type Reply<T> = Result<Response<T>, Status>;

/// The request's graph, if it is here. Otherwise this returns what its owner says to the same call.
macro_rules! local {
    ($self:ident, $request:ident, $method:ident) => {
        local!($self, $request, $method, |_peer, response| response)
    };
    ($self:ident, $request:ident, stream $method:ident) => {
        local!($self, $request, $method, |peer, messages| {
            peer.relay(messages, $self.executor.backend.stop.clone())
        })
    };
    ($self:ident, $request:ident, $method:ident, |$peer:ident, $response:ident| $reply:expr) => {
        match $self.executor.backend.routes.find(&$request.get_ref().graph, $request.metadata())? {
            Route::Local(target) => target,
            Route::Remote($peer) => {
                let call = $peer.call($request, |mut client, request| async move {
                    client.$method(request).await
                });
                // Boxed, so that the calls which never come here stay small.
                let $response = Box::pin(call).await?;
                return Ok(Response::new($reply));
            }
        }
    };
}

impl Handlers {
    pub fn new(backend: Backend) -> Self {
        let spreads = Arc::new(Semaphore::new(backend.limits.searches as usize));
        let executor = Arc::new(Executor::new(backend));
        Self { watches: Arc::new(Watches::new(Arc::clone(&executor))), executor, spreads }
    }

    async fn unary(&self, target: Target, request: query::Kind) -> Result<answer::Kind, Status> {
        let (question, freshness) = convert::question(request);
        target.holding.admit(freshness).await?;
        let (answer, position) =
            self.executor.run(&target, self.executor.answering(question)).await?;
        Ok(convert::response(answer?, Some(position.into())))
    }

    async fn answer_batch(
        &self,
        target: Target,
        request: proto::BatchRequest,
    ) -> Result<proto::BatchResponse, Status> {
        target.holding.admit(request.freshness).await?;
        let questions: Vec<_> = request
            .queries
            .into_iter()
            .map(|query| convert::inner_question(query, &target.graph))
            .collect();
        let hops = self.executor.backend.limits.hops as usize;
        let job = move |reader: &mut Reader<'_>| {
            if let Err(unknown) = reader.check_graph() {
                return Ok(Err(status_of(unknown)));
            }
            let position = reader.position();
            let mut answers = reader.answer_all(questions.iter().flatten(), hops)?.into_iter();
            let answer = |question: &Result<_, Status>| {
                question.as_ref().map_err(Status::clone)?;
                answers.next().expect("each question has an answer").map_err(status_of)
            };
            Ok(Ok((questions.iter().map(answer).collect::<Vec<_>>(), position)))
        };
        let (answers, position) = self.executor.run(&target, job).await??;
        Ok(proto::BatchResponse {
            answers: answers.into_iter().map(convert::inner_response).collect(),
            position: Some(position.into()),
        })
    }

    async fn answer_spread(
        &self,
        target: Target,
        request: proto::SpreadRequest,
    ) -> Result<BoxStream<'static, Result<proto::SpreadResponse, Status>>, Status> {
        let limits = self.executor.backend.limits;
        if request.limit > limits.hops {
            return Err(Status::invalid_argument(format!(
                "{} is more than the limit of {} vertices in a spread (--max-hops)",
                request.limit, limits.hops
            )));
        }
        target.holding.admit(request.freshness).await?;
        let permit = Arc::clone(&self.spreads).try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!(
                "{} spreads are under way, which is the limit (--max-searches); try again",
                limits.searches
            ))
        })?;
        let question = SpreadQuestion {
            seeds: request.seeds,
            direction: if request.backward { Direction::Backward } else { Direction::Forward },
            window: Window { depart_from: request.depart_from, arrive_by: request.arrive_by },
            limit: NonZeroU32::new(request.limit).or(NonZeroU32::new(limits.hops)),
            rules: convert::named_rules(request.rules),
        };
        // The search runs ahead of its reader, so that a slow one holds nothing but the hops.
        let ((sender, mut parts), executor) =
            (mpsc::unbounded_channel(), Arc::clone(&self.executor));
        let found = sender.clone();
        let job = move |reader: &mut Reader<'_>| {
            unless_interrupted(reader.spread(&question, |part| _ = found.send(Ok(part))))
        };
        tokio::spawn(async move {
            let outcome = tokio::select! {
                () = sender.closed() => return,
                outcome = executor.run(&target, job) => outcome,
            };
            if let Err(status) = outcome.flatten() {
                _ = sender.send(Err(status));
            }
        });
        let first = parts.recv().await.ok_or_else(shutting_down)??;
        let parts = stream::iter([Ok(first)])
            .chain(stream::poll_fn(move |context| parts.poll_recv(context)));
        let messages = parts.flat_map(move |part| {
            let _held = &permit;
            match part {
                Ok(part) => stream::iter(messages(part).map(Ok)).left_stream(),
                Err(status) => stream::iter([Err(status)]).right_stream(),
            }
        });
        Ok(messages.boxed())
    }
}

#[tonic::async_trait]
impl ReachabilityService for Handlers {
    type SpreadStream = BoxStream<'static, Result<proto::SpreadResponse, Status>>;
    type WatchStream = BoxStream<'static, Result<proto::WatchResponse, Status>>;

    async fn earliest_arrival(
        &self,
        request: Request<proto::EarliestArrivalRequest>,
    ) -> Reply<proto::EarliestArrivalResponse> {
        let target = local!(self, request, earliest_arrival);
        match self.unary(target, query::Kind::EarliestArrival(request.into_inner())).await? {
            answer::Kind::EarliestArrival(response) => Ok(Response::new(response)),
            _ => unreachable!("{SAME_KIND}"),
        }
    }

    async fn latest_departure(
        &self,
        request: Request<proto::LatestDepartureRequest>,
    ) -> Reply<proto::LatestDepartureResponse> {
        let target = local!(self, request, latest_departure);
        match self.unary(target, query::Kind::LatestDeparture(request.into_inner())).await? {
            answer::Kind::LatestDeparture(response) => Ok(Response::new(response)),
            _ => unreachable!("{SAME_KIND}"),
        }
    }

    async fn reachable(
        &self,
        request: Request<proto::ReachableRequest>,
    ) -> Reply<proto::ReachableResponse> {
        let target = local!(self, request, reachable);
        match self.unary(target, query::Kind::Reachable(request.into_inner())).await? {
            answer::Kind::Reachable(response) => Ok(Response::new(response)),
            _ => unreachable!("{SAME_KIND}"),
        }
    }

    async fn batch(&self, request: Request<proto::BatchRequest>) -> Reply<proto::BatchResponse> {
        let target = local!(self, request, batch);
        self.answer_batch(target, request.into_inner()).await.map(Response::new)
    }

    async fn spread(&self, request: Request<proto::SpreadRequest>) -> Reply<Self::SpreadStream> {
        let target = local!(self, request, stream spread);
        self.answer_spread(target, request.into_inner()).await.map(Response::new)
    }

    async fn watch(&self, request: Request<proto::WatchRequest>) -> Reply<Self::WatchStream> {
        let target = local!(self, request, stream watch);
        Arc::clone(&self.watches).open(target, request.into_inner()).await.map(Response::new)
    }

    async fn status(&self, request: Request<proto::StatusRequest>) -> Reply<proto::StatusResponse> {
        let (backend, asked) = (&self.executor.backend, request.get_ref());
        if asked.graph.is_empty()
            || matches!(backend.routes, Routes::Alone(_)) && asked.freshness.is_none()
        {
            return Ok(Response::new(status::of_daemon(backend).await));
        }
        let target = local!(self, request, status);
        status::of_graph(backend, target, request.into_inner().freshness).await.map(Response::new)
    }
}

/// Even an empty part has one message, for its position and for whether it is truncated.
fn messages(part: SpreadPart) -> impl Iterator<Item = proto::SpreadResponse> {
    let SpreadPart { mut hops, position, is_truncated } = part;
    let count = hops.len().div_ceil(HOPS_PER_MESSAGE).max(1);
    (1..=count).map(move |number| proto::SpreadResponse {
        hops: convert::all(hops.by_ref().take(HOPS_PER_MESSAGE)),
        position: Some(position.clone().into()),
        truncated: is_truncated && number == count,
    })
}

const SAME_KIND: &str = "an answer has the kind of its question";
