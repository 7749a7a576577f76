//! What one broker says about a topic and about its cluster.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use rdkafka::client::Client;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode as Code;

use super::listener::{Cause, Listener, MissingRight, Role, drain};

/// How long a command waits for a broker.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a topic may be unknown to a command, since it may just be being created.
const CREATION_TIME: Duration = Duration::from_secs(3);
/// Between two looks at why no broker answers.
const SLICE: Duration = Duration::from_secs(2);

/// The broker that leads each partition, or a negative number if none does.
pub(super) type Leaders = BTreeMap<i32, i32>;

#[derive(Clone)]
pub(super) struct View {
    /// The broker that answered. `None` for the address that the client began with.
    pub from: Option<i32>,
    pub leaders: Leaders,
    /// The address that each living broker advertises.
    pub brokers: BTreeMap<i32, String>,
}

#[derive(Debug, thiserror::Error)]
#[error("the topic does not exist")]
pub(super) struct NoTopic;

#[derive(Debug, thiserror::Error)]
#[error("no broker answers; check --brokers: {0}")]
struct NoAnswer(String);

impl View {
    /// Asks whichever broker the client likes. `poll` lets its listener hear. The client is there
    /// to do `operation` with the topic, and the right to that implies the right to ask.
    pub fn fetch<R: Role>(
        client: &Client<Listener<R>>,
        poll: impl Fn(),
        topic: &str,
        operation: &'static str,
        timeout: Duration,
    ) -> anyhow::Result<Self> {
        poll();
        let metadata = client.fetch_metadata(Some(topic), timeout).map_err(|error| {
            poll();
            // Every consumer looks for its group's coordinator, needed or not.
            let cause = client.context().cause().filter(|cause| *cause != Cause::Group);
            cause.map_or(anyhow!(NoAnswer(error.to_string())), Into::into)
        })?;
        let listed = metadata.topics().first().context("the broker does not list the topic")?;
        match listed.error().map(Code::from) {
            Some(Code::UnknownTopicOrPartition) => bail!(NoTopic),
            Some(Code::TopicAuthorizationFailed) => bail!(MissingRight::on_topic(operation, topic)),
            Some(error) => bail!("the topic is not available: {error}"),
            None => ensure!(!listed.partitions().is_empty(), "the topic has no partitions"),
        }
        let brokers = metadata.brokers().iter().map(|broker| {
            let (host, port) = (broker.host().escape_debug().to_string(), broker.port());
            let host = if host.contains(':') { format!("[{host}]") } else { host };
            (broker.id(), format!("{host}:{port}"))
        });
        Ok(Self {
            from: Some(metadata.orig_broker_id()).filter(|&id| id >= 0),
            leaders: listed.partitions().iter().map(|it| (it.id(), it.leader())).collect(),
            brokers: brokers.collect(),
        })
    }

    /// [`fetch`](Self::fetch) for a command, which is patient for a moment.
    pub fn wait_for<R: Role>(
        client: &Client<Listener<R>>,
        poll: impl Fn(),
        topic: &str,
        operation: &'static str,
    ) -> anyhow::Result<Self> {
        let start = Instant::now();
        loop {
            let error = match Self::fetch(client, &poll, topic, operation, SLICE) {
                Ok(view) => return Ok(view),
                Err(error) => error,
            };
            if error.is::<NoTopic>() && start.elapsed() > CREATION_TIME {
                bail!("the cluster has no topic {topic:?}; check --topic");
            } else if error.is::<MissingRight>()
                || error.downcast_ref().is_some_and(Cause::is_final)
                || start.elapsed() > CONNECT_TIMEOUT
            {
                return Err(error);
            }
            std::thread::sleep(Duration::from_millis(200));
        }
    }

    /// [`fetch`](Self::fetch) for a consumer that has no assignment.
    pub fn of_consumer<R: Role>(
        consumer: &BaseConsumer<Listener<R>>,
        topic: &str,
        timeout: Duration,
    ) -> anyhow::Result<Self>
    where
        Listener<R>: ConsumerContext,
    {
        Self::fetch(consumer.client(), || drain(consumer), topic, "Read", timeout)
    }

    /// Says why a call to the leader of `partition` may have failed with `error`.
    pub fn blame_leader(
        &self,
        partition: i32,
        cause: Option<Cause>,
        error: &dyn std::fmt::Display,
    ) -> anyhow::Error {
        let leader = self.leaders.get(&partition).and_then(|id| self.brokers.get_key_value(id));
        match (cause, leader) {
            (Some(cause), _) if cause.is_final() => cause.into(),
            (Some(cause @ Cause::Advertised { id, .. }), Some((&leader, _))) if id == leader => {
                cause.into()
            }
            (_, Some((&id, address))) => {
                Cause::Advertised { id, address: address.clone(), why: error.to_string() }.into()
            }
            (_, None) => anyhow!("partition {partition} has no leader"),
        }
    }
}
