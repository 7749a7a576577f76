//! Who owns what, by the metadata of the group's offset commits.
//!
//! At every heartbeat, a member commits its partitions' offsets with its address, and reads the
//! others'. A commit that the coordinator accepts also proves that the member was in the group when
//! it was sent, and so for a session timeout nobody else is given its partitions.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Offset, TopicPartitionList};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use super::group::Seat;
use super::listener::{Listener, drain};
use super::partition_list;
use crate::contain::contain;
use crate::throttle::Throttle;

/// Between any two rounds, however many calls ask for one.
const SPACING: Duration = Duration::from_millis(50);
const READ_TIMEOUT: Duration = Duration::from_secs(5);
/// How long rounds may fail before that is a warning, unless the session is short.
const QUIET_TIME: Duration = Duration::from_secs(5);

/// What the rest of the daemon sees of the roll call.
#[derive(Default)]
pub struct Directory {
    roster: watch::Sender<Roster>,
    is_up: AtomicBool,
    committed: Mutex<BTreeMap<i32, i64>>,
    to_read: Bell,
    to_answer: Bell,
}

/// Brings a round forward.
#[derive(Default)]
struct Bell {
    has_rung: Mutex<bool>,
    wake: Condvar,
}

#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub session: Duration,
    pub heartbeat: Duration,
}

/// The owner of each partition that graphs live in. It is empty until the first round.
pub type Roster = Vec<Option<Claim>>;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claim {
    /// Anyone who may commit to the group can have written this.
    pub address: String,
    #[serde(flatten)]
    pub condition: Condition,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Condition {
    pub state: String,
    pub history_gap: bool,
}

/// The metadata of a commit.
#[derive(PartialEq, Eq, Serialize, Deserialize)]
struct Note {
    #[serde(flatten)]
    claim: Claim,
    /// Changes for as long as the owner lives, so that no two clocks have to agree.
    round: u64,
}

/// Reads the commits.
pub(super) struct Roll {
    observer: Arc<BaseConsumer<Listener>>,
    topic: String,
    group: String,
    partitions: i32,
    directory: Arc<Directory>,
    pace: Pace,
    /// With when each was first seen.
    notes: BTreeMap<i32, (Note, Instant)>,
}

impl Directory {
    pub fn roster(&self) -> watch::Receiver<Roster> {
        self.roster.subscribe()
    }

    /// Whether the coordinator answered in the last round.
    pub fn is_up(&self) -> bool {
        self.is_up.load(Ordering::Relaxed)
    }

    /// For when the roster seems to be out of date.
    pub fn ask_again(&self) {
        self.to_read.ring();
    }

    pub(super) fn answer_again(&self) {
        self.to_answer.ring();
    }
}

impl Bell {
    fn ring(&self) {
        *self.has_rung.lock() = true;
        self.wake.notify_one();
    }

    /// Does a round at each heartbeat and each ring, and warns of failures that last.
    fn repeat(
        &self,
        what: &str,
        pace: Pace,
        stop: &CancellationToken,
        mut round: impl FnMut() -> anyhow::Result<()>,
    ) {
        static THROTTLE: Throttle = Throttle::new(2, 10);
        let mut last_success = Instant::now();
        while !stop.is_cancelled() {
            match round() {
                Ok(()) => last_success = Instant::now(),
                Err(error)
                    if last_success.elapsed() > QUIET_TIME.min(pace.session / 2)
                        && THROTTLE.admit().is_some() =>
                {
                    warn!("cannot {what}: {error}")
                }
                Err(error) => debug!("cannot {what}: {error}"),
            }
            std::thread::sleep(SPACING);
            let (mut has_rung, rest) =
                (self.has_rung.lock(), pace.heartbeat.saturating_sub(SPACING));
            self.wake.wait_while_for(&mut has_rung, |has_rung| !*has_rung, rest);
            *has_rung = false;
        }
    }
}

impl Roll {
    pub fn new(
        observer: Arc<BaseConsumer<Listener>>,
        seat: &Seat,
        partitions: i32,
        pace: Pace,
    ) -> Self {
        Self {
            observer,
            topic: seat.topic.clone(),
            group: seat.group.clone(),
            partitions,
            directory: Arc::clone(&seat.directory),
            pace,
            notes: BTreeMap::new(),
        }
    }

    pub fn run(mut self, stop: &CancellationToken) {
        let directory = Arc::clone(&self.directory);
        directory.to_read.repeat("read who owns what", self.pace, stop, || {
            let read = self.read();
            directory.is_up.store(read.is_ok(), Ordering::Relaxed);
            if read.is_ok() || !directory.roster.borrow().is_empty() {
                let roster = self.roster();
                directory.roster.send_if_modified(|old| std::mem::replace(old, roster) != *old);
            }
            read
        });
    }

    fn read(&mut self) -> anyhow::Result<()> {
        drain(&self.observer);
        let all =
            partition_list(&self.topic, (0..self.partitions).map(|id| (id, Offset::Invalid)))?;
        let commits = self.observer.committed_offsets(all, READ_TIMEOUT.min(self.pace.session / 2));
        drain(&self.observer);
        let commits = self.observer.context().explain_offsets(commits, &self.group, &self.topic)?;
        for commit in commits.elements() {
            commit.error()?;
            let id = commit.partition();
            if let Offset::Offset(offset) = commit.offset() {
                self.directory.committed.lock().insert(id, offset);
            }
            // rdkafka panics on metadata that is not UTF-8.
            match contain(|| serde_json::from_str(commit.metadata()).ok()).flatten() {
                Some(note) if self.notes.get(&id).is_some_and(|(old, _)| *old == note) => {}
                Some(note) => _ = self.notes.insert(id, (note, Instant::now())),
                None => _ = self.notes.remove(&id),
            }
        }
        Ok(())
    }

    fn roster(&self) -> Roster {
        let living =
            |id| self.notes.get(&id).filter(|(_, since)| since.elapsed() < self.pace.session);
        (0..self.partitions).map(|id| living(id).map(|(note, _)| note.claim.clone())).collect()
    }
}

/// Keeps committing this member's partitions, until `stop`.
pub(super) fn answer(
    member: &BaseConsumer<Listener<Seat>>,
    address: &str,
    pace: Pace,
    stop: &CancellationToken,
) {
    let Seat { topic, group, owner, tenures, directory, .. } = &member.context().role;
    let mut round = 0;
    directory.to_answer.repeat("commit, which confirms this member", pace, stop, || {
        let (tenures, mut list) = (tenures.lock().clone(), TopicPartitionList::new());
        // Until the offsets have been read, a commit would put them back to 0.
        let is_due = !tenures.is_empty() && !directory.roster.borrow().is_empty();
        let Some(owner) = owner.get().filter(|_| is_due) else { return Ok(()) };
        round += 1;
        for (&id, tenure) in &tenures {
            let claim = Claim { address: address.to_owned(), condition: owner.condition(id) };
            let offset = tenure.saved.lock().or(directory.committed.lock().get(&id).copied());
            let mut commit = list.add_partition(topic, id);
            commit.set_offset(Offset::Offset(offset.unwrap_or(0)))?;
            commit.set_metadata(serde_json::to_string(&Note { claim, round })?);
        }
        let sent = Instant::now();
        match member.commit(&list, CommitMode::Sync) {
            // The coordinator says that only to a member that it knows.
            Err(KafkaError::ConsumerCommit(RDKafkaErrorCode::RebalanceInProgress)) => {}
            outcome => member.context().explain_offsets(outcome, group, topic)?,
        }
        // The session may be counted from the heartbeat before the commit.
        let until = sent + pace.session - 2 * pace.heartbeat;
        tenures.values().for_each(|tenure| *tenure.confirmed_until.lock() = Some(until));
        Ok(())
    });
}
