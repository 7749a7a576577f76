//! The planner: the one place that chooses how a question is searched.
//!
//! | Rules | Between two vertices | A spread |
//! |---|---|---|
//! | None, vertices to avoid, a least wait | A [`Route`]: the index on bridges, and each mesh from both ends | A [`OneSided`] search |
//! | A limit on hops | The same, with [`Rounds`] in the mesh. If several meshes have to share the hops, rounds all the way. | Rounds |
//! | A longest wait | Rounds, since a detour can be the only journey | Rounds |
//!
//! Where rounds would cost more than it, they give way to a [`MultiCriteriaScan`] of the window.

use super::meter::{Halt, Interrupted, Meter};
use super::multi_criteria::{Course, MultiCriteriaScan};
use super::one_sided::OneSided;
use super::reach::Aim;
use super::rounds::Rounds;
use super::route::{HopLimit, Route};
use super::{Rules, Spread};
use crate::engine::graph::TemporalGraph;
use crate::engine::time::Step;
use crate::engine::{Direction, Hop, Time, VertexId};

/// A question about two different vertices, in the search's own time.
#[derive(Clone, Copy)]
pub(super) struct Trip {
    pub direction: Direction,
    /// Where the search starts, and where it has to get to.
    pub ends: [VertexId; 2],
    pub start: Time,
    /// `Time::MAX`, unless it only asks whether a journey is possible.
    pub deadline: Time,
    pub goal: Goal,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    Possible,
    Arrival,
    Journey,
}

/// A journey, in as much detail as the goal asks for.
pub(super) struct Found {
    /// In the search's own time. For [`Goal::Possible`], only some time by the deadline.
    pub arrival: Time,
    /// In real time, and in their real order.
    pub hops: Vec<Hop>,
}

pub(super) struct Planner<'a> {
    pub graph: &'a TemporalGraph,
    pub rules: &'a Rules,
}

impl Planner<'_> {
    pub fn trip(&self, trip: Trip, meter: &mut Meter<'_>) -> Result<Option<Found>, Interrupted> {
        match self.search(trip, meter) {
            Ok(found) => Ok(found),
            Err(Halt::Interrupted(interrupted)) => Err(interrupted),
            Err(Halt::ScanIsCheaper) => self.scan(trip, meter),
        }
    }

    /// `course` has no goal.
    pub fn spread(
        &self,
        course: &Course<'_>,
        meter: &mut Meter<'_>,
    ) -> Result<Spread, Interrupted> {
        let Course { direction, seeds, limit, .. } = *course;
        let (start, deadline) = direction.order(course.depart_from, course.arrive_by);
        let window @ [start, deadline] = [start, deadline].map(|time| direction.time(time));
        if self.hop_limit().is_none() && self.rules.max_wait.is_none() {
            let mut search =
                OneSided::new(self.graph, Aim::new(direction, deadline, true), self.rules);
            search.start(seeds, start);
            search.aim.most = limit.saturating_add(search.labels.reached_count());
            search.expect_to_finish();
            search.advance(None, usize::MAX, meter)?;
            // At the deadline, those that have yet to wait out the least wait are final too.
            let is_cut_short = search.labels.settled_count() > search.aim.most;
            let waiting = if is_cut_short { Vec::new() } else { search.labels.unsettled() };
            return Ok(list(
                course,
                search.labels.settled(0).chain(waiting),
                search.labels.reached_count(),
            ));
        }
        match self.rounds().spread(direction, seeds, window, meter) {
            Ok(steps) => Ok(list(course, steps.iter().copied(), steps.len())),
            Err(Halt::Interrupted(interrupted)) => Err(interrupted),
            Err(Halt::ScanIsCheaper) => {
                let scan = self.scanned(course, false, meter)?;
                Ok(Spread { hops: scan.hops(0).collect(), truncated: scan.is_truncated() })
            }
        }
    }

    fn search(&self, trip: Trip, meter: &mut Meter<'_>) -> Result<Option<Found>, Halt> {
        let Trip { direction, ends, start, deadline, goal } = trip;
        let Some(mut route) = Route::new(self.graph, direction, self.rules, ends, meter)? else {
            return Ok(None);
        };
        let hop_limit = self.hop_limit().map_or(HopLimit::Kept, |limit| route.share_out(limit));
        if matches!(hop_limit, HopLimit::TooLow) || route.is_blocked(meter)? {
            return Ok(None);
        }
        let bare = |arrival| Found { arrival, hops: Vec::new() };
        let whole = |mut steps: Vec<Step>| {
            let arrival = steps.last().map_or(deadline, |step| step.arrival());
            if direction == Direction::Backward {
                steps.reverse();
            }
            Found { arrival, hops: steps.into_iter().map(|step| step.hop(direction)).collect() }
        };
        Ok(match goal {
            _ if matches!(hop_limit, HopLimit::Shared) || self.rules.max_wait.is_some() => {
                self.rounds().journey(trip, meter)?.map(whole)
            }
            Goal::Possible => route.is_possible(start, deadline, meter)?.then(|| bare(deadline)),
            Goal::Arrival => route.earliest(start, deadline, meter)?.map(bare),
            Goal::Journey => route.journey(start, meter)?.map(whole),
        })
    }

    fn scan(&self, trip: Trip, meter: &mut Meter<'_>) -> Result<Option<Found>, Interrupted> {
        let Trip { direction, ends: [from, to], start, deadline, goal } = trip;
        let (depart_from, arrive_by) =
            direction.order(direction.time(start), direction.time(deadline));
        let (seeds, rules) = (&[from], self.rules);
        let course = Course {
            direction,
            seeds,
            goal: Some(to),
            limit: usize::MAX,
            depart_from,
            arrive_by,
            rules,
        };
        let scan = self.scanned(&course, goal == Goal::Journey, meter)?;
        Ok(scan.time_at_goal().map(|time| Found {
            arrival: direction.time(time),
            hops: (goal == Goal::Journey).then(|| scan.journey()).flatten().unwrap_or_default(),
        }))
    }

    fn scanned(
        &self,
        course: &Course<'_>,
        keeps_journey: bool,
        meter: &mut Meter<'_>,
    ) -> Result<MultiCriteriaScan, Interrupted> {
        let mut scan = MultiCriteriaScan::new(self.graph.index_limit(), course, keeps_journey);
        scan.advance(&self.graph.log, self.graph.view(), usize::MAX, meter)?;
        Ok(scan)
    }

    fn rounds(&self) -> Rounds<'_> {
        Rounds::new(self.graph, self.rules, self.hop_limit(), true)
    }

    /// `None` too if no journey would need more hops.
    fn hop_limit(&self) -> Option<u32> {
        let may_matter = |&limit: &u32| {
            self.rules.max_wait.is_some() || (limit as usize) < self.graph.index_limit()
        };
        self.rules.hop_limit.filter(may_matter)
    }
}

/// The first of at most `count` steps, seeds aside, that the limit of a spread allows.
#[inline]
fn list(course: &Course<'_>, steps: impl Iterator<Item = Step>, count: usize) -> Spread {
    let mut hops = Vec::with_capacity(count);
    steps.filter(|step| !step.is_start()).for_each(|step| hops.push(step.hop(course.direction)));
    let truncated = hops.len() > course.limit;
    hops.truncate(course.limit);
    Spread { hops, truncated }
}
