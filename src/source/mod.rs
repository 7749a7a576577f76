//! Logs to read from, Kafka or a file: batches of decoded records with their offsets.

pub mod file;
pub mod kafka;
mod log_end;

pub use log_end::LogEnd;

use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};

use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::event::{Event, Invalid};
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
    pub event: Result<Event, Box<Rejection>>,
}

pub struct Rejection {
    pub origin: Origin,
    pub invalid: Invalid,
}

pub enum Origin {
    Offset(i64),
    Line(u64),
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

impl Feed {
    #[inline]
    fn screened(&self, event: Result<Event, Invalid>) -> Result<Event, Invalid> {
        event.and_then(|event| (self.screen)(&event).map(|()| event))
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

    fn tolerate(&self, lost: HistoryLost) -> Result<(), HistoryLost> {
        if !self.allow_gap {
            return Err(lost);
        }
        warn!("{}; going on with history_gap set, since --allow-gap was given", lost.0);
        Ok(())
    }
}
