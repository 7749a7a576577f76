//! The command line's client: the state's own types in and out.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::time::Duration;

use futures_util::{Stream, TryStreamExt};
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};
use tonic::{Request, Response, Status};

use super::{FEATURES_HEADER, KEEPALIVE_INTERVAL, RULES_FEATURE, Token, convert};
use crate::engine::Direction;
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
}

#[derive(Clone)]
pub struct Client {
    inner: ReachabilityServiceClient<Channel>,
    authorization: Option<AsciiMetadataValue>,
    freshness: Option<Freshness>,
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
        })
    }

    /// One question, by the call of its own kind.
    pub async fn ask(&mut self, question: Question) -> Result<(Answer, Position), Status> {
        use proto::answer::Kind as Got;
        use proto::query::Kind as Asked;
        let (freshness, has_rules) = (self.freshness.clone(), !question.rules.is_empty());
        let mut got = match convert::request(question, freshness) {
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
        let request = proto::SpreadRequest {
            rules: convert::wire_rules(&question.rules),
            seeds: question.seeds,
            backward: question.direction == Direction::Backward,
            depart_from: question.window.depart_from,
            arrive_by: question.window.arrive_by,
            limit: question.limit.map_or(0, |limit| limit.get()),
            freshness: self.freshness.clone(),
        };
        let messages = checked(self.inner.spread(self.request(request)).await?, has_rules)?;
        Ok(messages.map_ok(|message| (convert::all(message.hops), message.truncated)))
    }

    pub async fn watch(
        &mut self,
        question: Question,
    ) -> Result<impl Stream<Item = Result<(Reply, Position), Status>> + use<>, Status> {
        let has_rules = !question.rules.is_empty();
        let request =
            proto::WatchRequest { query: Some(question.into()), freshness: self.freshness.clone() };
        let messages = checked(self.inner.watch(self.request(request)).await?, has_rules)?;
        Ok(messages.map_ok(|message| {
            (
                convert::inner_answer(message.answer.unwrap_or_default()),
                message.position.unwrap_or_default().into(),
            )
        }))
    }

    pub async fn status(&mut self) -> Result<StatusReport, Status> {
        let status = self.inner.status(self.request(proto::StatusRequest {})).await?.into_inner();
        Ok(StatusReport {
            version: status.version,
            time_unit: status.time_unit,
            ready: status.ready,
            paused: status.paused,
            lag: status.lag,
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
        })
    }

    pub async fn wait_until_ready(&mut self) -> Result<(), Status> {
        while !self.status().await?.ready {
            tokio::time::sleep(READINESS_INTERVAL).await;
        }
        Ok(())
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
    let features = response.metadata().get(FEATURES_HEADER).and_then(|list| list.to_str().ok());
    if has_rules && !features.unwrap_or_default().split(',').any(|it| it.trim() == RULES_FEATURE) {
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
