//! A Kafka topic as a log, and the producer that writes one.
//!
//! Partitions are assigned at explicit offsets. The checkpoint is the truth about those; what is
//! committed to Kafka is only there for lag monitors. A member of a group reads each of its
//! partitions in just this way, and has two more clients [for the group](group), which fetch
//! nothing.

mod audit;
mod client;
mod dead_letters;
mod group;
mod monitor;
mod probe;
mod producer;
mod publisher;
mod reader;
mod reconcile;
mod roll_call;
mod sample;
mod second_opinion;
mod share;

pub use client::{Cluster, check_topic};
pub use group::{Membership, Owner};
pub use publisher::Publisher;
pub use roll_call::{Condition, Directory, Roster};
pub use sample::sample;
pub use share::{Share, Tenure, partition_of};

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use client::{Listener, Settings};
use dead_letters::DeadLetters;
use monitor::Monitor;
use probe::Probe;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::{Offset, TopicPartitionList};
use reader::Reader;
use tracing::{Span, warn};

use super::{CheckpointHook, Feed, Source};
use crate::event::topic::TopicFormat;
use crate::state::{Bookmark, Offsets};

const DEFAULTS: Settings<'_> = &[
    // Required even with no group to join.
    ("group.id", "timereach"),
    ("check.crcs", "true"),
    ("fetch.wait.max.ms", "100"),
    // The usual second, spent whenever the local queue fills, would leave the reader idle.
    ("fetch.queue.backoff.ms", "10"),
    ("reconnect.backoff.max.ms", "2000"),
];

const FIXED: Settings<'_> = &[
    // Anything else skips lost records in silence.
    ("auto.offset.reset", "error"),
    ("enable.partition.eof", "true"),
    ("enable.auto.commit", "false"),
];

/// How long a checkpoint waits for its offsets to be committed.
const COMMIT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct KafkaOptions {
    pub cluster: Cluster,
    pub topic: String,
    pub dead_letter_topic: Option<String>,
    pub format: TopicFormat,
    /// A first start does not miss records that are older than this.
    pub retention: Option<Duration>,
}

pub struct KafkaSource {
    options: KafkaOptions,
    /// `None` if it reads all partitions.
    share: Option<Share>,
    consumer: Arc<BaseConsumer<Listener>>,
    monitor: Monitor,
    dead_letters: Option<Arc<DeadLetters>>,
}

impl KafkaSource {
    /// Checks the settings. It does not wait for a broker.
    pub fn new(options: KafkaOptions, share: Option<Share>) -> anyhow::Result<Self> {
        let KafkaOptions { cluster, topic, dead_letter_topic, .. } = &options;
        if share.is_none() {
            cluster.warn_of_overrides(FIXED);
        }
        Ok(Self {
            consumer: Arc::new(cluster.client(DEFAULTS, FIXED, Listener::default())?),
            monitor: Monitor::new(Probe::new(
                cluster,
                topic,
                share.as_ref().map(|it| it.partition),
            )?),
            dead_letters: dead_letter_topic
                .as_ref()
                .map(|topic| DeadLetters::new(cluster, topic))
                .transpose()?
                .map(Arc::new),
            options,
            share,
        })
    }
}

impl Source for KafkaSource {
    fn read(self: Box<Self>, from: Option<Bookmark>, feed: Feed) -> anyhow::Result<()> {
        let source: Arc<Self> = self.into();
        if let (Some(share), Some(from)) = (&source.share, &from) {
            share.note_saved(&from.offsets);
        }
        let mut reader = Reader::new(&source, &feed, from.as_ref());
        if !reader.assign(from.as_ref())? {
            return Ok(());
        }
        // Not joined: it may be waiting for a broker, and an error must not wait with it.
        let (watched, end, stop) = (Arc::clone(&source), Arc::clone(&feed.end), feed.stop.clone());
        let span = Span::current();
        thread::Builder::new()
            .name("kafka-monitor".into())
            .spawn(move || span.in_scope(|| watched.monitor.run(&end, &stop)))?;
        while reader.read()? {
            let bookmark = source.monitor.bookmark.lock().clone();
            if !reader.assign(Some(&bookmark))? {
                break;
            }
        }
        Ok(())
    }

    fn checkpoint_hook(&self) -> Option<Box<dyn CheckpointHook>> {
        let commit = match self.share.clone() {
            Some(share) => Box::new(move |offsets: &Offsets| share.note_saved(offsets)),
            None => self.committer(),
        };
        Some(Box::new(Hook { commit, dead_letters: self.dead_letters.clone() }))
    }
}

impl KafkaSource {
    fn committer(&self) -> Box<Commit> {
        // A commit can wait for its coordinator with no deadline, so it gets a thread of its own.
        let (commits, requests) = mpsc::sync_channel::<(Offsets, mpsc::Sender<()>)>(1);
        let (consumer, topic) = (Arc::clone(&self.consumer), self.options.topic.clone());
        thread::spawn(move || {
            for (offsets, _done) in requests {
                let list = partition_list(
                    &topic,
                    offsets.iter().map(|(id, offset)| (id, Offset::Offset(offset))),
                );
                if let Err(error) =
                    list.and_then(|list| Ok(consumer.commit(&list, CommitMode::Sync)?))
                {
                    warn!("cannot commit offsets, which only lag monitors need: {error}");
                }
            }
        });
        Box::new(move |offsets| {
            let (done, wait) = mpsc::channel();
            if commits.try_send((offsets.clone(), done)).is_ok() {
                _ = wait.recv_timeout(COMMIT_TIMEOUT);
            }
        })
    }
}

type Commit = dyn Fn(&Offsets) + Send;

struct Hook {
    commit: Box<Commit>,
    dead_letters: Option<Arc<DeadLetters>>,
}

impl CheckpointHook for Hook {
    /// Records before a checkpoint are not read again, so their dead letters must be out.
    fn before(&self) {
        if let Some(dead_letters) = &self.dead_letters {
            dead_letters.flush();
        }
    }

    fn after(&self, offsets: &Offsets) {
        (self.commit)(offsets);
    }
}

fn partition_list(
    topic: &str,
    offsets: impl IntoIterator<Item = (i32, Offset)>,
) -> anyhow::Result<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    for (partition, offset) in offsets {
        list.add_partition_offset(topic, partition, offset)?;
    }
    Ok(list)
}
