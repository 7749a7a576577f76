//! A topic, or one partition of it, as a [`Source`]: gets a plan, reads by it, and gets the next.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Once, Weak};
use std::thread::{self, Thread};
use std::time::Duration;

use anyhow::ensure;
use tracing::{info, warn};

use super::cluster::CONSUMER_FIXED;
use super::committer::Committer;
use super::dead_letters::DeadLetters;
use super::fetcher::Fetcher;
use super::monitor::{Monitor, Request, Watch};
use super::policy::PolicyCache;
use super::reader::{Halt, Reader, Run};
use super::reconcile::{Gap, Plan, Trouble};
use super::{KafkaOptions, Share, compaction};
use crate::event::TimeUnit;
use crate::event::topic::Decoder;
use crate::source::{Batch, CheckpointHook, Feed, Source};
use crate::state::{Bookmark, Offsets};

/// How often a reader that waits looks at whether to stop.
const NAP: Duration = Duration::from_millis(20);

/// The clients and the monitor that all readers of a process share.
pub struct Connection {
    pub(super) options: KafkaOptions,
    pub(super) policies: Arc<PolicyCache>,
    pub(super) dead_letters: Option<DeadLetters>,
    watches: Sender<Weak<Watch>>,
    monitor: Thread,
    has_checked_policy: Once,
}

#[derive(Clone)]
pub struct KafkaSource {
    pub(super) connection: Arc<Connection>,
    /// `None` if it reads all partitions.
    pub(super) share: Option<Share>,
    committer: Option<Arc<Committer>>,
}

impl Connection {
    /// Checks the settings. It does not wait for a broker.
    pub fn for_member(options: KafkaOptions) -> anyhow::Result<Arc<Self>> {
        Self::open(options, true)
    }

    fn open(options: KafkaOptions, is_split: bool) -> anyhow::Result<Arc<Self>> {
        let KafkaOptions { cluster, topic, dead_letter_topic, .. } = &options;
        cluster.warn_of_overrides(CONSUMER_FIXED);
        let policies = Arc::new(PolicyCache::new(cluster, topic));
        let monitor = Monitor::new(&options, Arc::clone(&policies), is_split)?;
        let dead_letters = dead_letter_topic.as_ref().map(|topic| DeadLetters::new(cluster, topic));
        let dead_letters = dead_letters.transpose()?;
        let (watches, arrivals) = mpsc::channel();
        // Not joined: it may be waiting for a broker, and an error must not wait with it.
        let monitor = thread::Builder::new()
            .name("kafka-monitor".into())
            .spawn(move || monitor.run(&arrivals))?;
        Ok(Arc::new(Self {
            options,
            policies,
            dead_letters,
            watches,
            monitor: monitor.thread().clone(),
            has_checked_policy: Once::new(),
        }))
    }

    /// Warns once if the topic's own settings put answers at risk. Reading does not wait for that.
    fn check_policy(&self) {
        self.has_checked_policy.call_once(|| {
            let policies = Arc::clone(&self.policies);
            let is_keyed = self.options.format.mapping.is_keyed();
            let check =
                move || compaction::warning(&policies.get(), is_keyed).inspect(|it| warn!("{it}"));
            _ = thread::Builder::new().name("kafka-policy".into()).spawn(check);
        });
    }
}

impl KafkaSource {
    /// Checks the settings. It does not wait for a broker.
    pub fn of_topic(options: KafkaOptions, has_checkpoints: bool) -> anyhow::Result<Self> {
        let committer = has_checkpoints.then(|| Committer::start(&options.cluster, &options.topic));
        let committer = committer.transpose()?;
        Ok(Self { connection: Connection::open(options, false)?, share: None, committer })
    }

    pub fn of_share(connection: Arc<Connection>, share: Share) -> Self {
        Self { connection, share: Some(share), committer: None }
    }

    /// Has the offsets of the newest checkpoint committed.
    fn note_saved(&self, offsets: &Offsets) {
        self.share.iter().for_each(|share| share.note_saved(offsets));
        self.committer.iter().for_each(|committer| committer.set(offsets));
    }

    fn begin_run(&self, from: Option<&Bookmark>) -> Run {
        let mut decoder = Decoder::new(self.connection.options.format.clone());
        from.inspect(|from| decoder.mapper.resume(&from.findings));
        Run { decoder, first_ends: None, is_first: from.is_none(), has_uptime: false }
    }

    /// Waits for the cluster if need be. `None` when stopping.
    fn plan(
        &self,
        watch: &Watch,
        from: Option<Bookmark>,
        trouble: Option<Trouble>,
        feed: &Feed,
    ) -> Option<(Plan, Arc<Fetcher>)> {
        let (reply, planned) = mpsc::channel();
        *watch.request.lock() = Some(Request { from, trouble, reply });
        self.connection.monitor.unpark();
        while !feed.stop.is_cancelled() {
            if let Ok(planned) = planned.recv_timeout(NAP) {
                return Some(planned);
            }
        }
        None
    }

    /// Deals with what a plan has found missing, and returns the batch that tells the state.
    fn bridge(&self, gap: Option<Gap>, run: &mut Run, feed: &Feed) -> anyhow::Result<Batch> {
        match gap {
            None => return Ok(Batch::default()),
            Some(Gap::Lost(lost)) => {
                feed.tolerate(lost)?;
                run.first_ends = None;
            }
            Some(Gap::BeforeFirstStart(lost)) => {
                feed.check_current()?;
                warn!("{lost}; answers may miss journeys, so history_gap is set");
            }
            Some(Gap::Rebuild(why)) => {
                feed.check_current()?;
                warn!("{why}; so the graph is built again from the topic, which loses nothing");
                *run = self.begin_run(None);
                return Ok(Batch { starts_over: true, ..Batch::default() });
            }
        }
        Ok(Batch { follows_gap: true, ..Batch::default() })
    }
}

impl Source for KafkaSource {
    fn read(self: Box<Self>, mut from: Option<Bookmark>, feed: Feed) -> anyhow::Result<()> {
        let Connection { options, watches, monitor, .. } = &*self.connection;
        if let Some(from) = &from {
            self.note_saved(&from.offsets);
            if options.start_from_ms.is_some() {
                info!("there is a checkpoint, so --start-from has no effect");
            }
        } else if let Some(time_ms) = options.start_from_ms {
            info!("this first start begins at {}", TimeUnit::Ms.date(time_ms));
        }
        let watch = Arc::new(Watch::new(self.share.as_ref().map(|it| it.partition), &feed.end));
        feed.end.set_measurer(monitor.clone());
        _ = watches.send(Arc::downgrade(&watch));

        let (mut run, mut trouble, mut partitions) = (self.begin_run(from.as_ref()), None, 0);
        while let Some((plan, fetcher)) = self.plan(&watch, from, trouble, &feed) {
            self.connection.check_policy();
            let (offsets, fetch_from) = (&plan.bookmark.offsets, plan.fetch_from());
            ensure!(
                offsets.0.keys().copied().eq((watch.only.unwrap_or(0)..).take(offsets.0.len())),
                "the topic's partitions are not numbered from 0"
            );
            let batch = self.bridge(plan.gap, &mut run, &feed)?;
            if std::mem::replace(&mut partitions, offsets.0.len()) != offsets.0.len() {
                info!(topic = options.topic, partitions, "reading");
            }
            // An election may have cut off records that were yet to be read.
            for (id, end) in &mut run.first_ends.get_or_insert_with(|| plan.ends.clone()).0 {
                *end = plan.ends.get(*id).unwrap_or(0).min(*end);
            }
            let assignment = loop {
                match fetcher.assign(&fetch_from)? {
                    Some(assignment) => break assignment,
                    None if feed.stop.is_cancelled() => return Ok(()),
                    None => thread::sleep(NAP),
                }
            };
            match Reader::new(&self, &feed, &watch, &mut run, &assignment, batch).read()? {
                Halt::Stopping => break,
                Halt::InDoubt(found) => trouble = found,
            }
            from = Some(watch.progress.lock().bookmark.clone());
        }
        Ok(())
    }

    fn checkpoint_hook(&self) -> Option<Box<dyn CheckpointHook>> {
        Some(Box::new(self.clone()))
    }
}

impl CheckpointHook for KafkaSource {
    /// Records before a checkpoint are not read again, so their dead letters must be out.
    fn before(&self) {
        self.connection.dead_letters.iter().for_each(DeadLetters::flush);
    }

    fn after(&self, offsets: &Offsets) {
        self.note_saved(offsets);
        self.committer.iter().for_each(|committer| committer.wait());
    }
}
