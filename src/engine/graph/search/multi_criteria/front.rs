//! A multi-criteria search as a scan's front: which contacts it follows, and how it follows direct edges.

use std::ops::Range;

use super::{MultiCriteriaScan, Trip, VisitId};
use crate::engine::graph::View;
use crate::engine::graph::search::meter::{Interrupted, LOOK, Meter, QUEUE};
use crate::engine::graph::search::scan::Front;
use crate::engine::store::Run;
use crate::engine::time::Step;
use crate::engine::{Direction, Time, VertexId};

/// A search, while it advances.
pub(super) struct Advancing<'a, const BACKWARD: bool> {
    pub search: &'a mut MultiCriteriaScan,
    pub view: View<'a>,
    /// No contact in the log takes longer.
    pub longest: u64,
}

impl<const BACKWARD: bool> Advancing<'_, BACKWARD> {
    /// Sends a visit on along the best contact of each direct edge.
    #[inline(never)]
    fn look_into_edges(&mut self, id: VisitId, meter: &mut Meter<'_>) -> Result<(), Interrupted> {
        let Self { search, view, .. } = self;
        let (direction, from, (time, _)) =
            (search.direction, search.visit(id).step.to, search.stay(id));
        let bridges = view.bridges(from).map(|(to, ways)| (to, Ok(ways[direction])));
        for (to, way) in
            bridges.chain(view.links(from).map(|(to, ways)| (to, Err(ways[direction]))))
        {
            // A vertex that is newer than the search has only edges that were empty then.
            if search.grades.get(to.index()).is_some_and(|grades| grades[1] < u8::MAX) {
                meter.spend(LOOK)?;
                let next = match way {
                    Ok(timetable) => timetable.next(direction, time).map(|entry| entry.contact),
                    Err(link) => link.next(direction, time),
                };
                next.into_iter().for_each(|contact| search.send(id, Step { from, to, contact }));
            }
        }
        Ok(())
    }

    /// Under a longest wait a slower contact may be the useful one, so all that leave on direct
    /// bridges during a visit are queued.
    #[inline(never)]
    fn queue_bridge_steps(
        &mut self,
        id: VisitId,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let Self { search, view, .. } = self;
        let (direction, from, (time, until)) =
            (search.direction, search.visit(id).step.to, search.stay(id));
        let mut read = 0;
        let (steps, queued) = search.bridge_steps.entry(from).or_insert_with(|| {
            let steps = view.bridges(from).flat_map(|(to, ways)| {
                read += LOOK + ways[direction].len();
                ways[direction].contacts().map(move |c| Step {
                    from,
                    to,
                    contact: direction.contact(c),
                })
            });
            let is_in_window =
                |step: &Step| time <= step.departure() && step.arrival() < search.end;
            let mut steps: Vec<_> = steps.filter(is_in_window).collect();
            steps.sort_unstable();
            (steps, 0)
        });
        // Those of this very instant may have left with an earlier visit, and leave again.
        let now = steps.partition_point(|step| step.departure() < time)
            ..steps.partition_point(|step| step.departure() <= time);
        let later = now.end.max(*queued)..steps.partition_point(|step| step.departure() <= until);
        *queued = later.end.max(*queued);
        let leaving = steps[now].iter().chain(steps.get(later).unwrap_or_default());
        leaving.for_each(|&step| search.on_the_way.push(step.departure(), Trip::Leaves(step)));
        meter.spend(read)
    }
}

impl<const BACKWARD: bool> Front for Advancing<'_, BACKWARD> {
    const DIRECTION: Direction = Direction::of(BACKWARD);

    #[inline]
    fn filter(&self) -> impl Fn(VertexId, VertexId) -> bool {
        let grades = self.search.grades.as_slice();
        move |from, to| grades[from.index()][0] > grades[to.index()][1]
    }

    #[inline(always)]
    fn pass(&mut self, run: &Run<'_>, mut range: Range<usize>, end: Time) -> usize {
        let MultiCriteriaScan { grades, stays, min_wait, max_wait, .. } = &mut *self.search;
        let (Some(max_wait), false) = (*max_wait, stays.is_empty()) else {
            return run.find(range, end, self.filter());
        };
        let mut is_dealt_with = |at| {
            let Step { from, to, contact } = run.step(at);
            let ([gives, _], [is_open, needs]) = (grades[from.index()], grades[to.index()]);
            if gives <= needs {
                return true;
            }
            let ([start, end], (Time(leaves), Time(arrives))) =
                (stays[from.index()], (contact.departure(), contact.arrival()));
            let (stay, rested) =
                (&mut stays[to.index()], arrives.saturating_add_unsigned(*min_wait));
            let prolongs = (start..=end).contains(&leaves)
                && is_open > 0
                && (stay[0]..=stay[1]).contains(&rested)
                && !self.view.may_have_edges(to);
            if prolongs {
                stay[1] = stay[1].max(arrives.saturating_add_unsigned(max_wait));
            }
            prolongs
        };
        range.find(|&at| end <= run.turn(at) || !is_dealt_with(at)).unwrap_or(range.end)
    }

    #[inline(always)]
    fn follow(&mut self, step: Step) {
        let (search, from) = (&mut *self.search, step.from.index());
        if let Some(hops) = search.hops_from_newest(step.from, step.departure()) {
            return search.send_with(search.newest[from][1], hops, step);
        }
        // No contact whose turn is yet to come leaves before this.
        let earliest = match Self::DIRECTION {
            Direction::Forward => step.departure(),
            Direction::Backward => Time(step.arrival().0.saturating_sub_unsigned(self.longest)),
        };
        let until = search.stays.get(from).map(|stay| Time(stay[1]));
        if until.unwrap_or_else(|| search.stay(search.newest[from][1]).1) < earliest {
            search.grades[from][0] = 0;
        } else if let Some(visit) = search.best_visit(step.from, step.departure()) {
            search.send(visit, step);
        }
    }

    #[inline]
    fn due(&self) -> Time {
        let search = &*self.search;
        let arrival = search.on_the_way.due();
        search.waiting.front().map_or(arrival, |&(rested, _)| arrival.min(rested))
    }

    #[inline(always)]
    fn settle(&mut self, meter: &mut Meter<'_>) -> Result<Option<VertexId>, Interrupted> {
        meter.spend(QUEUE)?;
        let (now, search) = (self.due(), &mut *self.search);
        let id = if let Some((_, id)) = search.waiting.pop_front_if(|first| first.0 == now) {
            id
        } else {
            let Some((_, trip)) = search.on_the_way.pop() else { return Ok(None) };
            let arrived = match trip {
                Trip::Arrives(parent, hops, step) => search.arrive(parent, hops, step),
                Trip::Leaves(step) => {
                    search
                        .best_visit(step.from, now)
                        .into_iter()
                        .for_each(|id| search.send(id, step));
                    None
                }
            };
            let Some(id) = arrived else { return Ok(None) };
            if search.min_wait > 0 {
                search
                    .waiting
                    .push_back((Time(now.0.saturating_add_unsigned(search.min_wait)), id));
                return Ok(None);
            }
            id
        };
        search.open(id, now);
        let v = search.visit(id).step.to;
        if self.view.may_have_edges(v) {
            match search.max_wait {
                None => self.look_into_edges(id, meter)?,
                Some(_) => self.queue_bridge_steps(id, meter)?,
            }
        }
        Ok(Some(v))
    }

    #[inline]
    fn end(&self) -> Time {
        self.search.end
    }
}
