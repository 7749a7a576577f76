//! Polls every partition, and turns records into batches.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::bail;
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset};
use tracing::{debug, info, warn};

use super::monitor::Reading;
use super::reconcile::{self, Gap};
use super::{KafkaSource, partition_list, probe};
use crate::event::record;
use crate::source::{Batch, Feed, MAX_BATCH_RECORDS, Origin, Record, Rejection};
use crate::state::{Bookmark, Offsets, Witness};
use crate::throttle::Throttle;

const POLL_TIMEOUT: Duration = Duration::from_millis(100);
const METADATA_TIMEOUT: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct Reader<'a> {
    source: &'a KafkaSource,
    feed: &'a Feed,
    /// By partition. Kafka numbers them from 0.
    partitions: Vec<Partition>,
    /// Where the log ended at start-up.
    first_ends: Option<Offsets>,
    batch: Batch,
    witnesses: BTreeMap<i32, Witness>,
    /// Since the partitions were last assigned.
    has_met_damage: bool,
}

#[derive(Clone, Copy, Default)]
struct Partition {
    next_offset: i64,
    /// Where it ended before it was last assigned. Once it has no more, it is read that far.
    surveyed_end: i64,
    is_drained: bool,
    has_witness: bool,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a KafkaSource, feed: &'a Feed) -> Self {
        Self {
            source,
            feed,
            partitions: Vec::new(),
            first_ends: None,
            batch: Batch::default(),
            witnesses: BTreeMap::new(),
            has_met_damage: false,
        }
    }

    /// Finds out where to read on, waiting for the cluster if need be. Returns false when stopping.
    pub fn assign(&mut self, from: Option<&Bookmark>) -> anyhow::Result<bool> {
        let KafkaSource { monitor, consumer, options, .. } = self.source;
        let (probe, has_met_damage) =
            (monitor.probe.lock(), std::mem::take(&mut self.has_met_damage));
        let plan = loop {
            if self.feed.stop.is_cancelled() {
                return Ok(false);
            } else if let Some(plan) =
                monitor.report(reconcile::plan(&probe, from, has_met_damage, options.retention))
            {
                break plan;
            }
            std::thread::sleep(RETRY_INTERVAL);
            // Only to empty the queue of logs; whatever else comes will be fetched again.
            _ = consumer.poll(POLL_TIMEOUT);
        };
        self.batch.follows_gap = plan.gap.is_some();
        match plan.gap {
            Some(Gap::Lost(lost)) => {
                self.feed.tolerate(lost)?;
                self.first_ends = None;
            }
            Some(Gap::BeforeFirstStart(lost)) => {
                warn!("{lost}; answers may miss journeys, so history_gap is set")
            }
            None => {}
        }
        let offsets = &plan.bookmark.offsets;
        if offsets.0.len() != self.partitions.len() {
            info!(topic = options.topic, partitions = offsets.0.len(), "reading");
        }
        anyhow::ensure!(
            offsets.0.keys().copied().eq(0..offsets.0.len() as i32),
            "the topic's partitions are not numbered from 0"
        );
        let partitions = offsets.iter().zip(plan.ends.iter());
        self.partitions = partitions
            .map(|((_, next_offset), (_, surveyed_end))| Partition {
                next_offset,
                surveyed_end,
                ..Partition::default()
            })
            .collect();
        // Assigned before it has a connection, librdkafka looks for the leaders only a second later.
        _ = consumer.fetch_metadata(Some(&options.topic), METADATA_TIMEOUT);
        consumer.assign(&partition_list(
            &options.topic,
            offsets.iter().map(|(id, offset)| (id, Offset::Offset(offset))),
        )?)?;
        self.first_ends.get_or_insert(plan.ends);
        *monitor.reading.lock() = Reading { bookmark: plan.bookmark, ..Reading::default() };
        monitor.doubt.store(false, Ordering::Relaxed);
        // After a gap, the monitor must report no end until the state has the new offsets.
        let _probe = self.batch.follows_gap.then_some(probe);
        Ok(self.flush())
    }

    /// Reads until there is doubt about the position. Returns false when stopping.
    pub fn read(&mut self) -> anyhow::Result<bool> {
        let KafkaSource { monitor, consumer, .. } = self.source;
        while !monitor.doubt.load(Ordering::Relaxed) {
            let (mut timeout, mut has_news) = (POLL_TIMEOUT, false);
            while self.batch.records.len() < MAX_BATCH_RECORDS
                && let Some(polled) = consumer.poll(timeout)
            {
                match polled {
                    Ok(message) => self.take(&message),
                    Err(KafkaError::PartitionEOF(id)) => self.drained(id),
                    Err(error) => {
                        self.endure(error)?;
                        has_news = true;
                        break;
                    }
                }
                (timeout, has_news) = (Duration::ZERO, true);
            }
            if self.feed.stop.is_cancelled() || has_news && !self.flush() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn take(&mut self, message: &BorrowedMessage<'_>) {
        let (id, offset, options) = (message.partition(), message.offset(), &self.source.options);
        let partition = self.partitions.get_mut(id as usize);
        let Some(partition) = partition.filter(|partition| partition.next_offset <= offset) else {
            return;
        };
        (partition.next_offset, partition.is_drained) = (offset.saturating_add(1), false);
        if !std::mem::replace(&mut partition.has_witness, true) {
            self.witnesses.insert(id, probe::witness(message));
        }
        let draft = record::decode(message.payload().unwrap_or_default(), &options.clock);
        let event = draft.and_then(|draft| draft.validate(options.latency)).map_err(|invalid| {
            if let Some(dead_letters) = &self.source.dead_letters {
                dead_letters.send(message, &invalid, &self.feed.stop);
            }
            Box::new(Rejection { origin: Origin::Offset(offset), invalid })
        });
        let timestamp_ms = probe::timestamp_ms(message);
        self.batch.records.push(Record {
            partition: id,
            next_offset: partition.next_offset,
            timestamp_ms,
            event,
        });
    }

    /// Steps over offsets that hold no record: transaction markers, aborted and compacted records.
    fn drained(&mut self, id: i32) {
        let Some(partition) = self.partitions.get_mut(id as usize) else { return };
        let positions = self.source.consumer.position().unwrap_or_default();
        let position = positions
            .find_partition(&self.source.options.topic, id)
            .and_then(|found| found.offset().to_raw());
        partition.next_offset =
            partition.next_offset.max(partition.surveyed_end).max(position.unwrap_or(0));
        partition.is_drained = true;
    }

    fn endure(&mut self, error: KafkaError) -> anyhow::Result<()> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        if matches!(error, KafkaError::MessageConsumptionFatal(_)) {
            bail!("the Kafka client has failed: {error}");
        }
        // Left to itself, librdkafka skips some damaged records and fetches others for ever.
        self.has_met_damage = probe::is_damage(&error);
        let may_be_lost = matches!(
            error.rdkafka_error_code(),
            Some(
                Code::AutoOffsetReset
                    | Code::OffsetOutOfRange
                    | Code::UnknownPartition
                    | Code::UnknownTopicOrPartition
                    | Code::UnknownTopic
            )
        );
        if !may_be_lost && THROTTLE.admit().is_some() {
            warn!("retrying after a Kafka error: {error}");
        } else {
            debug!("retrying after a Kafka error: {error}");
        }
        // The error does not say which partition, so all are looked at.
        if may_be_lost || self.has_met_damage {
            self.source.monitor.doubt.store(true, Ordering::Relaxed);
            std::thread::sleep(RETRY_INTERVAL);
        }
        Ok(())
    }

    /// Hands over the batch. Returns false when stopping.
    fn flush(&mut self) -> bool {
        let mut reading = self.source.monitor.reading.lock();
        reading.drained = BTreeSet::new();
        for (id, partition) in (0..).zip(&mut self.partitions) {
            reading.bookmark.offsets.set(id, partition.next_offset);
            reading.drained.extend(partition.is_drained.then_some(id));
            partition.has_witness = false;
        }
        for (id, witness) in std::mem::take(&mut self.witnesses) {
            reading.bookmark.witnesses.entry(id).or_insert(witness);
            reading.candidates.insert(id, witness);
        }
        let bookmark = reading.bookmark.clone();
        drop(reading);
        let caught_up =
            self.first_ends.as_ref().is_some_and(|ends| bookmark.offsets.includes(ends));
        let next =
            Batch { records: Vec::with_capacity(self.batch.records.len()), ..Batch::default() };
        let batch = std::mem::replace(&mut self.batch, next);
        self.feed.send(Batch { bookmark, caught_up, ..batch })
    }
}
