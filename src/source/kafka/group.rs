//! Membership of a consumer group, which decides who owns each partition.
//!
//! This client fetches nothing. So a member that is restoring, or paused at its size limit, goes on
//! polling and stays in its group.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use metrics::counter;
use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{Offset, TopicPartitionList};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::Tenure;
use super::cluster::{CONSUMER_DEFAULTS, CONSUMER_FIXED, Cluster, IMPATIENT};
use super::listener::{Listener, MissingRight, Role, is_about_connection};
use super::metadata::View;
use super::roll_call::{self, Condition, Directory, Pace, Roll};
use crate::throttle::Throttle;

/// A member must outlast the loss of its coordinator: Kafka takes 9 s to fence a broker, and the
/// client 5 s to give up on a frozen one.
const SESSION_MS: &str = "30000";
const MAX_HEARTBEAT: Duration = Duration::from_secs(1);
const POLL_TIMEOUT: Duration = Duration::from_millis(100);
const METADATA_TIMEOUT: Duration = Duration::from_secs(2);

/// Whoever works on the partitions.
pub trait Owner: Send + Sync {
    fn take(&self, partition: i32, tenure: Arc<Tenure>);
    /// Stops answering for them at once. If `is_planned`, their next owners wait for this to return.
    fn give_up(&self, partitions: &[i32], is_planned: bool);
    fn condition(&self, partition: i32) -> Condition;
}

pub struct Membership {
    consumer: Arc<BaseConsumer<Listener<Seat>>>,
    /// For reading the others' commits, which must not queue behind a rebalance.
    observer: Arc<BaseConsumer<Listener>>,
    pace: Pace,
}

/// What the member's client needs in a rebalance.
pub(super) struct Seat {
    pub topic: String,
    pub group: String,
    pub owner: OnceLock<Arc<dyn Owner>>,
    pub tenures: Mutex<BTreeMap<i32, Arc<Tenure>>>,
    pub directory: Arc<Directory>,
    has_joined: AtomicBool,
}

impl Membership {
    /// How long the brokers get to take note that a member leaves.
    pub const LEAVE_TIMEOUT: Duration = Duration::from_secs(3);

    /// Checks the settings, among which is the group's name. It does not wait for a broker.
    pub fn new(cluster: &Cluster, topic: &str, directory: Arc<Directory>) -> anyhow::Result<Self> {
        let session = cluster.setting("session.timeout.ms").unwrap_or(SESSION_MS).parse();
        let session = Duration::from_millis(session.context("session.timeout.ms is no number")?);
        let heartbeat = MAX_HEARTBEAT.min(session / 10);
        let heartbeat_ms = heartbeat.as_millis().to_string();
        let own = [
            ("partition.assignment.strategy", "cooperative-sticky"),
            ("heartbeat.interval.ms", &*heartbeat_ms),
        ];
        cluster.warn_of_overrides(&own);
        let defaults = [CONSUMER_DEFAULTS, IMPATIENT, &[("session.timeout.ms", SESSION_MS)]];
        let seat = Seat {
            topic: topic.to_owned(),
            group: cluster.group().to_owned(),
            owner: OnceLock::new(),
            tenures: Mutex::default(),
            directory,
            has_joined: AtomicBool::new(false),
        };
        Ok(Self {
            consumer: Arc::new(cluster.client(&defaults, &[CONSUMER_FIXED, &own], seat)?),
            observer: Arc::new(cluster.client(&defaults, &[CONSUMER_FIXED], ())?),
            pace: Pace { session, heartbeat },
        })
    }

    /// How many the topic has now.
    pub fn count_partitions(&self) -> anyhow::Result<i32> {
        let topic = &self.consumer.context().role.topic;
        Ok(View::of_consumer(&self.consumer, topic, METADATA_TIMEOUT)?.leaders.len() as i32)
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
        let seat = &consumer.context().role;
        _ = seat.owner.set(owner);
        let (observer, member) = (Arc::clone(&self.observer), Arc::clone(consumer));
        let (roll, also_stop) = (Roll::new(observer, seat, partitions, pace), stop.clone());
        // Not joined: either may be waiting for the coordinator.
        thread::Builder::new().name("roll-read".into()).spawn(move || roll.run(&also_stop))?;
        thread::Builder::new()
            .name("roll-answer".into())
            .spawn(move || roll_call::answer(&member, &address, pace, &stop))?;
        Ok(consumer.subscribe(&[&seat.topic])?)
    }

    /// Waits a moment for the group, and calls the owner. Returns whether the member has ever had an
    /// assignment, if only an empty one.
    pub fn poll(&self) -> anyhow::Result<bool> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        let seat = &self.consumer.context().role;
        if let Some(Err(error)) = self.consumer.poll(POLL_TIMEOUT) {
            match error.rdkafka_error_code() {
                _ if matches!(error, KafkaError::MessageConsumptionFatal(_)) => {
                    bail!("the group's Kafka client has failed: {error}")
                }
                Some(Code::InvalidSessionTimeout) => bail!(
                    "the brokers refuse a session.timeout.ms of {}; it has to lie between their \
                     group.min.session.timeout.ms and group.max.session.timeout.ms",
                    self.pace.session.as_millis()
                ),
                _ if matches!(error, KafkaError::PartitionEOF(_))
                    || is_about_connection(&error) => {}
                _ if THROTTLE.admit().is_none() => {}
                Some(Code::GroupAuthorizationFailed) => {
                    warn!("waiting for the group: {}", MissingRight::on_group(&seat.group))
                }
                _ => warn!("waiting for the group: {error}"),
            }
        }
        Ok(seat.has_joined.load(Ordering::Relaxed))
    }

    /// So that the others need not wait for the session to time out.
    pub fn leave(self) {
        let start = Instant::now();
        if self.consumer.close_queue().is_ok() {
            while !self.consumer.closed() && start.elapsed() < Self::LEAVE_TIMEOUT {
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
        consumer: &BaseConsumer<Listener<Self>>,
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

    fn lose(
        &self,
        consumer: &BaseConsumer<Listener<Self>>,
        list: &TopicPartitionList,
    ) -> KafkaResult<()> {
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

impl ConsumerContext for Listener<Seat> {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        event: RDKafkaRespErr,
        list: &mut TopicPartitionList,
    ) {
        let result = match event {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => self.role.gain(consumer, list),
            _ => self.role.lose(consumer, list),
        };
        if let Err(error) = result {
            warn!("the Kafka client did not follow a rebalance: {error}");
        }
        self.role.directory.answer_again();
    }
}

impl Role for Seat {
    // Commits fail in many a rebalance, and the roll call says so when it matters.
    const MUTED: &str = "COMMITFAIL";
}
