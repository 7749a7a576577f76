//! A member of a group: runs a unit for each partition that the group gives it.
//!
//! A unit that fails takes only its own graphs with it. They are unavailable, with the reason, until
//! a later try succeeds. Were the member to exit, the partition would bring down each member in turn.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tracing::{debug, error, error_span, info, warn};

use super::checkpoints::Durability;
use super::ingest::{Input, Writer};
use crate::service::{Group, Holding, Phase, Routes};
use crate::source::kafka::{
    Condition, Connection, KafkaOptions, KafkaSource, Membership, Owner, Share, Tenure,
};
use crate::source::{HistoryLost, Superseded};
use crate::state::checkpoint::{Bucket, Objects, Settings, StoreAway};
use crate::throttle::Throttle;

/// Between tries, while Kafka or the store is away.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const CLEAR_GAP_INTERVAL: Duration = Duration::from_secs(5);
/// How often a thread that waits looks at whether to stop.
const NAP: Duration = Duration::from_millis(20);

/// What a member reads, and where it keeps its checkpoints.
pub struct Supply {
    pub kafka: KafkaOptions,
    pub bucket: Bucket,
    pub checkpoint_interval: Duration,
    pub settings: Settings,
}

pub(super) struct Member {
    pub supply: Supply,
    pub connection: Arc<Connection>,
    pub writer: Writer,
    pub group: Arc<Group>,
    /// How long the next owner of a partition waits for its last checkpoint.
    pub handover_timeout: Duration,
    pub stop: CancellationToken,
}

/// A member that knows where graphs live.
struct Crew {
    member: Arc<Member>,
    partitions: i32,
    workers: Mutex<BTreeMap<i32, Worker>>,
}

/// The thread that runs a partition's unit.
struct Worker {
    stop: CancellationToken,
    clear_gap: Arc<AtomicBool>,
    /// How its last checkpoint went.
    ended: Receiver<anyhow::Result<()>>,
}

impl Member {
    /// Runs until it is stopped, or an error.
    pub fn run(self, membership: Membership) -> anyhow::Result<()> {
        let Some(partitions) = self.pin(&membership)? else { return Ok(()) };
        let member = Arc::new(self);
        let crew =
            Arc::new(Crew { member: Arc::clone(&member), partitions, workers: Mutex::default() });
        let Self { group, stop, .. } = &*member;
        membership.join(crew.clone(), partitions, group.address.clone(), stop.clone())?;
        let watcher = Arc::clone(&crew);
        thread::Builder::new()
            .name("clear-gap".into())
            .spawn(move || watcher.pass_on_requests())?;

        let (mut outcome, mut last_poll) = (Ok(()), Instant::now());
        while outcome.is_ok() && !stop.is_cancelled() {
            last_poll = Instant::now();
            outcome = membership.poll().map(|has_joined| {
                if has_joined && group.become_ready() {
                    info!("the member is ready");
                }
            });
        }
        stop.cancel();
        let all: Vec<_> = crew.workers.lock().keys().copied().collect();
        // That poll may have spent the time already, on a handover.
        let saved = crew.dismiss(&all, member.handover_timeout.saturating_sub(last_poll.elapsed()));
        membership.leave();
        outcome.and(saved)
    }

    /// How many partitions the graphs live in. `None` when stopping.
    fn pin(&self, membership: &Membership) -> anyhow::Result<Option<i32>> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        let Supply { bucket, settings, .. } = &self.supply;
        loop {
            let trouble = match membership.count_partitions() {
                Err(error) => error.context("waiting for Kafka"),
                Ok(present) => match bucket.pin(settings, present) {
                    Err(error) if error.is::<StoreAway>() => error,
                    Ok(pinned) if present < pinned => anyhow!(
                        "waiting for the {pinned} partitions that the group began with; the topic \
                         has {present}, and if that is meant, it needs another --group"
                    ),
                    pinned => return pinned.map(Some),
                },
            };
            THROTTLE.admit().inspect(|_| warn!("{trouble:#}"));
            if !rest(RETRY_INTERVAL, &self.stop) {
                return Ok(None);
            }
        }
    }

    /// Runs one unit after another for a partition, until `stop`.
    fn work(
        &self,
        mut holding: Arc<Holding>,
        share: &Share,
        clear_gap: &Arc<AtomicBool>,
        stop: &CancellationToken,
    ) -> anyhow::Result<()> {
        let routes = Routes::Group(Arc::clone(&self.group));
        loop {
            let outcome =
                self.writer.clone().run(self.input(share, clear_gap), &mut holding, &routes, stop);
            holding.stop.cancel();
            let error = match outcome {
                Err(error) if !stop.is_cancelled() => error,
                Err(error) if error.is::<Superseded>() => return Ok(()),
                outcome => return outcome,
            };
            let (failure, pause) = if error.is::<Superseded>() {
                info!(
                    "starting again from the checkpoint of another member, which has been further"
                );
                (None, Duration::ZERO)
            } else if error.is::<StoreAway>() {
                (Some(format!("{error:#}")), RETRY_INTERVAL)
            } else {
                (Some(explain(&error)), self.supply.checkpoint_interval.max(RETRY_INTERVAL))
            };
            if let Some(why) = failure.as_ref().filter(|_| failure != holding.failure) {
                error!("the partition's graphs are unavailable until this is mended: {why}");
            }
            let next = Arc::new(Holding::of_share(share.clone(), stop.child_token(), failure));
            routes.replace(&holding, Arc::clone(&next));
            holding = next;
            if !rest(pause, stop) {
                return Ok(());
            }
        }
    }

    fn input(&self, share: &Share, clear_gap: &Arc<AtomicBool>) -> Input {
        let Supply { bucket, checkpoint_interval, settings, .. } = &self.supply;
        let (objects, clear_gap) =
            (Objects::new(bucket.clone(), share.partition), Arc::clone(clear_gap));
        let place =
            ("partition".to_owned(), format!("{} of {}", share.partition, share.partitions));
        let durability = Durability {
            store: Box::new(objects.clone()),
            place: "--checkpoint-store".to_owned(),
            take_clear_gap: Box::new(move || clear_gap.swap(false, Ordering::Relaxed)),
            interval: *checkpoint_interval,
            settings: settings.clone().into_iter().chain([place]).collect(),
        };
        let source = Box::new(KafkaSource::of_share(Arc::clone(&self.connection), share.clone()));
        let (share, group) = (share.clone(), Arc::clone(&self.group));
        // A member that was frozen finds the log trimmed behind its successor's checkpoints. If it
        // took that for a loss and read on, it would store a checkpoint that is no prefix of the log.
        let is_superseded = move |stop: &CancellationToken| loop {
            static THROTTLE: Throttle = Throttle::new(1, 10);
            let Some(holding) = group.holding(share.partition) else { return true };
            let offset =
                holding.shared.progress().borrow().offsets.get(share.partition).unwrap_or(0);
            match share.tenure.sure_until().map(|_| objects.has_more_than(offset)) {
                Some(Ok(has_more)) => return has_more,
                Some(Err(away)) if THROTTLE.admit().is_some() => {
                    warn!("{away}; ingest waits for it")
                }
                _ => {}
            }
            if !rest(RETRY_INTERVAL / 4, stop) {
                return true;
            }
        };
        Input { source, durability: Some(durability), is_superseded: Box::new(is_superseded) }
    }
}

impl Crew {
    /// Stops their units, and waits up to `patience` for their last checkpoints.
    fn dismiss(&self, partitions: &[i32], patience: Duration) -> anyhow::Result<()> {
        let (mut workers, start) = (Vec::new(), Instant::now());
        for &partition in partitions {
            self.member.group.release(partition);
            let worker = self.workers.lock().remove(&partition);
            workers.extend(worker.inspect(|worker| worker.stop.cancel()));
        }
        let late = |_| anyhow!("the last checkpoint was not finished within --shutdown-timeout");
        let wait = |worker: &Worker| {
            worker.ended.recv_timeout(patience.saturating_sub(start.elapsed())).map_err(late)?
        };
        let outcomes: Vec<_> = workers.iter().map(wait).collect();
        outcomes.into_iter().collect()
    }

    /// Hands the requests of `timereach clear-gap` to the units that they are for.
    fn pass_on_requests(&self) {
        let Member { supply: Supply { bucket, .. }, group, stop, .. } = &*self.member;
        let pass_on = || {
            for partition in bucket.clear_gap_requests()? {
                if group.holding(partition).is_some_and(|it| it.phase() == Phase::Ready) {
                    bucket.remove_clear_gap_request(partition)?;
                    let workers = self.workers.lock();
                    workers
                        .get(&partition)
                        .inspect(|it| it.clear_gap.store(true, Ordering::Relaxed));
                }
            }
            Ok::<_, StoreAway>(())
        };
        while rest(CLEAR_GAP_INTERVAL, stop) {
            _ = pass_on().inspect_err(|away| debug!("{away}"));
        }
    }
}

impl Owner for Crew {
    fn take(&self, partition: i32, tenure: Arc<Tenure>) {
        let (member, partitions) = (Arc::clone(&self.member), self.partitions);
        if partition >= partitions {
            warn!(
                partition,
                "this partition was added after the group began with {partitions}, so no graph lives \
                 in it. Producers that count it send records to the wrong partitions, where they are \
                 rejected; to use more partitions, move to a new topic"
            );
        }
        let (share, stop) = (Share { partition, partitions, tenure }, member.stop.child_token());
        let holding = Arc::new(Holding::of_share(share.clone(), stop.child_token(), None));
        member.group.hold(partition, Arc::clone(&holding));
        let ((done, ended), clear_gap) = (mpsc::channel(), Arc::<AtomicBool>::default());
        let worker = Worker { stop: stop.clone(), clear_gap: Arc::clone(&clear_gap), ended };
        self.workers.lock().insert(partition, worker);
        let work = move || {
            let _in_span = error_span!("partition", id = partition).entered();
            _ = done.send(member.work(holding, &share, &clear_gap, &stop));
        };
        thread::Builder::new().name("ingest".into()).spawn(work).expect("a thread starts");
    }

    fn give_up(&self, partitions: &[i32], is_planned: bool) {
        let patience = if is_planned { self.member.handover_timeout } else { Duration::ZERO };
        if let (Err(error), true) = (self.dismiss(partitions, patience), is_planned) {
            warn!("{error:#}; the next owner reads on from an older checkpoint");
        }
    }

    fn condition(&self, partition: i32) -> Condition {
        let holding = self.member.group.holding(partition);
        holding.map_or(Condition { state: "moving".to_owned(), history_gap: false }, |it| {
            it.condition()
        })
    }
}

fn explain(error: &anyhow::Error) -> String {
    match error.downcast_ref() {
        Some(HistoryLost { what, remedy: Some(remedy), .. }) => format!("{what}. {remedy}"),
        Some(HistoryLost { what, .. }) => format!(
            "{what}. Either copy in a later checkpoint of another group, or remove the partition's \
             checkpoints to rebuild from what the log holds now, or pass --allow-gap to keep its \
             graphs and go on with history_gap set"
        ),
        None => format!("{error:#}"),
    }
}

/// Returns false, at once, when stopping.
fn rest(time: Duration, stop: &CancellationToken) -> bool {
    let start = Instant::now();
    while !stop.is_cancelled() && start.elapsed() < time {
        thread::sleep(NAP);
    }
    !stop.is_cancelled()
}
