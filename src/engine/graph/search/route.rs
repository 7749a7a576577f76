//! A route between two vertices: forest jumps over runs of bridges, and a search through each mesh
//! between them. Every journey crosses the same ones in the same order.

use super::crossing::Crossing;
use super::meter::{Interrupted, JUMP, LOOK, Meter};
use super::reach::Aim;
use crate::engine::graph::TemporalGraph;
use crate::engine::time::Step;
use crate::engine::{Direction, Time, VertexId};

/// The legs between two vertices, for a search in one direction and in its own time.
pub(super) struct Route<'a> {
    graph: &'a TemporalGraph,
    direction: Direction,
    /// Where the legs begin and end. The first is a run of bridges, and then they alternate.
    stops: Vec<VertexId>,
}

#[derive(Clone, Copy)]
struct Leg {
    ends: [VertexId; 2],
    is_searched: bool,
}

impl<'a> Route<'a> {
    /// `None` if nothing joins the two.
    pub fn new(
        graph: &'a TemporalGraph,
        direction: Direction,
        [from, to]: [VertexId; 2],
        meter: &mut Meter<'_>,
    ) -> Result<Option<Self>, Interrupted> {
        if graph.is_reshaping || graph.shared_hub(from, to).is_some() {
            return Ok(Some(Self { graph, direction, stops: vec![from, from, to] }));
        }
        let Some((rise, fall)) = graph.forest.topology.rise_and_fall(from, to) else {
            return Ok(None);
        };
        let mut stops = Vec::with_capacity(16);
        stops.push(from);
        stops.extend(gates(graph, from, rise));
        let top = stops.len();
        stops.extend(gates(graph, to, fall));
        stops[top..].reverse();
        stops.push(to);
        meter.spend(stops.len() * LOOK)?;
        Ok(Some(Self { graph, direction, stops }))
    }

    /// The earliest arrival, if it is by `deadline`. One that is later may be missed.
    pub fn earliest(
        &self,
        time: Time,
        deadline: Time,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Time>, Interrupted> {
        self.travel(self.legs(), time, deadline, meter)
    }

    /// Whether a journey arrives by `deadline`. That is quicker to tell than when, so the last mesh
    /// is only asked that, with the deadline that the bridges after it leave.
    pub fn is_possible(
        &self,
        time: Time,
        deadline: Time,
        meter: &mut Meter<'_>,
    ) -> Result<bool, Interrupted> {
        let Some((count, last)) = self.legs().enumerate().filter(|(_, leg)| leg.is_searched).last()
        else {
            return Ok(self.earliest(time, deadline, meter)?.is_some_and(|time| time <= deadline));
        };
        let mut deadline = Some(deadline.mirrored());
        for Leg { ends: [from, to], .. } in
            self.legs().skip(count + 1).collect::<Vec<_>>().into_iter().rev()
        {
            meter.spend(JUMP / 4)?;
            deadline = deadline
                .and_then(|by| self.graph.forest.travel(self.direction.opposite(), to, from, by));
        }
        let Some(deadline) = deadline.map(Time::mirrored) else { return Ok(false) };
        match self.travel(self.legs().take(count), time, deadline, meter)? {
            Some(time) => self.crossing(last, time, deadline).is_possible(meter),
            None => Ok(false),
        }
    }

    /// The steps of a journey that arrives as early as can be.
    pub fn journey(
        &self,
        mut time: Time,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Vec<Step>>, Interrupted> {
        let mut steps = Vec::new();
        for leg in self.legs() {
            let Some(path) = self.path(leg, time, meter)? else { return Ok(None) };
            for &[from, to] in path.array_windows() {
                meter.spend(LOOK)?;
                let step = self.best_step(from, to, time).expect("the path is that of a journey");
                time = step.arrival();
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

    #[inline]
    fn travel(
        &self,
        legs: impl Iterator<Item = Leg>,
        mut time: Time,
        deadline: Time,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Time>, Interrupted> {
        for leg @ Leg { ends: [from, to], is_searched } in legs {
            meter.spend(JUMP)?;
            let arrival = match is_searched {
                true => self.crossing(leg, time, deadline).earliest(meter)?,
                false => self.graph.forest.travel(self.direction, from, to, time),
            };
            let Some(arrival) = arrival else { return Ok(None) };
            time = arrival;
        }
        Ok(Some(time))
    }

    fn crossing(&self, leg: Leg, time: Time, deadline: Time) -> Crossing<'a> {
        let aim = Aim::new(self.direction, deadline, self.graph.is_reshaping);
        Crossing::new(self.graph, aim, leg.ends, time)
    }

    /// The vertices of the best way along a leg.
    fn path(
        &self,
        leg: Leg,
        time: Time,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Vec<VertexId>>, Interrupted> {
        if leg.is_searched {
            let mut crossing = self.crossing(leg, time, Time::MAX);
            return Ok(crossing.earliest(meter)?.map(|_| crossing.path()));
        }
        let (forest, [from, to]) = (&self.graph.forest, leg.ends);
        // A jump first, so that a long path is only walked if there is a journey to show.
        let Some(_) = forest.travel(self.direction, from, to, time) else { return Ok(None) };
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
