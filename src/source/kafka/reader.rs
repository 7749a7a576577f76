//! Polls a reader's partitions, and turns records into batches.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use rdkafka::Message;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::BorrowedMessage;
use tracing::{debug, warn};

use super::compaction::{Hole, Reading};
use super::fetcher::Assignment;
use super::monitor::Watch;
use super::reconcile::Trouble;
use super::{KafkaSource, listener, now_ms, probe, sample};
use crate::event::topic::Decoder;
use crate::event::{Change, Effect, Event, LeftOut};
use crate::source::{Batch, Feed, HistoryLost, MAX_BATCH_RECORDS, Origin, Record};
use crate::state::Offsets;
use crate::throttle::Throttle;

const POLL_TIMEOUT: Duration = Duration::from_millis(100);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// How long a reader may be held up before it [abandons](Assignment::abandon) what it has fetched.
const MAX_HOLD_UP: Duration = Duration::from_secs(10);
/// A topic's settings are read again for a reader that has been behind for longer.
const BEHIND_MS: i64 = 3000;
const TRUNCATE_REMEDY: &str = "Take a new snapshot into a new topic, and read that with no checkpoint; \
                               see docs/postgresql.md#truncate";

/// What a reader carries from one assignment to the next, for as long as it feeds one state.
pub(super) struct Run {
    pub decoder: Decoder,
    /// Where the log ended when the run began.
    pub first_ends: Option<Offsets>,
    /// It began with no state, and has not caught up yet.
    pub is_first: bool,
    /// Whether an interval, an up or a down has been read.
    pub has_uptime: bool,
}

/// Reads under one assignment.
pub(super) struct Reader<'a> {
    source: &'a KafkaSource,
    feed: &'a Feed,
    watch: &'a Watch,
    run: &'a mut Run,
    assignment: &'a Assignment,
    /// By partition, from `first` on.
    partitions: Vec<Partition<'a>>,
    first: i32,
    batch: Batch,
    /// Set once it cannot go on under this assignment.
    halt: Option<Halt>,
    /// When compaction last made it set the gap.
    gap_set: Option<Instant>,
}

struct Partition<'a> {
    next_offset: i64,
    /// The newest record in this batch.
    last: Option<BorrowedMessage<'a>>,
}

#[derive(Clone, Copy)]
pub(super) enum Halt {
    Stopping,
    /// It needs a new plan.
    InDoubt(Option<Trouble>),
}

impl<'a> Reader<'a> {
    /// It goes on from the bookmark in `watch`, and `batch` is the first to fill.
    pub fn new(
        source: &'a KafkaSource,
        feed: &'a Feed,
        watch: &'a Watch,
        run: &'a mut Run,
        assignment: &'a Assignment,
        batch: Batch,
    ) -> Self {
        let offsets = watch.progress.lock().bookmark.offsets.clone();
        let at = |(_, next_offset)| Partition { next_offset, last: None };
        Self {
            source,
            feed,
            watch,
            run,
            assignment,
            partitions: offsets.iter().map(at).collect(),
            first: watch.only.unwrap_or(0),
            batch,
            halt: None,
            gap_set: None,
        }
    }

    pub fn read(mut self) -> anyhow::Result<Halt> {
        self.flush();
        self.watch.is_measured.store(true, Ordering::Relaxed);
        loop {
            let (mut timeout, mut has_news) = (POLL_TIMEOUT, false);
            while self.batch.records.len() < MAX_BATCH_RECORDS
                && self.halt.is_none()
                && let Some(polled) = self.assignment.poll(timeout)
            {
                match polled {
                    Ok(message) => self.take(message)?,
                    Err(KafkaError::PartitionEOF(id)) => self.drained(id)?,
                    Err(error) => self.endure(&error)?,
                }
                (timeout, has_news) = (Duration::ZERO, true);
            }
            if has_news {
                self.flush();
            }
            match self.halt {
                _ if self.feed.stop.is_cancelled() => return Ok(Halt::Stopping),
                Some(halt) => return Ok(halt),
                None if self.watch.doubt.load(Ordering::Relaxed) => return Ok(Halt::InDoubt(None)),
                None => {}
            }
        }
    }

    fn take(&mut self, message: BorrowedMessage<'a>) -> anyhow::Result<()> {
        let (id, offset) = (message.partition(), message.offset());
        let Some(expected) = self.partition(id).map(|it| it.next_offset) else { return Ok(()) };
        if offset < expected || offset > expected && !self.may_pass_hole(id) {
            return Ok(());
        }
        let Some(mut change) = self.decode(&message) else { return Ok(()) };
        if let Some(Err(invalid)) = self.source.share.as_ref().map(|share| share.check(&change)) {
            change = invalid.into();
        }
        match (&change.effect, &self.source.connection.dead_letters) {
            (Effect::Rejected(invalid), Some(letters)) => letters.send(&message, invalid),
            (Effect::Event(Event::Uptime(..)), _) => self.run.has_uptime = true,
            (Effect::Truncate, _) if self.partitions.len() > 1 || self.watch.only.is_some() => {
                self.flush();
                let lost = HistoryLost::new(format!(
                    "offset {offset} of partition {id} truncates the table, and nothing says which \
                     rows of other partitions or graphs came before that"
                ));
                self.feed.tolerate(HistoryLost { remedy: Some(TRUNCATE_REMEDY), ..lost })?;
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
        Ok(())
    }

    #[inline]
    fn partition(&mut self, id: i32) -> Option<&mut Partition<'a>> {
        self.partitions.get_mut((id - self.first) as usize)
    }

    /// Waits for the Schema Registry if need be. `None` if the reader halts meanwhile.
    fn decode(&mut self, message: &BorrowedMessage<'_>) -> Option<Change> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        let mut since = None;
        while self.halt.is_none() {
            match sample::decode(message, &mut self.run.decoder) {
                Ok(change) => return Some(self.feed.screened(change)),
                Err(away) => _ = THROTTLE.admit().inspect(|_| warn!("{away}; ingest waits for it")),
            }
            self.flush();
            std::thread::sleep(RETRY_INTERVAL);
            self.held_up(since.get_or_insert_with(Instant::now).elapsed());
        }
        None
    }

    /// Steps over offsets that hold no record: transaction markers, aborted and compacted records.
    /// It goes only as far as the broker that served the records, which may be a follower that lags.
    fn drained(&mut self, id: i32) -> anyhow::Result<()> {
        let end = listener::take_end_reached()
            .context("this version of librdkafka does not say where a partition ends")?;
        if self.partition(id).is_some_and(|it| it.next_offset < end) && self.may_pass_hole(id) {
            self.partitions[(id - self.first) as usize].next_offset = end;
        }
        Ok(())
    }

    /// Whether it may step over the [hole](Hole) at its position in this partition. If not, it halts.
    fn may_pass_hole(&mut self, id: i32) -> bool {
        let caught_up_ms = self.watch.progress.lock().bookmark.caught_up_ms.get(&id).copied();
        let (connection, now_ms) = (&self.source.connection, now_ms());
        let reading = Reading {
            is_keyed: connection.options.format.mapping.is_keyed(),
            is_first: self.run.is_first,
            behind_ms: caught_up_ms.map(|time_ms| now_ms.saturating_sub(time_ms)),
        };
        let fell_behind_ms = caught_up_ms.map(|time_ms| time_ms.saturating_add(BEHIND_MS));
        let policy =
            connection.policies.as_of(fell_behind_ms.filter(|&it| it < now_ms).unwrap_or(0));
        let why = match Hole::judge(policy.ok(), reading) {
            Hole::Harmless => return true,
            Hole::MayHaveHeldTombstone => {
                self.halt = Some(Halt::InDoubt(Some(Trouble::Tombstone(id))));
                return false;
            }
            Hole::MayHaveHeldEvents => "the topic is compacted, and its events have no id",
            Hole::FirstReadTooSlow => "reading the topic takes longer than its delete.retention.ms",
        };
        if self.gap_set.is_none_or(|since| since.elapsed() > Duration::from_mins(1)) {
            let offset = self.partitions[(id - self.first) as usize].next_offset;
            warn!(
                "compaction may have taken records that matter, from offset {offset} of partition \
                 {id} on, since {why}; so history_gap is set"
            );
            (self.batch.follows_gap, self.gap_set) = (true, Some(Instant::now()));
        }
        true
    }

    /// Most errors do not say which partition they are about, so a new plan looks at all.
    fn endure(&mut self, error: &KafkaError) -> anyhow::Result<()> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        if matches!(error, KafkaError::MessageConsumptionFatal(_)) {
            bail!("the Kafka client has failed: {error}");
        }
        debug!("retrying after a Kafka error: {error}");
        let trouble = match error.rdkafka_error_code() {
            // Left to itself, librdkafka skips some damaged records and fetches others for ever.
            _ if probe::is_damage(error) => Some(Trouble::Damage),
            Some(Code::AutoOffsetReset | Code::OffsetOutOfRange) => Some(Trouble::Position),
            Some(Code::TopicAuthorizationFailed) => Some(Trouble::Forbidden),
            Some(Code::UnknownPartition | Code::UnknownTopicOrPartition | Code::UnknownTopic) => {
                None
            }
            // Only commits need the group.
            Some(Code::GroupAuthorizationFailed) => return Ok(()),
            _ if listener::is_about_connection(error) => return Ok(()),
            _ => {
                THROTTLE.admit().inspect(|_| warn!("retrying after a Kafka error: {error}"));
                return Ok(());
            }
        };
        self.halt = Some(Halt::InDoubt(trouble));
        std::thread::sleep(RETRY_INTERVAL);
        Ok(())
    }

    fn held_up(&mut self, time: Duration) {
        if time > MAX_HOLD_UP && self.assignment.abandon() {
            self.halt.get_or_insert(Halt::InDoubt(None));
        }
    }

    /// Hands over the batch.
    fn flush(&mut self) {
        let mut progress = self.watch.progress.lock();
        for (id, partition) in (self.first..).zip(&mut self.partitions) {
            let last = partition.last.take();
            progress
                .stamps_ms
                .extend(last.as_ref().and_then(probe::timestamp_ms).map(|it| (id, it)));
            progress.bookmark.advance(id, partition.next_offset, last.as_ref().map(probe::witness));
        }
        let is_gap = self.run.has_uptime && std::mem::take(&mut progress.bookmark.is_trimmed);
        let findings = self.run.decoder.mapper.findings();
        let before = std::mem::replace(&mut progress.bookmark.findings, findings);
        let bookmark = progress.bookmark.clone();
        drop(progress);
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
        let first_ends = self.run.first_ends.as_ref();
        let caught_up = first_ends.is_some_and(|ends| bookmark.offsets.includes(ends));
        self.run.is_first &= !caught_up;
        let next =
            Batch { records: Vec::with_capacity(self.batch.records.len()), ..Batch::default() };
        let batch = Batch { bookmark, caught_up, ..std::mem::replace(&mut self.batch, next) };
        if !self.feed.send_while(batch, |waited| self.held_up(waited)) {
            self.halt = Some(Halt::Stopping);
        }
    }
}
