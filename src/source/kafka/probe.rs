//! Asks the cluster what a topic holds.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::client::{Cluster, Listener};
use super::second_opinion::{self, Leaders};
use crate::state::{Offsets, Witness};

const TIMEOUT: Duration = Duration::from_secs(5);
/// How long a topic must seem to have shrunk before all brokers are asked about it.
const DOUBT_TIME: Duration = Duration::from_secs(3);

/// Has a connection of its own, so that it never queues behind the reader's long polls.
pub(super) struct Probe {
    consumer: BaseConsumer<Listener>,
    cluster: Cluster,
    topic: String,
    /// The one partition to look at, if not all.
    only: Option<i32>,
    cluster_id: Option<String>,
    /// The ends in the last survey that was believed.
    ends: Offsets,
    short_since: Option<Instant>,
    may_be_compacted: bool,
}

pub(super) struct Survey {
    pub cluster_id: Option<String>,
    pub leaders: Leaders,
    pub ends: Offsets,
}

/// The first thing that a partition holds from some offset on.
#[derive(PartialEq, Eq)]
pub(super) enum Sample {
    Record { witness: Witness, timestamp_ms: Option<i64> },
    Unreadable,
}

impl Probe {
    pub fn new(cluster: &Cluster, topic: &str, only: Option<i32>) -> anyhow::Result<Self> {
        let small_fetches_from_leaders = [
            ("client.rack", ""),
            ("fetch.wait.max.ms", "10"),
            ("fetch.min.bytes", "1"),
            ("max.partition.fetch.bytes", "65536"),
            ("queued.min.messages", "1"),
            ("fetch.queue.backoff.ms", "10"),
            ("fetch.error.backoff.ms", "10"),
        ];
        let fixed = [super::FIXED, &small_fetches_from_leaders].concat();
        Ok(Self {
            consumer: cluster.client(super::DEFAULTS, &fixed, Listener::default())?,
            cluster: cluster.clone(),
            topic: topic.to_owned(),
            only,
            cluster_id: None,
            ends: Offsets::default(),
            short_since: None,
            may_be_compacted: false,
        })
    }

    /// Measures the topic, of which `read` has been read.
    ///
    /// A broker that is behind the times may lack a partition, or take itself for the leader of a
    /// shorter one. So less than was known is an error until it has lasted, and the others agree.
    pub fn survey(&mut self, read: &Offsets) -> anyhow::Result<Survey> {
        let metadata = self.consumer.fetch_metadata(Some(&self.topic), TIMEOUT);
        // Nothing else empties this client's queue of logs and errors.
        while self.consumer.poll(Duration::from_millis(1)).is_some() {}
        let metadata = metadata.map_err(|error| anyhow!("no broker answers: {error}"))?;
        let all = second_opinion::leaders(&metadata)?;
        let mut leaders = all.clone();
        leaders.retain(|&id, _| self.only.is_none_or(|only| id == only));
        ensure!(!leaders.is_empty(), "the topic does not have the partition");
        let ends = self.watermarks(leaders.keys().copied(), Offset::End)?;

        if let Some(shortfall) = shortfall(read, &ends).or_else(|| shortfall(&self.ends, &ends)) {
            let unconfirmed = || format!("it seems that {shortfall}");
            if self.short_since.get_or_insert_with(Instant::now).elapsed() < DOUBT_TIME {
                bail!("{}, but a broker may be out of date", unconfirmed());
            }
            second_opinion::confirm(&self.cluster, &self.topic, metadata.brokers(), &all)
                .inspect_err(|_| self.short_since = None)
                .with_context(unconfirmed)?;
        } else {
            self.short_since = None;
        }
        self.ends.clone_from(&ends);
        Ok(Survey { cluster_id: self.cluster_id(), leaders, ends })
    }

    /// The first offset that each of these partitions still holds.
    pub fn starts(&self, partitions: impl Iterator<Item = i32>) -> anyhow::Result<Offsets> {
        self.watermarks(partitions, Offset::Beginning)
    }

    /// False only if the brokers say that they never compact the topic.
    pub fn may_be_compacted(&mut self) -> bool {
        self.may_be_compacted = self.may_be_compacted
            || second_opinion::cleanup_policy(&self.cluster, &self.topic)
                .is_none_or(|policy| policy != "delete");
        self.may_be_compacted
    }

    /// Looks at each partition from that offset on. One that has nothing there is left out.
    pub fn sample(&self, from: &Offsets) -> anyhow::Result<BTreeMap<i32, Sample>> {
        if from.0.is_empty() {
            return Ok(BTreeMap::new());
        }
        let (mut samples, mut waiting) = (BTreeMap::new(), from.0.clone());
        let (deadline, mut has_met_damage) = (Instant::now() + 2 * TIMEOUT, false);
        self.consumer
            .assign(&self.list(from.iter().map(|(id, offset)| (id, Offset::Offset(offset))))?)?;
        while !waiting.is_empty() && !has_met_damage && Instant::now() < deadline {
            let done = match self.consumer.poll(Duration::from_millis(100)) {
                Some(Ok(message)) if waiting.contains_key(&message.partition()) => {
                    let (witness, timestamp_ms) = (witness(&message), timestamp_ms(&message));
                    samples.insert(message.partition(), Sample::Record { witness, timestamp_ms });
                    message.partition()
                }
                Some(Err(KafkaError::PartitionEOF(id))) => id,
                // Trimmed since the survey.
                Some(Err(KafkaError::MessageConsumption(RDKafkaErrorCode::AutoOffsetReset))) => {
                    break;
                }
                polled => {
                    has_met_damage = matches!(&polled, Some(Err(error)) if is_damage(error));
                    continue;
                }
            };
            if waiting.remove(&done).is_some() {
                self.consumer.incremental_unassign(&self.list([(done, Offset::Invalid)])?)?;
            }
        }
        self.consumer.unassign()?;
        ensure!(waiting.is_empty() || has_met_damage, "a partition does not deliver its records");
        // The error does not say which partition, so those that are left are asked one by one.
        for (id, offset) in waiting {
            match from.0.len() {
                1 => samples.extend([(id, Sample::Unreadable)]),
                _ => samples.extend(self.sample(&Offsets([(id, offset)].into()))?),
            }
        }
        Ok(samples)
    }

    fn watermarks(
        &self,
        partitions: impl Iterator<Item = i32>,
        which: Offset,
    ) -> anyhow::Result<Offsets> {
        let found = self
            .consumer
            .offsets_for_times(self.list(partitions.map(|id| (id, which)))?, TIMEOUT)
            .map_err(|error| anyhow!("a partition has no leader: {error}"))?;
        let offsets =
            found.elements().into_iter().map(|found| match (found.error(), found.offset()) {
                (Ok(()), Offset::Offset(offset)) => Ok((found.partition(), offset)),
                _ => bail!("partition {} does not say what it holds", found.partition()),
            });
        offsets.collect::<anyhow::Result<_>>().map(Offsets)
    }

    /// rdkafka leaks each ID that it returns, so it is asked only when there is a new one.
    fn cluster_id(&mut self) -> Option<String> {
        if self.consumer.context().take_new_cluster_id() || self.cluster_id.is_none() {
            self.cluster_id = self.consumer.client().fetch_cluster_id(Duration::ZERO);
        }
        self.cluster_id.clone().filter(|id| !id.is_empty())
    }

    fn list(
        &self,
        offsets: impl IntoIterator<Item = (i32, Offset)>,
    ) -> anyhow::Result<TopicPartitionList> {
        super::partition_list(&self.topic, offsets)
    }
}

/// Says where a topic with these `ends` has less than it was `known` to have, if it has.
pub(super) fn shortfall(known: &Offsets, ends: &Offsets) -> Option<String> {
    known.iter().find_map(|(id, known)| match ends.get(id) {
        None => Some(format!("partition {id} is gone")),
        Some(end) if end < known => {
            Some(format!("partition {id} reached offset {known} and now ends at {end}"))
        }
        Some(_) => None,
    })
}

/// Whether the error is about records that fail their checksum or cannot be unpacked.
pub(super) fn is_damage(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{BadCompression, BadMessage, NotImplemented};
    matches!(error.rdkafka_error_code(), Some(BadMessage | BadCompression | NotImplemented))
}

pub(super) fn witness(message: &BorrowedMessage<'_>) -> Witness {
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(&timestamp_ms(message).unwrap_or(-1).to_le_bytes());
    checksum.update(message.key().unwrap_or_default());
    checksum.update(message.payload().unwrap_or_default());
    Witness { offset: message.offset(), checksum: checksum.finalize() }
}

/// Old brokers have no timestamps, and report -1 or 0.
pub(super) fn timestamp_ms(message: &BorrowedMessage<'_>) -> Option<i64> {
    message.timestamp().to_millis().filter(|&timestamp| timestamp > 0)
}
