//! How one end of a search takes in steps, whichever method finds them, and follows direct edges.

use super::marks::Marks;
use super::meter::{Interrupted, LOOK, Meter, QUEUE};
use super::scan::Front;
use crate::engine::graph::TemporalGraph;
use crate::engine::time::Step;
use crate::engine::timetable::Timetable;
use crate::engine::{Direction, Time, VertexId};

/// What one end of a search is after.
#[derive(Clone, Copy)]
pub(super) struct Aim {
    pub direction: Direction,
    /// If not, the search is for the way through one mesh.
    pub crosses_bridges: bool,
    /// Later arrivals are of no interest. It is before `Time::MAX`.
    pub deadline: Time,
    /// Once this is reached, only earlier arrivals are of interest.
    pub target: Option<VertexId>,
    /// The search ends when it has settled more vertices than this.
    pub most: usize,
}

impl Aim {
    pub fn new(direction: Direction, deadline: Time, crosses_bridges: bool) -> Self {
        let deadline = deadline.min(Time(i64::MAX - 1));
        Self { direction, crosses_bridges, deadline, target: None, most: usize::MAX }
    }
}

/// One end, while it advances.
pub(super) struct Reach<'a> {
    pub graph: &'a TemporalGraph,
    pub aim: Aim,
    pub marks: &'a mut Marks,
    /// What the other end has reached, in its time.
    pub other: Option<&'a Marks>,
    /// The other end has dealt with all after this.
    pub other_clock: Time,
    /// A vertex that is reached no later than the other end can leave it.
    pub meeting: Option<VertexId>,
}

impl Reach<'_> {
    #[inline]
    pub fn offer(&mut self, step: Step) {
        let arrival = step.arrival();
        if arrival > self.aim.deadline || !self.marks.offer(step) {
            return;
        }
        if self.aim.target == Some(step.to) {
            self.aim.deadline = Time(arrival.0 - 1);
        }
        if let Some(theirs) = self.other.and_then(|other| other.step_to(step.to))
            && arrival <= theirs.arrival().mirrored()
        {
            self.meeting.get_or_insert(step.to);
        }
    }

    /// Offers the best contact of each edge of `from`, which was reached at `time`.
    #[inline]
    pub fn look_into<'t>(
        &mut self,
        edges: impl Iterator<Item = (VertexId, [&'t Timetable; 2])>,
        from: VertexId,
        time: Time,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let direction = self.aim.direction;
        for (to, timetables) in edges {
            if !self.marks.is_settled(to) {
                meter.spend(LOOK)?;
                if let Some(next) = timetables[direction].next(direction, time) {
                    self.offer(Step { from, to, contact: next.contact });
                }
            }
        }
        Ok(())
    }

    fn look_into_links(
        &mut self,
        from: VertexId,
        time: Time,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let direction = self.aim.direction;
        for (to, links) in self.graph.links.around(from) {
            if self.marks.step_to(to).is_none_or(|best| time < best.arrival()) {
                meter.spend(LOOK)?;
                if let Some(contact) = links[direction].next(direction, time) {
                    self.offer(Step { from, to, contact });
                }
            }
        }
        Ok(())
    }
}

impl Front for Reach<'_> {
    #[inline]
    fn filter(&self) -> impl Fn(VertexId, VertexId) -> bool {
        self.marks.filter()
    }

    #[inline]
    fn follow(&mut self, step: Step) {
        // Going backward, a contact has its turn when it gets there, which may be after it left.
        let is_caught = self.aim.direction == Direction::Forward
            || self.marks.step_to(step.from).is_some_and(|at| at.arrival() <= step.departure());
        if is_caught {
            self.offer(step);
        }
    }

    #[inline]
    fn due(&self) -> Time {
        self.marks.due()
    }

    #[inline]
    fn settle(&mut self, meter: &mut Meter<'_>) -> Result<Option<VertexId>, Interrupted> {
        meter.spend(QUEUE)?;
        let Some(step) = self.marks.settle() else { return Ok(None) };
        let (graph, v, time) = (self.graph, step.to, step.arrival());
        if self.aim.crosses_bridges && graph.hub(v).is_none() {
            self.look_into(graph.direct_bridges(v), v, time, meter)?;
        }
        if graph.has_links() {
            self.look_into_links(v, time, meter)?;
        }
        Ok(Some(v))
    }

    #[inline]
    fn limit(&self) -> Option<Time> {
        let is_over = self.meeting.is_some() || self.marks.settled_count() > self.aim.most;
        (!is_over).then_some(self.aim.deadline.min(self.other_clock))
    }
}
