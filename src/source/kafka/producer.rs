//! Writes records to a topic, and keeps count of what becomes of them.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::bail;
use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{
    BaseRecord, DeliveryResult, Producer as _, ProducerContext, ThreadedProducer,
};
use rdkafka::{ClientContext, Message};

use super::client::{Cluster, Logger, Settings};

const DEFAULTS: Settings<'_> = &[
    // As Java producers do, so that one key means one partition whoever writes it.
    ("partitioner", "murmur2_random"),
    // Keeps the order across retries with one broker. A repeat changes nothing.
    ("max.in.flight.requests.per.connection", "1"),
    ("acks", "all"),
    ("message.timeout.ms", "30000"),
];

/// A record, with its number in the order of sending.
type Record<'a> = BaseRecord<'a, [u8], [u8], usize>;

pub(super) struct Producer {
    producer: ThreadedProducer<Receipts>,
    topic: String,
    numbers: AtomicUsize,
}

struct Receipts {
    acknowledged: AtomicU64,
    first_error: OnceLock<KafkaError>,
    /// By partition, the number and the offset of the record that was reported last.
    newest: Mutex<BTreeMap<i32, (usize, i64)>>,
    was_overtaken: AtomicBool,
    observe: fn(Option<&KafkaError>),
}

impl Producer {
    /// The user's settings override `defaults`. `observe` is told the fate of each record.
    pub fn new(
        cluster: &Cluster,
        topic: &str,
        defaults: Settings<'_>,
        observe: fn(Option<&KafkaError>),
    ) -> anyhow::Result<Self> {
        let receipts = Receipts {
            acknowledged: AtomicU64::new(0),
            first_error: OnceLock::new(),
            newest: Mutex::default(),
            was_overtaken: AtomicBool::new(false),
            observe,
        };
        Ok(Self {
            producer: cluster.client(&[DEFAULTS, defaults].concat(), &[], receipts)?,
            topic: topic.to_owned(),
            numbers: AtomicUsize::new(0),
        })
    }

    /// Fails unless a broker answers.
    pub fn greet(&self, timeout: Duration) -> KafkaResult<()> {
        self.producer.client().fetch_metadata(Some(&self.topic), timeout).map(drop)
    }

    pub fn record(&self) -> Record<'_> {
        BaseRecord::with_opaque_to(&self.topic, self.numbers.fetch_add(1, Ordering::Relaxed))
    }

    /// Waits for room in the queue for as long as `patient` says so.
    pub fn enqueue<'a>(&'a self, mut record: Record<'a>, patient: impl Fn() -> bool) {
        while let Err((error, returned)) = self.producer.send(record) {
            if error.rdkafka_error_code() != Some(RDKafkaErrorCode::QueueFull) || !patient() {
                return self.producer.context().settle(Some(&error));
            }
            std::thread::sleep(Duration::from_millis(2));
            record = returned;
        }
    }

    /// Returns whether nothing is on its way any more.
    pub fn flush(&self, timeout: Duration) -> bool {
        self.producer.flush(timeout).is_ok()
    }

    pub fn acknowledged(&self) -> u64 {
        self.producer.context().acknowledged.load(Ordering::Relaxed)
    }

    /// Whether a record was stored behind a later one.
    pub fn was_overtaken(&self) -> bool {
        self.producer.context().was_overtaken.load(Ordering::Relaxed)
    }

    /// What has put the producer out of action, if anything has.
    pub fn fatal_error(&self) -> Option<RDKafkaErrorCode> {
        self.producer.client().fatal_error().map(|(code, _)| code)
    }

    /// Fails once any record has been refused.
    pub fn check(&self) -> anyhow::Result<()> {
        let Some(error) = self.producer.context().first_error.get() else { return Ok(()) };
        let fatal = self.producer.client().fatal_error();
        let cause = fatal.map_or_else(|| error.to_string(), |(_, cause)| cause);
        bail!("the broker did not take a record for the topic {:?}: {cause}", self.topic)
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
        // A fatal error is either got round, or reported by `check`.
        let level = if facility == "FATAL" { RDKafkaLogLevel::Debug } else { level };
        Logger.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Logger.error(error, reason);
    }
}

impl ProducerContext for Receipts {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, number: usize) {
        // Two threads report, so it is the offsets that tell the order. With acks=0 there are none.
        if let Ok(message) = result
            && let offset @ 0.. = message.offset()
            && let Some(other) = self.newest.lock().insert(message.partition(), (number, offset))
            && number.cmp(&other.0) == offset.cmp(&other.1).reverse()
        {
            self.was_overtaken.store(true, Ordering::Relaxed);
        }
        self.settle(result.as_ref().err().map(|(error, _)| error));
    }
}
