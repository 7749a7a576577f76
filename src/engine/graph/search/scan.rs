//! The connection scan: one pass over the log, in the search's own time.
//!
//! Invariant: when a contact has its turn, everything that happens up to then has been settled. So
//! whether it can be caught is known. The exception is contacts that take no time: at one instant
//! they chain in any order, so such an instant is read again until nothing more happens.

use std::ops::Range;

use super::meter::{Interrupted, Meter, QUEUE};
use crate::engine::store::{Log, Run};
use crate::engine::time::Step;
use crate::engine::{Direction, Time, VertexId};

/// Sorting an instant's contacts takes about as long as reading them this many times.
const MAX_PASSES: usize = if cfg!(test) { 2 } else { 24 };

/// What a scan carries along: who has been reached, and what is on its way.
pub(super) trait Front {
    const DIRECTION: Direction;

    /// A quick test of a step's two ends, which every useful step passes.
    fn filter(&self) -> impl Fn(VertexId, VertexId) -> bool;

    /// Passes over the contacts before `end` that need not be followed. Returns where it stopped.
    #[inline(always)]
    fn pass(&mut self, run: &Run<'_>, range: Range<usize>, end: Time) -> usize {
        run.find(range, end, self.filter())
    }

    fn follow(&mut self, step: Step);

    /// When the next thing happens, or `Time::MAX`.
    fn due(&self) -> Time;

    /// Lets it happen. Returns the vertex that can now be left, if any.
    fn settle(&mut self, meter: &mut Meter<'_>) -> Result<Option<VertexId>, Interrupted>;

    /// The first time that is of no interest. `Time::MIN` ends the search.
    fn end(&self) -> Time;
}

/// Scans from `clock` to the front's end, or for about `budget`. Returns the new clock: all that
/// comes before it has been dealt with.
pub(super) fn scan<F: Front>(
    front: &mut F,
    log: &Log,
    clock: Time,
    budget: usize,
    meter: &mut Meter<'_>,
) -> Result<Time, Interrupted> {
    let stop = meter.spent().saturating_add(budget);
    // The turn of the last contact that was passed. A scan can only be resumed after that instant.
    let mut passed = Time::MIN;
    let is_over = |front: &F, next, passed, meter: &Meter<'_>| {
        front.end() <= next || meter.spent() >= stop && passed < next
    };
    for run in log.runs(F::DIRECTION, clock) {
        let (run, mut at) = (run.going(F::DIRECTION), 0);
        while at < run.len() {
            let turn = run.turn(at);
            while front.due() <= turn {
                if is_over(front, front.due(), passed, meter) {
                    return Ok(front.due());
                }
                front.settle(meter)?;
            }
            if is_over(front, turn, passed, meter) {
                return Ok(turn);
            }
            let (open, end) = match stop.saturating_sub(meter.spent()) {
                0 => (run.len(), Time(turn.0 + 1)),
                left => (at + left.min(run.len() - at), front.due().min(front.end())),
            };
            let next = front.pass(&run, at..open, end);
            meter.spend(next - at + 1)?;
            passed = if next > at { run.turn(next - 1) } else { passed };
            at = next;
            if at == open || end <= run.turn(at) {
                continue;
            }
            let (step, now) = (run.step(at), run.turn(at));
            front.follow(step);
            if passed == now && step.departure() == step.arrival() && front.due() == now {
                at = finish_instant(front, log, &run, at, meter)?;
                if front.end() <= now {
                    return Ok(now);
                }
            } else {
                (passed, at) = (now, at + 1);
            }
        }
    }
    while !is_over(front, front.due(), passed, meter) {
        front.settle(meter)?;
    }
    Ok(front.due())
}

/// Follows all contacts that have their turn with the one at `at`, and returns where they end.
#[inline(never)]
fn finish_instant<F: Front>(
    front: &mut F,
    log: &Log,
    run: &Run<'_>,
    at: usize,
    meter: &mut Meter<'_>,
) -> Result<usize, Interrupted> {
    let now = run.turn(at);
    if let Some(instant) = run.instant(at) {
        return exhaust(front, &[run.part(instant.clone())], now, meter).map(|()| instant.end);
    }
    let runs = log.runs(F::DIRECTION, now).filter(|run| run.len() > 0).map(|run| run.through(now));
    let instant: Vec<_> = runs.take_while(|run| run.len() > 0).collect();
    exhaust(front, &instant, now, meter).map(|()| run.through(now).len())
}

/// Follows the contacts of one instant until nothing more happens.
fn exhaust<F: Front>(
    front: &mut F,
    instant: &[Run<'_>],
    now: Time,
    meter: &mut Meter<'_>,
) -> Result<(), Interrupted> {
    let mut opened = Vec::new();
    settle_by(front, now, |_| {}, meter)?;
    for pass in 1..=MAX_PASSES {
        let mut has_opened = false;
        let mut note = |v| {
            has_opened = true;
            opened.extend((pass == MAX_PASSES).then_some(v));
        };
        for run in instant {
            let (run, mut from) = (run.going(F::DIRECTION), 0);
            meter.spend(run.len())?;
            while now < front.end()
                && let at = { run.find(from..run.len(), Time::MAX, front.filter()) }
                && at < run.len()
            {
                front.follow(run.step(at));
                settle_by(front, now, &mut note, meter)?;
                from = at + 1;
            }
        }
        if !has_opened || front.end() <= now {
            return Ok(());
        }
    }
    // A chain that runs against the log's order would take a pass for each hop.
    let steps = instant.iter().flat_map(|run| (0..run.len()).map(|at| run.step(at)));
    let mut steps: Vec<_> = steps.collect();
    meter.spend(steps.len() * MAX_PASSES)?;
    steps.sort_unstable_by_key(|step| step.from);
    while let Some(v) = opened.pop() {
        let onward = &steps[steps.partition_point(|step| step.from < v)..];
        for &step in onward.iter().take_while(|step| step.from == v) {
            meter.spend(QUEUE)?;
            if front.filter()(step.from, step.to) {
                front.follow(step);
                settle_by(front, now, |v| opened.push(v), meter)?;
            }
        }
    }
    Ok(())
}

#[inline]
fn settle_by(
    front: &mut impl Front,
    now: Time,
    mut opened: impl FnMut(VertexId),
    meter: &mut Meter<'_>,
) -> Result<(), Interrupted> {
    while front.due() <= now && now < front.end() {
        front.settle(meter)?.into_iter().for_each(&mut opened);
    }
    Ok(())
}
