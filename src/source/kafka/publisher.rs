//! Writes events to a topic so that each partition has them in the order given.
//!
//! When a partition gets a new leader, librdkafka sends it the next batch while the old leader still
//! has the one before. An idempotent producer numbers its batches, and the new leader insists on the
//! order. Where that is not to be had, events go out in *waves*: each is small and quick enough to
//! be one batch for each partition, and waits until the wave before it is acknowledged.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use parking_lot::Mutex;
use rdkafka::Message;
use rdkafka::error::KafkaError;
use rdkafka::error::RDKafkaErrorCode::{ClusterAuthorizationFailed, QueueFull, UnsupportedFeature};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};
use tracing::{info, warn};

use super::cluster::{Cluster, Settings};
use super::listener::{Listener, Role};
use super::metadata::View;
use super::producer::{PRODUCER_DEFAULTS, explain};
use crate::event::Draft;
use crate::event::record::{self, Encoding};

/// How long the brokers may acknowledge nothing. librdkafka's own timeout would count the wait in
/// its queue too, which a quota makes as long as it likes.
const MAX_SILENCE: Duration = Duration::from_mins(2);
/// After how long a silence the user is told of it.
const NOTABLE_SILENCE: Duration = Duration::from_secs(10);
const NO_TIMEOUT: Settings<'_> = &[("message.timeout.ms", "0")];

/// A frozen leader is left after 20 s. The batches are small enough for a quota to delay them less.
const IDEMPOTENT: Settings<'_> =
    &[("enable.idempotence", "true"), ("socket.timeout.ms", "20000"), ("batch.size", "262144")];
const IN_WAVES: Settings<'_> = &[("linger.ms", "100")];
/// Half of the time for which a batch stays open.
const WAVE_TIME: Duration = Duration::from_millis(50);
/// Within librdkafka's limits for a batch: a million bytes, and 10,000 records.
const WAVE_BYTES: usize = 900_000;
/// More than any format adds to a record, and enough to keep a wave under 10,000 of them.
const RECORD_OVERHEAD_BYTES: usize = WAVE_BYTES / 10_000;

pub struct Publisher {
    cluster: Cluster,
    line: Mutex<Line>,
}

/// A producer, and how it keeps the order.
struct Line {
    producer: ThreadedProducer<Listener<Receipts>>,
    topic: String,
    order: Order,
    sent: usize,
    /// Set once it has waited in vain, to why.
    given_up: Option<String>,
}

enum Order {
    Idempotent,
    Waves { start: Instant, bytes: usize },
}

/// What has become of the records.
#[derive(Default)]
struct Receipts {
    acknowledged: AtomicU64,
    first_error: OnceLock<KafkaError>,
    /// By partition, the number and the offset of the record that was reported last.
    newest: Mutex<BTreeMap<i32, (usize, i64)>>,
    was_overtaken: AtomicBool,
}

impl Publisher {
    /// Fails unless a broker answers, and has the topic.
    pub fn connect(cluster: &Cluster, topic: &str) -> anyhow::Result<Self> {
        let is_turned_off = cluster
            .setting("enable.idempotence")
            .is_some_and(|own| !matches!(own.to_ascii_lowercase().as_str(), "true" | "t" | "1"));
        // Some settings, such as acks=1, rule idempotence out. Any other mistake comes up again.
        let line = match (!is_turned_off).then(|| Line::new(cluster, topic, Order::Idempotent)) {
            Some(Ok(line)) => line,
            _ => Line::new(cluster, topic, Order::waves())?,
        };
        line.connect()?;
        Ok(Self { cluster: cluster.clone(), line: Mutex::new(line) })
    }

    /// Queues an event for a graph, whose name may be empty. Fails once any has been refused, since
    /// later ones would be out of order.
    pub fn publish(&self, graph: &str, draft: &Draft, encoding: Encoding) -> anyhow::Result<()> {
        let (key, value) = (record::key(graph, draft), record::encode(graph, draft, encoding));
        let mut line = self.line.lock();
        line.send(key.as_bytes(), &value)?;
        if line.sent > 1 {
            return line.check();
        }
        // The first record tells whether the brokers allow idempotence, and any writing at all.
        line.drain();
        if let Some((UnsupportedFeature | ClusterAuthorizationFailed, _)) =
            line.producer.client().fatal_error()
        {
            *line = Line::new(&self.cluster, &line.topic, Order::waves())?;
            line.connect()?;
            line.send(key.as_bytes(), &value)?;
            line.drain();
        }
        line.check()?;
        if matches!(line.order, Order::Waves { .. }) {
            info!(
                "the brokers or the settings rule out an idempotent producer, so each batch waits \
                 for the one before, which is slower"
            );
        }
        Ok(())
    }

    /// Waits until every queued event is acknowledged or has failed.
    pub fn finish(&self) -> anyhow::Result<()> {
        let mut line = self.line.lock();
        line.drain();
        line.check()
    }

    pub fn acknowledged(&self) -> u64 {
        self.line.lock().acknowledged()
    }
}

impl Order {
    fn waves() -> Self {
        Self::Waves { start: Instant::now(), bytes: 0 }
    }
}

impl Line {
    fn new(cluster: &Cluster, topic: &str, order: Order) -> anyhow::Result<Self> {
        let own = if matches!(order, Order::Idempotent) { IDEMPOTENT } else { IN_WAVES };
        let defaults = [PRODUCER_DEFAULTS, NO_TIMEOUT, own];
        let producer = cluster.client(&defaults, &[], Receipts::default())?;
        Ok(Self { producer, topic: topic.to_owned(), order, sent: 0, given_up: None })
    }

    fn connect(&self) -> anyhow::Result<View> {
        View::wait_for(self.producer.client(), || (), &self.topic, "Write")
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
        self.wait_until(|line| {
            let record = BaseRecord::with_opaque_to(&line.topic, line.sent).key(key).payload(value);
            match line.producer.send(record) {
                Err((error, _)) if error.rdkafka_error_code() == Some(QueueFull) => {
                    std::thread::sleep(Duration::from_millis(2));
                    return line.check().is_err();
                }
                Err((error, _)) => _ = line.receipts().first_error.set(error),
                Ok(()) => {}
            }
            true
        });
        self.sent += 1;
        Ok(())
    }

    fn drain(&mut self) {
        self.wait_until(|line| line.producer.flush(Duration::from_millis(5)).is_ok());
    }

    /// Tries `is_done` for as long as the brokers keep acknowledging.
    fn wait_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        let (mut heard, mut has_warned) = (None, false);
        while self.given_up.is_none() && !is_done(self) {
            let acknowledged = self.acknowledged();
            heard = heard.filter(|&(before, _)| before == acknowledged);
            let silence = heard.get_or_insert_with(|| (acknowledged, Instant::now())).1.elapsed();
            let cause = || {
                let cause = self.producer.context().cause().map(|cause| cause.to_string());
                cause.unwrap_or_else(|| {
                    "a leader may be frozen or lack replicas, or a quota low".into()
                })
            };
            if silence > MAX_SILENCE {
                self.given_up =
                    Some(format!("nothing was acknowledged for {MAX_SILENCE:?}: {}", cause()));
            } else if silence > NOTABLE_SILENCE && !std::mem::replace(&mut has_warned, true) {
                warn!("waiting for the brokers: {}", cause());
            }
        }
    }

    fn receipts(&self) -> &Receipts {
        &self.producer.context().role
    }

    fn acknowledged(&self) -> u64 {
        self.receipts().acknowledged.load(Ordering::Relaxed)
    }

    /// Fails once any record has been refused, or stored out of order.
    fn check(&self) -> anyhow::Result<()> {
        let refusal = self.receipts().first_error.get().map(|error| {
            let fatal = self.producer.client().fatal_error();
            fatal.map_or_else(|| explain(error, &self.topic), |(_, cause)| cause)
        });
        if let Some(cause) = refusal.as_ref().or(self.given_up.as_ref()) {
            bail!("the broker did not take a record for the topic {:?}: {cause}", self.topic);
        }
        // The user's settings can split a wave into several batches.
        let was_overtaken = self.receipts().was_overtaken.load(Ordering::Relaxed);
        ensure!(
            !(matches!(self.order, Order::Waves { .. }) && was_overtaken),
            "some events reached the topic out of order, after a retry or a change of leader; \
             publish the file again"
        );
        Ok(())
    }
}

impl Role for Receipts {
    // A fatal error is either got round, or reported by `check`.
    const MUTED: &str = "FATAL";
}

impl Receipts {
    /// Two threads report, so it is the offsets that tell the order. With acks=0 there are none.
    fn acknowledge(&self, number: usize, partition: i32, offset: i64) {
        if offset >= 0
            && let Some(other) = self.newest.lock().insert(partition, (number, offset))
            && number.cmp(&other.0) == offset.cmp(&other.1).reverse()
        {
            self.was_overtaken.store(true, Ordering::Relaxed);
        }
        self.acknowledged.fetch_add(1, Ordering::Relaxed);
    }
}

impl ProducerContext for Listener<Receipts> {
    /// The record's number in the order of sending.
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, number: usize) {
        match result {
            Ok(message) => self.role.acknowledge(number, message.partition(), message.offset()),
            Err((error, _)) => _ = self.role.first_error.set(error.clone()),
        }
    }
}
