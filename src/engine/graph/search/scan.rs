//! The scan: one pass over the log, in the search's own time.
//!
//! Invariant: when a contact has its turn, everything that happens up to then has been settled. So
//! whether it can be caught is known. The exception is contacts that take no time: at one instant
//! they chain in any order, so such an instant is read again until nothing more happens.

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

    /// Passes over the contacts that need not be followed, up to `last`, and returns how many.
    #[inline(always)]
    fn pass(&mut self, run: Run<'_>, last: Time) -> usize {
        run.count_until(last, self.filter())
    }

    fn follow(&mut self, step: Step);

    /// When the next thing happens, or `Time::MAX`.
    fn due(&self) -> Time;

    /// Lets it happen. Returns the vertex that can now be left, if any.
    fn settle(&mut self, meter: &mut Meter<'_>) -> Result<Option<VertexId>, Interrupted>;

    /// The last time that is of interest. It is before `Time::MAX`, and `None` ends the search.
    fn limit(&self) -> Option<Time>;
}

/// Scans from `clock` to the front's limit, or for about `budget`. Returns the new clock: all that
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
        front.limit() < Some(next) || meter.spent() >= stop && passed < next
    };
    for run in log.runs(F::DIRECTION, clock) {
        let mut run = run.going(F::DIRECTION);
        while run.len() > 0 {
            let (turn, due) = (run.turn(0), front.due());
            if is_over(front, turn.min(due), passed, meter) {
                return Ok(turn.min(due));
            } else if due <= turn {
                front.settle(meter)?;
                continue;
            }
            let (open, last) = match stop.saturating_sub(meter.spent()) {
                0 => (run, turn),
                left => (run.take(left), Time(due.0 - 1).min(front.limit().unwrap_or(turn))),
            };
            let count = front.pass(open, last);
            meter.spend(count + 1)?;
            if count > 0 {
                (passed, run) = (run.turn(count - 1), run.skip(count));
                if count == open.len() || run.turn(0) > last {
                    continue;
                }
            }
            let (step, now) = (run.step(0), run.turn(0));
            let is_tied = std::mem::replace(&mut passed, now) == now;
            run = run.skip(1);
            front.follow(step);
            if is_tied && step.departure() == step.arrival() && front.due() == now {
                run = run.skip(finish_instant(front, log, run, now, meter)?);
                if front.limit() < Some(now) {
                    return Ok(now);
                }
            }
        }
    }
    while !is_over(front, front.due(), passed, meter) {
        front.settle(meter)?;
    }
    Ok(front.due())
}

/// Follows all contacts of the instant that `rest` begins in, and returns how many are in `rest`.
fn finish_instant<F: Front>(
    front: &mut F,
    log: &Log,
    rest: Run<'_>,
    now: Time,
    meter: &mut Meter<'_>,
) -> Result<usize, Interrupted> {
    if let Some((instant, ahead)) = rest.instant(now) {
        return exhaust(front, &[instant], now, meter).map(|()| ahead);
    }
    let runs = log.runs(F::DIRECTION, now).filter(|run| run.len() > 0).map(|run| run.through(now));
    let instant: Vec<_> = runs.take_while(|run| run.len() > 0).collect();
    exhaust(front, &instant, now, meter).map(|()| rest.through(now).len())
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
            let mut run = run.going(F::DIRECTION);
            meter.spend(run.len())?;
            while front.limit() >= Some(now)
                && let count = { run.count_until(now, front.filter()) }
                && count < run.len()
            {
                front.follow(run.step(count));
                settle_by(front, now, &mut note, meter)?;
                run = run.skip(count + 1);
            }
        }
        if !has_opened || front.limit() < Some(now) {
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
    while front.due() <= now && front.limit() >= Some(now) {
        front.settle(meter)?.into_iter().for_each(&mut opened);
    }
    Ok(())
}
