//! The one consumer that fetches records, for all readers of a process.
//!
//! A reader of all partitions polls it directly. A member of a group has a reader for each
//! partition, which polls that partition's own queue, so that a slow one holds up no other.
//!
//! librdkafka keeps to a leader until that one says otherwise, which a frozen or cut-off broker
//! never does. So the monitor compares the consumer's leaders with the quorum's, and replaces a
//! consumer that stays wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::consumer::base_consumer::PartitionQueue;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::KafkaResult;
use rdkafka::message::BorrowedMessage;
use rdkafka::{Offset, TopicPartitionList};
use serde::Deserialize;
use tracing::debug;

use super::cluster::{CONSUMER_DEFAULTS, CONSUMER_FIXED, Cluster, discard};
use super::listener::{Listener, Role, drain};
use super::metadata::{Leaders, View};
use super::partition_list;
use crate::state::Offsets;

const METADATA_TIMEOUT: Duration = Duration::from_secs(1);

type Client = BaseConsumer<Listener<Statistics>>;

pub(super) struct Fetcher {
    /// Set but for a moment when it is dropped.
    consumer: Option<Arc<Client>>,
    topic: String,
    is_split: bool,
    /// The partitions that a reader has. Two on one queue would each get some of its records.
    assigned: Mutex<BTreeSet<i32>>,
}

/// One reader's partitions, which are fetched until this is dropped.
pub(super) struct Assignment {
    queue: Option<PartitionQueue<Listener<Statistics>>>,
    partitions: TopicPartitionList,
    fetcher: Arc<Fetcher>,
}

/// What the consumer has seen in the last second.
#[derive(Default)]
pub(super) struct Report {
    /// The longest that a broker made it wait, for the sake of a quota.
    pub throttle: Duration,
    /// Whom it takes for the leaders of the partitions that it fetches.
    pub leaders: Leaders,
    /// By partition, how many offsets lie behind an open transaction.
    pub held_back: BTreeMap<i32, u64>,
}

#[derive(Default)]
pub(super) struct Statistics(Mutex<Option<Report>>);

impl Fetcher {
    /// `is_split` gives each partition a queue of its own.
    pub fn new(
        cluster: &Cluster,
        topic: &str,
        view: &View,
        is_split: bool,
    ) -> anyhow::Result<Self> {
        // An idle fetch names every partition, so with more of them it is renewed less often. But a
        // partition whose own queue was full has to wait for the fetch of the others.
        let wait_ms = (30 * view.leaders.len()).clamp(100, if is_split { 200 } else { 500 });
        let wait = [("fetch.wait.max.ms", &*wait_ms.to_string())];
        let fixed = [CONSUMER_FIXED, &[("statistics.interval.ms", "1000")]];
        let consumer: Client =
            cluster.client(&[CONSUMER_DEFAULTS, &wait], &fixed, Statistics::default())?;
        // Assigned before it has a connection, librdkafka looks for the leaders only a second later.
        _ = View::of_consumer(&consumer, topic, METADATA_TIMEOUT);
        Ok(Self {
            consumer: Some(Arc::new(consumer)),
            topic: topic.to_owned(),
            is_split,
            assigned: Mutex::default(),
        })
    }

    /// Starts to fetch from these offsets. `None` while an earlier reader has one of the partitions.
    pub fn assign(self: &Arc<Self>, from: &Offsets) -> anyhow::Result<Option<Assignment>> {
        let offsets = from.iter().map(|(id, offset)| (id, Offset::Offset(offset)));
        let partitions = partition_list(&self.topic, offsets)?;
        let mut assigned = self.assigned.lock();
        if from.0.keys().any(|id| assigned.contains(id)) {
            return Ok(None);
        }
        // Before the assignment, so that no record goes to the common queue.
        let own = from.0.keys().next().filter(|_| self.is_split).map(|&id| {
            let queue = self.consumer().split_partition_queue(&self.topic, id);
            queue.ok_or_else(|| anyhow::anyhow!("the Kafka client has no queue for partition {id}"))
        });
        let queue = own.transpose()?;
        self.consumer().incremental_assign(&partitions)?;
        assigned.extend(from.0.keys());
        Ok(Some(Assignment { queue, partitions, fetcher: Arc::clone(self) }))
    }

    /// Empties the common queue, unless a reader does. Returns false if it held a record, which no
    /// reader will then get.
    pub fn poll(&self) -> bool {
        let polled = || self.consumer().poll(Duration::from_millis(1));
        !self.is_split || std::iter::from_fn(polled).all(|polled| polled.is_err())
    }

    /// The newest report, once.
    pub fn take_report(&self) -> Option<Report> {
        self.consumer().context().role.0.lock().take()
    }

    fn consumer(&self) -> &Arc<Client> {
        self.consumer.as_ref().expect("it has not been dropped")
    }
}

impl Drop for Fetcher {
    fn drop(&mut self) {
        discard(self.consumer.take());
    }
}

impl Assignment {
    #[inline]
    pub fn poll(&self, timeout: Duration) -> Option<KafkaResult<BorrowedMessage<'_>>> {
        match &self.queue {
            Some(queue) => queue.poll(timeout),
            None => self.fetcher.consumer().poll(timeout),
        }
    }

    /// For a reader that cannot go on for now. If its queue is the common one, reports would pile up
    /// there and the token would expire. Then this empties it, and returns true: records are gone,
    /// and the reader needs a new assignment.
    pub fn abandon(&self) -> bool {
        if self.queue.is_none() {
            _ = self.fetcher.consumer().unassign();
            drain(self.fetcher.consumer());
        }
        self.queue.is_none()
    }
}

impl Drop for Assignment {
    fn drop(&mut self) {
        let mut assigned = self.fetcher.assigned.lock();
        // From its return on, librdkafka hands out nothing that was fetched before.
        if let Err(error) = self.fetcher.consumer().incremental_unassign(&self.partitions) {
            debug!("the partitions were not assigned: {error}");
        }
        for element in self.partitions.elements() {
            assigned.remove(&element.partition());
        }
    }
}

impl ConsumerContext for Listener<Statistics> {}

impl Role for Statistics {
    fn statistics(&self, json: &[u8]) {
        match serde_json::from_slice::<Json>(json) {
            Ok(json) => *self.0.lock() = Some(json.into()),
            Err(error) => debug!("librdkafka's statistics are not understood: {error}"),
        }
    }
}

/// The part of librdkafka's statistics that is used.
#[derive(Deserialize)]
struct Json {
    brokers: BTreeMap<String, BrokerJson>,
    topics: BTreeMap<String, TopicJson>,
}

#[derive(Deserialize)]
struct BrokerJson {
    throttle: MillisecondsJson,
}

#[derive(Deserialize)]
struct MillisecondsJson {
    max: u64,
}

#[derive(Deserialize)]
struct TopicJson {
    partitions: BTreeMap<i32, PartitionJson>,
}

#[derive(Deserialize)]
struct PartitionJson {
    fetch_state: String,
    leader: i32,
    /// The high watermark, and the last stable offset. Negative until they are known.
    hi_offset: i64,
    ls_offset: i64,
}

impl From<Json> for Report {
    fn from(Json { brokers, topics }: Json) -> Self {
        let throttle_ms = brokers.values().map(|broker| broker.throttle.max).max().unwrap_or(0);
        let mut report = Self { throttle: Duration::from_millis(throttle_ms), ..Self::default() };
        for (id, partition) in topics.into_values().flat_map(|topic| topic.partitions) {
            if !matches!(&*partition.fetch_state, "none" | "stopping" | "stopped") {
                report.leaders.insert(id, partition.leader);
            }
            if (0..partition.hi_offset).contains(&partition.ls_offset) {
                report.held_back.insert(id, partition.hi_offset.abs_diff(partition.ls_offset));
            }
        }
        report
    }
}
