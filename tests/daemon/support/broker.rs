//! Topics to write to and read from, and the broker that needs nothing installed.

use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::message::OwnedMessage;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, DefaultProducerContext, Producer};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use super::{run, wait_until};

/// The benchmark, which is optimised, waits for far more records than a test.
pub const TIMEOUT: Duration = Duration::from_secs(if cfg!(debug_assertions) { 30 } else { 180 });

pub struct Mock(pub MockCluster<'static, DefaultProducerContext>);

impl Mock {
    pub fn new() -> Self {
        Self(MockCluster::new(1).unwrap())
    }

    pub fn topic(&self, name: &str, partitions: i32) -> Topic {
        self.0.create_topic(name, partitions, 1).unwrap();
        let topic = Topic::new(&self.0.bootstrap_servers(), name);
        Topic { short_session: Duration::from_secs(3), ..topic }
    }
}

pub struct Topic {
    pub brokers: String,
    pub name: String,
    /// What `serve` and `publish` need to find it.
    pub flags: String,
    /// The session timeout for its groups. Apache Kafka takes none under 6 s.
    pub short_session: Duration,
}

impl Topic {
    pub fn new(brokers: &str, name: &str) -> Self {
        Self {
            brokers: brokers.to_owned(),
            name: name.to_owned(),
            flags: format!("--brokers {brokers} --topic {name}"),
            short_session: Duration::from_secs(6),
        }
    }

    pub fn config(&self) -> ClientConfig {
        [("bootstrap.servers", &*self.brokers), ("log_level", "0")]
            .map(|(key, value)| (key.into(), value.into()))
            .into_iter()
            .collect()
    }

    /// Through `timereach publish`.
    #[track_caller]
    pub fn publish(&self, flags: &str, file: &str) -> String {
        run(&format!("publish - {} {flags}", self.flags), file).ok()
    }

    /// Values as they are, `None` for null.
    pub fn send<'a>(&self, partition: i32, values: impl IntoIterator<Item = Option<&'a [u8]>>) {
        self.send_with(&self.config().create().unwrap(), partition, None, values);
    }

    pub fn send_with<'a>(
        &self,
        producer: &BaseProducer,
        partition: i32,
        timestamp: Option<i64>,
        values: impl IntoIterator<Item = Option<&'a [u8]>>,
    ) {
        for payload in values {
            let record = BaseRecord {
                payload,
                timestamp,
                ..BaseRecord::to(&self.name).partition(partition).key("key")
            };
            producer.send(record).unwrap();
        }
        producer.flush(TIMEOUT).unwrap();
    }

    /// The first records of partition 0.
    pub fn read(&self, count: usize) -> Vec<OwnedMessage> {
        let (consumer, mut messages) = (self.consumer(), Vec::new());
        consumer.assign(&self.partition(0, Offset::Beginning)).unwrap();
        wait_until("the records have come", || {
            let polled = std::iter::from_fn(|| consumer.poll(Duration::from_millis(50))?.ok());
            messages.extend(polled.take(count - messages.len()).map(|message| message.detach()));
            messages.len() == count
        });
        messages
    }

    /// What the daemon's group has committed for partition 0.
    pub fn committed(&self) -> Offset {
        self.consumer()
            .committed_offsets(self.partition(0, Offset::Invalid), TIMEOUT)
            .unwrap()
            .elements()[0]
            .offset()
    }

    pub fn partition(&self, partition: i32, offset: Offset) -> TopicPartitionList {
        TopicPartitionList::from_topic_map(&[((self.name.clone(), partition), offset)].into())
            .unwrap()
    }

    fn consumer(&self) -> BaseConsumer {
        self.config()
            .set("group.id", "timereach")
            .set("enable.auto.commit", "false")
            .create()
            .unwrap()
    }
}
