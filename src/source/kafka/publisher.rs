//! Writes events to a topic so that each partition has them in the order given.
//!
//! When a partition gets a new leader, librdkafka sends it the next batch while the old leader still
//! has the one before. An idempotent producer numbers its batches, and the new leader insists on the
//! order. Where that is not to be had, events go out in *waves*: each is small and quick enough to
//! be one batch for each partition, and waits until the wave before it is acknowledged.

use std::time::{Duration, Instant};

use anyhow::ensure;
use parking_lot::Mutex;
use rdkafka::error::RDKafkaErrorCode::{ClusterAuthorizationFailed, UnsupportedFeature};
use tracing::info;

use super::client::{Cluster, Settings};
use super::producer::Producer;
use crate::event::Draft;
use crate::event::record::{self, Encoding};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

const IDEMPOTENT: Settings<'_> = &[("enable.idempotence", "true")];
const IN_WAVES: Settings<'_> = &[("linger.ms", "100")];
/// Half of the time for which a batch stays open.
const WAVE_TIME: Duration = Duration::from_millis(50);
/// Within librdkafka's limits for a batch: a million bytes, and 10,000 records.
const WAVE_BYTES: usize = 900_000;
/// More than any format adds to a record, and enough to keep a wave under 10,000 of them.
const RECORD_OVERHEAD_BYTES: usize = WAVE_BYTES / 10_000;

pub struct Publisher {
    cluster: Cluster,
    topic: String,
    line: Mutex<Line>,
}

/// A producer, and how it keeps the order.
struct Line {
    producer: Producer,
    order: Order,
}

enum Order {
    /// Idempotent, if the brokers allow it. The first record will tell.
    Untried,
    Idempotent,
    Waves {
        start: Instant,
        bytes: usize,
    },
}

impl Publisher {
    /// Fails unless a broker answers.
    pub fn connect(cluster: &Cluster, topic: &str) -> anyhow::Result<Self> {
        let is_turned_off = cluster
            .setting("enable.idempotence")
            .is_some_and(|own| !matches!(own.to_ascii_lowercase().as_str(), "true" | "t" | "1"));
        // Some settings, such as acks=1, rule idempotence out. Any other mistake comes up again.
        let line = match (!is_turned_off).then(|| Producer::new(cluster, topic, IDEMPOTENT, |_| {}))
        {
            Some(Ok(producer)) => Line { producer, order: Order::Untried },
            _ => Line::in_waves(cluster, topic)?,
        };
        line.connect(cluster)?;
        Ok(Self { cluster: cluster.clone(), topic: topic.to_owned(), line: Mutex::new(line) })
    }

    /// Queues an event for a graph, whose name may be empty. Fails once any has been refused, since
    /// later ones would be out of order.
    pub fn publish(&self, graph: &str, draft: &Draft, encoding: Encoding) -> anyhow::Result<()> {
        let (key, value) = (record::key(graph, draft), record::encode(graph, draft, encoding));
        let mut line = self.line.lock();
        line.send(key.as_bytes(), &value)?;
        if matches!(line.order, Order::Untried) {
            line.drain();
            line.order = Order::Idempotent;
            if let Some(UnsupportedFeature | ClusterAuthorizationFailed) =
                line.producer.fatal_error()
            {
                *line = Line::in_waves(&self.cluster, &self.topic)?;
                line.connect(&self.cluster)?;
                line.send(key.as_bytes(), &value)?;
            }
        }
        line.check()
    }

    /// Waits until every queued event is acknowledged or has failed.
    pub fn finish(&self) -> anyhow::Result<()> {
        let line = self.line.lock();
        line.drain();
        line.check()
    }

    pub fn acknowledged(&self) -> u64 {
        self.line.lock().producer.acknowledged()
    }
}

impl Line {
    fn in_waves(cluster: &Cluster, topic: &str) -> anyhow::Result<Self> {
        let producer = Producer::new(cluster, topic, IN_WAVES, |_| {})?;
        info!(
            "the brokers or the settings rule out an idempotent producer, so each batch waits for \
             the one before, which is slower"
        );
        Ok(Self { producer, order: Order::Waves { start: Instant::now(), bytes: 0 } })
    }

    fn connect(&self, cluster: &Cluster) -> anyhow::Result<()> {
        let start = Instant::now();
        // A broker that has just started may answer with an error at first.
        while let Err(error) = self.producer.greet(CONNECT_TIMEOUT) {
            ensure!(
                start.elapsed() < CONNECT_TIMEOUT,
                "no broker answers at {:?}; check --brokers: {error}",
                cluster.brokers
            );
            std::thread::sleep(Duration::from_millis(200));
        }
        Ok(())
    }

    fn send(&mut self, key: &[u8], value: &[u8]) -> anyhow::Result<()> {
        if let Order::Waves { mut start, mut bytes } = self.order {
            let size = key.len() + value.len() + RECORD_OVERHEAD_BYTES;
            if bytes + size > WAVE_BYTES || start.elapsed() > WAVE_TIME {
                self.drain();
                self.check()?;
                (start, bytes) = (Instant::now(), 0);
            }
            self.order = Order::Waves { start, bytes: bytes + size };
        }
        let producer = &self.producer;
        producer.enqueue(producer.record().key(key).payload(value), || producer.check().is_ok());
        Ok(())
    }

    fn drain(&self) {
        while !self.producer.flush(Duration::from_millis(5)) {}
    }

    fn check(&self) -> anyhow::Result<()> {
        self.producer.check()?;
        // The user's settings can split a wave into several batches.
        ensure!(
            !(matches!(self.order, Order::Waves { .. }) && self.producer.was_overtaken()),
            "some events reached the topic out of order, after a retry or a change of leader; \
             publish the file again"
        );
        Ok(())
    }
}
