//! Asks the cluster what a topic holds, and whether it is still the topic that was read.
//!
//! rdkafka has no safe call for a topic's ID, and old brokers have no IDs. So a topic is recognised
//! by its *witnesses*: records that were read from it, and must be the same for as long as they are
//! there.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::client::{Cluster, Logger};
use crate::state::{Bookmark, Offsets, Witness};

const TIMEOUT: Duration = Duration::from_secs(5);

/// Has a connection of its own, so that it never queues behind the reader's long polls.
pub(super) struct Probe {
    consumer: BaseConsumer<Logger>,
    topic: String,
}

pub(super) struct Survey {
    pub cluster_id: Option<String>,
    /// The offsets that each partition holds.
    pub partitions: BTreeMap<i32, Range<i64>>,
}

/// The first thing that a partition holds from some offset on.
#[derive(PartialEq, Eq)]
pub(super) enum Sample {
    Record { witness: Witness, timestamp_ms: Option<i64> },
    Unreadable,
}

impl Probe {
    pub fn new(cluster: &Cluster, topic: &str) -> anyhow::Result<Self> {
        let small_fetches = [
            ("fetch.wait.max.ms", "10"),
            ("fetch.min.bytes", "1"),
            ("max.partition.fetch.bytes", "65536"),
            ("queued.min.messages", "1"),
            ("fetch.queue.backoff.ms", "10"),
            ("fetch.error.backoff.ms", "10"),
        ];
        let consumer =
            cluster.client(super::DEFAULTS, &[super::FIXED, &small_fetches].concat(), Logger)?;
        Ok(Self { consumer, topic: topic.to_owned() })
    }

    pub fn survey(&self) -> anyhow::Result<Survey> {
        // Nothing else empties this client's queue of logs and errors.
        while self.consumer.poll(Duration::from_millis(1)).is_some() {}
        let metadata = self
            .consumer
            .fetch_metadata(Some(&self.topic), TIMEOUT)
            .map_err(|error| anyhow!("no broker answers: {error}"))?;
        let topic = metadata.topics().first().context("the broker does not list the topic")?;
        match topic.error().map(RDKafkaErrorCode::from) {
            Some(RDKafkaErrorCode::UnknownTopicOrPartition) => bail!("the topic does not exist"),
            Some(error) => bail!("the topic is not available: {error}"),
            None => ensure!(!topic.partitions().is_empty(), "the topic has no partitions"),
        }
        let watermarks = |which| {
            let asked =
                self.list(topic.partitions().iter().map(|partition| (partition.id(), which)))?;
            let found = self
                .consumer
                .offsets_for_times(asked, TIMEOUT)
                .map_err(|error| anyhow!("a partition has no leader: {error}"))?;
            let offsets =
                found.elements().into_iter().map(|found| match (found.error(), found.offset()) {
                    (Ok(()), Offset::Offset(offset)) => Ok((found.partition(), offset)),
                    _ => bail!("partition {} does not say what it holds", found.partition()),
                });
            offsets.collect::<anyhow::Result<BTreeMap<_, _>>>()
        };
        let (starts, ends) = (watermarks(Offset::Beginning)?, watermarks(Offset::End)?);
        Ok(Survey {
            cluster_id: self
                .consumer
                .client()
                .fetch_cluster_id(Duration::ZERO)
                .filter(|id| !id.is_empty()),
            partitions: starts
                .into_iter()
                .zip(ends)
                .map(|((id, start), (_, end))| (id, start..end))
                .collect(),
        })
    }

    /// Says how the topic contradicts a witness, if it does. One that is gone or
    /// unreadable proves nothing.
    pub fn audit(
        &self,
        survey: &Survey,
        witnesses: &BTreeMap<i32, Witness>,
    ) -> anyhow::Result<Option<String>> {
        let is_held = |id: i32, offset: i64| {
            survey.partitions.get(&id).is_some_and(|held| held.contains(&offset))
        };
        let held = witnesses
            .iter()
            .map(|(&id, witness)| (id, witness.offset))
            .filter(|&(id, offset)| is_held(id, offset));
        let mut samples = self.sample(&Offsets(held.collect()))?.into_iter();
        Ok(samples.find_map(|(id, sample)| match (sample, witnesses[&id]) {
            (Sample::Record { witness: now, .. }, then)
                if now.offset == then.offset && now != then =>
            {
                Some(format!(
                    "partition {id} has another record at offset {} than it had",
                    now.offset
                ))
            }
            _ => None,
        }))
    }

    /// Looks at each partition from that offset on. One that has nothing there is left out.
    pub fn sample(&self, from: &Offsets) -> anyhow::Result<BTreeMap<i32, Sample>> {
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

    fn list(
        &self,
        offsets: impl IntoIterator<Item = (i32, Offset)>,
    ) -> anyhow::Result<TopicPartitionList> {
        super::partition_list(&self.topic, offsets)
    }
}

impl Survey {
    pub fn starts(&self) -> Offsets {
        Offsets(self.partitions.iter().map(|(&id, held)| (id, held.start)).collect())
    }

    pub fn ends(&self) -> Offsets {
        Offsets(self.partitions.iter().map(|(&id, held)| (id, held.end)).collect())
    }

    /// Says why this cannot be the log that `bookmark` was taken from before the survey, if it
    /// cannot.
    pub fn contradiction(&self, bookmark: &Bookmark) -> Option<String> {
        if let (Some(then), Some(now)) = (&bookmark.cluster_id, &self.cluster_id)
            && then != now
        {
            return Some(format!("the cluster's ID was {then:?} and is {now:?}"));
        }
        bookmark.offsets.iter().find_map(|(id, next)| match self.partitions.get(&id) {
            None => Some(format!("partition {id} is gone")),
            Some(held) if held.end < next => Some(format!(
                "partition {id} was read up to offset {next} and now ends at {}",
                held.end
            )),
            Some(_) => None,
        })
    }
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
