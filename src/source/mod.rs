//! Logs to read from, Kafka or a file: batches of decoded records with their offsets.

pub mod file;
pub mod kafka;
mod log_end;
mod registry;
mod tally;

pub use log_end::LogEnd;
pub use registry::SchemaRegistry;
pub use tally::Tally;

use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};

use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::event::{Change, Effect, Event, Invalid};
use crate::state::{Bookmark, Offsets};

const MAX_BATCH_RECORDS: usize = 2048;

pub trait Source: Send {
    /// Reads on from a checkpoint's bookmark, or from the start, until the feed is closed.
    fn read(self: Box<Self>, from: Option<Bookmark>, feed: Feed) -> anyhow::Result<()>;

    /// Whether it may have delivered records of another log by the time it finds its own lost.
    fn may_mix_logs(&self) -> bool {
        true
    }

    /// Whatever has to go with each checkpoint.
    fn checkpoint_hook(&self) -> Option<Box<dyn CheckpointHook>> {
        None
    }
}

/// Called around the writing of a checkpoint, on that thread. Neither call takes long.
pub trait CheckpointHook: Send {
    fn before(&self);
    fn after(&self, offsets: &Offsets);
}

pub struct Record {
    pub partition: i32,
    /// The first offset after this record.
    pub next_offset: i64,
    pub timestamp_ms: Option<i64>,
    pub origin: Origin,
    pub change: Change,
}

#[derive(Clone, Copy)]
pub enum Origin {
    Offset(i64),
    Line(u64),
    /// From 1, in a file that has no lines.
    Row(u64),
}

impl std::fmt::Display for Origin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Offset(offset) => write!(f, "offset {offset}"),
            Self::Line(line) => write!(f, "line {line}"),
            Self::Row(row) => write!(f, "row {row}"),
        }
    }
}

#[derive(Default)]
pub struct Batch {
    pub records: Vec<Record>,
    /// The place after the last record. It may be further on, past offsets that hold none.
    pub bookmark: Bookmark,
    /// This batch ends at or after the end that the log had at start-up.
    pub caught_up: bool,
    /// Records before this batch were lost.
    pub follows_gap: bool,
    /// Dropped with the batch, which tells a waiting source that it has been applied.
    _receipt: Option<mpsc::Sender<()>>,
}

/// Where a source delivers.
pub struct Feed {
    pub batches: SyncSender<Batch>,
    pub end: Arc<LogEnd>,
    pub stop: CancellationToken,
    /// Whether to go on when records have been lost.
    pub allow_gap: bool,
    pub screen: Box<Screen>,
    /// Whether the state is no longer the best there is. It is asked before any loss is believed, and
    /// may take its time.
    pub is_superseded: Box<dyn Fn() -> bool + Send>,
}

/// Rejects a valid event that the daemon will not apply. The source asks, since it alone can name
/// the record's origin and send its dead letter.
pub type Screen = dyn Fn(&Event) -> Result<(), Invalid> + Send + Sync;

/// The log no longer holds what the state needs next.
#[derive(Debug, thiserror::Error)]
#[error(
    "{0}. Answers could miss journeys, so the daemon stops. Either start from a later checkpoint of another \
     replica, or empty --data-dir to rebuild from what the log holds now, or pass --allow-gap to keep the graph \
     and go on with history_gap set"
)]
pub struct HistoryLost(pub String);

/// What the log no longer holds may be in another member's checkpoint.
#[derive(Debug, thiserror::Error)]
#[error("another member has been further")]
pub struct Superseded;

impl Feed {
    #[inline]
    fn screened(&self, mut change: Change) -> Change {
        if let Some(event) = change.event()
            && let Err(invalid) = (self.screen)(event)
        {
            change.effect = Effect::Rejected(invalid);
        }
        change
    }

    /// Waits for room. Returns false once the daemon is stopping.
    ///
    /// Offsets may fall at a gap, and the old ones would seem to include any new end of the log. So
    /// for such a batch, this also waits until it has been applied.
    fn send(&self, batch: Batch) -> bool {
        let (_receipt, applied) = batch.follows_gap.then(mpsc::channel).unzip();
        let is_sent = self.batches.send(Batch { _receipt, ..batch }).is_ok();
        applied.inspect(|applied| _ = applied.recv());
        is_sent && !self.stop.is_cancelled()
    }

    fn check_current(&self) -> Result<(), Superseded> {
        if (self.is_superseded)() { Err(Superseded) } else { Ok(()) }
    }

    fn tolerate(&self, lost: HistoryLost) -> anyhow::Result<()> {
        self.check_current()?;
        if !self.allow_gap {
            return Err(lost.into());
        }
        warn!("{}; going on with history_gap set, since --allow-gap was given", lost.0);
        Ok(())
    }
}
