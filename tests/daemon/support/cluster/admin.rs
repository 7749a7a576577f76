//! Topics and transactions on a cluster. Each change returns once every running broker knows of it.

use std::thread;
use std::time::Duration;

use futures_util::FutureExt;
use rdkafka::Offset;
use rdkafka::admin::{AdminClient, AdminOptions, NewPartitions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::producer::{BaseProducer, Producer};

use super::super::{TIMEOUT, Topic, wait_until};
use super::Kafka;
use super::metadata::{self, PartitionState};

impl Kafka {
    /// Creates a topic with a replica on every broker.
    pub fn topic(&self, name: &str, partitions: i32) -> Topic {
        self.topic_with(name, partitions, &[])
    }

    pub fn topic_with(&self, name: &str, partitions: i32, config: &[(&str, &str)]) -> Topic {
        let replication = TopicReplication::Fixed(self.brokers.len() as i32);
        let new =
            NewTopic { config: config.into(), ..NewTopic::new(name, partitions, replication) };
        finish(self.admin().create_topics([&new], &options())).unwrap().remove(0).unwrap();
        self.wait_for_leaders(name, partitions as usize);
        Topic::new(&self.brokers(), name)
    }

    /// Deletes a topic, and creates it with as many partitions and the default settings.
    pub fn create_anew(&self, topic: &Topic) {
        let partitions = self.partitions(topic).len();
        finish(self.admin().delete_topics(&[&topic.name], &options())).unwrap().remove(0).unwrap();
        self.wait_for_metadata("the topic is gone", &topic.name, <[_]>::is_empty);
        self.topic(&topic.name, partitions as i32);
    }

    pub fn add_partitions(&self, topic: &Topic, total: usize) {
        let more = NewPartitions::new(&topic.name, total);
        finish(self.admin().create_partitions([&more], &options())).unwrap().remove(0).unwrap();
        self.wait_for_leaders(&topic.name, total);
    }

    /// Deletes a partition's records before an offset.
    pub fn trim(&self, topic: &Topic, partition: i32, before: Offset) {
        let offsets = topic.partition(partition, before);
        let trimmed = finish(self.admin().delete_records(&offsets, &options())).unwrap();
        trimmed.elements()[0].error().unwrap();
    }

    /// The broker that most of the running ones take for the leader. After a kill or a freeze that
    /// is the old one, until the controller has fenced it.
    pub fn leader(&self, topic: &Topic, partition: i32) -> i32 {
        let mut leader = None;
        wait_until("the brokers agree on a leader", || {
            let views: Vec<_> = self
                .running()
                .map(|broker| metadata::partitions(&broker.address(), &topic.name))
                .map(|partitions| partitions.get(partition as usize).map_or(-1, |it| it.leader))
                .collect();
            let votes = |id: i32| views.iter().filter(|&&view| view == id).count();
            leader = views.iter().copied().find(|&id| id > 0 && 2 * votes(id) > views.len());
            leader.is_some() || pause()
        });
        leader.unwrap()
    }

    /// Waits until every broker is an in-sync replica of each of the topic's partitions.
    pub fn wait_until_in_sync(&self, topic: &Topic) {
        self.wait_for_metadata("all replicas are in sync", &topic.name, |partitions| {
            let is_whole = |it: &PartitionState| it.in_sync_replicas == self.brokers.len();
            !partitions.is_empty() && partitions.iter().all(is_whole)
        });
    }

    /// Kafka creates them at their first use, and cannot if a broker is down by then.
    pub(super) fn create_internal_topics(&self) {
        let broker = self.address(1);
        wait_until("the internal topics exist", || {
            metadata::ask_for_coordinators(&broker);
            let exists = |name| !metadata::partitions(&broker, name).is_empty();
            exists("__consumer_offsets") && exists("__transaction_state") || pause()
        });
    }

    fn partitions(&self, topic: &Topic) -> Vec<PartitionState> {
        let broker = self.running().next().expect("a broker is running");
        metadata::partitions(&broker.address(), &topic.name)
    }

    fn wait_for_leaders(&self, topic: &str, count: usize) {
        self.wait_for_metadata("every partition has a leader", topic, |partitions| {
            partitions.len() == count && partitions.iter().all(|it| it.leader > 0)
        });
        // A broker names itself as the leader a moment before it has opened the log.
        let admin = self.admin();
        for partition in 0..count as i32 {
            wait_until("the leader serves", || {
                admin.inner().fetch_watermarks(topic, partition, TIMEOUT).is_ok() || pause()
            });
        }
    }

    #[track_caller]
    fn wait_for_metadata(
        &self,
        what: &str,
        topic: &str,
        holds: impl Fn(&[PartitionState]) -> bool,
    ) {
        for broker in self.running() {
            wait_until(what, || holds(&metadata::partitions(&broker.address(), topic)) || pause());
        }
    }

    /// A new client each time, which remembers no broker and no leader that is gone.
    fn admin(&self) -> AdminClient<DefaultClientContext> {
        Topic::new(&self.running_brokers(), "").config().create().unwrap()
    }
}

/// An open transaction that has written these values to partition 0. Commit or abort it through
/// [`Producer`].
pub fn begin<'a>(
    topic: &Topic,
    values: impl IntoIterator<Item = Option<&'a [u8]>>,
) -> BaseProducer {
    let mut config = topic.config();
    config.set("transactional.id", fastrand::u64(..).to_string());
    let producer: BaseProducer = config.set("transaction.timeout.ms", "600000").create().unwrap();
    producer.init_transactions(TIMEOUT).unwrap();
    producer.begin_transaction().unwrap();
    topic.send_with(&producer, 0, None, values);
    producer
}

fn options() -> AdminOptions {
    AdminOptions::new().operation_timeout(Some(TIMEOUT))
}

/// Leaves the brokers some time between two attempts, and returns false.
fn pause() -> bool {
    thread::sleep(Duration::from_millis(50));
    false
}

/// Waits for a request of the admin client, which works on a thread of its own.
fn finish<T>(request: impl Future<Output = T>) -> T {
    let mut request = std::pin::pin!(request);
    let mut result = None;
    wait_until("the broker has answered", || {
        result = request.as_mut().now_or_never();
        result.is_some()
    });
    result.unwrap()
}
