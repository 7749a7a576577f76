//! What the writer does besides applying events: moving the horizon, freeing what has expired, and
//! rebuilding worn meshes. The last two draw on the [budget](Budget).

use std::time::{Duration, Instant};

use super::apply::SLICE_TIME;
use super::horizon::Horizon;
use crate::engine::Time;
use crate::service::{Account, Budget};
use crate::state::{Turn, Unit};

const HORIZON_INTERVAL: Duration = Duration::from_secs(1);
const MIN_TIDY_INTERVAL: Duration = Duration::from_secs(1);
/// No event is applied during a rebuild. Charging this many times its length keeps that out of the
/// p99 of freshness.
const TIDY_PRICE: u32 = 20;
/// About as much as fits in a slice.
const SWEEP_STEPS_PER_SLICE: usize = 256;
const GRAPHS_PER_SLICE: usize = 256;
/// A record can add two vertices, an edge and two contacts, and the sweep must outrun that.
const SWEEP_STEPS_PER_RECORD: usize = 8;

/// A clone is for another unit, and draws on the same accounts.
#[derive(Clone)]
pub(super) struct Chores {
    horizon: Horizon,
    next_horizon: Instant,
    sweeping: Account,
    tidying: Account,
    /// A mesh that is worn again and again waits for this too.
    next_tidy: Instant,
}

impl Chores {
    pub fn new(horizon: Horizon, budget: &Budget) -> Self {
        let (now, sweeping, tidying) = (Instant::now(), budget.account(), budget.account());
        Self { horizon, next_horizon: now, sweeping, tidying, next_tidy: now }
    }

    /// How long it is until there is something to do.
    pub fn until_due(&self, unit: &Unit) -> Duration {
        let chores = [
            (self.horizon.retention.is_some(), self.next_horizon),
            (unit.needs_sweep(), self.sweeping.due()),
            (!unit.is_tidy(), self.next_tidy.max(self.tidying.due())),
        ];
        let next =
            chores.into_iter().filter_map(|(is_pending, due)| is_pending.then_some(due)).min();
        next.map_or(Duration::MAX, |next| next.saturating_duration_since(Instant::now()))
    }

    /// Does a slice of each chore that is due.
    pub fn step(&mut self, turn: &mut Turn<'_>) {
        let now = Instant::now();
        if self.next_horizon <= now
            && let Some(time) = self.horizon.by_clock()
        {
            let mut next = Some(0);
            while let Some(first) = next {
                next = turn.write(|unit| unit.expire(Time(time), first, GRAPHS_PER_SLICE));
            }
            self.next_horizon = now + HORIZON_INTERVAL;
        }
        if self.sweeping.due() <= now && turn.read().needs_sweep() {
            turn.write(|unit| unit.sweep(SWEEP_STEPS_PER_SLICE));
            self.sweeping.spend(now.elapsed());
        }
        if self.next_tidy.max(self.tidying.due()) <= now && !turn.read().is_tidy() {
            let start = Instant::now();
            turn.write(|unit| while Unit::tidy(unit) && start.elapsed() < SLICE_TIME {});
            self.tidying.spend(start.elapsed() * TIDY_PRICE);
            if turn.read().is_tidy() {
                self.next_tidy = Instant::now() + MIN_TIDY_INTERVAL;
            }
        }
    }

    /// Sweeps in proportion to the `records` just applied, so that memory levels off under any
    /// load.
    pub fn keep_pace(turn: &mut Turn<'_>, records: usize) {
        let mut steps = records * SWEEP_STEPS_PER_RECORD;
        while steps > 0 && turn.read().needs_sweep() {
            let slice = steps.min(SWEEP_STEPS_PER_SLICE);
            turn.write(|unit| unit.sweep(slice));
            steps -= slice;
        }
    }
}
