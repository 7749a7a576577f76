//! What forgetting the past needs from a graph. Which edges and vertices stay is up to the caller.

use super::TemporalGraph;
use crate::engine::link::Link;
use crate::engine::timetable::Timetable;
use crate::engine::{Contact, Direction, Hop, Switch, Time, VertexId};

/// About as many cache misses as a processor can wait for at once, several times over.
const WARMED_HOPS: usize = 16;

impl TemporalGraph {
    /// Whether a contact that touches a mesh departs before `horizon`.
    pub(crate) fn has_logged_before(&self, horizon: Time) -> bool {
        self.log.first_departure().is_some_and(|first| first < horizon)
    }

    /// Removes up to `most` such contacts, the oldest first, and the edges that this leaves bare
    /// unless `keeps` wants them. Returns how many contacts, and those edges.
    pub(crate) fn expire_logged(
        &mut self,
        horizon: Time,
        most: usize,
        keeps: impl Fn(VertexId, VertexId) -> bool,
    ) -> (usize, Vec<[VertexId; 2]>) {
        let (hops, mut cut) = (self.log.take_before(horizon, most), Vec::new());
        for hops in hops.chunks(WARMED_HOPS) {
            self.warm(hops);
            for &hop @ Hop { source, target, contact } in hops {
                if let Some(hub) = self.shared_hub(source, target) {
                    let stays =
                        || self.links.get(source, target).is_some() || keeps(source, target);
                    if self.arcs.remove(hop, stays) == Some(false) {
                        self.wear(hub, 0, 1);
                        cut.push([source, target]);
                    }
                } else {
                    self.forest.remove_contact(source, target, contact);
                    if self.is_bare(source, target) && !keeps(source, target) {
                        self.drop_edge(source, target);
                        cut.push([source, target]);
                    }
                }
            }
        }
        (hops.len(), cut)
    }

    /// The other ends of the bridges and links of `v`, which [`expire_edge`](Self::expire_edge) is
    /// for.
    pub(crate) fn bridges_and_links(&self, v: VertexId) -> impl Iterator<Item = VertexId> {
        self.forest.edges(v).map(|(w, _)| w).chain(self.links.around(v).map(|(w, _)| w))
    }

    /// Forgets what a bridge or a link holds from before `horizon`, at a step for each contact.
    /// Unless the steps run out, returns the time that the horizon has to pass for there to be
    /// more.
    pub(crate) fn expire_edge(
        &mut self,
        [a, b]: [VertexId; 2],
        horizon: Time,
        steps: &mut usize,
    ) -> Option<Time> {
        let mut next = Time::MAX;
        for (source, target) in [(a, b), (b, a)] {
            // In this order a contact goes before any that hides it, so none is ever brought back.
            while let Some(first) = self.forest.timetable(source, target).and_then(Timetable::first)
            {
                if horizon <= first.departure() {
                    next = next.min(first.departure());
                    break;
                }
                *steps = steps.checked_sub(1)?;
                self.remove_contact(source, target, first);
            }
            let first_end = |graph: &Self| graph.one_way(source, target).map(Link::first_end);
            if first_end(self).is_some_and(|end| end < horizon) {
                self.edit_link(source, target, |link| link.forget(horizon));
            }
            next = next.min(first_end(self).unwrap_or(Time::MAX));
        }
        Some(next)
    }

    /// Forgets the ups and downs before `horizon`, but for an up that still holds then.
    pub(crate) fn expire_switches(&mut self, source: VertexId, target: VertexId, horizon: Time) {
        self.edit_link(source, target, |link| link.forget_switches(horizon));
    }

    /// Adds an up or a down from before `horizon`, where all that is known is whether an up still
    /// holds then, and since when. Returns whether that has changed.
    pub(crate) fn add_late_switch(
        &mut self,
        source: VertexId,
        target: VertexId,
        switch: Switch,
        horizon: Time,
    ) -> bool {
        let forget = |graph: &mut Self| {
            graph.expire_switches(source, target, horizon);
            graph.switches(source, target).next()
        };
        let before = forget(self);
        self.add_switch(source, target, switch);
        forget(self) != before
    }

    /// Whether two vertices have no contact, interval, up or down.
    pub(crate) fn is_bare(&self, a: VertexId, b: VertexId) -> bool {
        self.weight(a, b) == 0 && self.links.get(a, b).is_none()
    }

    pub(crate) fn has_edges(&self, v: VertexId) -> bool {
        self.arcs.has_edges(v) || self.forest.edges(v).next().is_some()
    }

    /// When the last contact or interval between two vertices begins, or their last up or down
    /// happens.
    pub(crate) fn last_event(&self, a: VertexId, b: VertexId) -> Option<Time> {
        let last = |source, target| {
            let on_link = self.one_way(source, target).and_then(Link::last_event);
            self.last_departure(source, target).max(on_link)
        };
        last(a, b).max(last(b, a))
    }

    /// Whether `v` has a contact, an interval, an up or a down that `horizon` leaves.
    pub(crate) fn outlives(&self, v: VertexId, horizon: Time) -> bool {
        let is_kept = |last: Option<Time>| last >= Some(horizon);
        let mut lists = Direction::BOTH.into_iter().filter_map(|side| self.arcs.list(v, side));
        let mut timetables = self.forest.edges(v).chain(self.arcs.busy(v)).flat_map(|edge| edge.1);
        lists.any(|list| {
            is_kept(
                list.descending(Time::MAX, |_| true)
                    .take_while(|stub| horizon <= stub.departure)
                    .find_map(|stub| stub.contact().map(Contact::departure)),
            )
        }) || timetables.any(|timetable| is_kept(timetable.last_departure()))
            || self.links.around(v).flat_map(|edge| edge.1).any(|link| link.outlives(horizon))
    }

    /// Whether any interval, up or down outlives `horizon`.
    pub(crate) fn has_links_from(&self, horizon: Time) -> bool {
        self.links.iter().flat_map(|edge| edge.1).any(|link| link.outlives(horizon))
    }
}
