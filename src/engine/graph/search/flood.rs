//! The search for journeys that keep to [`Rules`]. It only scans, and so it can also be put aside
//! and taken up again on a snapshot.
//!
//! Under rules the earliest arrival at a vertex is not the only one that counts. A later one may
//! have fewer hops behind it, or may still be allowed to wait when the first is not. So each useful
//! arrival is a *visit*, and a contact goes on from the best visit that may take it.
//!
//! Invariant: a vertex's visits are chained newest first, and each also points to the newest one
//! before it with fewer hops. Without a longest wait, a visit is kept only if it has fewer hops than
//! all before it, and hops are counted only if they are limited. So with no rules each vertex has
//! one.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use foldhash::HashMap;

use super::Rules;
use super::meter::{Interrupted, LOOK, Meter, QUEUE};
use super::scan::{Front, scan};
use crate::engine::graph::snapshot::View;
use crate::engine::store::Log;
use crate::engine::time::Step;
use crate::engine::{Direction, Hop, Time, VertexId};

/// A place in `Flood::visits`. The first is a blank, so 0 is none.
type VisitId = u32;

/// What a search is asked.
pub(crate) struct Course<'a> {
    pub direction: Direction,
    /// Where it starts: going backward, where the journeys end.
    pub seeds: &'a [VertexId],
    /// It stops once it has found this vertex, or more than `limit` others.
    pub goal: Option<VertexId>,
    pub limit: usize,
    pub depart_from: Time,
    pub arrive_by: Time,
    pub rules: &'a Rules,
}

#[derive(Debug)]
pub(super) struct Flood {
    direction: Direction,
    goal: Option<VertexId>,
    most: usize,
    hop_limit: Option<u32>,
    min_wait: u64,
    max_wait: Option<u64>,
    clock: Time,
    /// `None` once the search is over.
    deadline: Option<Time>,
    /// By index: how good a visit the vertex can give, and how good one has to be to be of use to it.
    grades: Vec<[u8; 2]>,
    /// By index: its newest visit, and the newest that has waited long enough.
    newest: Vec<[VisitId; 2]>,
    avoided: Vec<VertexId>,
    visits: Vec<Visit>,
    /// The first visit to each vertex, by arrival, seeds aside.
    found: Vec<VisitId>,
    on_the_way: BinaryHeap<Reverse<(Time, Trip)>>,
    /// Visits that have yet to wait out the shortest wait.
    waiting: VecDeque<VisitId>,
    /// Under a longest wait: each visited vertex's contacts on direct bridges, by departure, and how
    /// many of them have been queued.
    bridge_steps: HashMap<VertexId, (Vec<Step>, usize)>,
}

#[derive(Clone, Copy, Debug)]
struct Visit {
    step: Step,
    hops: u32,
    /// The visit that the step went on from. A seed's has none.
    parent: VisitId,
    older: VisitId,
    with_fewer_hops: VisitId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Trip {
    /// From this visit.
    Arrives(VisitId, Step),
    /// From whichever visit is best by then.
    Leaves(Step),
}

/// The more hops, the lower. It cannot tell very many from more.
fn grade(hops: u32) -> u8 {
    u8::MAX - hops.min(254) as u8
}

impl Flood {
    pub fn new(index_limit: usize, course: &Course<'_>) -> Self {
        let Course { direction, rules, .. } = *course;
        let (start, end) = direction.order(course.depart_from, course.arrive_by);
        let (start, end) = (direction.time(start), direction.time(end));
        let mut avoided = rules.avoid.clone();
        avoided.sort_unstable();
        let seed = |v| Step::start(v, start);
        let blank = Visit {
            step: seed(VertexId::new(0)),
            hops: 0,
            parent: 0,
            older: 0,
            with_fewer_hops: 0,
        };
        Self {
            direction,
            goal: course.goal,
            most: course.limit,
            hop_limit: rules.hop_limit,
            min_wait: rules.min_wait,
            max_wait: rules.max_wait,
            clock: start,
            deadline: Some(end.min(Time(i64::MAX - 1))),
            grades: vec![[0; 2]; index_limit],
            newest: vec![[0; 2]; index_limit],
            avoided,
            visits: vec![blank],
            found: Vec::new(),
            // A seed comes before anything else that arrives at the start.
            on_the_way: course
                .seeds
                .iter()
                .map(|&v| Reverse((start, Trip::Arrives(0, seed(v)))))
                .collect(),
            waiting: VecDeque::new(),
            bridge_steps: HashMap::default(),
        }
    }

    pub fn is_over(&self) -> bool {
        self.deadline < Some(self.clock)
    }

    /// Goes on for about `budget`.
    pub fn advance(
        &mut self,
        log: &Log,
        view: View<'_>,
        budget: usize,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let (direction, clock, longest) = (self.direction, self.clock, log.longest_latency());
        let mut front = Flooding { flood: self, view, longest };
        self.clock = scan(&mut front, log, direction, clock, budget, meter)?;
        Ok(())
    }

    /// The hop to each vertex found so far, nearest first, without the first `skipped`.
    pub fn hops(&self, skipped: usize) -> impl ExactSizeIterator<Item = Hop> {
        let found = &self.found[skipped..self.found.len().min(self.most)];
        found.iter().map(|&visit| self.visit(visit).step.hop(self.direction))
    }

    pub fn is_truncated(&self) -> bool {
        self.found.len() > self.most
    }

    /// The journey to the goal, if it has been found.
    pub fn journey(&self) -> Option<Vec<Hop>> {
        let last = self.found.last().map(|&last| self.visit(last))?;
        let visits = std::iter::successors(Some(last), |visit| Some(self.visit(visit.parent)));
        let steps = visits.take_while(|visit| visit.parent != 0).map(|visit| visit.step);
        let mut hops: Vec<_> = steps.map(|step| step.hop(self.direction)).collect();
        if self.direction == Direction::Forward {
            hops.reverse();
        }
        (Some(last.step.to) == self.goal).then_some(hops)
    }

    #[inline]
    fn visit(&self, id: VisitId) -> &Visit {
        &self.visits[id as usize]
    }

    /// From when, and until when, a journey may go on from a visit.
    #[inline]
    fn stay(&self, id: VisitId) -> (Time, Time) {
        let Visit { step, parent, .. } = *self.visit(id);
        let after = |wait| Time(step.arrival().0.saturating_add_unsigned(wait));
        match parent {
            0 => (step.arrival(), Time::MAX),
            _ => (after(self.min_wait), self.max_wait.map_or(Time::MAX, after)),
        }
    }

    /// The visit to `v` with the fewest hops that a journey may go on from at `time`.
    #[inline]
    fn best_visit(&self, v: VertexId, time: Time) -> Option<VisitId> {
        let mut best = self.newest[v.index()][1];
        while best != 0 && time < self.stay(best).0 {
            best = self.visit(best).older;
        }
        let may_wait = |&id: &VisitId| id != 0 && time <= self.stay(id).1;
        let fewer = |&id: &VisitId| Some(self.visit(id).with_fewer_hops).filter(may_wait);
        std::iter::successors(Some(best).filter(may_wait), fewer).last()
    }

    #[inline]
    fn send(&mut self, from: VisitId, step: Step) {
        if Some(step.arrival()) <= self.deadline {
            self.on_the_way.push(Reverse((step.arrival(), Trip::Arrives(from, step))));
        }
    }

    /// Returns the visit, if a journey may go on from it.
    #[inline]
    fn arrive(&mut self, parent: VisitId, step: Step) -> Option<VisitId> {
        let (v, is_seed) = (step.to, parent == 0);
        let hops =
            if is_seed { 0 } else { self.visit(parent).hops + u32::from(self.hop_limit.is_some()) };
        let newest = self.newest[v.index()][0];
        let known = self.visit(newest);
        let is_as_good =
            self.max_wait.is_none() || known.parent == 0 || known.step.arrival() == step.arrival();
        if newest != 0 && known.hops <= hops && is_as_good {
            return None;
        }
        // More visits than can be numbered would not fit in memory.
        let id = VisitId::try_from(self.visits.len()).expect("too many visits");
        self.visits.push(Visit { step, hops, parent, older: 0, with_fewer_hops: 0 });
        self.newest[v.index()][0] = id;
        if newest == 0 && !is_seed {
            self.found.push(id);
            if self.goal == Some(v) || self.is_truncated() {
                self.deadline = None;
            }
        }
        let is_avoided = !is_seed && self.avoided.binary_search(&v).is_ok();
        self.grades[v.index()][1] = match self.max_wait {
            _ if is_seed || is_avoided => u8::MAX,
            None if grade(hops) > 1 => grade(hops),
            _ => 0,
        };
        (!is_avoided && self.hop_limit.is_none_or(|limit| hops < limit)).then_some(id)
    }

    /// Lets journeys go on from a visit.
    #[inline]
    fn open(&mut self, id: VisitId) {
        let Visit { step: Step { to: v, .. }, hops, .. } = *self.visit(id);
        let older = std::mem::replace(&mut self.newest[v.index()][1], id);
        let mut with_fewer_hops = older;
        while with_fewer_hops != 0 && self.visit(with_fewer_hops).hops >= hops {
            with_fewer_hops = self.visit(with_fewer_hops).with_fewer_hops;
        }
        let visit = &mut self.visits[id as usize];
        (visit.older, visit.with_fewer_hops) = (older, with_fewer_hops);
        let gives = &mut self.grades[v.index()][0];
        *gives = grade(hops + u32::from(self.hop_limit.is_some())).max(*gives);
    }
}

/// A flood, while it advances.
struct Flooding<'a> {
    flood: &'a mut Flood,
    view: View<'a>,
    /// No contact in the log takes longer.
    longest: u64,
}

impl Flooding<'_> {
    /// Sends a visit on along the best contact of each direct edge.
    fn look_into_edges(&mut self, id: VisitId, meter: &mut Meter<'_>) -> Result<(), Interrupted> {
        let Self { flood, view, .. } = self;
        let (direction, from, (time, _)) =
            (flood.direction, flood.visit(id).step.to, flood.stay(id));
        let bridges = view.bridges(from).map(|(to, ways)| (to, Ok(ways[direction])));
        for (to, way) in
            bridges.chain(view.links(from).map(|(to, ways)| (to, Err(ways[direction]))))
        {
            // A vertex that is newer than the search has only edges that were empty then.
            if flood.grades.get(to.index()).is_some_and(|grades| grades[1] < u8::MAX) {
                meter.spend(LOOK)?;
                let next = match way {
                    Ok(timetable) => timetable.next(direction, time).map(|entry| entry.contact),
                    Err(link) => link.next(direction, time),
                };
                next.into_iter().for_each(|contact| flood.send(id, Step { from, to, contact }));
            }
        }
        Ok(())
    }

    /// Under a longest wait a slower contact may be the useful one, so all that leave on direct
    /// bridges during a visit are queued.
    fn queue_bridge_steps(
        &mut self,
        id: VisitId,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let Self { flood, view, .. } = self;
        let (direction, from, (time, until)) =
            (flood.direction, flood.visit(id).step.to, flood.stay(id));
        let mut read = 0;
        let (steps, queued) = flood.bridge_steps.entry(from).or_insert_with(|| {
            let steps = view.bridges(from).flat_map(|(to, ways)| {
                read += LOOK + ways[direction].len();
                ways[direction].contacts().map(move |c| Step {
                    from,
                    to,
                    contact: direction.contact(c),
                })
            });
            let is_in_window =
                |step: &Step| time <= step.departure() && Some(step.arrival()) <= flood.deadline;
            let mut steps: Vec<_> = steps.filter(is_in_window).collect();
            steps.sort_unstable();
            (steps, 0)
        });
        // Those of this very instant may have left with an earlier visit, and leave again.
        let now = steps.partition_point(|step| step.departure() < time)
            ..steps.partition_point(|step| step.departure() <= time);
        let later = now.end.max(*queued)..steps.partition_point(|step| step.departure() <= until);
        *queued = later.end.max(*queued);
        let leaving = steps[now].iter().chain(steps.get(later).unwrap_or_default());
        flood
            .on_the_way
            .extend(leaving.map(|&step| Reverse((step.departure(), Trip::Leaves(step)))));
        meter.spend(read)
    }
}

impl Front for Flooding<'_> {
    #[inline]
    fn filter(&self) -> impl Fn(VertexId, VertexId) -> bool {
        let grades = self.flood.grades.as_slice();
        move |from, to| grades[from.index()][0] > grades[to.index()][1]
    }

    #[inline]
    fn follow(&mut self, step: Step) {
        let flood = &mut *self.flood;
        if let Some(visit) = flood.best_visit(step.from, step.departure()) {
            return flood.send(visit, step);
        }
        // No contact whose turn is yet to come leaves before this.
        let earliest = match flood.direction {
            Direction::Forward => step.departure(),
            Direction::Backward => Time(step.arrival().0.saturating_sub_unsigned(self.longest)),
        };
        if flood.stay(flood.newest[step.from.index()][1]).1 < earliest {
            flood.grades[step.from.index()][0] = 0;
        }
    }

    #[inline]
    fn due(&self) -> Time {
        let flood = &*self.flood;
        let arrival = flood.on_the_way.peek().map_or(Time::MAX, |first| first.0.0);
        flood.waiting.front().map_or(arrival, |&id| arrival.min(flood.stay(id).0))
    }

    #[inline]
    fn settle(&mut self, meter: &mut Meter<'_>) -> Result<Option<VertexId>, Interrupted> {
        meter.spend(QUEUE)?;
        let (now, flood) = (self.due(), &mut *self.flood);
        let rested = flood.waiting.front().copied().filter(|&id| flood.stay(id).0 == now);
        let id = if let Some(id) = rested {
            flood.waiting.pop_front();
            id
        } else {
            let Some(Reverse((_, trip))) = flood.on_the_way.pop() else { return Ok(None) };
            let arrived = match trip {
                Trip::Arrives(parent, step) => flood.arrive(parent, step),
                Trip::Leaves(step) => {
                    flood
                        .best_visit(step.from, now)
                        .into_iter()
                        .for_each(|id| flood.send(id, step));
                    None
                }
            };
            let Some(id) = arrived else { return Ok(None) };
            if now < flood.stay(id).0 {
                flood.waiting.push_back(id);
                return Ok(None);
            }
            id
        };
        flood.open(id);
        let v = flood.visit(id).step.to;
        if self.view.may_have_edges(v) {
            match flood.max_wait {
                None => self.look_into_edges(id, meter)?,
                Some(_) => self.queue_bridge_steps(id, meter)?,
            }
        }
        Ok(Some(v))
    }

    #[inline]
    fn limit(&self) -> Option<Time> {
        self.flood.deadline
    }
}
