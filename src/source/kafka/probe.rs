//! Asks the leaders what a topic holds.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail, ensure};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::cluster::{CONSUMER_DEFAULTS, CONSUMER_FIXED, Cluster, IMPATIENT};
use super::listener::{Listener, MissingRight, drain};
use super::metadata::View;
use crate::state::{Offsets, Witness};

const TIMEOUT: Duration = Duration::from_secs(2);
/// A quota can hold a fetch back for about ten seconds.
const SAMPLE_TIMEOUT: Duration = Duration::from_secs(15);

/// Has connections of its own, so that it never queues behind the fetcher's long polls.
pub(super) struct Probe {
    consumer: BaseConsumer<Listener>,
    topic: String,
    /// The last one that was fetched.
    view: Option<View>,
    cluster_id: Option<String>,
    /// librdkafka reports a refused fetch only once.
    is_forbidden: bool,
}

/// The first thing that a partition holds from some offset on.
#[derive(PartialEq, Eq)]
pub(super) enum Sample {
    Record { witness: Witness, timestamp_ms: Option<i64>, is_tombstone: bool },
    Unreadable,
}

impl Probe {
    pub fn new(cluster: &Cluster, topic: &str) -> anyhow::Result<Self> {
        let one_batch_from_the_leader = [
            ("client.rack", ""),
            ("fetch.wait.max.ms", "10"),
            ("fetch.min.bytes", "1"),
            ("max.partition.fetch.bytes", "4096"),
            ("queued.min.messages", "1"),
            ("fetch.queue.backoff.ms", "10"),
            ("fetch.error.backoff.ms", "10"),
        ];
        let fixed = [CONSUMER_FIXED, &one_batch_from_the_leader];
        Ok(Self {
            consumer: cluster.client(&[CONSUMER_DEFAULTS, IMPATIENT], &fixed, ())?,
            topic: topic.to_owned(),
            view: None,
            cluster_id: None,
            is_forbidden: false,
        })
    }

    /// Keeps its token fresh while there is nothing to ask.
    pub fn poll(&self) {
        drain(&self.consumer);
    }

    /// The other calls go to the leaders in this.
    pub fn view(&mut self) -> anyhow::Result<View> {
        let view = View::of_consumer(&self.consumer, &self.topic, TIMEOUT)?;
        Ok(self.view.insert(view).clone())
    }

    /// The first offset that each of these partitions still holds.
    pub fn starts(&self, partitions: impl Iterator<Item = i32>) -> anyhow::Result<Offsets> {
        self.watermarks(partitions, Offset::Beginning)
    }

    /// Where each of these partitions ends, or has its oldest open transaction.
    pub fn ends(&self, partitions: impl Iterator<Item = i32>) -> anyhow::Result<Offsets> {
        self.watermarks(partitions, Offset::End)
    }

    /// For each partition and timestamp, the first offset that is stamped then or later. A partition
    /// that has none is left out.
    pub fn offsets_at(
        &self,
        times_ms: impl Iterator<Item = (i32, i64)>,
    ) -> anyhow::Result<Offsets> {
        self.list_offsets(
            times_ms.map(|(id, time_ms)| (id, Offset::Offset(time_ms.max(0)))).collect(),
        )
    }

    /// Looks at each partition from that offset on. One that has nothing there is left out.
    pub fn sample(&mut self, from: &Offsets) -> anyhow::Result<BTreeMap<i32, Sample>> {
        if from.0.is_empty() {
            return Ok(BTreeMap::new());
        }
        let (mut samples, mut waiting) = (BTreeMap::new(), from.0.clone());
        let mut deadline =
            Instant::now() + if self.is_forbidden { TIMEOUT } else { SAMPLE_TIMEOUT };
        let mut has_met_damage = false;
        self.consumer
            .assign(&self.list(from.iter().map(|(id, offset)| (id, Offset::Offset(offset))))?)?;
        while !waiting.is_empty() && !has_met_damage && Instant::now() < deadline {
            let done = match self.consumer.poll(Duration::from_millis(100)) {
                Some(Ok(message)) if waiting.contains_key(&message.partition()) => {
                    let sample = Sample::Record {
                        witness: witness(&message),
                        timestamp_ms: timestamp_ms(&message),
                        is_tombstone: message.payload().is_none(),
                    };
                    samples.insert(message.partition(), sample);
                    message.partition()
                }
                Some(Err(KafkaError::PartitionEOF(id))) => id,
                // Trimmed since the survey.
                Some(Err(KafkaError::MessageConsumption(Code::AutoOffsetReset))) => break,
                Some(Err(KafkaError::MessageConsumption(Code::TopicAuthorizationFailed))) => {
                    self.is_forbidden = true;
                    break;
                }
                polled => {
                    has_met_damage = matches!(&polled, Some(Err(error)) if is_damage(error));
                    continue;
                }
            };
            if waiting.remove(&done).is_some() {
                self.consumer.incremental_unassign(&self.list([(done, Offset::Invalid)])?)?;
                (self.is_forbidden, deadline) = (false, Instant::now() + SAMPLE_TIMEOUT);
            }
        }
        self.consumer.unassign()?;
        if let (Some(&id), false) = (waiting.keys().next(), has_met_damage) {
            ensure!(!self.is_forbidden, MissingRight::on_topic("Read", &self.topic));
            bail!("partition {id} does not deliver its records");
        }
        // The error does not say which partition, so those that are left are asked one by one.
        for (id, offset) in waiting {
            match from.0.len() {
                1 => samples.extend([(id, Sample::Unreadable)]),
                _ => samples.extend(self.sample(&Offsets([(id, offset)].into()))?),
            }
        }
        Ok(samples)
    }

    /// rdkafka leaks each ID that it returns, so it is asked only when there is a new one.
    pub fn cluster_id(&mut self) -> Option<String> {
        if self.consumer.context().take_new_cluster_id() || self.cluster_id.is_none() {
            self.cluster_id = self.consumer.client().fetch_cluster_id(Duration::ZERO);
        }
        self.cluster_id.clone().filter(|id| !id.is_empty())
    }

    fn watermarks(
        &self,
        partitions: impl Iterator<Item = i32>,
        which: Offset,
    ) -> anyhow::Result<Offsets> {
        let asked: BTreeMap<_, _> = partitions.map(|id| (id, which)).collect();
        let found = self.list_offsets(asked.clone())?;
        match asked.keys().find(|id| !found.0.contains_key(id)) {
            Some(id) => bail!("partition {id} does not say what it holds"),
            None => Ok(found),
        }
    }

    fn list_offsets(&self, asked: BTreeMap<i32, Offset>) -> anyhow::Result<Offsets> {
        let Some(&first) = asked.keys().next() else { return Ok(Offsets::default()) };
        let found = self.consumer.offsets_for_times(self.list(asked)?, TIMEOUT);
        let found = found.map_err(|error| self.explain(first, &error))?;
        self.consumer.context().forget_cause();
        let mut offsets = Offsets::default();
        for element in found.elements() {
            element.error().map_err(|error| self.explain(element.partition(), &error))?;
            if let Offset::Offset(offset) = element.offset() {
                offsets.set(element.partition(), offset);
            }
        }
        Ok(offsets)
    }

    fn explain(&self, partition: i32, error: &KafkaError) -> anyhow::Error {
        use Code::{AllBrokersDown, BrokerTransportFailure, OperationTimedOut};
        self.poll();
        match (error.rdkafka_error_code(), &self.view) {
            (Some(Code::TopicAuthorizationFailed), _) => {
                MissingRight::on_topic("Read", &self.topic).into()
            }
            (
                Some(code @ (AllBrokersDown | BrokerTransportFailure | OperationTimedOut)),
                Some(view),
            ) => view.blame_leader(partition, self.consumer.context().cause(), &code),
            _ => anyhow!("partition {partition} does not say what it holds: {error}"),
        }
    }

    fn list(
        &self,
        offsets: impl IntoIterator<Item = (i32, Offset)>,
    ) -> KafkaResult<TopicPartitionList> {
        super::partition_list(&self.topic, offsets)
    }
}

/// Whether the error is about records that fail their checksum or cannot be unpacked.
pub(super) fn is_damage(error: &KafkaError) -> bool {
    use Code::{BadCompression, BadMessage, NotImplemented};
    matches!(error.rdkafka_error_code(), Some(BadMessage | BadCompression | NotImplemented))
}

pub(super) fn witness(message: &BorrowedMessage<'_>) -> Witness {
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(&timestamp_ms(message).unwrap_or(-1).to_le_bytes());
    checksum.update(message.key().unwrap_or_default());
    checksum.update(message.payload().unwrap_or_default());
    Witness { offset: message.offset(), checksum: checksum.finalize() }
}

/// A record that has none reports -1 or 0.
pub(super) fn timestamp_ms(message: &BorrowedMessage<'_>) -> Option<i64> {
    message.timestamp().to_millis().filter(|&timestamp| timestamp > 0)
}
