//! A unit's one writer: applies batches in short slices, and does the chores in between.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use metrics::{counter, gauge};
use tokio_util::sync::CancellationToken;
use tracing::{Span, error, info, warn};

use super::apply::{Applier, Outcome, Unapplied};
use super::checkpoints::{Checkpoints, Durability};
use super::chores::Chores;
use super::horizon::Horizon;
use crate::service::{Budget, Holding, Routes};
use crate::source::{Batch, Feed, HistoryLost, IsSuperseded, Source};
use crate::state::Offsets;

/// How many batches a source may be ahead.
const QUEUED_BATCHES: usize = 8;
/// How often an idle writer looks at the clock and at whether to stop.
const IDLE_INTERVAL: Duration = Duration::from_millis(100);
/// How long the writer, with time left in its turn, waits for another batch.
const SOURCE_PATIENCE: Duration = Duration::from_millis(20);
/// How long a source gets to close its connections. A client that waits for a broker is left
/// behind.
const SOURCE_GRACE: Duration = Duration::from_secs(1);

/// What one unit reads, and where it keeps its checkpoints.
pub struct Input {
    pub source: Box<dyn Source>,
    pub durability: Option<Durability>,
    /// See [`Feed::is_superseded`].
    pub is_superseded: Box<IsSuperseded>,
}

/// What the writers of all units have in common. Each works with a clone.
#[derive(Clone)]
pub(super) struct Writer {
    applier: Applier,
    chores: Chores,
    horizon: Horizon,
    allow_gap: bool,
}

struct Ingest<'a> {
    holding: &'a mut Arc<Holding>,
    routes: &'a Routes,
    stop: &'a CancellationToken,
    batches: Receiver<Batch>,
    unapplied: Option<Unapplied>,
    applier: Applier,
    chores: Chores,
    checkpoints: Option<Checkpoints>,
    started: Instant,
}

impl Writer {
    pub fn new(horizon: Horizon, max_size: u64, allow_gap: bool, budget: &Budget) -> Self {
        let (applier, chores) = (Applier::new(max_size, horizon), Chores::new(horizon, budget));
        Self { applier, chores, horizon, allow_gap }
    }

    /// Restores the unit, and keeps it up with the log until `stop`, or an error. If it has to be
    /// built again, `holding` is replaced, here and in `routes`.
    pub fn run(
        self,
        input: Input,
        holding: &mut Arc<Holding>,
        routes: &Routes,
        stop: &CancellationToken,
    ) -> anyhow::Result<()> {
        let Self { mut applier, chores, horizon, allow_gap } = self;
        let Input { source, durability, is_superseded } = input;
        let Holding { shared, log_end, .. } = &**holding;
        let started = Instant::now();
        let checkpoints = durability
            .map(|durability| Checkpoints::restore(durability, source.checkpoint_hook(), shared))
            .transpose()?;
        horizon.check_restored(shared.read().latest_horizon())?;
        applier.take_room(&shared.read());
        let from =
            Some(shared.read().bookmark.clone()).filter(|bookmark| !bookmark.offsets.0.is_empty());

        let ((sender, batches), (done, source_ended)) =
            (mpsc::sync_channel(QUEUED_BATCHES), mpsc::channel());
        let screen = Box::new(move |event: &_| horizon.screen(event));
        let (end, span) = (Arc::clone(log_end), Span::current());
        let source_stop = stop.child_token();
        let _stop_source = source_stop.clone().drop_guard();
        let feed =
            Feed { batches: sender, end, stop: source_stop, allow_gap, screen, is_superseded };
        let restored = shared.read().bookmark.offsets.clone();
        thread::Builder::new()
            .name("source".into())
            .spawn(move || done.send(span.in_scope(|| source.read(from, feed))))?;

        let mut ingest = Ingest {
            holding,
            routes,
            stop,
            batches,
            unapplied: None,
            applier,
            chores,
            checkpoints,
            started,
        };
        while !stop.is_cancelled() {
            if let Ok(Err(error)) = source_ended.try_recv() {
                if let Some(HistoryLost { may_mix_logs, .. }) = error.downcast_ref() {
                    ingest.save_what_is_left(&restored, *may_mix_logs);
                }
                return Err(error);
            }
            ingest.step();
        }
        let Ingest { batches, unapplied, checkpoints, .. } = ingest;
        // The source may be waiting for either.
        drop((batches, unapplied));
        checkpoints.map_or(Ok(()), |checkpoints| checkpoints.finish(&holding.shared))?;
        // The next owner of a partition should not wait for that.
        let grace = if holding.share.is_some() { Duration::ZERO } else { SOURCE_GRACE };
        source_ended.recv_timeout(grace).unwrap_or(Ok(()))
    }
}

impl Ingest<'_> {
    /// What has been read may now be nowhere else, so it goes into a checkpoint. The next start
    /// finds the loss again by that checkpoint's bookmark. Where the bookmark may not vouch for all
    /// of the state, the gap is set as well.
    fn save_what_is_left(mut self, restored: &Offsets, may_mix_logs: bool) {
        while self.unapplied.is_none()
            && let Ok(batch) = self.batches.try_recv()
        {
            self.unapplied = Some(batch.into());
            self.take_turn();
        }
        let is_doubtful = may_mix_logs || self.unapplied.is_some();
        self.holding.shared.turn().write(|state| {
            state.history_gap |= is_doubtful && state.bookmark.offsets != *restored;
        });
        if let Some(Err(error)) = self.checkpoints.map(|last| last.finish(&self.holding.shared)) {
            error!("{error:#}");
        }
    }

    fn step(&mut self) {
        let is_capturing = self
            .checkpoints
            .as_mut()
            .is_some_and(|checkpoints| checkpoints.step(&self.holding.shared));
        let until_chores = self.chores.until_due(&self.holding.shared.read());
        let idle = until_chores.min(if is_capturing { Duration::ZERO } else { IDLE_INTERVAL });
        match &self.unapplied {
            // Only a full graph leaves a batch unfinished.
            Some(unapplied) if !unapplied.starts_over() => thread::sleep(idle),
            Some(_) => {}
            None => self.receive(idle),
        }
        if self.unapplied.is_some() || until_chores.is_zero() {
            self.take_turn();
        }
    }

    fn receive(&mut self, patience: Duration) {
        match self.batches.recv_timeout(patience) {
            Ok(batch) => self.unapplied = Some(batch.into()),
            Err(RecvTimeoutError::Timeout) => {}
            // The source has ended, and is about to say why.
            Err(RecvTimeoutError::Disconnected) => thread::sleep(patience.min(SOURCE_PATIENCE)),
        }
    }

    /// The chores that are due, one batch, and more for as long as long searches made the writer
    /// wait.
    fn take_turn(&mut self) {
        if self.unapplied.as_mut().is_some_and(Unapplied::take_starts_over) {
            self.start_over();
        }
        let holding = Arc::clone(self.holding);
        let shared = &holding.shared;
        let mut turn = shared.turn();
        self.chores.step(&mut turn);
        while let Some(unapplied) = self.unapplied.as_mut().filter(|it| !it.starts_over()) {
            let (outcome, applied) = turn.write(|state| self.applier.apply_slice(state, unapplied));
            self.applier.report(unapplied, applied, shared.is_ready());
            Chores::keep_pace(&mut turn, applied);
            if shared.set_paused(outcome == Outcome::Full) {
                match outcome {
                    Outcome::Full => warn!(
                        "ingest is paused: the graph is at --max-size, and waits for \
                         --retention or a higher limit"
                    ),
                    _ => info!("ingest goes on"),
                }
            }
            match outcome {
                Outcome::Full => return,
                Outcome::Unfinished => {}
                Outcome::Finished { caught_up } => {
                    if caught_up && !shared.is_ready() {
                        self.announce_ready();
                    }
                    self.unapplied = None;
                    if let Some(left) = turn.time_left() {
                        self.receive(left.min(SOURCE_PATIENCE));
                    }
                }
            }
        }
        self.applier.take_room(&turn.read());
    }

    /// Puts an empty unit in the place of this one, which calls that are under way keep to.
    fn start_over(&mut self) {
        counter!("timereach_rebuilds_total").increment(1);
        let successor = Arc::new(self.holding.successor(self.stop.child_token()));
        let history_gap = self.holding.shared.read().history_gap;
        successor.shared.turn().write(|state| state.history_gap = history_gap);
        self.routes.replace(self.holding, Arc::clone(&successor));
        *self.holding = successor;
        self.checkpoints.iter_mut().for_each(Checkpoints::start_over);
        self.started = Instant::now();
    }

    fn announce_ready(&self) {
        let size = self.holding.shared.read().size();
        gauge!("timereach_catch_up_seconds").set(self.started.elapsed());
        self.holding.shared.set_ready();
        info!(vertices = size.vertices, edges = size.edges, contacts = size.contacts, "ready");
    }
}
