//! What is asked only before history is declared lost, each time through a client made for it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use futures_util::FutureExt;
use rdkafka::admin::{AdminClient, AdminOptions, ResourceSpecifier};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::metadata::{Metadata, MetadataBroker};

use super::client::{Cluster, Logger};

const TIMEOUT: Duration = Duration::from_secs(3);
/// How many clients are made, at most, to reach one broker.
const CLIENTS: usize = 8;

/// The broker that leads each partition.
pub(super) type Leaders = BTreeMap<i32, i32>;

/// What one broker's answer says about the topic that it was asked for.
pub(super) fn leaders(metadata: &Metadata) -> anyhow::Result<Leaders> {
    let topic = metadata.topics().first().context("the broker does not list the topic")?;
    match topic.error().map(RDKafkaErrorCode::from) {
        Some(RDKafkaErrorCode::UnknownTopicOrPartition) => bail!("the topic does not exist"),
        Some(error) => bail!("the topic is not available: {error}"),
        None => ensure!(!topic.partitions().is_empty(), "the topic has no partitions"),
    }
    Ok(topic.partitions().iter().map(|partition| (partition.id(), partition.leader())).collect())
}

/// Fails unless most brokers answer, and all that do have just these partitions and leaders.
pub(super) fn confirm(
    cluster: &Cluster,
    topic: &str,
    brokers: &[MetadataBroker],
    expected: &Leaders,
) -> anyhow::Result<()> {
    let mut answers = 0;
    for broker in brokers {
        // A client cannot be told whom to ask, but a new one knows only one broker. It may hear of
        // the others before it is given the question, and then it takes another new one.
        let (id, address) = (broker.id(), address(broker));
        for _ in 0..CLIENTS {
            let client: AdminClient<_> =
                cluster.client(&[], &[("bootstrap.servers", &address)], Logger)?;
            let Ok(metadata) = client.inner().fetch_metadata(Some(topic), TIMEOUT) else { break };
            ensure!(
                leaders(&metadata).is_ok_and(|leaders| leaders == *expected),
                "the brokers disagree about the topic, so one of them is out of date"
            );
            // It has no number for the broker that it starts from.
            if [id, -1].contains(&metadata.orig_broker_id()) {
                answers += 1;
                break;
            }
        }
    }
    ensure!(2 * answers > brokers.len(), "only {answers} of {} brokers answer", brokers.len());
    Ok(())
}

fn address(broker: &MetadataBroker) -> String {
    match (broker.host(), broker.port()) {
        (host, port) if host.contains(':') => format!("[{host}]:{port}"),
        (host, port) => format!("{host}:{port}"),
    }
}

/// The topic's `cleanup.policy`, unless the brokers are too old or not allowed to say.
pub(super) fn cleanup_policy(cluster: &Cluster, topic: &str) -> Option<String> {
    let admin: AdminClient<_> = cluster.client(&[], &[], Logger).ok()?;
    let options = AdminOptions::new().request_timeout(Some(TIMEOUT));
    let topics = [ResourceSpecifier::Topic(topic)];
    let mut request = Box::pin(admin.describe_configs(&topics, &options));
    let deadline = Instant::now() + TIMEOUT;
    // The client works on a thread of its own, and this one has no runtime to be woken by.
    while Instant::now() < deadline {
        if let Some(answer) = request.as_mut().now_or_never() {
            return answer.ok()?.pop()?.ok()?.get("cleanup.policy")?.value.clone();
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    None
}

#[cfg(test)]
mod tests {
    use rdkafka::mocking::MockCluster;

    use super::*;

    #[test]
    fn a_view_is_confirmed_only_if_most_brokers_answer_and_none_has_another() {
        let mock = MockCluster::new(3).unwrap();
        mock.create_topic("events", 2, 3).unwrap();
        let cluster = Cluster { brokers: mock.bootstrap_servers(), settings: Vec::new() };
        let client: AdminClient<_> = cluster.client(&[], &[], Logger).unwrap();
        let metadata = client.inner().fetch_metadata(Some("events"), 10 * TIMEOUT).unwrap();
        let view = leaders(&metadata).unwrap();
        let confirm = |view: &Leaders| confirm(&cluster, "events", metadata.brokers(), view);
        let refusal = |view: &Leaders| confirm(view).unwrap_err().to_string();

        confirm(&view).unwrap();
        assert!(refusal(&[(0, view[&0])].into()).contains("disagree"));
        assert!(refusal(&[(0, view[&0]), (1, view[&1] % 3 + 1)].into()).contains("disagree"));
        mock.broker_down(2).unwrap();
        mock.broker_down(3).unwrap();
        assert_eq!(refusal(&view), "only 1 of 3 brokers answer");
    }
}
