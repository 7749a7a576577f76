//! Queries on a graph.
//!
//! | File | Job |
//! |---|---|
//! | `plan` | Chooses how each question is searched |
//! | `route` | Cuts the way between two vertices into forest jumps and searches of meshes |
//! | `bidirectional` | Searches one mesh from both ends |
//! | `one_sided` | One end, or a spread: takes `cursors` or the connection `scan`, whichever is cheaper |
//! | `reach`, `labels` | What an end has reached |
//! | `rounds` | Journeys with a limit on hops or a longest wait, one hop at a time |
//! | `multi_criteria` | Journeys under any rules, by the connection scan alone |
//! | `long` | That scan on a snapshot |

mod bidirectional;
mod cursors;
mod labels;
mod long;
mod meter;
mod multi_criteria;
mod one_sided;
mod plan;
mod pool;
mod queue;
mod reach;
mod rounds;
mod route;
mod scan;

pub use meter::Interrupted;

pub(crate) use long::LongSearch;
pub(crate) use multi_criteria::Course;

use labels::Labels;
use meter::{JUMP, Metered};
use plan::{Found, Goal, Planner, Trip};
use pool::Pool;
use rounds::Bags;

use super::TemporalGraph;
use crate::engine::{Direction, Hop, Time, VertexId};

/// The tables that a graph's searches reuse.
#[derive(Debug, Default)]
pub(super) struct Pools {
    labels: Pool<Labels>,
    bags: Pool<Bags>,
}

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

/// What a journey has to keep to. The default is nothing.
///
/// Waits are those between two hops: none applies before the first or after the last.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rules {
    /// It does not go on from these vertices, though it may start or end at one.
    pub avoid: Vec<VertexId>,
    /// It has at most this many hops.
    pub hop_limit: Option<u32>,
    /// It waits at least this long.
    pub min_wait: u64,
    /// It waits at most this long. It may then pass a vertex more than once.
    pub max_wait: Option<u64>,
}

static NO_RULES: Rules = Rules { avoid: Vec::new(), hop_limit: None, min_wait: 0, max_wait: None };

/// A longest wait was asked for on a graph that holds intervals, ups or downs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a longest wait is not supported on a graph that holds intervals, ups or downs")]
pub struct WaitOnLinks;

/// Queries that their caller can stop. Made by [`TemporalGraph::search`].
///
/// Every query fails with [`Interrupted`] if the caller says stop before it is done.
pub struct Search<'a, P> {
    graph: &'a TemporalGraph,
    /// Never the default.
    rules: Option<&'a Rules>,
    meter: Metered<P>,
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

    /// How late something can leave `source` and still be at `target` by `arrive_by`. Over links
    /// that never close and with no bound, that is as late as a [`Time`] allows.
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

    /// Journeys, spreads, rules, and queries that can be stopped: they ask `proceed` every few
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
        Search { graph: self, rules: None, meter: Metered::new(proceed) }
    }

    /// Whether the forest alone answers.
    #[inline]
    fn is_forest(&self) -> bool {
        self.meshes.is_empty() && !self.is_reshaping
    }
}

impl<'a, P> Search<'a, P> {
    /// The same queries, about journeys that keep to `rules`.
    ///
    /// ```
    /// use timereach::{Contact, Rules, TemporalGraph, Time};
    ///
    /// let mut graph = TemporalGraph::new();
    /// let [a, b, c] = [(); 3].map(|()| graph.add_vertex());
    /// graph.add_contact(a, b, Contact::new(Time(1), Time(1))?);
    /// graph.add_contact(b, c, Contact::new(Time(2), Time(2))?);
    /// graph.add_contact(b, c, Contact::new(Time(7), Time(7))?);
    ///
    /// let mut rules = Rules::default();
    /// rules.min_wait = 5;
    /// let mut search = graph.search(|| true).with_rules(&rules)?;
    /// assert_eq!(search.earliest_arrival(a, c, Time::MIN)?, Some(Time(7)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the rules have a longest wait, and the graph holds intervals, ups or downs.
    pub fn with_rules(self, rules: &'a Rules) -> Result<Self, WaitOnLinks> {
        match rules.max_wait.is_some() && self.graph.has_links() {
            true => Err(WaitOnLinks),
            false => Ok(self.under(rules)),
        }
    }

    /// [`with_rules`](Self::with_rules), where a longest wait leaves out the links.
    #[inline]
    pub(crate) fn under(self, rules: &'a Rules) -> Self {
        Self { rules: Some(rules).filter(|&rules| *rules != Rules::default()), ..self }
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
        self.travel(Direction::Forward, [source, target], depart_from)
    }

    /// See [`TemporalGraph::latest_departure`].
    pub fn latest_departure(
        &mut self,
        source: VertexId,
        target: VertexId,
        arrive_by: Time,
    ) -> Result<Option<Time>, Interrupted> {
        let time = self.travel(Direction::Backward, [target, source], arrive_by.mirrored())?;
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
        let Self { graph, rules, meter } = self;
        if graph.is_forest() && rules.is_none() {
            meter.spend(JUMP)?;
            return Ok(graph.forest.reachable(source, target, depart_from, arrive_by));
        }
        graph.forest.expect(source, target);
        if source == target || arrive_by < depart_from {
            return Ok(depart_from <= arrive_by);
        }
        let (direction, ends) = (Direction::Forward, [source, target]);
        let trip =
            Trip { direction, ends, start: depart_from, deadline: arrive_by, goal: Goal::Possible };
        Ok(self.find(trip)?.is_some())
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
        self.graph.forest.expect(source, target);
        let ends = direction.order(source, target).into();
        if source == target {
            return Ok(Some(Vec::new()));
        }
        let start = direction.time(time);
        let trip = Trip { direction, ends, start, deadline: Time::MAX, goal: Goal::Journey };
        Ok(self.find(trip)?.map(|found| found.hops))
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
        seeds.iter().for_each(|&seed| self.graph.forest.expect(seed, seed));
        let (graph, rules) = (self.graph, self.rules.unwrap_or(&NO_RULES));
        let course = Course { direction, seeds, goal: None, limit, depart_from, arrive_by, rules };
        Planner { graph, rules }.spread(&course, &mut self.meter)
    }

    /// The earliest arrival at the second vertex, in the search's own time.
    #[inline(always)]
    fn travel(
        &mut self,
        direction: Direction,
        ends @ [from, to]: [VertexId; 2],
        time: Time,
    ) -> Result<Option<Time>, Interrupted> {
        self.graph.forest.expect(from, to);
        if self.graph.is_forest() && self.rules.is_none() {
            self.meter.spend(JUMP)?;
            return Ok(self.graph.forest.travel(direction, from, to, time));
        }
        if from == to {
            return Ok(Some(time));
        }
        let trip = Trip { direction, ends, start: time, deadline: Time::MAX, goal: Goal::Arrival };
        Ok(self.find(trip)?.map(|found| found.arrival))
    }

    fn find(&mut self, trip: Trip) -> Result<Option<Found>, Interrupted> {
        let (graph, rules) = (self.graph, self.rules.unwrap_or(&NO_RULES));
        Planner { graph, rules }.trip(trip, &mut self.meter)
    }
}
