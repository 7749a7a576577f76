//! A multi-criteria connection scan, for journeys that keep to any [`Rules`]. It only scans, and so
//! it can also be put aside and taken up again on a snapshot.
//!
//! Under rules the earliest arrival at a vertex is not the only one that counts. A later one may
//! have fewer hops behind it, or may still be allowed to wait when the first is not. So each useful
//! arrival is a *visit*, and a contact goes on from the best visit that may take it.
//!
//! Invariant: a vertex's visits are chained newest first, and each also points to the newest one
//! before it with fewer hops. Without a longest wait, a visit is kept only if it has fewer hops than
//! all before it, and hops are counted only if they are limited. So with no rules each vertex has
//! one.
//!
//! Under a longest wait nearly every contact of a busy vertex is useful, and most only let it wait
//! longer. If neither hops nor journeys matter, those *prolong* its newest visit instead.
//!
//! Reading a visit is a cache miss that waits for another, so the small tables by vertex answer
//! wherever they can.

mod front;

use std::collections::VecDeque;

use foldhash::HashMap;
use front::Advancing;

use super::Rules;
use super::meter::{Interrupted, Meter};
use super::queue::Queue;
use super::scan::scan;
use crate::engine::graph::snapshot::View;
use crate::engine::store::Log;
use crate::engine::time::Step;
use crate::engine::{Direction, Hop, Time, VertexId};

/// A place in `MultiCriteriaScan::visits`. The first is a blank, so 0 is none.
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
pub(super) struct MultiCriteriaScan {
    direction: Direction,
    goal: Option<VertexId>,
    most: usize,
    hop_limit: Option<u32>,
    min_wait: u64,
    max_wait: Option<u64>,
    /// Whether `grades` alone tell which visits are of use.
    is_graded: bool,
    clock: Time,
    /// No visit's stay has begun later.
    last_opened: Time,
    /// The first time that is of no interest: `Time::MIN` once it has found enough.
    end: Time,
    /// By index: how good a visit the vertex can give, and how good one has to be to be of use to it.
    grades: Vec<[u8; 2]>,
    /// By index: its newest visit, and the newest that has waited long enough.
    newest: Vec<[VisitId; 2]>,
    /// By index, if visits may be prolonged: the stay of the newest that has waited long enough.
    stays: Vec<[i64; 2]>,
    avoided: Vec<VertexId>,
    visits: Vec<Visit>,
    /// The first visit to each vertex, by arrival, seeds aside.
    found: Vec<VisitId>,
    on_the_way: Queue<Trip>,
    /// Visits that have yet to wait out the shortest wait, and until when.
    waiting: VecDeque<(Time, VisitId)>,
    /// Under a longest wait: each visited vertex's contacts on direct bridges, by departure, and how
    /// many of them have been queued.
    bridge_steps: HashMap<VertexId, (Vec<Step>, usize)>,
}

#[derive(Clone, Copy, Debug)]
struct Visit {
    step: Step,
    /// The last time at which a journey may go on from it.
    until: Time,
    hops: u32,
    /// The visit that the step went on from. A seed's has none.
    parent: VisitId,
    older: VisitId,
    with_fewer_hops: VisitId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Trip {
    /// From this visit, and with this many hops behind it then.
    Arrives(VisitId, u32, Step),
    /// From whichever visit is best by then.
    Leaves(Step),
}

/// Ranks a visit by its hops, fewest highest. Counts from 254 on rank alike.
fn grade(hops: u32) -> u8 {
    u8::MAX - hops.min(254) as u8
}

impl MultiCriteriaScan {
    pub fn new(index_limit: usize, course: &Course<'_>, keeps_journey: bool) -> Self {
        let Course { direction, rules, .. } = *course;
        let (start, end) = direction.order(course.depart_from, course.arrive_by);
        let (start, end) = (direction.time(start), direction.time(end));
        let mut avoided = rules.avoid.clone();
        avoided.sort_unstable();
        let may_prolong = rules.max_wait.is_some() && rules.hop_limit.is_none() && !keeps_journey;
        let seed = |v| Step::start(v, start);
        let blank = Visit {
            step: seed(VertexId::new(0)),
            until: Time::MIN,
            hops: 0,
            parent: 0,
            older: 0,
            with_fewer_hops: 0,
        };
        let mut search = Self {
            direction,
            goal: course.goal,
            most: course.limit,
            hop_limit: rules.hop_limit,
            min_wait: rules.min_wait,
            max_wait: rules.max_wait,
            is_graded: rules.max_wait.is_none()
                && rules.hop_limit.is_none_or(|most| grade(most) > 1),
            clock: start,
            last_opened: start,
            end: Time(end.0.saturating_add(1)),
            grades: vec![[0; 2]; index_limit],
            newest: vec![[0; 2]; index_limit],
            stays: vec![[0; 2]; if may_prolong { index_limit } else { 0 }],
            avoided,
            visits: vec![blank],
            found: Vec::new(),
            on_the_way: Queue::default(),
            waiting: VecDeque::new(),
            bridge_steps: HashMap::default(),
        };
        for &v in course.seeds {
            let visit = search.arrive(0, 0, seed(v));
            search.waiting.extend(visit.map(|id| (start, id)));
        }
        search
    }

    pub fn is_over(&self) -> bool {
        self.end <= self.clock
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
        self.clock = match direction {
            Direction::Forward => scan(
                &mut Advancing::<false> { search: self, view, longest },
                log,
                clock,
                budget,
                meter,
            ),
            Direction::Backward => scan(
                &mut Advancing::<true> { search: self, view, longest },
                log,
                clock,
                budget,
                meter,
            ),
        }?;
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

    /// When it got to the goal, in real time.
    pub fn time_at_goal(&self) -> Option<Time> {
        let last = self.visit(*self.found.last()?).step;
        (Some(last.to) == self.goal).then(|| self.direction.time(last.arrival()))
    }

    /// The journey to the goal, if it has been found. It must have been made to keep that.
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
        let Visit { step, parent, mut until, .. } = *self.visit(id);
        if let Some(stay) = self.stays.get(step.to.index())
            && self.newest[step.to.index()][1] == id
        {
            until = Time(stay[1]);
        }
        let wait = if parent == 0 { 0 } else { self.min_wait };
        (Time(step.arrival().0.saturating_add_unsigned(wait)), until)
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

    /// The hops of the best visit for a step, the step included, if `v`'s own entries show that it is
    /// the newest.
    #[inline(always)]
    fn hops_from_newest(&self, v: VertexId, time: Time) -> Option<u32> {
        match self.stays.get(v.index()) {
            Some(&[start, end]) => (start..=end).contains(&time.0).then_some(0),
            None => (self.is_graded && self.last_opened <= time)
                .then(|| u32::from(u8::MAX - self.grades[v.index()][0])),
        }
    }

    #[inline]
    fn send(&mut self, from: VisitId, step: Step) {
        self.send_with(from, self.visit(from).hops + u32::from(self.hop_limit.is_some()), step);
    }

    #[inline(always)]
    fn send_with(&mut self, from: VisitId, hops: u32, step: Step) {
        if step.arrival() < self.end {
            self.on_the_way.push(step.arrival(), Trip::Arrives(from, hops, step));
        }
    }

    /// Returns the visit, if a journey may go on from it.
    #[inline(always)]
    fn arrive(&mut self, parent: VisitId, hops: u32, step: Step) -> Option<VisitId> {
        let (v, is_seed) = (step.to, parent == 0);
        let (needs, newest) = (self.grades[v.index()][1], self.newest[v.index()][0]);
        let is_first = if self.is_graded { needs == 0 } else { newest == 0 };
        let is_now = |visit: &Visit| visit.step.arrival() == step.arrival();
        let is_matched = || match self.max_wait {
            None => self.visit(newest).hops <= hops,
            Some(_) => {
                self.visits.last().is_some_and(is_now)
                    && is_now(self.visit(newest))
                    && self.visit(newest).hops <= hops
            }
        };
        if grade(hops) <= needs || !self.is_graded && !is_first && is_matched() {
            return None;
        }
        // More visits than can be numbered would not fit in memory.
        let id = VisitId::try_from(self.visits.len()).expect("too many visits");
        let until = self
            .max_wait
            .filter(|_| !is_seed)
            .map(|wait| step.arrival().0.saturating_add_unsigned(wait));
        self.visits.push(Visit {
            step,
            until: until.map_or(Time::MAX, Time),
            hops,
            parent,
            older: 0,
            with_fewer_hops: 0,
        });
        self.newest[v.index()][0] = id;
        if is_first && !is_seed {
            self.found.push(id);
            if self.goal == Some(v) || self.is_truncated() {
                self.end = Time::MIN;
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
    #[inline(always)]
    fn open(&mut self, id: VisitId, from: Time) {
        let Visit { step: Step { to: v, .. }, hops, mut until, .. } = *self.visit(id);
        let older = std::mem::replace(&mut self.newest[v.index()][1], id);
        self.last_opened = from;
        if let Some(stay) = self.stays.get_mut(v.index()) {
            // The older visit may have been prolonged past this one, while this was on its way.
            if older != 0 {
                self.visits[older as usize].until = Time(stay[1]);
                until = until.max(Time(stay[1]));
            }
            *stay = [from.0, until.0];
        }
        let may_have_more_hops = self.max_wait.is_some() && self.hop_limit.is_some();
        let mut with_fewer_hops = if may_have_more_hops { older } else { 0 };
        while with_fewer_hops != 0 && self.visit(with_fewer_hops).hops >= hops {
            with_fewer_hops = self.visit(with_fewer_hops).with_fewer_hops;
        }
        let visit = &mut self.visits[id as usize];
        (visit.older, visit.with_fewer_hops) = (older, with_fewer_hops);
        let gives = &mut self.grades[v.index()][0];
        *gives = grade(hops + u32::from(self.hop_limit.is_some())).max(*gives);
    }
}
