//! A Kafka topic as a log, and the producers that write to one.
//!
//! Partitions are assigned at explicit offsets. The checkpoint is the truth about those; what is
//! committed to Kafka is only there for lag monitors.
//!
//! ```text
//! monitor ── surveys, audits and plans, with the probe and the quorum
//!    │ plans, doubts
//! reader ─── polls its assignment of the fetcher, and sends batches
//! ```
//!
//! A daemon alone has one reader. A member of a group has one for each of its partitions, which
//! share the monitor and its clients. It has two more clients [for the group](group).

mod agenda;
mod audit;
mod cluster;
mod committer;
mod compaction;
mod dead_letters;
mod fetcher;
mod group;
mod listener;
mod metadata;
mod monitor;
mod oauth;
mod policy;
mod probe;
mod producer;
mod publisher;
mod quorum;
mod reader;
mod reconcile;
mod roll_call;
mod sample;
mod share;
mod source;
mod supervisor;
mod survey;

pub use cluster::{Cluster, check_topic};
pub use group::{Membership, Owner};
pub use publisher::Publisher;
pub use roll_call::{Condition, Directory, Roster};
pub use sample::sample;
pub use share::{Share, Tenure, partition_of};
pub use source::{Connection, KafkaSource};

use std::time::Duration;

use rdkafka::error::KafkaResult;
use rdkafka::{Offset, TopicPartitionList};

use crate::event::TimeUnit;
use crate::event::topic::TopicFormat;

#[derive(Clone)]
pub struct KafkaOptions {
    pub cluster: Cluster,
    pub topic: String,
    pub dead_letter_topic: Option<String>,
    pub format: TopicFormat,
    /// A first start does not miss records that are older than this.
    pub retention: Option<Duration>,
    /// The Kafka timestamp at which a first start begins.
    pub start_from_ms: Option<i64>,
}

fn partition_list(
    topic: &str,
    offsets: impl IntoIterator<Item = (i32, Offset)>,
) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    for (partition, offset) in offsets {
        list.add_partition_offset(topic, partition, offset)?;
    }
    Ok(list)
}

/// The wall clock, as Kafka's timestamps have it.
fn now_ms() -> i64 {
    TimeUnit::Ms.before_now(Duration::ZERO)
}
