//! Membership of a consumer group, which decides who owns each partition.
//!
//! This client fetches nothing. So a member that is restoring, or paused at its size limit, goes on
//! polling and stays in its group.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use metrics::counter;
use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, Offset, TopicPartitionList};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::client::{Cluster, Listener, Logger};
use super::roll_call::{self, Condition, Directory, Pace, Roll};
use super::{DEFAULTS, FIXED, Tenure, second_opinion};
use crate::throttle::Throttle;

const SESSION_MS: &str = "10000";
const MAX_HEARTBEAT: Duration = Duration::from_secs(1);
const POLL_TIMEOUT: Duration = Duration::from_millis(100);
const METADATA_TIMEOUT: Duration = Duration::from_secs(2);
/// How long the brokers get to take note that a member leaves.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(3);

/// Whoever works on the partitions.
pub trait Owner: Send + Sync {
    fn take(&self, partition: i32, tenure: Arc<Tenure>);
    /// Stops answering for them at once. If `is_planned`, their next owners wait for this to return.
    fn give_up(&self, partitions: &[i32], is_planned: bool);
    fn condition(&self, partition: i32) -> Condition;
}

pub struct Membership {
    consumer: Arc<BaseConsumer<Seat>>,
    /// For reading the others' commits, which must not queue behind a rebalance.
    observer: Arc<BaseConsumer<Listener>>,
    pace: Pace,
}

/// The client's context.
pub(super) struct Seat {
    pub topic: String,
    pub owner: OnceLock<Arc<dyn Owner>>,
    pub tenures: Mutex<BTreeMap<i32, Arc<Tenure>>>,
    pub directory: Arc<Directory>,
    has_joined: AtomicBool,
}

impl Membership {
    /// Checks the settings, among which is the group's name. It does not wait for a broker.
    pub fn new(cluster: &Cluster, topic: &str, directory: Arc<Directory>) -> anyhow::Result<Self> {
        let session = cluster.setting("session.timeout.ms").unwrap_or(SESSION_MS).parse();
        let session = Duration::from_millis(session.context("session.timeout.ms is no number")?);
        let heartbeat = MAX_HEARTBEAT.min(session / 10);
        let heartbeat_ms = heartbeat.as_millis().to_string();
        let own = [
            ("group.protocol", "classic"),
            ("partition.assignment.strategy", "cooperative-sticky"),
            ("heartbeat.interval.ms", &*heartbeat_ms),
        ];
        let (fixed, defaults) =
            ([FIXED, &own].concat(), [DEFAULTS, &[("session.timeout.ms", SESSION_MS)]].concat());
        cluster.warn_of_overrides(&fixed);
        let seat = Seat {
            topic: topic.to_owned(),
            owner: OnceLock::new(),
            tenures: Mutex::default(),
            directory,
            has_joined: AtomicBool::new(false),
        };
        Ok(Self {
            consumer: Arc::new(cluster.client(&defaults, &fixed, seat)?),
            observer: Arc::new(cluster.client(DEFAULTS, FIXED, Listener::default())?),
            pace: Pace { session, heartbeat },
        })
    }

    /// How many the topic has now.
    pub fn count_partitions(&self) -> anyhow::Result<i32> {
        let topic = &self.consumer.context().topic;
        let metadata = self.consumer.fetch_metadata(Some(topic), METADATA_TIMEOUT);
        while self.consumer.poll(Duration::ZERO).is_some() {}
        let metadata = metadata.map_err(|error| anyhow!("no broker answers: {error}"))?;
        Ok(second_opinion::leaders(&metadata)?.len() as i32)
    }

    /// The graphs live in the first so many `partitions`. Others reach this member at `address`.
    pub fn join(
        &self,
        owner: Arc<dyn Owner>,
        partitions: i32,
        address: String,
        stop: CancellationToken,
    ) -> anyhow::Result<()> {
        let (consumer, pace) = (&self.consumer, self.pace);
        let Seat { topic, directory, .. } = &**consumer.context();
        _ = consumer.context().owner.set(owner);
        let (observer, member) = (Arc::clone(&self.observer), Arc::clone(consumer));
        let (roll, also_stop) =
            (Roll::new(observer, topic, partitions, Arc::clone(directory), pace), stop.clone());
        // Not joined: either may be waiting for the coordinator.
        thread::Builder::new().name("roll-read".into()).spawn(move || roll.run(&also_stop))?;
        thread::Builder::new()
            .name("roll-answer".into())
            .spawn(move || roll_call::answer(&member, &address, pace, &stop))?;
        Ok(consumer.subscribe(&[topic])?)
    }

    /// Waits a moment for the group, and calls the owner. Returns whether the member has ever had an
    /// assignment, if only an empty one.
    pub fn poll(&self) -> anyhow::Result<bool> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        match self.consumer.poll(POLL_TIMEOUT) {
            Some(Err(error @ KafkaError::MessageConsumptionFatal(_))) => {
                bail!("the group's Kafka client has failed: {error}")
            }
            Some(Err(KafkaError::PartitionEOF(_))) => {}
            Some(Err(error)) if THROTTLE.admit().is_some() => {
                warn!("waiting for the group: {error}")
            }
            _ => {}
        }
        Ok(self.consumer.context().has_joined.load(Ordering::Relaxed))
    }

    /// So that the others need not wait for the session to time out.
    pub fn leave(self) {
        let start = Instant::now();
        if self.consumer.close_queue().is_ok() {
            while !self.consumer.closed() && start.elapsed() < LEAVE_TIMEOUT {
                self.consumer.poll(POLL_TIMEOUT / 10);
            }
        }
        // Dropping its clients would wait with no deadline.
        std::mem::forget(self);
    }
}

impl Seat {
    fn gain(
        &self,
        consumer: &BaseConsumer<Self>,
        list: &mut TopicPartitionList,
    ) -> KafkaResult<()> {
        for partition in ids(list) {
            info!(partition, "the group has assigned a partition");
            counter!("timereach_partition_moves_total", "move" => "gained").increment(1);
            let tenure = Arc::<Tenure>::default();
            self.owner.get().inspect(|owner| owner.take(partition, Arc::clone(&tenure)));
            self.tenures.lock().insert(partition, tenure);
        }
        self.has_joined.store(true, Ordering::Relaxed);
        list.set_all_offsets(Offset::End)?;
        consumer.incremental_assign(list)?;
        consumer.pause(list)
    }

    fn lose(&self, consumer: &BaseConsumer<Self>, list: &TopicPartitionList) -> KafkaResult<()> {
        let (partitions, is_planned) = (ids(list), !consumer.assignment_lost());
        self.owner.get().inspect(|owner| owner.give_up(&partitions, is_planned));
        // With no metadata, this also tells the others that the partitions have no owner.
        let mut last = TopicPartitionList::new();
        for partition in partitions {
            let how = if is_planned { "handed_over" } else { "lost" };
            counter!("timereach_partition_moves_total", "move" => how).increment(1);
            match is_planned {
                true => info!(partition, "handed a partition over"),
                false => {
                    warn!(partition, "lost a partition, since the group has dropped this member")
                }
            }
            let tenure = self.tenures.lock().remove(&partition);
            if let Some(saved) = tenure.and_then(|tenure| *tenure.saved.lock()) {
                _ = last.add_partition_offset(&self.topic, partition, Offset::Offset(saved));
            }
        }
        if is_planned && last.count() > 0 {
            _ = consumer.commit(&last, CommitMode::Async);
        }
        consumer.incremental_unassign(list)
    }
}

fn ids(list: &TopicPartitionList) -> Vec<i32> {
    list.elements().iter().map(|element| element.partition()).collect()
}

impl ConsumerContext for Seat {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        event: RDKafkaRespErr,
        list: &mut TopicPartitionList,
    ) {
        let result = match event {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => self.gain(consumer, list),
            _ => self.lose(consumer, list),
        };
        if let Err(error) = result {
            warn!("the Kafka client did not follow a rebalance: {error}");
        }
        self.directory.answer_again();
    }
}

impl ClientContext for Seat {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // Commits fail in many a rebalance, and the roll call says so when it matters.
        let level = if facility == "COMMITFAIL" { RDKafkaLogLevel::Debug } else { level };
        Logger.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        Logger.error(error, reason);
    }
}
