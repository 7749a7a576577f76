//! A unit's one writer: applies batches in short slices, and does the chores in between.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use metrics::gauge;
use tracing::{Span, error, info, warn};

use super::apply::{Applier, Outcome, Unapplied};
use super::checkpoints::{Checkpoints, Durability};
use super::chores::Chores;
use super::horizon::Horizon;
use crate::service::{Budget, Holding};
use crate::source::{Batch, Feed, HistoryLost, Source};
use crate::state::{Offsets, Shared};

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
    pub is_superseded: Box<dyn Fn() -> bool + Send>,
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
    shared: &'a Shared,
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

    /// Restores the unit, and keeps it up with the log until it is stopped, or an error.
    pub fn run(self, input: Input, holding: &Holding) -> anyhow::Result<()> {
        let Self { mut applier, chores, horizon, allow_gap } = self;
        let Input { source, durability, is_superseded } = input;
        let Holding { shared, log_end, stop, .. } = holding;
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
        let feed =
            Feed { batches: sender, end, stop: stop.clone(), allow_gap, screen, is_superseded };
        let may_mix_logs = source.may_mix_logs();
        let restored = shared.read().bookmark.offsets.clone();
        thread::Builder::new()
            .name("source".into())
            .spawn(move || done.send(span.in_scope(|| source.read(from, feed))))?;

        let mut ingest =
            Ingest { shared, batches, unapplied: None, applier, chores, checkpoints, started };
        while !stop.is_cancelled() {
            if let Ok(Err(error)) = source_ended.try_recv() {
                if error.is::<HistoryLost>() {
                    ingest.save_what_is_left(&restored, may_mix_logs);
                }
                return Err(error);
            }
            ingest.step();
        }
        let Ingest { batches, unapplied, checkpoints, .. } = ingest;
        // The source may be waiting for either.
        drop((batches, unapplied));
        checkpoints.map_or(Ok(()), |checkpoints| checkpoints.finish(shared))?;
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
        self.shared.turn().write(|state| {
            state.history_gap |= is_doubtful && state.bookmark.offsets != *restored;
        });
        if let Some(Err(error)) = self.checkpoints.map(|last| last.finish(self.shared)) {
            error!("{error:#}");
        }
    }

    fn step(&mut self) {
        let is_capturing =
            self.checkpoints.as_mut().is_some_and(|checkpoints| checkpoints.step(self.shared));
        let until_chores = self.chores.until_due(&self.shared.read());
        let idle = until_chores.min(if is_capturing { Duration::ZERO } else { IDLE_INTERVAL });
        match &self.unapplied {
            // Only a full graph leaves a batch unfinished.
            Some(_) => thread::sleep(idle),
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
        let mut turn = self.shared.turn();
        self.chores.step(&mut turn);
        while let Some(unapplied) = &mut self.unapplied {
            let (outcome, applied) = turn.write(|state| self.applier.apply_slice(state, unapplied));
            self.applier.report(unapplied, applied, self.shared.is_ready());
            Chores::keep_pace(&mut turn, applied);
            if self.shared.set_paused(outcome == Outcome::Full) {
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
                    if caught_up && !self.shared.is_ready() {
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

    fn announce_ready(&self) {
        let size = self.shared.read().size();
        gauge!("timereach_catch_up_seconds").set(self.started.elapsed());
        self.shared.set_ready();
        info!(vertices = size.vertices, edges = size.edges, contacts = size.contacts, "ready");
    }
}
