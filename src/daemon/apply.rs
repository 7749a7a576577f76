//! Applies the records of a batch, a slice at a time, and measures that.

use std::time::{Duration, Instant};

use metrics::{Counter, Histogram, counter, histogram};
use tracing::warn;

use super::horizon::{Horizon, Losses};
use crate::event::{Effect, Invalid, LeftOut, Op, Reason, TimeUnit};
use crate::source::{Batch, Origin, Record};
use crate::state::{State, Writing};
use crate::throttle::Throttle;

/// How long the writer keeps quick queries out. One update that takes longer is not split.
pub(super) const SLICE_TIME: Duration = Duration::from_micros(200);
/// Reading the clock costs as much as a cheap update, so of contacts only one in this many is
/// timed.
const CONTACTS_PER_SAMPLE: usize = 16;

/// A batch, and how far it has been applied.
pub(super) struct Unapplied {
    batch: Batch,
    next: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Unfinished,
    Finished {
        caught_up: bool,
    },
    /// The next event might grow a graph that is at its limit.
    Full,
}

pub(super) struct Applier {
    max_size: u64,
    horizon: Horizon,
    losses: Losses,
    behind_horizon: Counter,
    ops: [OpMeter; Op::ALL.len()],
    rejected: [Counter; Reason::ALL.len()],
    left_out: [Counter; LeftOut::ALL.len()],
    delay: Histogram,
    /// Of the first record in the last slice.
    timestamp_ms: Option<i64>,
}

struct OpMeter {
    duration: Histogram,
    applied: Counter,
    unreported: u64,
}

impl From<Batch> for Unapplied {
    fn from(batch: Batch) -> Self {
        Self { batch, next: 0 }
    }
}

impl Applier {
    pub fn new(max_size: u64, horizon: Horizon) -> Self {
        let ops = Op::ALL.map(|op| OpMeter {
            duration: histogram!("timereach_update_duration_seconds", "op" => op.name()),
            applied: counter!("timereach_events_applied_total", "op" => op.name()),
            unreported: 0,
        });
        let rejected = Reason::ALL
            .map(|reason| counter!("timereach_events_rejected_total", "reason" => reason.name()));
        let left_out = LeftOut::ALL
            .map(|why| counter!("timereach_rows_left_out_total", "reason" => why.name()));
        Self {
            max_size,
            horizon,
            losses: Losses::default(),
            behind_horizon: counter!("timereach_events_behind_horizon_total"),
            ops,
            rejected,
            left_out,
            delay: histogram!("timereach_ingest_delay_seconds"),
            timestamp_ms: None,
        }
    }

    /// Returns how many records it applied, too. The state's offsets are exact after each.
    pub fn apply_slice(
        &mut self,
        state: &mut Writing<'_, '_>,
        Unapplied { batch, next }: &mut Unapplied,
    ) -> (Outcome, usize) {
        let (first, deadline) = (*next, Instant::now() + SLICE_TIME);
        state.history_gap |= batch.follows_gap;
        let records = batch.records.len();
        while *next < records {
            if (*next - first).is_multiple_of(State::EVENTS_TO_WARM) {
                let coming = batch.records[*next..].iter().take(State::EVENTS_TO_WARM);
                state.warm(coming.filter_map(|record| record.change.event()));
            }
            let record = &batch.records[*next];
            let mut is_late = false;
            match &record.change.effect {
                Effect::Event(event) if self.losses.note(event, state) => {
                    // It adds nothing, but a keyed row still replaces its earlier version.
                    State::change_under(state, &record.change);
                }
                Effect::Event(event)
                    if event.may_grow_graph() && state.size().total() >= self.max_size =>
                {
                    return (Outcome::Full, *next - first);
                }
                Effect::Event(event) => {
                    let meter = &mut self.ops[event.op() as usize];
                    let start = (event.op() != Op::Contact || *next % CONTACTS_PER_SAMPLE == 0)
                        .then(Instant::now);
                    State::change_under(state, &record.change);
                    meter.unreported += 1;
                    if let Some(start) = start {
                        let end = Instant::now();
                        meter.duration.record(end - start);
                        is_late = end > deadline;
                    }
                    self.timestamp_ms = self.timestamp_ms.or(record.timestamp_ms);
                }
                other => {
                    State::change_under(state, &record.change);
                    if let Effect::Rejected(invalid) = other {
                        state.rejected_events += 1;
                        self.rejected[invalid.reason as usize].increment(1);
                    } else if let Effect::LeftOut(why) = other {
                        self.left_out[*why as usize].increment(1);
                    }
                    is_late = Instant::now() > deadline;
                }
            }
            state.bookmark.offsets.set(record.partition, record.next_offset);
            *next += 1;
            if is_late && *next < records {
                return (Outcome::Unfinished, *next - first);
            }
        }
        state.bookmark = std::mem::take(&mut batch.bookmark);
        (Outcome::Finished { caught_up: batch.caught_up }, *next - first)
    }

    /// Reports on a slice of `count` records once queries can see it. Logging may block, so this is
    /// not done under the lock.
    pub fn report(&mut self, Unapplied { batch, next }: &Unapplied, count: usize, is_ready: bool) {
        for meter in self.ops.iter_mut().filter(|meter| meter.unreported > 0) {
            meter.applied.increment(std::mem::take(&mut meter.unreported));
        }
        self.behind_horizon.absolute(self.losses.latecomers());
        self.losses.warn(&self.horizon);
        // The age of the backlog at start-up is no delay of the daemon's.
        if let Some(timestamp_ms) = self.timestamp_ms.take().filter(|_| is_ready) {
            let now_us = TimeUnit::Us.before_now(Duration::ZERO);
            self.delay.record((now_us as f64 / 1e6 - timestamp_ms as f64 / 1e3).max(0.0));
        }
        for record in &batch.records[next - count..*next] {
            if let Effect::Rejected(invalid) = &record.change.effect {
                log_rejection(record, invalid);
            }
        }
    }
}

fn log_rejection(Record { partition, origin, .. }: &Record, invalid: &Invalid) {
    static THROTTLE: Throttle = Throttle::new(20, 10);
    let (Some(suppressed), reason) = (THROTTLE.admit(), invalid.reason.name()) else { return };
    match origin {
        Origin::Offset(offset) => {
            warn!(partition, offset, reason, suppressed, "rejected a record: {invalid}")
        }
        Origin::Line(line) => warn!(line, reason, suppressed, "skipped a row: {invalid}"),
        Origin::Row(row) => warn!(row, reason, suppressed, "skipped a row: {invalid}"),
    }
}
