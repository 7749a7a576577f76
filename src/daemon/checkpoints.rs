//! When checkpoints are taken. The writer captures one between batches; another thread stores it.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use metrics::{counter, gauge, histogram};
use tracing::{Span, debug, error, warn};

use crate::event::TimeUnit;
use crate::source::CheckpointHook;
use crate::state::checkpoint::{Checkpoint, Folder, Local, Settings, Store};
use crate::state::{Offsets, Shared, Unit};

/// How much is captured between two batches: a few hundred microseconds' worth.
const BYTES_PER_STEP: usize = 32 * 1024;
/// The thread that writes a checkpoint out takes a third of a core at most.
const REST_PER_WORK: u32 = 2;
const CLEAR_GAP_INTERVAL: Duration = Duration::from_secs(1);

pub struct Durability {
    pub store: Box<dyn Store>,
    /// What messages call it.
    pub place: String,
    /// Whether an operator has asked to clear the history gap. A request counts once.
    pub take_clear_gap: Box<dyn Fn() -> bool + Send>,
    pub interval: Duration,
    pub settings: Settings,
}

impl Durability {
    pub fn in_folder(path: &Path, interval: Duration, settings: Settings) -> anyhow::Result<Self> {
        let owned = path.to_owned();
        Ok(Self {
            store: Box::new(Local(Folder::open(path)?)),
            place: format!("the data folder {path:?}"),
            take_clear_gap: Box::new(move || Folder::take_clear_gap(&owned)),
            interval,
            settings,
        })
    }
}

pub(super) struct Checkpoints {
    place: String,
    take_clear_gap: Box<dyn Fn() -> bool + Send>,
    interval: Duration,
    settings: Settings,
    /// With when it was begun.
    to_store: Sender<(Checkpoint, Instant)>,
    stored: Receiver<std::io::Result<()>>,
    /// Set at shutdown, when there is no ingest to leave room for.
    is_last: Arc<AtomicBool>,
    /// What the last durable checkpoint holds.
    saved: Version,
    /// Since when the state has differed from that.
    unsaved_since: Option<Instant>,
    attempt: Option<Attempt>,
    next_attempt: Instant,
    next_gap_check: Instant,
}

#[derive(PartialEq, Eq)]
struct Version {
    revision: u64,
    offsets: Offsets,
    history_gap: bool,
}

struct Attempt {
    version: Version,
    started: Instant,
    /// Until it needs the state no more, and has gone to be stored.
    capturing: Option<Checkpoint>,
}

impl Version {
    fn of(state: &Unit) -> Self {
        Self {
            revision: state.revision(),
            offsets: state.bookmark.offsets.clone(),
            history_gap: state.history_gap,
        }
    }
}

impl Checkpoints {
    /// Puts the last checkpoint, if there is one, into `shared`.
    pub fn restore(
        durability: Durability,
        hook: Option<Box<dyn CheckpointHook>>,
        shared: &Shared,
    ) -> anyhow::Result<Self> {
        let Durability { mut store, place, take_clear_gap, interval, settings } = durability;
        let loaded = store.load(&settings).with_context(|| format!("in {place}"))?;
        counter!("timereach_checkpoints_damaged_total").increment(loaded.damaged);
        if let Some(restored) = loaded.unit {
            if restored.history_gap {
                warn!(
                    "history_gap is set: records were lost before this start; `timereach \
                     clear-gap` clears it"
                );
            }
            shared.turn().write(|state| **state = restored);
        }

        let ((to_store, checkpoints), (report, stored)) = (mpsc::channel(), mpsc::channel());
        let is_last = Arc::<AtomicBool>::default();
        let (hurry, span) = (Arc::clone(&is_last), Span::current());
        thread::Builder::new().name("checkpoint".into()).spawn(move || {
            let _in_span = span.enter();
            for (checkpoint, started) in checkpoints {
                _ = report.send(save(&mut *store, hook.as_deref(), checkpoint, started, &hurry));
            }
        })?;
        let (now, saved) = (Instant::now(), Version::of(&shared.read()));
        Ok(Self {
            place,
            take_clear_gap,
            interval,
            settings,
            to_store,
            stored,
            is_last,
            saved,
            unsaved_since: None,
            attempt: None,
            next_attempt: now + interval,
            next_gap_check: now,
        })
    }

    /// Does a little of whatever is due, and returns whether a capture wants more steps.
    pub fn step(&mut self, shared: &Shared) -> bool {
        let now = Instant::now();
        if let Ok(result) = self.stored.try_recv() {
            _ = self.conclude(result);
        }
        if self.next_gap_check <= now {
            self.next_gap_check = now + CLEAR_GAP_INTERVAL;
            if (self.take_clear_gap)()
                && shared.turn().write(|state| std::mem::take(&mut state.history_gap))
            {
                warn!("history_gap is cleared, at the operator's request");
                self.next_attempt = now;
            }
        }
        let state = shared.read();
        if self.unsaved_since.is_none() && Version::of(&state) != self.saved {
            self.unsaved_since = Some(now);
        }
        shared.set_unsaved_since(self.unsaved_since);
        if self.attempt.is_none() && self.next_attempt <= now {
            self.next_attempt = now + self.interval;
            self.begin(&state);
        }
        self.capture(&state, BYTES_PER_STEP)
    }

    /// For when the state has been replaced by another, whose revisions count from the start.
    pub fn start_over(&mut self) {
        self.settle();
        self.saved =
            Version { revision: u64::MAX, offsets: Offsets::default(), history_gap: false };
    }

    /// Waits for a checkpoint that is on its way to the disk, and drops one that is half captured.
    fn settle(&mut self) {
        if self.attempt.as_ref().is_some_and(|attempt| attempt.capturing.is_none())
            && let Ok(result) = self.stored.recv()
        {
            _ = self.conclude(result);
        }
        self.attempt = None;
    }

    /// Makes the state durable as it is now.
    pub fn finish(mut self, shared: &Shared) -> anyhow::Result<()> {
        let state = shared.read();
        self.is_last.store(true, Ordering::Relaxed);
        self.settle();
        self.begin(&state);
        self.capture(&state, usize::MAX);
        if self.attempt.is_some() {
            self.conclude(self.stored.recv()?)
                .context("cannot write the last checkpoint; the one before it stands")?;
        }
        Ok(())
    }

    /// Begins a checkpoint if anything has changed.
    fn begin(&mut self, state: &Unit) {
        let version = Version::of(state);
        if version == self.saved {
            self.unsaved_since = None;
        } else {
            let capturing = Some(state.begin_checkpoint(&self.settings));
            self.attempt = Some(Attempt { version, started: Instant::now(), capturing });
        }
    }

    /// Returns whether there is more to capture.
    fn capture(&mut self, state: &Unit, bytes: usize) -> bool {
        let Some(Attempt { capturing, started, .. }) = &mut self.attempt else { return false };
        if let Some(checkpoint) = capturing.take_if(|checkpoint| checkpoint.capture(state, bytes)) {
            _ = self.to_store.send((checkpoint, *started));
        }
        capturing.is_some()
    }

    fn conclude(&mut self, result: std::io::Result<()>) -> std::io::Result<()> {
        let attempt = self.attempt.take().expect("only an attempt is stored");
        match &result {
            Ok(()) => (self.saved, self.unsaved_since) = (attempt.version, None),
            Err(error) => error!(
                "cannot write a checkpoint to {}; the one before it stands: {error}",
                self.place
            ),
        }
        result
    }
}

fn save(
    store: &mut dyn Store,
    hook: Option<&dyn CheckpointHook>,
    checkpoint: Checkpoint,
    started: Instant,
    is_last: &AtomicBool,
) -> std::io::Result<()> {
    let (offsets, mut rested) = (checkpoint.offsets().clone(), Instant::now());
    let bytes = checkpoint.into_bytes(|| {
        if !is_last.load(Ordering::Relaxed) {
            thread::sleep(rested.elapsed() * REST_PER_WORK);
            rested = Instant::now();
        }
    });
    hook.inspect(|hook| hook.before());
    let size = bytes.len();
    let result = store.save(bytes, &offsets);
    let outcome = if result.is_ok() { "written" } else { "failed" };
    counter!("timereach_checkpoints_total", "outcome" => outcome).increment(1);
    result?;
    histogram!("timereach_checkpoint_duration_seconds").record(started.elapsed());
    gauge!("timereach_checkpoint_size_bytes").set(size as f64);
    gauge!("timereach_checkpoint_timestamp_seconds")
        .set(TimeUnit::S.before_now(Duration::ZERO) as f64);
    debug!(bytes = size, "wrote a checkpoint");
    hook.inspect(|hook| hook.after(&offsets));
    Ok(())
}
