//! Commits the offsets of a daemon's checkpoints, which only lag monitors need.
//!
//! It has a thread and a client of its own, since a commit can wait long for its coordinator, and
//! a consumer starts no fetch meanwhile.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use rdkafka::Offset;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use tracing::warn;

use super::cluster::{CONSUMER_DEFAULTS, CONSUMER_FIXED, Cluster, IMPATIENT};
use super::listener::{Listener, drain};
use super::partition_list;
use crate::state::Offsets;
use crate::throttle::Throttle;

/// How long a checkpoint waits for its offsets to be committed.
const PATIENCE: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// Brokers forget offsets that are not committed again, after a minute at the soonest.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(20);

#[derive(Default)]
pub(super) struct Committer {
    commits: Mutex<Commits>,
    changed: Condvar,
}

#[derive(Default)]
struct Commits {
    wanted: Offsets,
    tried: Offsets,
}

impl Committer {
    pub fn start(cluster: &Cluster, topic: &str) -> anyhow::Result<Arc<Self>> {
        // With no group to join, the session is only how long a commit waits for a coordinator.
        let defaults = [CONSUMER_DEFAULTS, IMPATIENT, &[("session.timeout.ms", "6000")]];
        let consumer = cluster.client(&defaults, &[CONSUMER_FIXED], ())?;
        let committer = Arc::<Self>::default();
        let (own, topic, group) =
            (Arc::clone(&committer), topic.to_owned(), cluster.group().to_owned());
        std::thread::Builder::new()
            .name("kafka-commit".into())
            .spawn(move || own.run(&consumer, &topic, &group))?;
        Ok(committer)
    }

    /// Commits these from now on.
    pub fn set(&self, offsets: &Offsets) {
        self.commits.lock().wanted.clone_from(offsets);
        self.changed.notify_all();
    }

    /// Waits a moment for the commit to be tried.
    pub fn wait(&self) {
        self.changed.wait_while_for(&mut self.commits.lock(), |it| it.tried != it.wanted, PATIENCE);
    }

    fn run(&self, consumer: &BaseConsumer<Listener>, topic: &str, group: &str) {
        static THROTTLE: Throttle = Throttle::new(1, 60);
        let mut last_try = Instant::now();
        loop {
            drain(consumer);
            let mut commits = self.commits.lock();
            self.changed.wait_while_for(&mut commits, |it| it.tried == it.wanted, POLL_INTERVAL);
            let (wanted, is_new) = (commits.wanted.clone(), commits.tried != commits.wanted);
            drop(commits);
            if wanted.0.is_empty() || !is_new && last_try.elapsed() < RENEWAL_INTERVAL {
                continue;
            }
            let offsets = wanted.iter().map(|(id, offset)| (id, Offset::Offset(offset)));
            let committed = partition_list(topic, offsets)
                .and_then(|list| consumer.commit(&list, CommitMode::Sync));
            drain(consumer);
            if let Err(error) = consumer.context().explain_offsets(committed, group, topic)
                && THROTTLE.admit().is_some()
            {
                warn!("cannot commit offsets, which only lag monitors need: {error}");
            }
            (self.commits.lock().tried, last_try) = (wanted, Instant::now());
            self.changed.notify_all();
        }
    }
}
