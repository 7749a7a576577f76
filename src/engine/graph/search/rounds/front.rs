//! One end of a search in rounds.

use std::ops::Range;

use super::bags::{Bags, Label, LabelId};
use super::{Allowance, Rounds};
use crate::engine::graph::search::meter::{Halt, Meter, look_cost};
use crate::engine::graph::search::pool::Borrowed;
use crate::engine::time::Step;
use crate::engine::timetable::Timetable;
use crate::engine::{Contact, Direction, Time, VertexId};

/// What it costs to read one contact from a list, and to make a label of one.
const READ: usize = 2;
const LABEL: usize = 8;
/// A long list is charged for in parts of this many contacts.
const READS_AT_ONCE: usize = 1024;
/// How many labels ahead the lists are prefetched. Their vertices' entries are twice as far ahead.
const PREFETCH_DISTANCE: u32 = 4;

pub(super) struct Front<'a> {
    rounds: &'a Rounds<'a>,
    direction: Direction,
    /// Later arrivals are of no interest. It is before `Time::MAX`.
    deadline: Time,
    /// Once this is reached, only earlier arrivals are of interest.
    target: Option<VertexId>,
    pub bags: Borrowed<'a, Bags>,
    /// How many rounds it has done.
    pub hops: u32,
    /// The labels of the last round.
    frontier: Range<LabelId>,
    /// Whether any journey will do.
    pub stops_at_meeting: bool,
}

/// A front during one round.
struct Round<'r, 'a, const BACKWARD: bool> {
    front: &'r mut Front<'a>,
    other: Option<&'r Front<'a>>,
    /// Whether the other end knows every vertex from which a new label could still get there.
    is_pruned: bool,
    allowance: &'r mut Allowance<'a>,
    has_met: bool,
}

impl<'a> Front<'a> {
    pub fn new(
        rounds: &'a Rounds<'a>,
        direction: Direction,
        seeds: &[VertexId],
        [start, deadline]: [Time; 2],
        target: Option<VertexId>,
    ) -> Self {
        let mut bags = rounds.graph.pools.bags.borrow(rounds.graph.index_limit());
        for step in seeds.iter().map(|&seed| Step::start(seed, start)) {
            if bags.is_improved_by(step) {
                let id = bags.len() as LabelId;
                bags.improve(step, 0, id, true);
            }
        }
        Self {
            rounds,
            direction,
            deadline: deadline.min(Time(i64::MAX - 1)),
            target,
            frontier: 0..bags.len() as LabelId,
            bags,
            hops: 0,
            stops_at_meeting: false,
        }
    }

    pub fn can_go_on(&self) -> bool {
        !self.frontier.is_empty() && self.hops < self.rounds.hop_limit
    }

    /// Whether it has found all that a label of the other end with this many hops could meet.
    pub fn settles(&self, hops: u32) -> bool {
        self.frontier.is_empty() || self.hops.saturating_add(hops) >= self.rounds.hop_limit
    }

    /// Whether its next round has less to read. That takes as long to tell as the smaller frontier is.
    pub fn is_cheaper_than(&self, other: &Self) -> bool {
        let (mut own, mut theirs) = (self.costs(), other.costs());
        let mut lead = 0_isize;
        loop {
            match if lead < 0 { own.next() } else { theirs.next().map(|cost| -cost) } {
                Some(cost) => lead += cost,
                None => return lead < 0,
            }
        }
    }

    /// Returns whether it has stopped at a meeting.
    pub fn round(
        &mut self,
        other: Option<&Self>,
        allowance: &mut Allowance<'a>,
        meter: &mut Meter<'_>,
    ) -> Result<bool, Halt> {
        self.hops += 1;
        let is_pruned = other.is_some_and(|other| other.settles(self.hops));
        match (self.direction, self) {
            (Direction::Forward, front) => {
                Round::<false> { front, other, is_pruned, allowance, has_met: false }.run(meter)
            }
            (Direction::Backward, front) => {
                Round::<true> { front, other, is_pruned, allowance, has_met: false }.run(meter)
            }
        }
    }

    /// About what it costs to go on from each label of the frontier.
    fn costs(&self) -> impl Iterator<Item = isize> {
        let Rounds { graph, crosses_bridges, .. } = *self.rounds;
        let look = look_cost(graph);
        self.frontier.clone().map(move |id| {
            let v = self.bags.get(id).step.to;
            let listed = graph.arcs.list(v, self.direction).map_or(0, |list| list.len());
            let bridges = if crosses_bridges { graph.forest.neighbours(v).count() } else { 0 };
            (look * (1 + graph.arcs.busy_degree(v) + bridges) + listed * READ) as isize
        })
    }

    /// Whether a journey that the other end began with `step` can be finished from here in `hops`.
    #[inline(always)]
    fn meets(&self, step: Step, hops: u32) -> bool {
        self.bags.best_within(step.to, hops).is_some_and(|Label { step: own, .. }| {
            let is_end = own.is_start() || step.is_start();
            let wait = if is_end { 0 } else { self.rounds.rules.min_wait };
            step.ready(wait) <= own.arrival().mirrored()
                && (is_end || !self.rounds.is_avoided(step.to))
        })
    }
}

impl<const BACKWARD: bool> Round<'_, '_, BACKWARD> {
    const DIRECTION: Direction = Direction::of(BACKWARD);

    fn run(mut self, meter: &mut Meter<'_>) -> Result<bool, Halt> {
        let (rounds, frontier) = (self.front.rounds, self.front.frontier.clone());
        let hops = self.front.hops - 1;
        let judge = self.other.filter(|other| other.settles(hops));
        if judge.is_none() && !rounds.graph.log.is_empty() {
            // Where one end is alone and its frontier doubles, the next round is sure to come too.
            let is_growing = self.other.is_none()
                && self.front.hops < rounds.hop_limit
                && frontier.len() > frontier.start as usize;
            let labels = frontier.len() * if is_growing { 4 } else { 1 };
            self.allowance.foresee(labels * look_cost(rounds.graph) / 2)?;
        }
        let mut stretches = Vec::new();
        for id in frontier.clone() {
            if self.has_met {
                break;
            }
            let Label { step, beaten, .. } = self.front.bags.get(id);
            let is_hopeless = judge.is_some_and(|it| !it.meets(step, rounds.hop_limit - hops));
            let first = step.ready(rounds.rules.min_wait);
            if is_hopeless
                || first > self.front.deadline
                || !step.is_start() && rounds.is_avoided(step.to)
            {
                continue;
            }
            if judge.is_none() {
                self.prefetch(id, frontier.end);
            }
            let Some(max_wait) = rounds.rules.max_wait else {
                let known =
                    beaten.map(|id| self.front.bags.get(id).step.ready(rounds.rules.min_wait));
                let last = known.map_or(Time::MAX, |known| Time(known.0 - 1));
                self.follow(id, step.to, [first, last.min(self.front.deadline)], meter)?;
                continue;
            };
            let last = if step.is_start() { Time::MAX } else { step.ready(max_wait) };
            if first <= last {
                self.front.bags.claim(
                    step.to,
                    [first, last.min(self.front.deadline)],
                    &mut stretches,
                );
                self.charge(LABEL, rounds.graph.arcs.has_edges(step.to), meter)?;
            }
            for stretch in stretches.drain(..) {
                self.follow(id, step.to, stretch, meter)?;
            }
        }
        self.front.frontier = frontier.end..self.front.bags.len() as LabelId;
        Ok(self.has_met)
    }

    #[inline(always)]
    fn prefetch(&self, id: LabelId, end: LabelId) {
        let arcs = &self.front.rounds.graph.arcs;
        let ahead = |by| (id + by < end).then(|| self.front.bags.get(id + by).step.to);
        let list = |v| arcs.list(v, Self::DIRECTION);
        ahead(2 * PREFETCH_DISTANCE).and_then(list).into_iter().for_each(crate::engine::prefetch);
        ahead(PREFETCH_DISTANCE).and_then(list).into_iter().for_each(|list| list.warm_leaf());
    }

    /// Follows the contacts that leave `from` in a stretch of time.
    #[inline(always)]
    fn follow(
        &mut self,
        parent: LabelId,
        from: VertexId,
        stretch @ [first, _]: [Time; 2],
        meter: &mut Meter<'_>,
    ) -> Result<(), Halt> {
        let Rounds { graph, crosses_bridges, rules, .. } = *self.front.rounds;
        let (direction, look) = (Self::DIRECTION, look_cost(graph));
        if !crosses_bridges || graph.arcs.has_edges(from) {
            self.charge(look, true, meter)?;
            self.read_list(parent, from, stretch, meter)?;
            for (to, timetables) in graph.arcs.busy(from) {
                self.look_into(parent, [from, to], timetables[direction], stretch, meter)?;
            }
        }
        if crosses_bridges {
            for (to, timetables) in graph.forest.edges(from) {
                self.look_into(parent, [from, to], timetables[direction], stretch, meter)?;
            }
        }
        if graph.has_links() && rules.max_wait.is_none() {
            for (to, links) in graph.links.around(from) {
                self.charge(look, false, meter)?;
                if let Some(contact) = links[direction].next(direction, first) {
                    self.offer(parent, Step { from, to, contact });
                }
            }
        }
        Ok(())
    }

    /// A list goes by real departures. Going backward, those are the arrivals, so it is read for
    /// the longest latency beyond the stretch.
    #[inline(always)]
    fn read_list(
        &mut self,
        parent: LabelId,
        from: VertexId,
        [first, last]: [Time; 2],
        meter: &mut Meter<'_>,
    ) -> Result<(), Halt> {
        let (graph, direction) = (self.front.rounds.graph, Self::DIRECTION);
        let Some(list) = graph.arcs.list(from, direction) else { return Ok(()) };
        let slack = if BACKWARD { graph.log.longest_latency() } else { 0 };
        let end = Time(last.0.saturating_add_unsigned(slack)).min(self.front.deadline);
        let mut work = 0;
        for stub in
            list.in_turn(direction, first).take_while(|it| direction.time(it.departure) <= end)
        {
            work += READ;
            if let Some(contact) = stub.contact().map(|contact| direction.contact(contact))
                && (!BACKWARD || (first..=last).contains(&contact.departure()))
                && self.offer(parent, Step { from, to: stub.peer, contact })
            {
                work += LABEL;
                if self.has_met {
                    break;
                }
            }
            if work >= READS_AT_ONCE * READ {
                self.charge(std::mem::take(&mut work), true, meter)?;
            }
        }
        self.charge(work, true, meter)
    }

    /// Offers the best contact of a timetable, or under a longest wait all, since a slower one may be
    /// the useful one.
    #[inline(always)]
    fn look_into(
        &mut self,
        parent: LabelId,
        [from, to]: [VertexId; 2],
        timetable: &Timetable,
        stretch @ [first, _]: [Time; 2],
        meter: &mut Meter<'_>,
    ) -> Result<(), Halt> {
        let Rounds { graph, rules, .. } = *self.front.rounds;
        let before = self.front.bags.len();
        let mut offer = |contact: Contact| _ = self.offer(parent, Step { from, to, contact });
        if rules.max_wait.is_some() {
            let passed_over = timetable.each_leaving(Self::DIRECTION, stretch, offer);
            self.charge(READ * passed_over, true, meter)?;
        } else if let Some(next) = timetable.next(Self::DIRECTION, first) {
            offer(next.contact);
        }
        // A scan has to look into a bridge that is not in the log just the same.
        let work = look_cost(graph) / 2 + LABEL * (self.front.bags.len() - before);
        self.charge(work, graph.is_logged(from, to), meter)
    }

    /// Returns whether the step was of use.
    #[inline(always)]
    fn offer(&mut self, parent: LabelId, step: Step) -> bool {
        let Self { front, other, is_pruned, .. } = self;
        let (hops, has_max_wait) = (front.hops, front.rounds.rules.max_wait.is_some());
        if step.arrival() > front.deadline {
            return false;
        }
        let meets = |front: &Front<'_>| {
            other.is_some_and(|it| it.meets(step, front.rounds.hop_limit - hops))
        };
        if *is_pruned && !meets(front) {
            return false;
        } else if !front.bags.is_improved_by(step) {
            if has_max_wait {
                front.bags.push(Label { step, hops, parent, beaten: None });
            }
            return has_max_wait;
        }
        front.bags.improve(step, hops, parent, has_max_wait);
        let is_there = front.target == Some(step.to);
        if is_there {
            front.deadline = Time(step.arrival().0 - 1);
        }
        self.has_met |= front.stops_at_meeting && (is_there || *is_pruned || meets(front));
        true
    }

    /// Work that `is_extra` is what a scan would not do.
    #[inline(always)]
    fn charge(&mut self, work: usize, is_extra: bool, meter: &mut Meter<'_>) -> Result<(), Halt> {
        meter.spend(work)?;
        if is_extra && !self.has_met { self.allowance.spend(work) } else { Ok(()) }
    }
}
