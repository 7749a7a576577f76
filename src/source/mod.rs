//! Logs to read from, Kafka or a file: batches of decoded records with their offsets.

pub mod file;
mod http;
pub mod kafka;
mod log_end;
mod registry;
mod tally;

pub use log_end::LogEnd;
pub use registry::SchemaRegistry;
pub use tally::Tally;

use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender, TryRecvError, TrySendError};
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::event::{Change, Effect, Event, Invalid};
use crate::state::{Bookmark, Offsets};

const MAX_BATCH_RECORDS: usize = 2048;
/// Between two tries to hand a batch to a writer that has enough of them for now.
const RETRY_INTERVAL: Duration = Duration::from_millis(1);
/// The same, once the writer has taken none for a second.
const SLOW_RETRY_INTERVAL: Duration = Duration::from_millis(50);

pub trait Source: Send {
    /// Reads on from a checkpoint's bookmark, or from the start, until the feed is closed.
    fn read(self: Box<Self>, from: Option<Bookmark>, feed: Feed) -> anyhow::Result<()>;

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
    /// The state is to be dropped, and this is the first batch of a new one.
    pub starts_over: bool,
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
    pub is_superseded: Box<IsSuperseded>,
}

/// It gives up, and says yes, once the token is cancelled.
pub type IsSuperseded = dyn Fn(&CancellationToken) -> bool + Send;

/// Rejects a valid event that the daemon will not apply. The source asks, since it alone can name
/// the record's origin and send its dead letter.
pub type Screen = dyn Fn(&Event) -> Result<(), Invalid> + Send + Sync;

/// The log no longer holds what the state needs next.
#[derive(Debug, thiserror::Error)]
#[error(
    "{what}. Answers could miss journeys, so the daemon stops. {}",
    remedy.unwrap_or(
        "Either start from a later checkpoint of another replica, or empty --data-dir to rebuild from \
         what the log holds now, or pass --allow-gap to keep the graph and go on with history_gap set"
    )
)]
pub struct HistoryLost {
    pub what: String,
    /// Whether records of another log may have been delivered before this was found.
    pub may_mix_logs: bool,
    /// What to do, if the usual remedies do not help.
    pub remedy: Option<&'static str>,
}

impl HistoryLost {
    fn new(what: String) -> Self {
        Self { what, may_mix_logs: false, remedy: None }
    }

    fn of_mixed_logs(what: String) -> Self {
        Self { may_mix_logs: true, ..Self::new(what) }
    }
}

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
    fn send(&self, batch: Batch) -> bool {
        self.send_while(batch, |_| {})
    }

    /// Like [`send`](Self::send), and tells `meanwhile` now and then how long it has waited.
    ///
    /// Offsets may fall at a gap, and the old ones would seem to include any new end of the log. So
    /// for such a batch, this also waits until it has been applied.
    fn send_while(&self, batch: Batch, mut meanwhile: impl FnMut(Duration)) -> bool {
        let (_receipt, applied) =
            (batch.follows_gap || batch.starts_over).then(mpsc::channel).unzip();
        let start = Instant::now();
        let mut sent = self.batches.try_send(Batch { _receipt, ..batch });
        let is_applied =
            |applied: &mpsc::Receiver<()>| applied.try_recv() != Err(TryRecvError::Empty);
        loop {
            match sent {
                Err(TrySendError::Disconnected(_)) => return false,
                Ok(()) if applied.as_ref().is_none_or(is_applied) => {
                    return !self.stop.is_cancelled();
                }
                _ => {}
            }
            let waited = start.elapsed();
            meanwhile(waited);
            std::thread::sleep(if waited.as_secs() == 0 {
                RETRY_INTERVAL
            } else {
                SLOW_RETRY_INTERVAL
            });
            if let Err(TrySendError::Full(batch)) = sent {
                sent = self.batches.try_send(batch);
            }
        }
    }

    fn check_current(&self) -> Result<(), Superseded> {
        if (self.is_superseded)(&self.stop) { Err(Superseded) } else { Ok(()) }
    }

    fn tolerate(&self, lost: HistoryLost) -> anyhow::Result<()> {
        self.check_current()?;
        if !self.allow_gap {
            return Err(lost.into());
        }
        warn!("{}; going on with history_gap set, since --allow-gap was given", lost.what);
        Ok(())
    }
}
