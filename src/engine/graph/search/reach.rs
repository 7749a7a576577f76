//! How one end of a search takes in steps, whichever method finds them, and follows direct edges.

use arrayvec::ArrayVec;

use super::labels::Labels;
use super::meter::{Interrupted, LOOK, Meter, QUEUE};
use super::scan::Front;
use crate::engine::graph::TemporalGraph;
use crate::engine::time::Step;
use crate::engine::timetable::Timetable;
use crate::engine::{Direction, Time, VertexId, prefetch};

/// About as many as a processor can wait for at once.
const LINKS_AT_ONCE: usize = 16;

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
pub(super) struct Reach<'a, const BACKWARD: bool> {
    pub graph: &'a TemporalGraph,
    pub aim: Aim,
    /// What a look into a timetable costs.
    pub look: usize,
    pub labels: &'a mut Labels,
    /// What the other end has reached, in its time.
    pub other: Option<&'a Labels>,
    /// See [`Front::end`]. The other end has dealt with all from its clock on, so it is no later.
    pub end: Time,
    /// A vertex that is reached no later than the other end can leave it.
    pub meeting: Option<VertexId>,
    /// The work of settling vertices, which is the same for every method.
    pub settling: usize,
}

impl<const BACKWARD: bool> Reach<'_, BACKWARD> {
    #[inline(always)]
    pub fn offer(&mut self, step: Step) {
        let arrival = step.arrival();
        if arrival > self.aim.deadline || !self.labels.offer(step) {
            return;
        }
        if self.aim.target == Some(step.to) {
            (self.aim.deadline, self.end) = (Time(arrival.0 - 1), self.end.min(arrival));
        }
        if let Some(theirs) = self.other.and_then(|other| other.step_to(step.to))
            && self.can_join(step, theirs)
        {
            self.meeting.get_or_insert(step.to);
            self.end = Time::MIN;
        }
    }

    /// Whether a journey can go on after a step by the other end's way to the same vertex.
    #[inline]
    fn can_join(&self, step: Step, theirs: Step) -> bool {
        match theirs.is_start() {
            true => step.arrival() <= theirs.arrival().mirrored(),
            false => {
                self.labels.ready(step) <= theirs.arrival().mirrored()
                    && !self.labels.is_avoided(step.to)
            }
        }
    }

    /// Offers the best contact of each edge of `from`, which can be left at `time`.
    #[inline]
    pub fn look_into<'t>(
        &mut self,
        edges: impl Iterator<Item = (VertexId, [&'t Timetable; 2])>,
        from: VertexId,
        time: Time,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let direction = Self::DIRECTION;
        for (to, timetables) in edges {
            if !self.labels.is_settled(to) {
                meter.spend(self.look)?;
                if let Some(next) = timetables[direction].next(direction, time) {
                    self.offer(Step { from, to, contact: next.contact });
                }
            }
        }
        Ok(())
    }

    /// The same for its bridges that are in the log, or for those that are not.
    #[inline(never)]
    pub fn look_into_bridges(
        &mut self,
        from: VertexId,
        time: Time,
        are_logged: bool,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let graph = self.graph;
        let bridges =
            graph.forest.edges(from).filter(|&(to, _)| graph.is_logged(from, to) == are_logged);
        self.look_into(bridges, from, time, meter)
    }

    fn look_into_links(
        &mut self,
        from: VertexId,
        time: Time,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let direction = Self::DIRECTION;
        let mut links = self.graph.links.around(from).map(|(to, links)| (to, links[direction]));
        while links.len() > 0 {
            let may_help =
                |&(to, _): &_| self.labels.step_to(to).is_none_or(|best| time < best.arrival());
            let group: ArrayVec<_, LINKS_AT_ONCE> =
                links.by_ref().take(LINKS_AT_ONCE).filter(may_help).collect();
            meter.spend(group.len() * LOOK)?;
            group.iter().for_each(|&(_, link)| prefetch(link));
            group.iter().for_each(|(_, link)| link.warm(direction, time));
            for (to, link) in group {
                if let Some(contact) = link.next(direction, time) {
                    self.offer(Step { from, to, contact });
                }
            }
        }
        Ok(())
    }
}

impl<const BACKWARD: bool> Front for Reach<'_, BACKWARD> {
    const DIRECTION: Direction = Direction::of(BACKWARD);

    #[inline]
    fn filter(&self) -> impl Fn(VertexId, VertexId) -> bool {
        self.labels.filter()
    }

    #[inline(always)]
    fn follow(&mut self, step: Step) {
        // Going backward, a contact has its turn when it gets there, which may be after it left.
        if !BACKWARD || self.labels.was_ready_by(step.from, step.departure()) {
            self.offer(step);
        }
    }

    #[inline]
    fn due(&self) -> Time {
        self.labels.due()
    }

    #[inline(always)]
    fn settle(&mut self, meter: &mut Meter<'_>) -> Result<Option<VertexId>, Interrupted> {
        let opened = self.labels.settle();
        if self.labels.settled_count() > self.aim.most {
            self.end = Time::MIN;
        }
        let Some((v, time)) = opened else { return Ok(None) };
        let before = meter.spent();
        meter.spend(QUEUE)?;
        let graph = self.graph;
        if self.aim.crosses_bridges && graph.has_direct_bridges(v) {
            self.look_into_bridges(v, time, false, meter)?;
        }
        if graph.has_links() {
            self.look_into_links(v, time, meter)?;
        }
        self.settling += meter.spent() - before;
        Ok(Some(v))
    }

    #[inline]
    fn end(&self) -> Time {
        self.end
    }
}
