//! Places in a log.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::event::Findings;

/// For each partition, the first offset that is not included.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offsets(pub BTreeMap<i32, i64>);

impl Offsets {
    pub fn get(&self, partition: i32) -> Option<i64> {
        self.0.get(&partition).copied()
    }

    #[inline]
    pub fn set(&mut self, partition: i32, offset: i64) {
        self.0.insert(partition, offset);
    }

    pub fn iter(&self) -> impl Iterator<Item = (i32, i64)> {
        self.0.iter().map(|(&partition, &offset)| (partition, offset))
    }

    /// For each partition of `ends`, how many of its offsets are not included here.
    pub fn lags(&self, ends: &Self) -> impl Iterator<Item = (i32, u64)> {
        ends.iter().map(|(partition, end)| {
            let lag = end.saturating_sub(self.get(partition).unwrap_or(0));
            (partition, lag.max(0).unsigned_abs())
        })
    }

    pub fn includes(&self, other: &Self) -> bool {
        self.lags(other).all(|(_, lag)| lag == 0)
    }
}

/// The state that an answer was read from.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Position {
    pub offsets: Offsets,
    /// Contacts that depart before this have been forgotten.
    pub horizon: Option<i64>,
}

/// Where to go on reading, and how to tell that it is still the same log.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bookmark {
    pub offsets: Offsets,
    pub cluster_id: Option<String>,
    pub witnesses: BTreeMap<i32, Witness>,
    /// The topic was trimmed before the first start, and only its age has kept that from being a gap.
    #[serde(default)]
    pub is_trimmed: bool,
    #[serde(default)]
    pub findings: Findings,
    /// Only a topic has these.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tails: BTreeMap<i32, Tail>,
    /// For each partition of a topic, a time by the wall clock at which it held nothing beyond the
    /// offset here.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub caught_up_ms: BTreeMap<i32, i64>,
    /// The Kafka timestamp at which the first start began, if it was given one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start_from_ms: Option<i64>,
}

impl Bookmark {
    /// Moves a topic's partition on to `end`. `last` is the newest record on the way, if it had any.
    pub fn advance(&mut self, partition: i32, end: i64, last: Option<Witness>) {
        self.offsets.set(partition, end);
        if let Some(last) = last.or_else(|| Some(self.tails.get(&partition)?.last)) {
            self.witnesses.entry(partition).or_insert(last);
            self.tails.insert(partition, Tail { last, end });
        }
    }
}

/// How a partition ended when it was last read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tail {
    pub last: Witness,
    /// The offsets between `last` and this held no record.
    pub end: i64,
}

/// Something that was read from a partition, and that another log would not have: the checksum of
/// the Kafka record at this offset, or of all of a file before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Witness {
    pub offset: i64,
    pub checksum: u32,
}
