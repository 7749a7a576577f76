//! Edges that are open for a while: intervals, ups and downs.

use super::TemporalGraph;
use crate::engine::link::Link;
use crate::engine::{Interval, Switch, Time, VertexId};

#[derive(Debug, Default)]
pub(super) struct LinkCounts {
    intervals: usize,
    switches: usize,
}

impl LinkCounts {
    #[inline]
    fn add(&mut self, link: &Link) {
        self.intervals += link.interval_count();
        self.switches += link.switch_count();
    }

    #[inline]
    fn subtract(&mut self, link: &Link) {
        self.intervals -= link.interval_count();
        self.switches -= link.switch_count();
    }
}

/// Intervals, ups and downs are one-way, like contacts, and each kind is independent of the others.
/// A journey may enter a link at any instant at which it is open, even if it closes before the
/// journey is across.
///
/// ```
/// use timereach::{Contact, Switch, TemporalGraph, Time};
///
/// let mut graph = TemporalGraph::new();
/// let [probe, ground] = [(); 2].map(|()| graph.add_vertex());
/// graph.add_switch(probe, ground, Switch::Up(Contact::new(Time(100), Time(103))?));
/// graph.add_switch(probe, ground, Switch::Down(Time(200)));
///
/// assert_eq!(graph.earliest_arrival(probe, ground, Time(150)), Some(Time(153)));
/// assert_eq!(graph.latest_departure(probe, ground, Time(500)), Some(Time(199)));
/// # Ok::<(), timereach::InvalidContact>(())
/// ```
impl TemporalGraph {
    /// How many one-way intervals there are.
    pub fn interval_count(&self) -> usize {
        self.link_counts.intervals
    }

    /// How many one-way ups and downs there are.
    pub fn switch_count(&self) -> usize {
        self.link_counts.switches
    }

    /// The intervals from `source` to `target`, by their first departure.
    pub fn intervals(&self, source: VertexId, target: VertexId) -> impl Iterator<Item = Interval> {
        self.forest.expect(source, target);
        self.one_way(source, target).into_iter().flat_map(Link::intervals)
    }

    /// The ups and downs from `source` to `target`, by time. Of two at one instant, the second
    /// holds afterwards.
    pub fn switches(&self, source: VertexId, target: VertexId) -> impl Iterator<Item = Switch> {
        self.forest.expect(source, target);
        self.one_way(source, target).into_iter().flat_map(Link::switches)
    }

    /// Adds an interval, with its edge if need be, and returns whether it is new. Intervals may
    /// overlap. One from a vertex to itself is ignored.
    pub fn add_interval(&mut self, source: VertexId, target: VertexId, interval: Interval) -> bool {
        self.add_to_link(source, target, |link| link.add_interval(interval))
    }

    /// Removes the interval with exactly these times, and returns whether it was there. The edge
    /// stays.
    pub fn remove_interval(
        &mut self,
        source: VertexId,
        target: VertexId,
        interval: Interval,
    ) -> bool {
        self.edit_link(source, target, |link| link.remove_interval(interval)) == Some(true)
    }

    /// Adds an up or a down, with its edge if need be, and returns whether that changed anything.
    /// One from a vertex to itself is ignored.
    ///
    /// They count in the order of their times, not of these calls. But of an up and a down at one
    /// instant, the one added later holds afterwards, and the link is open at that instant. An up
    /// replaces another at the same instant.
    pub fn add_switch(&mut self, source: VertexId, target: VertexId, switch: Switch) -> bool {
        self.add_to_link(source, target, |link| link.switch(switch))
    }

    /// Removes the up at this time, and returns whether there was one. The edge stays.
    pub fn remove_up(&mut self, source: VertexId, target: VertexId, time: Time) -> bool {
        self.edit_link(source, target, |link| link.remove_up(time)) == Some(true)
    }

    /// Removes the down at this time, and returns whether there was one. The edge stays.
    pub fn remove_down(&mut self, source: VertexId, target: VertexId, time: Time) -> bool {
        self.edit_link(source, target, |link| link.remove_down(time)) == Some(true)
    }

    #[inline]
    pub(crate) fn has_links(&self) -> bool {
        !self.links.is_empty()
    }

    #[inline]
    pub(super) fn one_way(&self, source: VertexId, target: VertexId) -> Option<&Link> {
        self.links.get(source, target).map(|[there, _]| there)
    }

    /// `None` if the edge has no intervals, ups or downs.
    #[inline]
    pub(super) fn edit_link<R>(
        &mut self,
        source: VertexId,
        target: VertexId,
        edit: impl FnOnce(&mut Link) -> R,
    ) -> Option<R> {
        self.forest.expect(source, target);
        self.remember_link(source, target);
        let [there, back] = self.links.get_mut(source, target)?;
        self.link_counts.subtract(there);
        let result = edit(there);
        self.link_counts.add(there);
        if there.is_empty() && back.is_empty() {
            self.links.remove(source, target);
            self.wear(self.hub(source).expect("a link is in a mesh"), 0, 0);
        }
        Some(result)
    }

    pub(super) fn drop_links(&mut self, a: VertexId, b: VertexId) {
        if self.links.get(a, b).is_some() {
            self.remember_link(a, b);
            self.links.remove(a, b).iter().flatten().for_each(|way| self.link_counts.subtract(way));
        }
    }

    #[inline]
    fn add_to_link(
        &mut self,
        source: VertexId,
        target: VertexId,
        add: impl Fn(&mut Link) -> bool,
    ) -> bool {
        self.credit += 1;
        self.edit_link(source, target, &add).unwrap_or_else(|| {
            source != target && {
                Self::enmesh(&mut &mut *self, source, target);
                self.link(source, target);
                self.links.insert(source, target, Default::default());
                self.edit_link(source, target, add) == Some(true)
            }
        })
    }
}
