//! A route between two vertices: forest jumps over runs of bridges, and a search through each mesh
//! between them. With no longest wait, a journey need not pass any vertex twice, and then every one
//! crosses the same bridges and meshes in the same order.

use arrayvec::ArrayVec;

use super::bidirectional::Bidirectional;
use super::meter::{Halt, Interrupted, JUMP, LOOK, Meter};
use super::reach::Aim;
use super::rounds::Rounds;
use super::{Goal, Rules, Trip};
use crate::engine::graph::TemporalGraph;
use crate::engine::time::Step;
use crate::engine::{Direction, Time, VertexId};

/// With more hops than this, the best journey through a mesh mostly keeps to the limit unasked.
const FEW_HOPS: u32 = if cfg!(test) { 2 } else { 6 };
/// A path of up to this many edges is walked to see what lies on it.
const SHORT_PATH: usize = if cfg!(test) { 3 } else { 32 };

/// The legs between two vertices, for a search in one direction and in its own time.
pub(super) struct Route<'a> {
    graph: &'a TemporalGraph,
    direction: Direction,
    rules: &'a Rules,
    /// Where the legs begin and end. The first is a run of bridges, and then they alternate.
    stops: Vec<VertexId>,
    /// How many edges the path in the forest goes up, and how many down. Each mesh counts as two,
    /// unless it is all of the route.
    slopes: (u32, u32),
    /// How many hops the bridges leave to its one mesh, if that may matter.
    mesh_hop_limit: Option<u32>,
}

/// What a limit on hops means for a route.
pub(super) enum HopLimit {
    /// The route sees to it.
    Kept,
    TooLow,
    /// Several meshes would have to share it.
    Shared,
}

#[derive(Clone, Copy)]
struct Leg {
    ends: [VertexId; 2],
    is_searched: bool,
}

/// The way through a mesh, in as much detail as its goal asks for.
struct Passage {
    arrival: Time,
    path: Vec<VertexId>,
}

impl<'a> Route<'a> {
    /// `None` if nothing joins the two. The route ignores a longest wait.
    pub fn new(
        graph: &'a TemporalGraph,
        direction: Direction,
        rules: &'a Rules,
        [from, to]: [VertexId; 2],
        meter: &mut Meter<'_>,
    ) -> Result<Option<Self>, Interrupted> {
        let route =
            |stops, slopes| Self { graph, direction, rules, stops, slopes, mesh_hop_limit: None };
        if graph.is_reshaping || graph.shared_hub(from, to).is_some() {
            return Ok(Some(route(vec![from, from, to], (0, 0))));
        }
        let Some((rise, fall)) = graph.forest.topology.rise_and_fall(from, to) else {
            return Ok(None);
        };
        let mut stops = Vec::with_capacity(16);
        stops.push(from);
        if !graph.meshes.is_empty() {
            stops.extend(gates(graph, from, rise));
            let top = stops.len();
            stops.extend(gates(graph, to, fall));
            stops[top..].reverse();
        }
        stops.push(to);
        meter.spend(stops.len() * LOOK)?;
        Ok(Some(route(stops, (rise, fall))))
    }

    /// Whether every journey would have to go on from a vertex that is avoided.
    pub fn is_blocked(&self, meter: &mut Meter<'_>) -> Result<bool, Interrupted> {
        let Self { graph, rules, slopes: (rise, fall), .. } = *self;
        let (forest, from, to) = (&graph.forest, self.stops[0], self.stops[self.stops.len() - 1]);
        if rules.avoid.is_empty() || graph.is_reshaping {
            return Ok(false);
        }
        let is_between = |&v: &VertexId| v != from && v != to && graph.contains(v);
        if (rise + fall) as usize <= SHORT_PATH {
            meter.spend(LOOK + rules.avoid.len())?;
            let up = forest.topology.lineage(from).take(rise as usize + 1);
            let path = up.chain(forest.topology.lineage(to).take(fall as usize));
            let path: ArrayVec<_, SHORT_PATH> = path.filter(is_between).collect();
            return Ok(rules.avoid.iter().any(|v| path.contains(v)));
        }
        for v in rules.avoid.iter().copied().filter(is_between) {
            meter.spend(LOOK)?;
            let is_on_path = match forest.topology.rise_and_fall(from, v) {
                Some((up, 0)) => up <= rise,
                Some((up, down)) if up == rise && down < fall => {
                    forest.topology.ancestor(to, fall - down) == Some(v)
                }
                _ => false,
            };
            if is_on_path {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Every bridge takes one hop, and a mesh at least one and less than it has members.
    pub fn share_out(&mut self, hop_limit: u32) -> HopLimit {
        if self.graph.is_reshaping {
            return HopLimit::Shared;
        }
        let (mut meshes, mut most) = (0, 0);
        for Leg { ends: [entry, _], .. } in self.legs().filter(|leg| leg.is_searched) {
            meshes += 1;
            most += self.graph.hub(entry).map_or(0, |hub| self.graph.meshes[&hub].members - 1);
        }
        let bridges = (self.slopes.0 + self.slopes.1).saturating_sub(2 * meshes);
        match hop_limit.checked_sub(bridges) {
            Some(left) if left as usize >= most => HopLimit::Kept,
            Some(left @ 1..) if meshes == 1 => {
                self.mesh_hop_limit = Some(left);
                HopLimit::Kept
            }
            Some(left) if left >= meshes => HopLimit::Shared,
            _ => HopLimit::TooLow,
        }
    }

    /// The earliest arrival, if it is by `deadline`. One that is later may be missed.
    pub fn earliest(
        &self,
        time: Time,
        deadline: Time,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Time>, Halt> {
        let mut arrival = None;
        for leg in self.legs() {
            let time = arrival.map_or(time, |arrival| self.ready(arrival));
            arrival = self.travel(leg, time, deadline, meter)?;
            if arrival.is_none() {
                break;
            }
        }
        Ok(arrival)
    }

    /// Whether a journey arrives by `deadline`, going forward. That is quicker to tell than when, so
    /// the last mesh is only asked that, with the deadline that the bridges after it leave.
    pub fn is_possible(
        &self,
        mut time: Time,
        mut deadline: Time,
        meter: &mut Meter<'_>,
    ) -> Result<bool, Halt> {
        let Some((count, last)) = self.legs().enumerate().filter(|(_, leg)| leg.is_searched).last()
        else {
            return self.is_possible_on_bridges(time, deadline, meter);
        };
        if let Some(Leg { ends: [from, to], .. }) = self.legs().nth(count + 1) {
            let back = self.direction.opposite();
            let left =
                self.along_bridges(back, [to, from], [deadline, time].map(Time::mirrored), meter)?;
            let Some(left) = left else { return Ok(false) };
            deadline = self.ready(left).mirrored();
        }
        for leg in self.legs().take(count) {
            let Some(arrival) = self.travel(leg, time, deadline, meter)? else { return Ok(false) };
            time = self.ready(arrival);
        }
        Ok(self.cross(last, time, deadline, Goal::Possible, meter)?.is_some())
    }

    /// The steps of a journey that arrives as early as can be.
    pub fn journey(
        &self,
        mut time: Time,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Vec<Step>>, Halt> {
        let mut steps = Vec::new();
        for leg in self.legs() {
            let Some(path) = self.path(leg, time, meter)? else { return Ok(None) };
            for &[from, to] in path.array_windows() {
                meter.spend(LOOK)?;
                let step = self.best_step(from, to, time).expect("the path is that of a journey");
                time = self.ready(step.arrival());
                steps.push(step);
            }
        }
        Ok(Some(steps))
    }

    fn legs(&self) -> impl Iterator<Item = Leg> {
        let legs = self.stops.array_windows().zip([false, true].into_iter().cycle());
        legs.map(|(&ends, is_searched)| Leg { ends, is_searched })
            .filter(|leg| leg.ends[0] != leg.ends[1])
    }

    /// When a journey may go on after an arrival.
    #[inline]
    fn ready(&self, arrival: Time) -> Time {
        arrival.after(self.rules.min_wait)
    }

    /// The earliest arrival at the end of a leg. One after `deadline` may be missed.
    #[inline]
    fn travel(
        &self,
        leg: Leg,
        time: Time,
        deadline: Time,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Time>, Halt> {
        Ok(match leg.is_searched {
            true => self.cross(leg, time, deadline, Goal::Arrival, meter)?.map(|it| it.arrival),
            false => self.along_bridges(self.direction, leg.ends, [time, deadline], meter)?,
        })
    }

    /// For a route that is one run of bridges.
    fn is_possible_on_bridges(
        &self,
        time: Time,
        deadline: Time,
        meter: &mut Meter<'_>,
    ) -> Result<bool, Halt> {
        let (direction, ends @ [from, to]) = (self.direction, [self.stops[0], self.stops[1]]);
        if self.rules.min_wait == 0 {
            meter.spend(JUMP)?;
            return Ok(self.graph.forest.reachable(from, to, time, deadline));
        }
        let waits =
            u64::from(self.slopes.0 + self.slopes.1 - 1).saturating_mul(self.rules.min_wait);
        Ok(time.after(waits) <= deadline
            && self
                .along_bridges(direction, ends, [time, deadline], meter)?
                .is_some_and(|it| it <= deadline))
    }

    /// The index knows nothing of waits, so with a least wait the bridges are walked.
    #[inline]
    fn along_bridges(
        &self,
        direction: Direction,
        [from, to]: [VertexId; 2],
        [mut time, deadline]: [Time; 2],
        meter: &mut Meter<'_>,
    ) -> Result<Option<Time>, Interrupted> {
        let forest = &self.graph.forest;
        if self.rules.min_wait == 0 {
            meter.spend(JUMP)?;
            return Ok(forest.travel(direction, from, to, time));
        }
        let (mut at, mut arrival) = (from, None);
        for next in forest.path(from, to).into_iter().flatten().skip(1) {
            meter.spend(LOOK / 2)?;
            let (source, target) = direction.order(std::mem::replace(&mut at, next), next);
            let contact = forest.timetable(source, target).and_then(|it| it.next(direction, time));
            arrival = contact.map(|entry| entry.arrival()).filter(|&arrival| arrival <= deadline);
            let Some(arrival) = arrival else { break };
            time = self.ready(arrival);
        }
        Ok(arrival)
    }

    /// Searches one mesh. For [`Goal::Possible`], the arrival is only by the deadline.
    fn cross(
        &self,
        leg: Leg,
        start: Time,
        deadline: Time,
        goal: Goal,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Passage>, Halt> {
        let Self { graph, direction, rules, mesh_hop_limit, .. } = *self;
        meter.spend(JUMP)?;
        if start > deadline {
            return Ok(None);
        } else if mesh_hop_limit.is_none_or(|limit| limit > FEW_HOPS) {
            let aim = Aim::new(direction, deadline, graph.is_reshaping);
            let mut search = Bidirectional::new(graph, aim, rules, leg.ends, start);
            let arrival = match goal {
                Goal::Possible => search.is_possible(meter)?.then_some(deadline),
                Goal::Arrival | Goal::Journey => search.earliest(meter)?,
            };
            let Some(arrival) = arrival else { return Ok(None) };
            let needs_path = goal == Goal::Journey || mesh_hop_limit.is_some();
            let path = if needs_path { search.path() } else { Vec::new() };
            if mesh_hop_limit.is_none_or(|limit| path.len() - 1 <= limit as usize) {
                return Ok(Some(Passage { arrival, path }));
            }
        }
        let trip = Trip { direction, ends: leg.ends, start, deadline, goal };
        let steps = Rounds::new(graph, rules, mesh_hop_limit, false).journey(trip, meter)?;
        Ok(steps.map(|steps| Passage {
            arrival: steps.last().map_or(deadline, |step| step.arrival()),
            path: [leg.ends[0]].into_iter().chain(steps.iter().map(|step| step.to)).collect(),
        }))
    }

    /// The vertices of the best way along a leg.
    fn path(
        &self,
        leg: Leg,
        time: Time,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Vec<VertexId>>, Halt> {
        if leg.is_searched {
            return Ok(self.cross(leg, time, Time::MAX, Goal::Journey, meter)?.map(|it| it.path));
        }
        let (forest, [from, to]) = (&self.graph.forest, leg.ends);
        // So that a long path is only collected if there is a journey to show.
        let Some(_) = self.travel(leg, time, Time::MAX, meter)? else { return Ok(None) };
        let Some((rise, fall)) = forest.topology.rise_and_fall(from, to) else { return Ok(None) };
        meter.spend((rise + fall) as usize * LOOK / 4)?;
        Ok(forest.path(from, to).map(Iterator::collect))
    }

    /// The best way along one edge for a search that is at `from` at `time`.
    fn best_step(&self, from: VertexId, to: VertexId, time: Time) -> Option<Step> {
        let Self { graph, direction, .. } = *self;
        let (source, target) = direction.order(from, to);
        let scheduled = match graph.timetable(source, target) {
            Some(timetable) => timetable.next(direction, time).map(|entry| entry.contact),
            None => {
                let contacts = graph.arcs.quiet_contacts(source, target).into_iter();
                let catchable =
                    contacts.map(|c| direction.contact(c)).filter(|c| time <= c.departure());
                catchable.min_by_key(|contact| (contact.arrival(), contact.departure().mirrored()))
            }
        };
        let on_link = graph.one_way(source, target).and_then(|link| link.next(direction, time));
        let contact =
            scheduled.into_iter().chain(on_link).min_by_key(|contact| contact.arrival())?;
        Some(Step { from, to, contact })
    }
}

/// The vertices where the path up from `v`, `rise` edges long, enters and leaves meshes.
fn gates(graph: &TemporalGraph, mut v: VertexId, mut rise: u32) -> impl Iterator<Item = VertexId> {
    let topology = &graph.forest.topology;
    let crossings = std::iter::from_fn(move || {
        let (entry, hub, edges) = topology.next_hub(v, rise)?;
        (v, rise) = (hub, rise - edges);
        // If the path turns at this hub, the other half of it brings the exit.
        Some([Some(entry), topology.parent(hub).filter(|_| rise > 0)])
    });
    crossings.flatten().flatten()
}
