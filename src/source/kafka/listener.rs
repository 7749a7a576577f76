//! What librdkafka reports on the side of its calls: logs, errors, and requests for a token.
//!
//! A call that cannot get through only times out. The cause is reported here, once in 30 s at most,
//! and is kept so that the call's error can name it.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::client::OAuthToken;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use tracing::{debug, warn};

use super::oauth::Issuer;
use crate::throttle::Throttle;

/// The context of every client. It hears things only while the client is polled.
pub(super) struct Listener<R = ()> {
    pub role: R,
    issuer: Option<Arc<Issuer>>,
    cause: Mutex<Option<Cause>>,
    has_new_cluster_id: AtomicBool,
}

/// What one kind of client adds to its [`Listener`].
pub(super) trait Role: Send + Sync + 'static {
    /// The facility of librdkafka's log whose complaints the client's owner puts better itself.
    const MUTED: &str = "";

    fn statistics(&self, _json: &[u8]) {}
}

impl Role for () {}

impl ConsumerContext for Listener {}

/// Why a client cannot get through. A later kind says more than an earlier one, and outranks it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub(super) enum Cause {
    #[error("no broker answers: {0}; check --brokers")]
    Bootstrap(String),
    #[error(
        "broker {id} does not answer at {address}, the address that it advertises: {why}; if it is \
         up, check its advertised.listeners"
    )]
    Advertised { id: i32, address: String, why: String },
    #[error("the login has no right to the group")]
    Group,
    #[error("the TLS handshake fails: {0}")]
    Tls(String),
    #[error("the login is refused: {0}; check the sasl settings")]
    Login(String),
    #[error("there is no token to log in with: {0}")]
    Token(String),
}

thread_local! {
    static END_REACHED: Cell<Option<i64>> = const { Cell::new(None) };
}

/// The offset of the end of partition that this thread has just polled. The broker that says so has
/// served everything before it, which may be less than the leader has.
///
/// rdkafka hands it over only inside a sentence of librdkafka's. A test notices if that changes.
pub(super) fn take_end_reached() -> Option<i64> {
    END_REACHED.take()
}

/// Lets the listener of a consumer that has no assignment hear what has piled up. That is also when
/// the consumer gets its token.
pub(super) fn drain<R: Role>(consumer: &BaseConsumer<Listener<R>>)
where
    Listener<R>: ConsumerContext,
{
    // With no time at all, a poll ends at the first line of the log.
    while consumer.poll(Duration::from_millis(1)).is_some() {}
}

/// Whether it is only about a connection, which librdkafka makes again. Brokers close idle ones,
/// and the calls that a real outage fails report that.
pub(super) fn is_about_connection(error: &KafkaError) -> bool {
    use Code::{AllBrokersDown, Authentication, BrokerTransportFailure, Resolve, SSL};
    matches!(
        error.rdkafka_error_code(),
        Some(AllBrokersDown | Authentication | BrokerTransportFailure | Resolve | SSL)
    )
}

/// An operation that Kafka's ACLs have to allow.
#[derive(Debug, thiserror::Error)]
#[error("the login lacks the right to {operation} the {kind} {name:?}")]
pub(super) struct MissingRight {
    operation: &'static str,
    kind: &'static str,
    name: String,
}

impl MissingRight {
    pub fn on_topic(operation: &'static str, topic: &str) -> Self {
        Self { operation, kind: "topic", name: topic.to_owned() }
    }

    pub fn on_group(group: &str) -> Self {
        Self { operation: "Read", kind: "group", name: group.to_owned() }
    }
}

impl<R> Listener<R> {
    pub fn new(role: R, issuer: Option<Arc<Issuer>>) -> Self {
        Self { role, issuer, cause: Mutex::default(), has_new_cluster_id: AtomicBool::new(false) }
    }

    /// The most telling since a call last succeeded.
    pub fn cause(&self) -> Option<Cause> {
        self.cause.lock().clone()
    }

    pub fn forget_cause(&self) {
        *self.cause.lock() = None;
    }

    /// Names the cause if a call about the offsets of `group` in `topic` has failed.
    pub fn explain_offsets<T>(
        &self,
        outcome: KafkaResult<T>,
        group: &str,
        topic: &str,
    ) -> anyhow::Result<T> {
        let explain = |error: KafkaError| match (error.rdkafka_error_code(), self.cause()) {
            (Some(Code::TopicAuthorizationFailed), _) => {
                MissingRight::on_topic("Read", topic).into()
            }
            (Some(Code::GroupAuthorizationFailed), _) | (_, Some(Cause::Group)) => {
                MissingRight::on_group(group).into()
            }
            (_, Some(cause)) if cause.is_final() => cause.into(),
            _ => error.into(),
        };
        outcome.inspect(|_| self.forget_cause()).map_err(explain)
    }

    /// Whether the cluster's ID has changed since the last call.
    pub fn take_new_cluster_id(&self) -> bool {
        self.has_new_cluster_id.swap(false, Ordering::Relaxed)
    }

    fn note(&self, cause: Cause) {
        let mut kept = self.cause.lock();
        let is_same_kind =
            |old: &Cause| std::mem::discriminant(old) == std::mem::discriminant(&cause);
        if kept.as_ref().is_none_or(|old| *old < cause || is_same_kind(old)) {
            *kept = Some(cause);
        }
    }
}

impl Cause {
    /// Whether trying again for a moment is of no use.
    pub fn is_final(&self) -> bool {
        matches!(self, Self::Tls(_) | Self::Login(_) | Self::Token(_))
    }

    /// From a line like `[thrd:…]: ssl://host:9092/3: Connect to … failed`, in which the number is
    /// the broker's, if it has one.
    fn of_connection(line: &str) -> Self {
        let line = line.split_once("]: ").map_or(line, |(_, rest)| rest);
        let advertised = line.split_once(": ").and_then(|(broker, why)| {
            let (address, id) = broker.rsplit("://").next()?.rsplit_once('/')?;
            Some(Self::Advertised { id: id.parse().ok()?, address: text(address), why: text(why) })
        });
        advertised.unwrap_or_else(|| Self::Bootstrap(text(line)))
    }
}

/// A broker's words, with no control characters.
fn text(words: &str) -> String {
    words.replace(char::is_control, " ")
}

impl<R: Role> ClientContext for Listener<R> {
    const ENABLE_REFRESH_OAUTH_TOKEN: bool = true;

    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        use RDKafkaLogLevel::{Debug, Info, Notice};
        static THROTTLE: Throttle = Throttle::new(5, 10);
        self.has_new_cluster_id.fetch_or(facility == "CLUSTERID", Ordering::Relaxed);
        let is_failure = facility == "FAIL" && !matches!(level, Debug);
        if is_failure {
            self.note(Cause::of_connection(message));
        }
        // Every client gets every setting, so the producers would complain of the consumers'.
        let is_muted = is_failure || facility == "CONFWARN" || facility == R::MUTED;
        if is_muted || matches!(level, Notice | Info | Debug) {
            debug!(facility, detail = message, "librdkafka");
        } else if let Some(suppressed) = THROTTLE.admit() {
            warn!(facility, detail = message, suppressed, "librdkafka");
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        match error.rdkafka_error_code() {
            Some(Code::PartitionEOF) => END_REACHED.set(
                reason
                    .split_once("end of partition at offset ")
                    .and_then(|(_, rest)| rest.split(' ').next()?.parse().ok()),
            ),
            Some(Code::Authentication) => self.note(Cause::Login(text(reason))),
            Some(Code::GroupAuthorizationFailed) => self.note(Cause::Group),
            Some(Code::SSL) => self.note(Cause::Tls(text(reason))),
            _ => {}
        }
        // Those that matter also reach the code that polls.
        debug!(%error, reason, "librdkafka");
    }

    fn stats_raw(&self, json: &[u8]) {
        self.role.statistics(json);
    }

    fn generate_oauth_token(
        &self,
        _: Option<&str>,
    ) -> Result<OAuthToken, Box<dyn std::error::Error>> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        let issuer = self.issuer.as_ref().ok_or("there is no issuer")?;
        let token = issuer.token().inspect(|_| self.forget_cause());
        Ok(token.inspect_err(|why| {
            THROTTLE.admit().inspect(|_| warn!("cannot get an OAuth token: {why}"));
            self.note(Cause::Token(why.clone()));
        })?)
    }
}

#[cfg(test)]
mod tests {
    use rdkafka::Offset;
    use rdkafka::consumer::Consumer;
    use rdkafka::mocking::MockCluster;
    use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

    use super::*;
    use crate::source::kafka::cluster::{CONSUMER_DEFAULTS, CONSUMER_FIXED, Cluster};
    use crate::source::kafka::partition_list;

    #[test]
    fn librdkafka_still_words_the_end_of_a_partition_and_a_failed_connection_as_expected() {
        let mock = MockCluster::new(1).unwrap();
        mock.create_topic("events", 1, 1).unwrap();
        let mut config = rdkafka::ClientConfig::new();
        let producer: BaseProducer =
            config.set("bootstrap.servers", mock.bootstrap_servers()).create().unwrap();
        for _ in 0..12 {
            producer.send(BaseRecord::<(), _>::to("events").payload("x")).unwrap();
        }
        producer.flush(Duration::from_secs(30)).unwrap();

        let cluster = Cluster::new(mock.bootstrap_servers(), Vec::new()).unwrap();
        let consumer: BaseConsumer<Listener> =
            cluster.client(&[CONSUMER_DEFAULTS], &[CONSUMER_FIXED], ()).unwrap();
        consumer.assign(&partition_list("events", [(0, Offset::Offset(0))]).unwrap()).unwrap();
        let polled = || (0..3000).filter_map(|_| consumer.poll(Duration::from_millis(10)));
        polled().find(|it| matches!(it, Err(KafkaError::PartitionEOF(0)))).unwrap().unwrap_err();
        assert_eq!(take_end_reached(), Some(12));

        mock.broker_down(1).unwrap();
        let is_named = |_: &_| {
            matches!(consumer.context().cause(), Some(Cause::Advertised { id: 1, address, .. })
                if address == cluster.brokers)
        };
        assert!(polled().any(|it| is_named(&it)), "{:?}", consumer.context().cause());
    }
}
