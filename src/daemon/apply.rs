//! Applies the records of a batch, a slice at a time, and measures that.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use metrics::{Counter, Histogram, counter, histogram};
use tracing::warn;

use super::horizon::{Horizon, Losses};
use super::room::Room;
use crate::event::{Effect, Invalid, LeftOut, Op, Reason, TimeUnit};
use crate::source::{Batch, Origin, Record};
use crate::state::{Editing, State, Unit, Writing};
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
    /// The next event might grow graphs that are at their limit.
    Full,
}

#[derive(Clone)]
pub(super) struct Applier {
    room: Room,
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

#[derive(Clone)]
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

impl Unapplied {
    /// Whether it is for a new state, which has yet to be made.
    pub fn starts_over(&self) -> bool {
        self.batch.starts_over
    }

    pub fn take_starts_over(&mut self) -> bool {
        std::mem::take(&mut self.batch.starts_over)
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
            room: Room::new(max_size),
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

    /// Tells the member's other units how much of the size limit this one takes.
    pub fn take_room(&mut self, unit: &Unit) {
        self.room.take(unit.load());
    }

    /// Returns how many records it applied, too. The unit's offsets are exact after each.
    pub fn apply_slice(
        &mut self,
        unit: &mut Writing<'_, '_>,
        unapplied: &mut Unapplied,
    ) -> (Outcome, usize) {
        let (first, deadline) = (unapplied.next, Instant::now() + SLICE_TIME);
        let limit = self.room.take(unit.load());
        unit.history_gap |= unapplied.batch.follows_gap;
        while let Some(record) = unapplied.batch.records.get(unapplied.next) {
            let name = record.change.graph();
            if unit.load() >= limit && !unit.has_name(name) {
                return (Outcome::Full, unapplied.next - first);
            }
            let load = unit.load();
            let mut graph = Unit::edit(unit, name);
            let limit = (limit + graph.size().total()).saturating_sub(load);
            if let ControlFlow::Break(outcome) =
                self.apply_run(&mut graph, unapplied, limit, deadline)
            {
                return (outcome, unapplied.next - first);
            }
        }
        unit.set_bookmark(std::mem::take(&mut unapplied.batch.bookmark));
        (Outcome::Finished { caught_up: unapplied.batch.caught_up }, unapplied.next - first)
    }

    /// Applies the next records for as long as they are this graph's, and it is below `limit`.
    #[inline]
    fn apply_run(
        &mut self,
        state: &mut Editing<'_, Writing<'_, '_>>,
        Unapplied { batch, next }: &mut Unapplied,
        limit: u64,
        deadline: Instant,
    ) -> ControlFlow<Outcome> {
        let (first, records, graph) =
            (*next, batch.records.len(), &batch.records[*next].change.graph);
        let is_own = |record: &&Record| record.change.graph == *graph;
        while batch.records.get(*next).filter(is_own).is_some() {
            if (*next - first).is_multiple_of(State::EVENTS_TO_WARM)
                && batch.records.get(*next + 1).filter(is_own).is_some()
            {
                let coming = batch.records[*next..].iter().take(State::EVENTS_TO_WARM);
                state.warm(coming.take_while(is_own).filter_map(|record| record.change.event()));
            }
            let record = &batch.records[*next];
            let mut is_late = false;
            match &record.change.effect {
                Effect::Event(event) if self.losses.note(event, graph.as_ref(), state) => {
                    // It adds nothing, but a keyed row still replaces its earlier version.
                    State::change_under(state, &record.change);
                }
                Effect::Event(event) if event.may_grow_graph() && state.size().total() >= limit => {
                    return ControlFlow::Break(Outcome::Full);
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
                        state.unit.rejected_events += 1;
                        self.rejected[invalid.reason as usize].increment(1);
                    } else if let Effect::LeftOut(why) = other {
                        self.left_out[*why as usize].increment(1);
                    }
                    is_late = Instant::now() > deadline;
                }
            }
            state.unit.bookmark.offsets.set(record.partition, record.next_offset);
            *next += 1;
            if is_late && *next < records {
                return ControlFlow::Break(Outcome::Unfinished);
            }
        }
        ControlFlow::Continue(())
    }

    /// Reports on a slice of `count` records once queries can see it. Logging may block, so this is
    /// not done under the lock.
    pub fn report(&mut self, Unapplied { batch, next }: &Unapplied, count: usize, is_ready: bool) {
        for meter in self.ops.iter_mut().filter(|meter| meter.unreported > 0) {
            meter.applied.increment(std::mem::take(&mut meter.unreported));
        }
        self.behind_horizon.increment(self.losses.take_uncounted());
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
