//! One partition as the share of a member: which graphs live in it, and how long it is the member's.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer};

use super::cluster::{CONSUMER_DEFAULTS, CONSUMER_FIXED, Cluster};
use super::listener::{Listener, drain};
use super::metadata::View;
use crate::event::{Change, Invalid, Quoted, Reason};
use crate::state::Offsets;

#[derive(Clone)]
pub struct Share {
    pub partition: i32,
    /// How many partitions the group began with.
    pub partitions: i32,
    pub tenure: Arc<Tenure>,
}

/// A member's hold on a partition, from when it is assigned until it is revoked.
#[derive(Debug, Default)]
pub struct Tenure {
    /// The group gives the partition to nobody else before this.
    pub(super) confirmed_until: Mutex<Option<Instant>>,
    /// Where the last checkpoint ends.
    pub(super) saved: Mutex<Option<i64>>,
}

impl Tenure {
    /// Until when the partition is sure to be this member's, if it is now.
    pub fn sure_until(&self) -> Option<Instant> {
        self.confirmed_until.lock().filter(|&until| Instant::now() < until)
    }
}

impl Share {
    /// The shares of a group that would begin on this topic now.
    pub fn all_of(cluster: &Cluster, topic: &str) -> anyhow::Result<Vec<Self>> {
        let consumer: BaseConsumer<Listener> =
            cluster.client(&[CONSUMER_DEFAULTS], &[CONSUMER_FIXED], ())?;
        let view = View::wait_for(consumer.client(), || drain(&consumer), topic, "Read")?;
        let partitions = view.leaders.len() as i32;
        let share = |partition| Self { partition, partitions, tenure: Arc::default() };
        Ok((0..partitions).map(share).collect())
    }

    /// Rejects a record whose graph lives elsewhere.
    #[inline]
    pub fn check(&self, change: &Change) -> Result<(), Invalid> {
        let Some(graph) = &change.graph else { return Ok(()) };
        let (home, Self { partition, partitions, .. }) =
            (partition_of(graph, self.partitions), self);
        if home == *partition {
            return Ok(());
        }
        let for_rows = match change.id.is_some() || change.detail.is_some() {
            true => ", and take each row's id from a column; see docs/postgresql.md#many-graphs",
            false => "",
        };
        let message = format!(
            "the graph {} lives in partition {home} of {partitions}, and not in {partition}; use its \
             name as the key, with the murmur2 partitioner{for_rows}",
            Quoted(graph)
        );
        Err(Invalid::new(Reason::WrongPartition, message))
    }

    pub(super) fn note_saved(&self, offsets: &Offsets) {
        *self.tenure.saved.lock() = offsets.get(self.partition);
    }
}

/// Where Kafka's Java producer puts a record with this key.
#[inline]
pub fn partition_of(graph: &str, partitions: i32) -> i32 {
    (murmur2(graph.as_bytes()) & 0x7fff_ffff).cast_signed() % partitions
}

/// With Kafka's seed. rdkafka has no safe call for it.
fn murmur2(key: &[u8]) -> u32 {
    let mix = |value: u32| value.wrapping_mul(0x5bd1_e995);
    let (words, rest) = key.as_chunks();
    let mut hash = words.iter().fold(0x9747_b28c ^ key.len() as u32, |hash, &word| {
        let word = mix(u32::from_le_bytes(word));
        mix(hash) ^ mix(word ^ word >> 24)
    });
    if !rest.is_empty() {
        hash = mix(hash ^ rest.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)));
    }
    hash = mix(hash ^ hash >> 13);
    hash ^ hash >> 15
}
