//! A topic in Apache Kafka. Records are encoded before they are sent, so that no producer takes
//! processor time from the daemon.

use std::hint::black_box;

use prost::Message as _;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Message, Offset, TopicPartitionList};
use timereach::proto::Event;

use crate::support::{Kafka, RecordBatch, Setup, TIMEOUT, Topic, Wire};
use crate::workload::Hop;

pub const PARTITIONS: usize = 12;
/// What librdkafka's producer puts into a batch when it has them.
pub const RECORDS_PER_BATCH: usize = 10_000;

/// One broker, with the optimising compiler that the tests do without.
pub struct Broker(Kafka);

impl Broker {
    pub fn start() -> Self {
        Self(Kafka::with(Setup {
            java_options: &["-XX:TieredStopAtLevel=4", "-Xms1g", "-Xmx1g"],
            // A full batch of JSON is just over the default.
            settings: "message.max.bytes=2000000",
            ..Setup::default()
        }))
    }

    /// A new, empty topic.
    pub fn topic(&self, partitions: usize) -> Topic {
        self.0.topic(&format!("events-{}", fastrand::u64(..)), partitions as i32)
    }

    /// The CPU time that it has used.
    pub fn cpu_seconds(&self) -> f64 {
        const TICKS_PER_SECOND: f64 = 100.0;
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.0.process_id(1))).unwrap();
        let user_and_system = stat.split(' ').skip(13).take(2);
        user_and_system.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / TICKS_PER_SECOND
    }
}

pub struct Log {
    pub topic: Topic,
    pub wire: Wire,
}

impl Log {
    pub fn new(broker: &Broker, hops: &[Hop]) -> Self {
        let topic = broker.topic(PARTITIONS);
        let mut log = Self { wire: Wire::connect(&topic), topic };
        log.encode_in_full_batches(hops).iter().for_each(|request| log.wire.send(request));
        log
    }

    /// Into the first partition.
    pub fn send(&mut self, event: &Event) {
        let mut batch = RecordBatch::default();
        batch.push(b"", &event.encode_to_vec());
        let request = self.wire.request(&[batch]);
        self.wire.send(&request);
    }

    pub fn encode_in_full_batches(&self, hops: &[Hop]) -> Vec<Vec<u8>> {
        let portions = hops.chunks(RECORDS_PER_BATCH * PARTITIONS);
        portions.map(|hops| self.encode(hops, |key| crc32fast::hash(key.as_bytes()))).collect()
    }

    /// One request, with each record in the partition that its key picks.
    pub fn encode(&self, hops: &[Hop], pick: impl Fn(&str) -> u32) -> Vec<u8> {
        let mut batches = vec![RecordBatch::default(); PARTITIONS];
        for hop in hops {
            let key = format!("{}|{}", hop.source.min(hop.target), hop.source.max(hop.target));
            let event = Event {
                source: hop.source.to_string(),
                target: hop.target.to_string(),
                departure: Some(hop.departure),
                arrival: Some(hop.arrival),
                directed: true,
                ..Event::default()
            };
            let partition = pick(&key) % PARTITIONS as u32;
            batches[partition as usize].push(key.as_bytes(), &event.encode_to_vec());
        }
        self.wire.request(&batches)
    }

    /// The baseline: polls and decodes `count` records, with the daemon's settings, and nothing
    /// else.
    pub fn read_bare(&self, count: usize) {
        let mut config = self.topic.config();
        config.set("group.id", "bare").set("enable.auto.commit", "false").set("check.crcs", "true");
        let consumer: BaseConsumer = config
            .set("fetch.queue.backoff.ms", "10")
            .set("fetch.wait.max.ms", "100")
            .create()
            .unwrap();
        let mut partitions = TopicPartitionList::new();
        (0..PARTITIONS as i32).for_each(|id| {
            partitions.add_partition_offset(&self.topic.name, id, Offset::Offset(0)).unwrap()
        });
        consumer.fetch_metadata(Some(&self.topic.name), TIMEOUT).unwrap();
        consumer.assign(&partitions).unwrap();
        for message in consumer.iter().take(count) {
            black_box(Event::decode(message.unwrap().payload().unwrap()).unwrap());
        }
        // Closing it would be timed too.
        std::thread::spawn(move || drop(consumer));
    }
}
