//! A topic in librdkafka's cluster. Records are encoded before they are sent, so that no producer
//! takes processor time from the daemon.

use std::hint::black_box;

use prost::Message as _;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Message, Offset, TopicPartitionList};
use timereach::proto::Event;

use crate::support::{Mock, RecordBatch, TIMEOUT, Topic, Wire};
use crate::workload::Hop;

/// The cluster keeps 5 MiB of a partition.
const RECORDS_PER_PARTITION: usize = 80_000;
/// What librdkafka's producer puts into a batch when it has them.
const RECORDS_PER_BATCH: usize = 10_000;

pub struct Log {
    pub topic: Topic,
    pub partitions: i32,
    pub wire: Wire,
    _cluster: Mock,
}

impl Log {
    /// An empty topic with room for this many records.
    pub fn with_room(records: usize) -> Self {
        let (cluster, partitions) = (Mock::new(), records.div_ceil(RECORDS_PER_PARTITION) as i32);
        let topic = cluster.topic("events", partitions);
        Self { wire: Wire::connect(&topic), topic, partitions, _cluster: cluster }
    }

    pub fn new(hops: &[Hop]) -> Self {
        let mut log = Self::with_room(hops.len());
        log.append(hops);
        log
    }

    pub fn append(&mut self, hops: &[Hop]) {
        self.encode_in_full_batches(hops).iter().for_each(|request| self.wire.send(request));
    }

    /// Into the first partition.
    pub fn send(&mut self, event: &Event) {
        let mut batch = RecordBatch::default();
        batch.push(b"", &event.encode_to_vec());
        let request = self.wire.request(&[batch]);
        self.wire.send(&request);
    }

    pub fn encode_in_full_batches(&self, hops: &[Hop]) -> Vec<Vec<u8>> {
        let portions = hops.chunks(RECORDS_PER_BATCH * self.partitions as usize);
        portions.map(|hops| self.encode(hops, |key| crc32fast::hash(key.as_bytes()))).collect()
    }

    /// One request, with each record in the partition that its key picks.
    pub fn encode(&self, hops: &[Hop], pick: impl Fn(&str) -> u32) -> Vec<u8> {
        let mut batches = vec![RecordBatch::default(); self.partitions as usize];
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
            let partition = pick(&key) % self.partitions as u32;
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
        (0..self.partitions).for_each(|id| {
            partitions.add_partition_offset("events", id, Offset::Offset(0)).unwrap()
        });
        consumer.fetch_metadata(Some("events"), TIMEOUT).unwrap();
        consumer.assign(&partitions).unwrap();
        for message in consumer.iter().take(count) {
            black_box(Event::decode(message.unwrap().payload().unwrap()).unwrap());
        }
        // Closing it would be timed too.
        std::thread::spawn(move || drop(consumer));
    }
}

/// The CPU time that the cluster's own thread has used.
pub fn broker_seconds() -> f64 {
    let threads = std::fs::read_dir("/proc/self/task")
        .unwrap()
        .filter_map(|thread| Some(thread.ok()?.path()));
    let brokers = threads.filter(|thread| {
        std::fs::read_to_string(thread.join("comm")).is_ok_and(|name| name.contains("mock"))
    });
    let nanoseconds = |thread: std::path::PathBuf| {
        std::fs::read_to_string(thread.join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<f64>()
            .ok()
    };
    brokers.filter_map(nanoseconds).reduce(|a, b| a + b).expect("the cluster has a thread") / 1e9
}
