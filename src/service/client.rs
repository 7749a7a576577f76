//! The command line's client: the state's own types in and out.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::time::Duration;

use futures_util::{Stream, TryStreamExt};
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, Request, Response, Status};

use super::{KEEPALIVE_INTERVAL, RULES_FEATURE, Token, convert, lists_feature};
use crate::proto::reachability_service_client::ReachabilityServiceClient;
use crate::proto::{self, Freshness};
use crate::state::{Answer, NamedHop, Position, Question, SpreadQuestion};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const READINESS_INTERVAL: Duration = Duration::from_millis(50);

pub struct ClientOptions {
    /// `host:port`.
    pub address: String,
    pub tls: Option<ClientTlsConfig>,
    pub token: Option<Token>,
    /// Whether answers must include all that the log holds.
    pub fresh: bool,
    /// Empty for a daemon that has only one.
    pub graph: String,
}

#[derive(Clone)]
pub struct Client {
    inner: ReachabilityServiceClient<Channel>,
    authorization: Option<AsciiMetadataValue>,
    freshness: Option<Freshness>,
    graph: String,
}

/// The step at which connecting failed.
#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error("that is no address")]
    Address(#[source] tonic::transport::Error),
    #[error("nothing answers")]
    Unreachable(#[source] tonic::transport::Error),
    #[error("TLS cannot be set up")]
    Tls(#[source] tonic::transport::Error),
}

/// An answer, or why that question has none.
pub type Reply = Result<Answer, Status>;

#[derive(serde::Serialize)]
pub struct StatusReport {
    pub version: String,
    pub time_unit: String,
    pub ready: bool,
    pub paused: bool,
    pub lag: u64,
    pub held_back: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_from_ms: Option<i64>,
    pub history_gap: bool,
    pub vertices: u64,
    pub edges: u64,
    pub contacts: u64,
    pub intervals: u64,
    pub switches: u64,
    pub mesh_edges: u64,
    pub rejected_events: u64,
    pub all_rejected: Option<String>,
    pub span: Option<[i64; 2]>,
    pub has_dates: bool,
    pub position: Position,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<GroupReport>,
}

#[derive(serde::Serialize)]
pub struct GroupReport {
    pub name: String,
    pub member: String,
    pub graphs: u64,
    pub partitions: Vec<OwnerReport>,
}

#[derive(serde::Serialize)]
pub struct OwnerReport {
    pub partition: i32,
    pub owner: Option<String>,
    pub state: String,
    pub history_gap: bool,
}

impl From<proto::GroupStatus> for GroupReport {
    fn from(proto::GroupStatus { name, member, graphs, partitions }: proto::GroupStatus) -> Self {
        let report = |proto::Ownership { partition, owner, state, history_gap }| OwnerReport {
            partition,
            owner,
            state,
            history_gap,
        };
        Self { name, member, graphs, partitions: partitions.into_iter().map(report).collect() }
    }
}

impl Client {
    pub async fn connect(options: ClientOptions) -> Result<Self, ConnectError> {
        let uses_tls = options.tls.is_some();
        let scheme = if uses_tls { "https" } else { "http" };
        let mut endpoint = Endpoint::from_shared(format!("{scheme}://{}", options.address))
            .map_err(ConnectError::Address)?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEPALIVE_INTERVAL);
        if let Some(tls) = options.tls {
            endpoint =
                endpoint.tls_config(tls.timeout(CONNECT_TIMEOUT)).map_err(ConnectError::Tls)?;
        }
        let channel =
            endpoint.connect().await.map_err(|error| match uses_tls && was_accepted(&error) {
                true => ConnectError::Tls(error),
                false => ConnectError::Unreachable(error),
            })?;
        Ok(Self {
            // The daemon's --max-hops is the limit.
            inner: ReachabilityServiceClient::new(channel).max_decoding_message_size(usize::MAX),
            authorization: options.token.as_ref().map(Token::header),
            freshness: options.fresh.then(|| Freshness { latest: true, ..Freshness::default() }),
            graph: options.graph,
        })
    }

    /// One question, by the call of its own kind.
    pub async fn ask(&mut self, question: Question) -> Result<(Answer, Position), Status> {
        use proto::answer::Kind as Got;
        use proto::query::Kind as Asked;
        let (freshness, has_rules) = (self.freshness.clone(), !question.rules.is_empty());
        let mut got = match convert::request(question, self.graph.clone(), freshness) {
            Asked::EarliestArrival(r) => Got::EarliestArrival(checked(
                self.inner.earliest_arrival(self.request(r)).await?,
                has_rules,
            )?),
            Asked::LatestDeparture(r) => Got::LatestDeparture(checked(
                self.inner.latest_departure(self.request(r)).await?,
                has_rules,
            )?),
            Asked::Reachable(r) => {
                Got::Reachable(checked(self.inner.reachable(self.request(r)).await?, has_rules)?)
            }
        };
        let position = match &mut got {
            Got::EarliestArrival(response) => response.position.take(),
            Got::LatestDeparture(response) => response.position.take(),
            Got::Reachable(response) => response.position.take(),
            Got::Error(_) => None,
        };
        Ok((
            convert::inner_answer(proto::Answer { kind: Some(got) })?,
            position.unwrap_or_default().into(),
        ))
    }

    pub async fn batch(
        &mut self,
        questions: Vec<Question>,
    ) -> Result<(Vec<Reply>, Position), Status> {
        let has_rules = questions.iter().any(|question| !question.rules.is_empty());
        let request = proto::BatchRequest {
            queries: convert::all(questions),
            graph: self.graph.clone(),
            freshness: self.freshness.clone(),
        };
        let response = checked(self.inner.batch(self.request(request)).await?, has_rules)?;
        Ok((
            response.answers.into_iter().map(convert::inner_answer).collect(),
            response.position.unwrap_or_default().into(),
        ))
    }

    /// Hops in portions, each with whether the limit cut the result short there.
    pub async fn spread(
        &mut self,
        question: SpreadQuestion,
    ) -> Result<impl Stream<Item = Result<(Vec<NamedHop>, bool), Status>> + use<>, Status> {
        let has_rules = !question.rules.is_empty();
        let request = convert::spread_request(question, self.graph.clone(), self.freshness.clone());
        let messages = checked(self.inner.spread(self.request(request)).await?, has_rules)?;
        Ok(messages.map_ok(|message| (convert::all(message.hops), message.truncated)))
    }

    pub async fn watch(
        &mut self,
        question: Question,
    ) -> Result<impl Stream<Item = Result<(Reply, Position), Status>> + use<>, Status> {
        let has_rules = !question.rules.is_empty();
        let request = proto::WatchRequest {
            query: Some(question.into()),
            graph: self.graph.clone(),
            freshness: self.freshness.clone(),
        };
        let messages = checked(self.inner.watch(self.request(request)).await?, has_rules)?;
        Ok(messages.map_ok(|message| {
            (
                convert::inner_answer(message.answer.unwrap_or_default()),
                message.position.unwrap_or_default().into(),
            )
        }))
    }

    /// Of the graph, if one is named, and otherwise of the daemon.
    pub async fn status(&mut self) -> Result<StatusReport, Status> {
        let (graph, freshness) = (self.graph.clone(), self.freshness.clone());
        self.report(proto::StatusRequest { graph, freshness }).await
    }

    /// A graph that does not exist may yet come to, and then the daemon's is the next best.
    pub async fn nearest_status(&mut self) -> Result<StatusReport, Status> {
        match self.status().await {
            Err(status) if status.code() == Code::NotFound => {
                let status = self.report(proto::StatusRequest::default()).await?;
                // These are about other graphs.
                Ok(StatusReport { ready: true, paused: false, history_gap: false, ..status })
            }
            status => status,
        }
    }

    async fn report(&mut self, request: proto::StatusRequest) -> Result<StatusReport, Status> {
        let status = self.inner.status(self.request(request)).await?.into_inner();
        Ok(StatusReport {
            version: status.version,
            time_unit: status.time_unit,
            ready: status.ready,
            paused: status.paused,
            lag: status.lag,
            held_back: status.held_back,
            start_from_ms: status.start_from_ms,
            history_gap: status.history_gap,
            vertices: status.vertices,
            edges: status.edges,
            contacts: status.contacts,
            intervals: status.intervals,
            switches: status.switches,
            mesh_edges: status.mesh_edges,
            rejected_events: status.rejected_events,
            all_rejected: status.all_rejected,
            span: status.first_time.zip(status.last_time).map(Into::into),
            has_dates: status.has_dates,
            position: status.position.unwrap_or_default().into(),
            group: status.group.map(Into::into),
        })
    }

    pub async fn wait_until_ready(&mut self) -> Result<(), Status> {
        loop {
            match self.nearest_status().await {
                Ok(status) if status.ready => return Ok(()),
                // One with a source is about the connection, and not the daemon's own answer.
                Err(status) if status.code() != Code::Unavailable || status.source().is_some() => {
                    return Err(status);
                }
                _ => tokio::time::sleep(READINESS_INTERVAL).await,
            }
        }
    }

    fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Some(authorization) = &self.authorization {
            request.metadata_mut().insert("authorization", authorization.clone());
        }
        request
    }
}

/// Refuses the answer of a daemon that has skipped the question's rules.
fn checked<T>(response: Response<T>, has_rules: bool) -> Result<T, Status> {
    if has_rules && !lists_feature(response.metadata(), RULES_FEATURE) {
        return Err(Status::unimplemented(
            "the daemon does not know rules, so its answer would ignore --avoid, --hop-limit, \
             --min-wait and --max-wait; upgrade it",
        ));
    }
    Ok(response.into_inner())
}

/// Whether something took the connection, and then did not get through the handshake.
fn was_accepted(error: &(dyn Error + 'static)) -> bool {
    let mut causes = std::iter::successors(Some(error), |&error| error.source());
    causes.find_map(|cause| cause.downcast_ref::<io::Error>()).is_none_or(|cause| {
        matches!(
            cause.kind(),
            ErrorKind::InvalidData | ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset
        )
    })
}
