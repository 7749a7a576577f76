//! Changes to a forest's shape, with the index kept in step: link, cut and re-root.

use std::mem;

use super::{TemporalForest, Timetables};
use crate::engine::labels::LabelForest;
use crate::engine::lease::Lease;
use crate::engine::side::Side;
use crate::engine::timetable::Timetable;
use crate::engine::topology::Kind;
use crate::engine::{Direction, VertexId};

/// A bulk build takes this much less time for a contact than moving it in or out of the index does.
const BULK_GAIN: usize = if cfg!(test) { 4 } else { 16 };

/// A row of changes that has begun, and whether it suspended the index.
#[must_use]
pub(in crate::engine) struct Bulk(bool);

impl TemporalForest {
    pub(in crate::engine) fn add(&mut self, kind: Kind) -> VertexId {
        let v = self.topology.add(kind);
        for side in &mut self.sides {
            side.timetables.reach(v);
        }
        v
    }

    pub(in crate::engine) fn remove(&mut self, v: VertexId) {
        for neighbour in self.topology.neighbours(v).collect::<Vec<_>>() {
            self.separate(v, neighbour);
        }
        self.topology.remove(v);
    }

    /// Adds an edge with no contacts between two trees.
    pub(in crate::engine) fn join(
        forest: &mut impl Lease<Target = Self>,
        a: VertexId,
        b: VertexId,
    ) {
        let (child, parent) = Self::root_either(forest, a, b);
        forest.attach(child, parent, Timetables::default());
    }

    /// Makes one of two vertices the root of its tree, and returns that one and the other.
    pub(in crate::engine) fn root_either(
        forest: &mut impl Lease<Target = Self>,
        a: VertexId,
        b: VertexId,
    ) -> (VertexId, VertexId) {
        let (root, other) = if forest.is_cheaper_to_root(a, b) { (a, b) } else { (b, a) };
        Self::make_root(forest, root);
        (root, other)
    }

    /// Removes an edge, if it is there.
    pub(in crate::engine) fn separate(&mut self, a: VertexId, b: VertexId) -> Option<Timetables> {
        let (child, side) = self.edge(a, b)?;
        let (_, parent) = side.order(a, b);
        let mut timetables = self.detach(child, parent);
        if child != a {
            timetables.reverse();
        }
        Some(timetables)
    }

    /// Opens a row of links and cuts that moves about `weight` contacts. If that is a large part of
    /// the forest, the index is left alone until [`end_bulk`](Self::end_bulk) builds it anew.
    pub(in crate::engine) fn begin_bulk(&mut self, weight: usize) -> Bulk {
        let is_large =
            weight > BULK_GAIN && weight * BULK_GAIN > self.contacts + self.topology.index_limit();
        Bulk(is_large && !mem::replace(&mut self.is_index_suspended, true))
    }

    pub(in crate::engine) fn end_bulk(forest: &mut impl Lease<Target = Self>, bulk: Bulk) {
        if bulk.0 {
            Self::reindex(forest);
        }
    }

    pub(in crate::engine) fn reindex(forest: &mut impl Lease<Target = Self>) {
        let work = forest.contacts + forest.topology.index_limit();
        forest.share_for(work);
        let edges = forest.topology.trunk_edges();
        for side in Direction::BOTH {
            let old = mem::replace(&mut forest.sides[side].labels, LabelForest::new(side));
            forest.share_for(work);
            let mut labels = old.emptied();
            for &(child, _) in &edges {
                labels.label_edge(child, &mut forest.sides[side].timetables[child]);
                forest.pause();
            }
            forest.share_for(work);
            labels.lay_out(&forest.sides[side].timetables, &edges);
            forest.sides[side].labels = labels;
        }
        forest.is_index_suspended = false;
    }

    /// Whether the path from `a` to its root weighs no more than that from `b`, in edges plus
    /// contacts. The two are weighed in step, so this costs no more than reversing the lighter.
    fn is_cheaper_to_root(&self, a: VertexId, b: VertexId) -> bool {
        let (mut tips, mut weights) = ([a, b], [0, 0]);
        loop {
            let lighter = usize::from(weights[1] < weights[0]);
            let Some(parent) = self.topology.parent(tips[lighter]) else { return lighter == 0 };
            weights[lighter] += self.weight(tips[lighter]);
            tips[lighter] = parent;
        }
    }

    /// The edge from `child` to its parent counts 1, and so does each of its contacts.
    fn weight(&self, child: VertexId) -> usize {
        1 + self.sides.iter().map(|side| side.timetables[child].len()).sum::<usize>()
    }

    /// Reverses the path from the root down to `v`, edge by edge.
    fn make_root(forest: &mut impl Lease<Target = Self>, v: VertexId) {
        if forest.topology.parent(v).is_none() {
            return;
        }
        let path: Vec<_> = forest.topology.lineage(v).collect();
        let weight = path.iter().map(|&v| forest.weight(v)).sum();
        let bulk = forest.begin_bulk(weight);
        for &[child, root] in path.array_windows().rev() {
            let [up, down] = forest.detach(child, root);
            forest.attach(root, child, [down, up]);
            forest.pause();
        }
        Self::end_bulk(forest, bulk);
    }

    /// Hangs a root under a vertex of another tree.
    pub(in crate::engine) fn attach(
        &mut self,
        child: VertexId,
        parent: VertexId,
        timetables: Timetables,
    ) {
        for v in self.topology.link(child, parent) {
            self.for_edge(v, self.topology.parent(v), Side::index);
        }
        self.edges += 1;
        for (side, timetable) in self.sides.iter_mut().zip(timetables) {
            self.contacts += timetable.len();
            side.timetables[child] = timetable;
        }
        self.for_edge(child, self.topology.trunk_parent(child), Side::index);
    }

    fn detach(&mut self, child: VertexId, parent: VertexId) -> Timetables {
        self.for_edge(child, self.topology.trunk_parent(child), Side::unindex);
        let timetables = self.sides.each_mut().map(|side| mem::take(&mut side.timetables[child]));
        self.edges -= 1;
        self.contacts -= timetables.iter().map(Timetable::len).sum::<usize>();
        for v in self.topology.cut(child, parent) {
            self.for_edge(v, self.topology.parent(v), Side::unindex);
        }
        timetables
    }

    fn for_edge(
        &mut self,
        child: VertexId,
        parent: Option<VertexId>,
        change: fn(&mut Side, VertexId, VertexId),
    ) {
        if let Some(parent) = parent.filter(|_| !self.is_index_suspended) {
            self.sides.iter_mut().for_each(|side| change(side, child, parent));
        }
    }
}
