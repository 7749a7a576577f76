//! Queries on a graph: forest jumps over runs of bridges, and a search inside each mesh between
//! them.

use super::TemporalGraph;
use super::dijkstra::{ARCS_PER_GROUP, Dijkstra};
use crate::engine::{Direction, Hop, Time, VertexId};

/// About how many steps pass between two calls of a search's `proceed`.
const STEPS_PER_CHECK: usize = 256;
/// A forest jump takes about as long as looking at this many edges.
const STEPS_PER_JUMP: usize = 64;

/// The caller stopped a [`Search`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the search was interrupted")]
pub struct Interrupted;

/// What [`Search::spread`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Spread {
    /// One hop for each vertex found, seeds aside, nearest in time first. Forward, the hop by which
    /// it is first reached; backward, the last hop by which it can leave.
    pub hops: Vec<Hop>,
    /// Whether the limit cut the result short.
    pub truncated: bool,
}

/// Queries that their caller can stop. Made by [`TemporalGraph::search`].
///
/// Every method fails with [`Interrupted`] if the caller says stop before it is done.
pub struct Search<'a, P> {
    graph: &'a TemporalGraph,
    proceed: P,
    steps: usize,
}

/// A part of a route: a run of bridges, or the way through one mesh.
#[derive(Clone, Copy)]
struct Leg {
    from: VertexId,
    to: VertexId,
    in_mesh: bool,
}

impl TemporalGraph {
    /// How early something that leaves `source` at `depart_from` or later can be at `target`.
    pub fn earliest_arrival(
        &self,
        source: VertexId,
        target: VertexId,
        depart_from: Time,
    ) -> Option<Time> {
        self.search(|| true).earliest_arrival(source, target, depart_from).ok()?
    }

    /// How late something can leave `source` and still be at `target` by `arrive_by`.
    pub fn latest_departure(
        &self,
        source: VertexId,
        target: VertexId,
        arrive_by: Time,
    ) -> Option<Time> {
        self.search(|| true).latest_departure(source, target, arrive_by).ok()?
    }

    /// Whether a journey leaves `source` at `depart_from` or later and is at `target` by
    /// `arrive_by`.
    pub fn reachable(
        &self,
        source: VertexId,
        target: VertexId,
        depart_from: Time,
        arrive_by: Time,
    ) -> bool {
        self.search(|| true).reachable(source, target, depart_from, arrive_by) == Ok(true)
    }

    /// Journeys, spreads, and queries that can be stopped: they ask `proceed` every few
    /// microseconds whether to go on.
    ///
    /// ```
    /// use timereach::{Contact, Direction, TemporalGraph, Time};
    ///
    /// let mut graph = TemporalGraph::new();
    /// let [a, b] = [(); 2].map(|()| graph.add_vertex());
    /// graph.add_contact(a, b, Contact::new(Time(3), Time(4))?);
    ///
    /// let journey = graph.search(|| true).journey(Direction::Forward, a, b, Time::MIN)?;
    /// assert_eq!(journey.map(|hops| hops[0].contact.departure()), Some(Time(3)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn search<P: FnMut() -> bool>(&self, proceed: P) -> Search<'_, P> {
        Search { graph: self, proceed, steps: 0 }
    }

    /// The vertices where the path up from `v`, `rise` edges long, enters and leaves meshes.
    fn gates(&self, mut v: VertexId, mut rise: u32) -> impl Iterator<Item = VertexId> {
        let topology = &self.forest.topology;
        let crossings = std::iter::from_fn(move || {
            let (entry, hub, edges) = topology.next_hub(v, rise)?;
            (v, rise) = (hub, rise - edges);
            // If the path turns at this hub, the other half of it brings the exit.
            Some([Some(entry), topology.parent(hub).filter(|_| rise > 0)])
        });
        crossings.flatten().flatten()
    }
}

#[expect(clippy::missing_errors_doc, reason = "said once, on the type")]
impl<P: FnMut() -> bool> Search<'_, P> {
    /// See [`TemporalGraph::earliest_arrival`].
    pub fn earliest_arrival(
        &mut self,
        source: VertexId,
        target: VertexId,
        depart_from: Time,
    ) -> Result<Option<Time>, Interrupted> {
        self.travel(Direction::Forward, source, target, depart_from, Time::MAX)
    }

    /// See [`TemporalGraph::latest_departure`].
    pub fn latest_departure(
        &mut self,
        source: VertexId,
        target: VertexId,
        arrive_by: Time,
    ) -> Result<Option<Time>, Interrupted> {
        let time =
            self.travel(Direction::Backward, target, source, arrive_by.mirrored(), Time::MAX)?;
        Ok(time.map(Time::mirrored))
    }

    /// See [`TemporalGraph::reachable`].
    pub fn reachable(
        &mut self,
        source: VertexId,
        target: VertexId,
        depart_from: Time,
        arrive_by: Time,
    ) -> Result<bool, Interrupted> {
        if self.graph.meshes.is_empty() {
            self.spend(STEPS_PER_JUMP)?;
            return Ok(self.graph.forest.reachable(source, target, depart_from, arrive_by));
        }
        let arrival = self.travel(Direction::Forward, source, target, depart_from, arrive_by)?;
        Ok(arrival.is_some_and(|arrival| arrival <= arrive_by))
    }

    /// A journey from `source` to `target`. Forward, it leaves at `time` or later and arrives as
    /// early as can be; backward, it arrives by `time` and leaves as late as can be.
    pub fn journey(
        &mut self,
        direction: Direction,
        source: VertexId,
        target: VertexId,
        time: Time,
    ) -> Result<Option<Vec<Hop>>, Interrupted> {
        let (from, to) = direction.order(source, target);
        let Some(legs) = self.legs(from, to)? else { return Ok(None) };
        let (mut hops, mut time) = (Vec::new(), direction.time(time));
        for leg in legs {
            let Some(path) = self.path(direction, leg, time)? else { return Ok(None) };
            for &[from, to] in path.array_windows() {
                self.spend(4)?;
                let Some(hop) = self.hop(direction, from, to, time) else { return Ok(None) };
                time = direction.contact(hop.contact).arrival();
                hops.push(hop);
            }
        }
        if direction == Direction::Backward {
            hops.reverse();
        }
        Ok(Some(hops))
    }

    /// Forward, up to `limit` vertices that `seeds` reach inside the window; backward, up to
    /// `limit` that reach them.
    pub fn spread(
        &mut self,
        direction: Direction,
        seeds: &[VertexId],
        depart_from: Time,
        arrive_by: Time,
        limit: usize,
    ) -> Result<Spread, Interrupted> {
        let graph = self.graph;
        let (start, deadline) = direction.order(depart_from, arrive_by);
        let mut dijkstra = Dijkstra::new(&graph.scratch, direction, direction.time(deadline));
        for &seed in seeds {
            graph.forest.expect(seed, seed);
            dijkstra.offer(seed, direction.time(start), None);
        }
        let mut hops = Vec::new();
        while let Some((v, time)) = dijkstra.settle() {
            if let Some(via) = dijkstra.via(v) {
                if hops.len() == limit {
                    return Ok(Spread { hops, truncated: true });
                }
                hops.extend(self.hop(direction, via, v, dijkstra.arrival(via)));
            }
            for w in graph.forest.neighbours(v) {
                self.spend(2)?;
                let (source, target) = direction.order(v, w);
                dijkstra.relax(v, time, w, || {
                    graph.forest.timetable(source, target).expect("a neighbour")
                });
            }
            self.relax_arcs(&mut dijkstra, direction, v, time)?;
        }
        Ok(Spread { hops, truncated: false })
    }

    /// The earliest arrival at `to`, in the search's own time. One after `deadline` may be missed.
    #[inline(always)]
    fn travel(
        &mut self,
        direction: Direction,
        from: VertexId,
        to: VertexId,
        mut time: Time,
        deadline: Time,
    ) -> Result<Option<Time>, Interrupted> {
        let forest = &self.graph.forest;
        if self.graph.meshes.is_empty() {
            forest.expect(from, to);
            self.spend(STEPS_PER_JUMP)?;
            return Ok(forest.travel(direction, from, to, time));
        }
        let Some(legs) = self.legs(from, to)? else { return Ok(None) };
        for leg in legs {
            self.spend(STEPS_PER_JUMP)?;
            let arrival = if leg.in_mesh {
                self.cross(direction, leg, time, deadline, |dijkstra| dijkstra.arrival(leg.to))?
            } else {
                forest.travel(direction, leg.from, leg.to, time)
            };
            let Some(arrival) = arrival else { return Ok(None) };
            time = arrival;
        }
        Ok(Some(time))
    }

    /// The legs of every route from `from` to `to`, if there is one.
    fn legs(&mut self, from: VertexId, to: VertexId) -> Result<Option<Vec<Leg>>, Interrupted> {
        let graph = self.graph;
        graph.forest.expect(from, to);
        let Some((rise, fall)) = graph.forest.topology.rise_and_fall(from, to) else {
            return Ok(None);
        };
        let [mut near, mut far] = [vec![from], vec![to]];
        for (stops, edges) in [(&mut near, rise), (&mut far, fall)] {
            for gate in graph.gates(stops[0], edges) {
                self.spend(STEPS_PER_JUMP / 8)?;
                stops.push(gate);
            }
        }
        near.extend(far.iter().rev());
        let legs = near.array_windows().zip([false, true].into_iter().cycle());
        let legs = legs.map(|(&[from, to], in_mesh)| Leg { from, to, in_mesh });
        Ok(Some(legs.filter(|leg| leg.from != leg.to).collect()))
    }

    /// The vertices of the best way along a leg.
    fn path(
        &mut self,
        direction: Direction,
        leg: Leg,
        time: Time,
    ) -> Result<Option<Vec<VertexId>>, Interrupted> {
        if leg.in_mesh {
            return self.cross(direction, leg, time, Time::MAX, |dijkstra| {
                let mut path: Vec<_> =
                    std::iter::successors(Some(leg.to), |&v| dijkstra.via(v)).collect();
                path.reverse();
                path
            });
        }
        let forest = &self.graph.forest;
        // A jump first, so that a long path is only walked if there is a journey to show.
        let Some(_) = forest.travel(direction, leg.from, leg.to, time) else { return Ok(None) };
        let Some((rise, fall)) = forest.topology.rise_and_fall(leg.from, leg.to) else {
            return Ok(None);
        };
        self.spend((rise + fall) as usize)?;
        Ok(forest.path(leg.from, leg.to).map(Iterator::collect))
    }

    /// Searches one mesh from entry to exit, and if it gets there, lets `read` look at the result.
    #[inline]
    fn cross<R>(
        &mut self,
        direction: Direction,
        leg: Leg,
        time: Time,
        deadline: Time,
        read: impl FnOnce(&Dijkstra<'_>) -> R,
    ) -> Result<Option<R>, Interrupted> {
        let mut dijkstra = Dijkstra::new(&self.graph.scratch, direction, deadline);
        dijkstra.offer(leg.from, time, None);
        let arcs = &self.graph.arcs;
        let (mut floor, mut credit) = (Time::MIN, 0);
        while let Some((v, time)) = dijkstra.settle() {
            // An exit that few contacts lead to is certain long before the search gets that far in
            // time. Looking at those contacts is paid for by the arcs followed in between.
            if credit <= 0 {
                let ways_in = arcs.spans(leg.to, direction).len();
                self.spend(ways_in)?;
                (floor, credit) = (dijkstra.approach(arcs, leg.to, time), 4 * ways_in as isize);
            }
            if floor.max(time) >= dijkstra.arrival(leg.to) || floor > deadline {
                break;
            }
            self.relax_arcs(&mut dijkstra, direction, v, time)?;
            credit -= arcs.spans(v, direction).len() as isize;
            dijkstra.deadline = deadline.min(dijkstra.arrival(leg.to));
        }
        Ok((dijkstra.arrival(leg.to) < Time::MAX).then(|| read(&dijkstra)))
    }

    #[inline]
    fn relax_arcs(
        &mut self,
        dijkstra: &mut Dijkstra<'_>,
        direction: Direction,
        v: VertexId,
        time: Time,
    ) -> Result<(), Interrupted> {
        let arcs = &self.graph.arcs;
        for start in (0..arcs.spans(v, direction).len()).step_by(ARCS_PER_GROUP) {
            self.spend(dijkstra.relax_arcs(arcs, v, start, time) + 2)?;
        }
        Ok(())
    }

    /// The best hop for a search that is at `from` at `time`, in real time and the real way round.
    fn hop(&self, direction: Direction, from: VertexId, to: VertexId, time: Time) -> Option<Hop> {
        let (source, target) = direction.order(from, to);
        let entry = self.graph.timetable(source, target)?.next(direction, time)?;
        Some(Hop { source, target, contact: direction.contact(entry.contact) })
    }

    #[inline]
    fn spend(&mut self, steps: usize) -> Result<(), Interrupted> {
        self.steps += steps;
        // A large charge asks as often as the same work in small ones would.
        while self.steps >= STEPS_PER_CHECK {
            self.steps -= STEPS_PER_CHECK;
            if !(self.proceed)() {
                return Err(Interrupted);
            }
        }
        Ok(())
    }
}
