//! Polls every partition, and turns records into batches.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::bail;
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset};
use tracing::{debug, info, warn};

use super::reconcile::{self, Gap, Trouble};
use super::{KafkaSource, partition_list, probe, sample};
use crate::event::topic::Decoder;
use crate::event::{Change, Effect, Event, LeftOut};
use crate::source::{Batch, Feed, HistoryLost, MAX_BATCH_RECORDS, Origin, Record};
use crate::state::{Bookmark, Offsets};
use crate::throttle::Throttle;

const POLL_TIMEOUT: Duration = Duration::from_millis(100);
const METADATA_TIMEOUT: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// How long a partition may bring nothing, though it has more, before it is assigned again.
const STALL_TIMEOUT: Duration = Duration::from_secs(3);

pub(super) struct Reader<'a> {
    source: &'a KafkaSource,
    feed: &'a Feed,
    /// By partition, from `first` on.
    partitions: Vec<Partition<'a>>,
    first: i32,
    /// Where the log ended at start-up.
    first_ends: Option<Offsets>,
    decoder: Decoder,
    batch: Batch,
    /// Whether an interval, an up or a down has been read.
    has_uptime: bool,
    /// Since the partitions were last assigned.
    trouble: Option<Trouble>,
    /// Where the partitions that had more were, and when.
    behind: (Offsets, Instant),
}

struct Partition<'a> {
    next_offset: i64,
    /// The newest record in this batch.
    last: Option<BorrowedMessage<'a>>,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a KafkaSource, feed: &'a Feed, from: Option<&Bookmark>) -> Self {
        let mut decoder = Decoder::new(source.options.format.clone());
        from.inspect(|from| decoder.mapper.resume(&from.findings));
        Self {
            source,
            feed,
            partitions: Vec::new(),
            first: source.share.as_ref().map_or(0, |share| share.partition),
            first_ends: None,
            decoder,
            batch: Batch::default(),
            has_uptime: false,
            trouble: None,
            behind: (Offsets::default(), Instant::now()),
        }
    }

    /// Finds out where to read on, waiting for the cluster if need be. Returns false when stopping.
    pub fn assign(&mut self, from: Option<&Bookmark>) -> anyhow::Result<bool> {
        let KafkaSource { monitor, consumer, options, .. } = self.source;
        let (mut probe, trouble) = (monitor.probe.lock(), self.trouble.take());
        // An interval may reach past the horizon, however old its record is.
        let retention = options.retention.filter(|_| !options.format.mapping.intervals);
        let plan = loop {
            if self.feed.stop.is_cancelled() {
                return Ok(false);
            } else if let Some(plan) = monitor
                .report(&self.feed.end, reconcile::plan(&mut probe, from, trouble, retention))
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
                self.feed.check_current()?;
                warn!("{lost}; answers may miss journeys, so history_gap is set")
            }
            None => {}
        }
        let offsets = &plan.bookmark.offsets;
        if offsets.0.len() != self.partitions.len() {
            info!(topic = options.topic, partitions = offsets.0.len(), "reading");
        }
        anyhow::ensure!(
            offsets.0.keys().copied().eq((self.first..).take(offsets.0.len())),
            "the topic's partitions are not numbered from 0"
        );
        self.partitions =
            offsets.iter().map(|(_, next_offset)| Partition { next_offset, last: None }).collect();
        self.behind = (Offsets::default(), Instant::now());
        // librdkafka holds a new leader's log against the epoch of the last record that it has
        // fetched, so that record is fetched once more.
        let fetch_from = offsets.iter().map(|(id, next_offset)| {
            let last = plan.bookmark.tails.get(&id).map(|tail| tail.last.offset);
            let held = last.filter(|last| (plan.starts.0[&id]..next_offset).contains(last));
            (id, Offset::Offset(held.unwrap_or(next_offset)))
        });
        // Assigned before it has a connection, librdkafka looks for the leaders only a second later.
        _ = consumer.fetch_metadata(Some(&options.topic), METADATA_TIMEOUT);
        consumer.assign(&partition_list(&options.topic, fetch_from)?)?;
        // An election may have cut off records that were yet to be read.
        for (id, end) in &mut self.first_ends.get_or_insert_with(|| plan.ends.clone()).0 {
            *end = plan.ends.get(*id).unwrap_or(0).min(*end);
        }
        *monitor.bookmark.lock() = plan.bookmark;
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
                    Ok(message) => {
                        if !self.take(message)? {
                            return Ok(false);
                        }
                    }
                    Err(KafkaError::PartitionEOF(id)) => self.drained(id),
                    Err(error) => {
                        self.endure(error)?;
                        has_news = true;
                        break;
                    }
                }
                (timeout, has_news) = (Duration::ZERO, true);
            }
            let has_run_dry = self.batch.records.len() < MAX_BATCH_RECORDS;
            if self.feed.stop.is_cancelled() || has_news && !self.flush() {
                return Ok(false);
            } else if has_run_dry && self.is_stalled() {
                break;
            }
        }
        Ok(true)
    }

    /// Returns false when stopping.
    fn take(&mut self, message: BorrowedMessage<'a>) -> anyhow::Result<bool> {
        let (id, offset) = (message.partition(), message.offset());
        if self.partition(id).is_none_or(|partition| offset < partition.next_offset) {
            return Ok(true);
        }
        let Some(mut change) = self.decode(&message) else { return Ok(false) };
        if let Some(Err(invalid)) = self.source.share.as_ref().map(|share| share.check(&change)) {
            change = invalid.into();
        }
        match (&change.effect, &self.source.dead_letters) {
            (Effect::Rejected(invalid), Some(letters)) => {
                letters.send(&message, invalid, &self.feed.stop)
            }
            (Effect::Event(Event::Uptime(..)), _) => self.has_uptime = true,
            (Effect::Truncate, _) if self.partitions.len() > 1 || self.source.share.is_some() => {
                self.flush();
                self.feed.tolerate(HistoryLost(format!(
                    "offset {offset} of partition {id} truncates the table, and nothing says which \
                     rows of other partitions or graphs came before that"
                )))?;
                (self.batch.follows_gap, change.effect) = (true, Effect::LeftOut(LeftOut::Message));
            }
            _ => {}
        }
        let (next_offset, timestamp_ms) = (offset.saturating_add(1), probe::timestamp_ms(&message));
        self.partitions[(id - self.first) as usize] =
            Partition { next_offset, last: Some(message) };
        let origin = Origin::Offset(offset);
        self.batch.records.push(Record {
            partition: id,
            next_offset,
            timestamp_ms,
            origin,
            change,
        });
        Ok(true)
    }

    #[inline]
    fn partition(&mut self, id: i32) -> Option<&mut Partition<'a>> {
        self.partitions.get_mut((id - self.first) as usize)
    }

    /// Waits for the Schema Registry if need be. `None` when stopping.
    fn decode(&mut self, message: &BorrowedMessage<'_>) -> Option<Change> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        loop {
            match sample::decode(message, &mut self.decoder) {
                Ok(change) => return Some(self.feed.screened(change)),
                Err(away) => _ = THROTTLE.admit().inspect(|_| warn!("{away}; ingest waits for it")),
            }
            self.flush().then(|| std::thread::sleep(RETRY_INTERVAL))?;
        }
    }

    /// Steps over offsets that hold no record: transaction markers, aborted and compacted records.
    /// It goes only as far as the broker that served the records, which may be a follower that lags.
    fn drained(&mut self, id: i32) {
        let end = self.source.consumer.context().take_end_reached();
        if let (Some(partition), Some(end)) = (self.partition(id), end) {
            partition.next_offset = partition.next_offset.max(end);
        }
    }

    /// Whether a partition that has more has stood still. librdkafka may have it from a broker that
    /// was out of date, and would take minutes to ask again.
    fn is_stalled(&mut self) -> bool {
        if self.behind.1.elapsed() < STALL_TIMEOUT {
            return false;
        }
        let ends = [self.feed.end.known(), self.first_ends.clone().unwrap_or_default()];
        let offsets = (self.first..).zip(&self.partitions).map(|(id, at)| (id, at.next_offset));
        let behind = offsets.filter(|&(id, at)| ends.iter().any(|ends| Some(at) < ends.get(id)));
        let now = (Offsets(behind.collect()), Instant::now());
        let (before, _) = std::mem::replace(&mut self.behind, now);
        before.iter().any(|(id, offset)| self.behind.0.get(id) == Some(offset))
    }

    fn endure(&mut self, error: KafkaError) -> anyhow::Result<()> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        if matches!(error, KafkaError::MessageConsumptionFatal(_)) {
            bail!("the Kafka client has failed: {error}");
        }
        let code = error.rdkafka_error_code();
        self.trouble = match code {
            // Left to itself, librdkafka skips some damaged records and fetches others for ever.
            _ if probe::is_damage(&error) => Some(Trouble::Damage),
            Some(Code::AutoOffsetReset | Code::OffsetOutOfRange) => Some(Trouble::Position),
            _ => None,
        };
        let may_be_lost = self.trouble == Some(Trouble::Position)
            || matches!(
                code,
                Some(Code::UnknownPartition | Code::UnknownTopicOrPartition | Code::UnknownTopic)
            );
        if !may_be_lost && THROTTLE.admit().is_some() {
            warn!("retrying after a Kafka error: {error}");
        } else {
            debug!("retrying after a Kafka error: {error}");
        }
        // The error does not say which partition, so all are looked at.
        if may_be_lost || self.trouble.is_some() {
            self.source.monitor.doubt.store(true, Ordering::Relaxed);
            std::thread::sleep(RETRY_INTERVAL);
        }
        Ok(())
    }

    /// Hands over the batch. Returns false when stopping.
    fn flush(&mut self) -> bool {
        let mut shared = self.source.monitor.bookmark.lock();
        for (id, partition) in (self.first..).zip(&mut self.partitions) {
            let last = partition.last.take();
            shared.advance(id, partition.next_offset, last.as_ref().map(probe::witness));
        }
        let is_gap = self.has_uptime && std::mem::take(&mut shared.is_trimmed);
        let before = std::mem::replace(&mut shared.findings, self.decoder.mapper.findings());
        let bookmark = shared.clone();
        drop(shared);
        if is_gap {
            self.batch.follows_gap = true;
            warn!(
                "the topic was trimmed before the first start, and has intervals, ups or downs, \
                 which may matter however old they are; so history_gap is set"
            );
        }
        if let Some(trouble) = &bookmark.findings.trouble
            && bookmark.findings.trouble != before.trouble
        {
            warn!("every record so far has been rejected: {trouble}");
        }
        let caught_up =
            self.first_ends.as_ref().is_some_and(|ends| bookmark.offsets.includes(ends));
        let next =
            Batch { records: Vec::with_capacity(self.batch.records.len()), ..Batch::default() };
        let batch = std::mem::replace(&mut self.batch, next);
        self.feed.send(Batch { bookmark, caught_up, ..batch })
    }
}
