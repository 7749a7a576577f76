//! Bidirectional search: the way from one vertex to another, from both ends.
//!
//! The *near* end runs from the start in the search's time. The *far* end runs back from the
//! target and a deadline, and whichever has done less goes on. There is a journey as soon as a
//! vertex is reached no later than it can be left, and none once the two clocks have crossed. Where
//! what is reached grows quickly, each end stops near the square root of the vertices.
//!
//! For the earliest arrival, deadlines are tried by galloping and then bisecting over the times at
//! which something gets to the target. The near end keeps what it has found between tries.

use super::Rules;
use super::meter::{Interrupted, LOOK, Meter};
use super::one_sided::OneSided;
use super::reach::Aim;
use crate::engine::graph::TemporalGraph;
use crate::engine::store::Stub;
use crate::engine::time::Step;
use crate::engine::{Direction, Time, VertexId};

/// What the near end does alone, which is all that a small mesh takes. Before an earliest arrival,
/// which takes several tries, it does four times as much.
const HEAD_START: usize = if cfg!(test) { 100 } else { 1024 };
/// The least that an end does in one turn.
const TURN: usize = if cfg!(test) { 1 } else { 256 };

pub(super) struct Bidirectional<'a> {
    graph: &'a TemporalGraph,
    rules: &'a Rules,
    target: VertexId,
    start: Time,
    near: OneSided<'a>,
    far: Option<OneSided<'a>>,
    /// The best arrival that the two ends have found together, where they met, and the vertices
    /// after that.
    joint: Option<(Time, VertexId, Vec<VertexId>)>,
}

impl<'a> Bidirectional<'a> {
    /// The two vertices differ. Unless the aim crosses bridges, they are in one mesh. It keeps to
    /// the vertices to avoid and to the least wait.
    pub fn new(
        graph: &'a TemporalGraph,
        aim: Aim,
        rules: &'a Rules,
        [from, target]: [VertexId; 2],
        start: Time,
    ) -> Self {
        let mut near = OneSided::new(graph, Aim { target: Some(target), ..aim }, rules);
        near.start(&[from], start);
        Self { graph, rules, target, start, near, far: None, joint: None }
    }

    /// Whether the target can be reached by the deadline.
    pub fn is_possible(&mut self, meter: &mut Meter<'_>) -> Result<bool, Interrupted> {
        let deadline = self.near.aim.deadline;
        self.lead(HEAD_START, meter)?;
        Ok(self.arrival().is_some() || !self.near.is_over() && self.meets(deadline, meter)?)
    }

    pub fn earliest(&mut self, meter: &mut Meter<'_>) -> Result<Option<Time>, Interrupted> {
        let has_links = self.graph.links.around(self.target).len() > 0;
        // No journey arrives before `low`.
        let (mut low, mut first_try, mut was_met) = (self.start, None, false);
        loop {
            self.lead(4 * HEAD_START, meter)?;
            let high = self.near.aim.deadline;
            let next = if self.near.is_over() { Time::MAX } else { self.next_way_in(low, meter)? };
            if next > high {
                return Ok(self.arrival());
            }
            let tried = next.0.abs_diff(*first_try.get_or_insert(next.0));
            let deadline = match self.arrival() {
                None => high.min(Time(next.0.saturating_add_unsigned(tried))),
                // A link delivers at every instant, so bisecting alone would go down to the tick.
                Some(_) if has_links && was_met => high,
                Some(_) => Time(next.0.midpoint(high.0)),
            };
            let is_met = self.meets(deadline, meter)?;
            was_met = is_met && deadline < high;
            if !is_met {
                low = Time(deadline.0 + 1);
            }
        }
    }

    /// The vertices of the best journey that has been found.
    pub fn path(&self) -> Vec<VertexId> {
        let (meeting, onward) = match &self.joint {
            Some((time, v, onward)) if self.arrival() == Some(*time) => (*v, &onward[..]),
            _ => (self.target, &[][..]),
        };
        let mut path = vec![meeting];
        path.extend(self.near.labels.trail(meeting).map(|step| step.from));
        path.reverse();
        path.extend(onward);
        path
    }

    /// The best arrival that has been found.
    fn arrival(&self) -> Option<Time> {
        let alone = self.near.labels.step_to(self.target).map(|step| step.arrival());
        alone.into_iter().chain(self.joint.as_ref().map(|joint| joint.0)).min()
    }

    /// Lets the near end do as much as the far one will have done once it has started again.
    fn lead(&mut self, head_start: usize, meter: &mut Meter<'_>) -> Result<(), Interrupted> {
        let far_work = self.far.as_ref().map_or(head_start, |far| far.work);
        // The ways into the target are only looked for inside its mesh.
        let budget = match self.near.aim.crosses_bridges {
            true => usize::MAX,
            false => {
                let start = self.near.opening_cost(self.target);
                (far_work + start).saturating_sub(self.near.work)
            }
        };
        self.near.advance(None, budget, meter).map(drop)
    }

    /// Whether a journey arrives by `deadline`. If so, it becomes the best.
    fn meets(&mut self, deadline: Time, meter: &mut Meter<'_>) -> Result<bool, Interrupted> {
        let Self { graph, target, near, .. } = self;
        let direction = near.aim.direction;
        let far = self.far.get_or_insert_with(|| {
            OneSided::new(
                graph,
                Aim::new(direction.opposite(), self.start.mirrored(), false),
                self.rules,
            )
        });
        far.start(&[*target], deadline.mirrored());
        let meeting = loop {
            if near.clock > far.clock.mirrored() || near.is_over() || far.is_over() {
                return Ok(false);
            }
            let (behind, ahead) =
                if near.work <= far.work { (&mut *near, &*far) } else { (&mut *far, &*near) };
            let budget = ahead.work - behind.work + TURN + ahead.work / 16;
            if let Some(v) = behind.advance(Some(ahead), budget, meter)? {
                break v;
            }
        };
        let mut last = near.labels.step_to(meeting).expect("the ends met there");
        let onward = far.labels.trail(meeting).map(|step| {
            // The far end leaves as late as it can, and a link may allow earlier.
            let (source, target) = direction.order(step.to, step.from);
            let link = graph.one_way(source, target);
            let sooner = link.and_then(|link| link.next(direction, near.labels.ready(last)));
            let contacts =
                [Some(Direction::Backward.contact(step.contact)), sooner].into_iter().flatten();
            let contact = contacts.min_by_key(|contact| contact.arrival()).expect("there is one");
            last = Step { contact, from: step.to, to: step.from };
            step.from
        });
        let onward = onward.collect();
        let time = last.arrival();
        near.aim.deadline = near.aim.deadline.min(Time(time.0 - 1));
        self.joint = Some((time, meeting, onward));
        Ok(true)
    }

    /// The first time from `low` on at which a contact that the near end has yet to follow may get
    /// to the target, or `Time::MAX`.
    fn next_way_in(&mut self, low: Time, meter: &mut Meter<'_>) -> Result<Time, Interrupted> {
        let Self { graph, target, near, .. } = self;
        let (direction, low) = (near.aim.direction, low.max(near.clock));
        if graph.links.around(*target).len() > 0 {
            return Ok(low);
        }
        let (mut first, mut work) = (Time::MAX, LOOK);
        for (_, timetables) in graph.arcs.busy(*target) {
            let gap =
                timetables[direction.opposite()].gap(direction, |entry| entry.arrival() < low);
            first = first.min(gap.after.map_or(Time::MAX, |entry| entry.arrival()));
            work += LOOK;
        }
        let since =
            near.clock.max(Time(low.0.saturating_sub_unsigned(graph.log.longest_latency())));
        let list = graph.arcs.list(*target, direction.opposite()).expect("it is in a mesh");
        for contact in list.in_turn(direction, since).filter_map(Stub::contact) {
            if direction.time(contact.departure()) >= first {
                break;
            }
            let arrival = direction.contact(contact).arrival();
            (first, work) = (if low <= arrival { first.min(arrival) } else { first }, work + 1);
        }
        if let Some(far) = &mut self.far {
            far.work += work;
        }
        meter.spend(work).map(|()| first)
    }
}
