//! Passes a call on to the member that owns its graph.
//!
//! The request goes as it came, with its freshness and its deadline. The call ends when the roster
//! names another owner, since a frozen one would never end it.

use std::error::Error;
use std::sync::Arc;

use futures_util::stream::{BoxStream, StreamExt};
use metrics::counter;
use tokio_util::sync::CancellationToken;
use tonic::metadata::MetadataMap;
use tonic::transport::Channel;
use tonic::{Code, Request, Response, Status, Streaming};
use tracing::warn;

use super::executor::shutting_down;
use super::holding::moving;
use super::routes::Group;
use super::{GRAPHS_FEATURE, lists_feature};
use crate::event::Quoted;
use crate::proto::reachability_service_client::ReachabilityServiceClient;
use crate::source::kafka::Roster;
use crate::throttle::Throttle;

/// Marks a call that comes from a member, and names its group.
pub(super) const FORWARDED_HEADER: &str = "timereach-forwarded";
const TIMEOUT_HEADER: &str = "grpc-timeout";

type Client = ReachabilityServiceClient<Channel>;

/// Another member, as the owner of one partition.
pub(super) struct Peer {
    group: Arc<Group>,
    partition: i32,
    address: String,
    channel: Channel,
}

impl Peer {
    pub fn new(group: Arc<Group>, partition: i32, address: String) -> Result<Self, Status> {
        let in_use =
            |address: &str| group.roster.borrow().iter().flatten().any(|it| it.address == address);
        match group.peers.channel(&address, in_use) {
            Ok(channel) => Ok(Self { group, partition, address, channel }),
            Err(error) => {
                count(false);
                Err(unreachable(&address, &format!("{error:#}")))
            }
        }
    }

    /// `call` makes the same call again, with the client and the request that it is given.
    pub async fn call<T, R, F>(
        &self,
        request: Request<T>,
        call: impl FnOnce(Client, Request<T>) -> F,
    ) -> Result<R, Status>
    where
        F: Future<Output = Result<Response<R>, Status>>,
    {
        let timeout = request.metadata().get(TIMEOUT_HEADER).cloned();
        let (mut request, has_deadline) = (Request::new(request.into_inner()), timeout.is_some());
        let headers = [
            (FORWARDED_HEADER, Some(self.group.identity.clone())),
            ("authorization", self.group.peers.token.as_ref().map(|token| token.header())),
            // This member's own timer started earlier, and ends both calls.
            (TIMEOUT_HEADER, timeout),
        ];
        for (name, value) in headers {
            value.map(|value| request.metadata_mut().insert(name, value));
        }
        // The owner's --max-hops is the limit.
        let client = Client::new(self.channel.clone()).max_decoding_message_size(usize::MAX);
        let is_member = |headers: &MetadataMap| lists_feature(headers, GRAPHS_FEATURE);
        let result = tokio::select! {
            biased;
            result = call(client, request) => match result {
                Ok(response) if is_member(response.metadata()) => Ok(response.into_inner()),
                Ok(_) => Err(unreachable(&self.address, "it is no member of a group")),
                Err(status) if is_member(status.metadata()) => Err(Status::new(status.code(), status.message())),
                Err(status) if has_deadline && status.message() == tonic::TimeoutExpired(()).to_string() => {
                    Err(Status::deadline_exceeded("the deadline has passed"))
                }
                Err(status) => Err(self.broken(&status)),
            },
            status = self.replaced() => Err(status),
        };
        let has_failed = result.as_ref().is_err_and(|status| status.code() == Code::Unavailable);
        if has_failed {
            self.group.directory.ask_again();
        }
        count(!has_failed);
        result
    }

    /// Passes on the messages of a stream that [`call`](Self::call) has opened, until `stop`.
    pub fn relay<R: Send + 'static>(
        self,
        messages: Streaming<R>,
        stop: CancellationToken,
    ) -> BoxStream<'static, Result<R, Status>> {
        let next = async |open: Option<(Self, Streaming<R>, CancellationToken)>| {
            let (peer, mut messages, stop) = open?;
            let message = tokio::select! {
                biased;
                message = messages.next() => message?.map_err(|status| match status.code() {
                    _ if status.source().is_some() => peer.broken(&status),
                    Code::Cancelled | Code::Internal | Code::Unknown => peer.broken(&status),
                    code => Status::new(code, status.message()),
                }),
                status = peer.replaced() => Err(status),
                () = stop.cancelled() => Err(shutting_down()),
            };
            let open = message.is_ok().then_some((peer, messages, stop));
            Some((message, open))
        };
        futures_util::stream::unfold(Some((self, messages, stop)), next).boxed()
    }

    async fn replaced(&self) -> Status {
        let mut roster = self.group.roster.clone();
        let is_replaced = |roster: &Roster| {
            roster[self.partition as usize].as_ref().is_none_or(|it| it.address != self.address)
        };
        _ = roster.wait_for(is_replaced).await.is_ok();
        moving(self.partition)
    }

    fn broken(&self, status: &Status) -> Status {
        let cause = std::iter::successors(status.source(), |&error| error.source()).last();
        unreachable(
            &self.address,
            &cause.map_or_else(|| status.message().to_owned(), ToString::to_string),
        )
    }
}

fn unreachable(address: &str, why: &str) -> Status {
    static THROTTLE: Throttle = Throttle::new(1, 10);
    let message =
        format!("cannot forward to the graph's owner at {}: {}", Quoted(address), Quoted(why));
    THROTTLE.admit().inspect(|suppressed| warn!(suppressed, "{message}"));
    Status::unavailable(message)
}

fn count(is_answered: bool) {
    match is_answered {
        true => counter!("timereach_forwarded_total", "outcome" => "answered").increment(1),
        false => counter!("timereach_forwarded_total", "outcome" => "failed").increment(1),
    }
}
