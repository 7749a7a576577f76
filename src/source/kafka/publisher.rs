//! Writes records to a topic, in order, and counts what the broker acknowledges.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};

use super::client::{Cluster, Logger, Settings};
use crate::event::Draft;
use crate::event::record::{self, Encoding};

const DEFAULTS: Settings<'_> = &[
    // As Java producers do, so that one key means one partition whoever writes it.
    ("partitioner", "murmur2_random"),
    // Keeps the order across retries on every broker. A repeat changes nothing.
    ("max.in.flight.requests.per.connection", "1"),
    ("acks", "all"),
    ("message.timeout.ms", "30000"),
];

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Publisher {
    producer: ThreadedProducer<Receipts>,
    topic: String,
}

struct Receipts {
    acknowledged: AtomicU64,
    first_error: OnceLock<KafkaError>,
    observe: fn(Option<&KafkaError>),
}

impl Publisher {
    /// Fails unless a broker answers.
    pub fn connect(cluster: &Cluster, topic: &str) -> anyhow::Result<Self> {
        let publisher = Self::observed(cluster, topic, |_| {})?;
        let (client, start) = (publisher.producer.client(), Instant::now());
        // A broker that has just started may answer with an error at first.
        while let Err(error) = client.fetch_metadata(Some(topic), CONNECT_TIMEOUT) {
            ensure!(
                start.elapsed() < CONNECT_TIMEOUT,
                "no broker answers at {:?}; check --brokers: {error}",
                cluster.brokers
            );
            std::thread::sleep(Duration::from_millis(200));
        }
        Ok(publisher)
    }

    /// Queues an event. Fails once any has been refused, since later ones would be out of order.
    pub fn publish(&self, draft: &Draft, encoding: Encoding) -> anyhow::Result<()> {
        let (key, value) = (record::key(draft), record::encode(draft, encoding));
        self.enqueue(self.record().key(key.as_bytes()).payload(&value), || self.check().is_ok());
        self.check()
    }

    /// Waits until every queued event is acknowledged or has failed.
    pub fn finish(&self) -> anyhow::Result<()> {
        while !self.flush(Duration::from_secs(1)) {}
        self.check()
    }

    pub fn acknowledged(&self) -> u64 {
        self.producer.context().acknowledged.load(Ordering::Relaxed)
    }

    /// `observe` is told the fate of each record.
    pub(super) fn observed(
        cluster: &Cluster,
        topic: &str,
        observe: fn(Option<&KafkaError>),
    ) -> anyhow::Result<Self> {
        let receipts =
            Receipts { acknowledged: AtomicU64::new(0), first_error: OnceLock::new(), observe };
        Ok(Self { producer: cluster.client(DEFAULTS, &[], receipts)?, topic: topic.to_owned() })
    }

    pub(super) fn record(&self) -> BaseRecord<'_, [u8], [u8]> {
        BaseRecord::to(&self.topic)
    }

    /// Waits for room in the queue for as long as `patient` says so.
    pub(super) fn enqueue<'a>(
        &'a self,
        mut record: BaseRecord<'a, [u8], [u8]>,
        patient: impl Fn() -> bool,
    ) {
        while let Err((error, returned)) = self.producer.send(record) {
            if error.rdkafka_error_code() != Some(RDKafkaErrorCode::QueueFull) || !patient() {
                return self.producer.context().settle(Some(&error));
            }
            std::thread::sleep(Duration::from_millis(2));
            record = returned;
        }
    }

    /// Returns whether nothing is on its way any more.
    pub(super) fn flush(&self, timeout: Duration) -> bool {
        self.producer.flush(timeout).is_ok()
    }

    fn check(&self) -> anyhow::Result<()> {
        match self.producer.context().first_error.get() {
            Some(error) => {
                bail!("the broker did not take a record for the topic {:?}: {error}", self.topic)
            }
            None => Ok(()),
        }
    }
}

impl Receipts {
    fn settle(&self, error: Option<&KafkaError>) {
        match error {
            Some(error) => _ = self.first_error.set(error.clone()),
            None => _ = self.acknowledged.fetch_add(1, Ordering::Relaxed),
        }
        (self.observe)(error);
    }
}

impl ClientContext for Receipts {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        Logger.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Logger.error(error, reason);
    }
}

impl ProducerContext for Receipts {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        self.settle(result.as_ref().err().map(|(error, _)| error));
    }
}
