//! One end of a search, which changes its method by what each costs.
//!
//! Invariant: every vertex that can be left before the clock is settled, and every contact whose
//! turn comes before the clock has been followed. Cursors and the scan both keep that, so either can
//! take over from the other.
//!
//! Cursors give way once they have cost more than scanning the same stretch would have. The scan
//! gives way once cursors would have saved what it costs to open them all.

use super::Rules;
use super::cursors::Cursors;
use super::labels::Labels;
use super::meter::{Interrupted, Meter, QUEUE, look_cost};
use super::pool::Borrowed;
use super::reach::{Aim, Reach};
use super::scan::{Front, scan};
use crate::engine::graph::TemporalGraph;
use crate::engine::{Direction, Time, VertexId};

/// The least work between two looks at the method.
const ROUND: usize = if cfg!(test) { 200 } else { 1024 };
/// Among this few vertices, too many contacts are those of any one for cursors to pay.
const FEW_MEMBERS: usize = if cfg!(test) { 8 } else { 256 };
/// How many contacts the scan looks at to tell what cursors would cost.
const SAMPLE: usize = 64;

pub(super) struct OneSided<'a> {
    graph: &'a TemporalGraph,
    pub aim: Aim,
    pub labels: Borrowed<'a, Labels>,
    pub clock: Time,
    /// What a look into a list or a timetable costs in this graph.
    look: usize,
    /// All that it has done, over all its starts.
    pub work: usize,
    is_scanning: bool,
    cursors: Cursors<'a>,
    /// How many of the settled vertices have cursors.
    opened: usize,
    /// How much more this method may lose against the other before it gives way.
    allowance: usize,
    /// The work, the clock and the settled vertices at the last look at the method. Settling costs
    /// the same either way, so that work is added here as it is done.
    reviewed: (usize, Time, usize),
    /// The work at the last start.
    begun: usize,
}

impl<'a> OneSided<'a> {
    /// It keeps to the vertices to avoid, other than its target, and to the least wait.
    pub fn new(graph: &'a TemporalGraph, aim: Aim, rules: &Rules) -> Self {
        let mut labels = graph.pools.labels.borrow(graph.index_limit());
        labels.obey(rules.avoid.iter().copied().filter(|&v| Some(v) != aim.target), rules.min_wait);
        Self {
            graph,
            aim,
            labels,
            clock: Time::MAX,
            look: look_cost(graph),
            work: 0,
            is_scanning: false,
            cursors: Cursors::default(),
            opened: 0,
            allowance: 0,
            reviewed: (0, Time::MAX, 0),
            begun: 0,
        }
    }

    /// Forgets what it has reached, and starts again.
    pub fn start(&mut self, seeds: &[VertexId], time: Time) {
        self.labels.clear();
        seeds.iter().for_each(|&seed| self.labels.seed(seed, time));
        (self.clock, self.begun) = (time, self.work);
        self.change_method(self.graph.members <= FEW_MEMBERS);
    }

    pub fn is_over(&self) -> bool {
        self.clock > self.aim.deadline || self.labels.settled_count() > self.aim.most
    }

    /// What it costs to give a vertex its cursor and look into its busy edges.
    pub fn opening_cost(&self, v: VertexId) -> usize {
        self.look * (1 + self.graph.arcs.busy_degree(v))
    }

    /// Says that it will most likely go on to its deadline. Then cursors that can read every list
    /// for less than a scan of the window need not prove themselves.
    pub fn expect_to_finish(&mut self) {
        let Self { graph, aim, clock, .. } = *self;
        let all = self.opening_costs(usize::MAX) + graph.arcs.quiet_contact_count() * QUEUE / 4;
        if all < graph.log.len() && all <= graph.log.count(aim.direction, clock, aim.deadline, all)
        {
            self.change_method(false);
            (self.allowance, self.reviewed.0) = (usize::MAX / 16, usize::MAX / 16);
        }
    }

    /// Goes on for about `budget`, but not past the other end's clock. Stops at a vertex where the
    /// two meet, and returns it.
    pub fn advance(
        &mut self,
        other: Option<&Self>,
        budget: usize,
        meter: &mut Meter<'_>,
    ) -> Result<Option<VertexId>, Interrupted> {
        let other_clock = other.map_or(Time::MAX, |other| other.clock.mirrored());
        let stop = self.work.saturating_add(budget);
        while self.work < stop && self.clock <= other_clock && !self.is_over() {
            let (before, round) = (meter.spent(), ROUND + (self.reviewed.0 - self.begun) / 4);
            if self.work >= self.reviewed.0 + round {
                self.review();
                continue;
            }
            let budget = stop.min(self.reviewed.0 + round) - self.work;
            let other = other.map(|other| &*other.labels);
            let (meeting, is_put_off) = match self.aim.direction {
                Direction::Forward => self.go_on::<false>(other, other_clock, budget, meter)?,
                Direction::Backward => self.go_on::<true>(other, other_clock, budget, meter)?,
            };
            self.work += meter.spent() - before;
            if is_put_off {
                self.change_method(true);
            }
            if meeting.is_some() {
                return Ok(meeting);
            }
        }
        Ok(None)
    }

    /// Goes on by the present method. Returns where the ends have met, and whether the cursors have
    /// stopped at a vertex with too many busy edges to look into.
    #[inline]
    fn go_on<const BACKWARD: bool>(
        &mut self,
        other: Option<&Labels>,
        other_clock: Time,
        budget: usize,
        meter: &mut Meter<'_>,
    ) -> Result<(Option<VertexId>, bool), Interrupted> {
        let Self { graph, aim, ref mut labels, ref mut cursors, ref mut opened, clock, .. } = *self;
        let mut reach = Reach::<BACKWARD> {
            graph,
            aim,
            look: self.look,
            labels,
            other,
            end: Time(aim.deadline.min(other_clock).0 + 1),
            meeting: None,
            settling: 0,
        };
        let (clock, is_put_off) = match self.is_scanning {
            true => (scan(&mut reach, &graph.log, clock, budget, meter)?, false),
            false => {
                follow(graph, &mut reach, (cursors, opened), clock, budget, self.allowance, meter)?
            }
        };
        (self.aim, self.clock) = (reach.aim, clock);
        self.reviewed.0 += reach.settling;
        Ok((reach.meeting, is_put_off))
    }

    /// About what it costs to open this many vertices, as far as the meshes have that many.
    fn opening_costs(&self, vertices: usize) -> usize {
        let Self { graph, look, .. } = *self;
        let busy = look * graph.arcs.busy_edge_count() / graph.members.max(1);
        vertices.min(graph.members) * (look + QUEUE + busy)
    }

    fn resuming_cost(&self) -> usize {
        self.opening_costs(self.labels.settled_count())
    }

    fn change_method(&mut self, is_scanning: bool) {
        let settled = self.labels.settled_count();
        (self.is_scanning, self.opened) = (is_scanning, 0);
        self.cursors.clear();
        self.reviewed = (self.work, self.clock, settled);
        self.allowance = if is_scanning { 0 } else { ROUND / 4 + 2 * self.resuming_cost() };
    }

    /// Weighs the work since the last look against what the other method would have done.
    fn review(&mut self) {
        let (graph, direction) = (self.graph, self.aim.direction);
        let (work, clock, settled) = self.reviewed;
        let (spent, settled) = (self.work - work, self.labels.settled_count() - settled);
        self.reviewed = (self.work, self.clock, self.labels.settled_count());
        if self.is_scanning {
            // Here the allowance counts up: it is what cursors would have saved.
            let by_cursors = self.cursor_work(spent) + settled * self.look;
            self.allowance = (self.allowance + spent).saturating_sub(by_cursors);
            if self.allowance > self.resuming_cost() {
                self.change_method(false);
            }
            return;
        }
        let passed = graph.log.count(direction, clock, self.clock, spent + ROUND);
        if let Some(left) = (self.allowance + passed).checked_sub(spent) {
            self.allowance = left.min(self.allowance.max(ROUND));
            return;
        }
        // A scan would begin with all of this instant, so cursors may spend as much on it.
        let end = Time(self.clock.0.saturating_add(1));
        let instant = graph.log.count(direction, self.clock, end, 4 * (self.work - self.begun));
        self.allowance = 0;
        if instant < 2 * (self.work - self.begun) {
            self.change_method(true);
        }
    }

    /// What cursors would take for a stretch of this many contacts like the next ones.
    fn cursor_work(&self, contacts: usize) -> usize {
        let Self { graph, labels, .. } = self;
        let runs = graph.log.runs(self.aim.direction, self.clock);
        let steps = runs.flat_map(|run| (0..run.len()).map(move |at| run.step(at))).take(SAMPLE);
        let met = steps.filter(|step| labels.is_settled(step.from)).count();
        let quiet = graph.arcs.quiet_contact_count() as f64 / graph.log.len().max(1) as f64;
        (quiet * (contacts * met * QUEUE / SAMPLE) as f64) as usize
    }
}

/// Goes on by cursors for about `budget`. Returns the new clock, and whether it has stopped at a
/// vertex with too many busy edges to look into.
fn follow<'a, const BACKWARD: bool>(
    graph: &'a TemporalGraph,
    reach: &mut Reach<'_, BACKWARD>,
    (cursors, opened): (&mut Cursors<'a>, &mut usize),
    mut clock: Time,
    budget: usize,
    allowance: usize,
    meter: &mut Meter<'_>,
) -> Result<(Time, bool), Interrupted> {
    let stop = meter.spent() + budget;
    loop {
        while let Some(step) = { reach.labels.settled(*opened).next() } {
            let (v, time) = (step.to, reach.labels.ready(step));
            if reach.labels.is_avoided(v) {
                *opened += 1;
                continue;
            }
            let busy = graph.arcs.busy_degree(v);
            if reach.look * busy > 2 * (allowance + ROUND) {
                return Ok((clock, true));
            }
            *opened += 1;
            meter.spend(reach.look)?;
            if let Some(list) =
                graph.arcs.list(v, Direction::of(BACKWARD)).filter(|list| !list.is_empty())
            {
                cursors.open(list, (v, time), clock, reach, meter)?;
            }
            if busy > 0 {
                reach.look_into(graph.arcs.busy(v), v, time, meter)?;
            }
            if reach.aim.crosses_bridges {
                reach.look_into_bridges(v, time, true, meter)?;
            }
        }
        clock = reach.due().min(cursors.turn());
        if reach.end <= clock || meter.spent() >= stop {
            return Ok((clock, false));
        } else if reach.due() == clock {
            reach.settle(meter)?;
        } else {
            cursors.step(reach, meter)?;
        }
    }
}
