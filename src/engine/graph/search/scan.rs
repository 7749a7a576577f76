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
    /// A quick test of a step's two ends, which every useful step passes.
    fn filter(&self) -> impl Fn(VertexId, VertexId) -> bool;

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
#[inline]
pub(super) fn scan(
    front: &mut impl Front,
    log: &Log,
    direction: Direction,
    clock: Time,
    budget: usize,
    meter: &mut Meter<'_>,
) -> Result<Time, Interrupted> {
    let (stop, mut runs) = (meter.spent().saturating_add(budget), log.runs(direction, clock));
    // The turn of the last contact that was passed. A scan can only be resumed after that instant.
    let (mut rest, mut passed) = (runs.next(), None);
    loop {
        while rest.is_some_and(|run| run.len() == 0) {
            rest = runs.next();
        }
        let (turn, due) = (rest.map_or(Time::MAX, |run| run.turn(0)), front.due());
        let (next, left) = (turn.min(due), stop.saturating_sub(meter.spent()));
        let Some(limit) = front.limit().filter(|&limit| next <= limit) else { return Ok(next) };
        if left == 0 && Some(next) > passed {
            return Ok(next);
        }
        let Some(run) = rest.filter(|_| turn < due) else {
            front.settle(meter)?;
            continue;
        };
        let open = match left {
            0 => run.through(turn),
            _ => run.take(left).through(limit.min(Time(due.0 - 1))),
        };
        let found = open.position(front.filter());
        let count = found.map_or(open.len(), |at| at + 1);
        meter.spend(count)?;
        let before = passed.replace(run.turn(count - 1));
        rest = Some(run.skip(count));
        let Some(at) = found else { continue };
        let step = run.step(at);
        front.follow(step);
        let now = step.arrival();
        if now == step.departure()
            && front.due() == now
            && at.checked_sub(1).map(|at| run.turn(at)).or(before) == Some(now)
        {
            let (end, mut instant) = (run.through(now).len(), Vec::new());
            match run.start_of_instant(at).filter(|_| end < run.len()) {
                Some(whole) => exhaust(front, &[whole.through(now)], now, meter)?,
                None => {
                    let runs = log.runs(direction, now).filter(|run| run.len() > 0);
                    instant
                        .extend(runs.map(|run| run.through(now)).take_while(|run| run.len() > 0));
                    exhaust(front, &instant, now, meter)?;
                }
            }
            if front.limit() < Some(now) {
                return Ok(now);
            }
            rest = Some(run.skip(end));
        }
    }
}

/// Follows the contacts of one instant until nothing more happens.
fn exhaust(
    front: &mut impl Front,
    instant: &[Run<'_>],
    now: Time,
    meter: &mut Meter<'_>,
) -> Result<(), Interrupted> {
    let mut opened = Vec::new();
    settle_by(front, now, &mut opened, meter)?;
    if front.limit() < Some(now) {
        return Ok(());
    }
    for _ in 0..MAX_PASSES {
        opened.clear();
        for &(mut run) in instant {
            meter.spend(run.len())?;
            while let Some(at) = { run.position(front.filter()) } {
                front.follow(run.step(at));
                settle_by(front, now, &mut opened, meter)?;
                run = run.skip(at + 1);
            }
        }
        if opened.is_empty() || front.limit() < Some(now) {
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
                settle_by(front, now, &mut opened, meter)?;
            }
        }
    }
    Ok(())
}

fn settle_by(
    front: &mut impl Front,
    now: Time,
    opened: &mut Vec<VertexId>,
    meter: &mut Meter<'_>,
) -> Result<(), Interrupted> {
    while front.due() <= now && front.limit() >= Some(now) {
        opened.extend(front.settle(meter)?);
    }
    Ok(())
}
