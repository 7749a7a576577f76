//! Changes to a forest's shape, with the index kept in step: link, cut and re-root.

use std::mem;

use super::{TemporalForest, Timetables};
use crate::engine::VertexId;
use crate::engine::side::Side;
use crate::engine::timetable::Timetable;
use crate::engine::topology::Kind;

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

    /// Adds an edge between two trees.
    pub(in crate::engine) fn join(&mut self, a: VertexId, b: VertexId, mut timetables: Timetables) {
        let (child, parent) = if self.is_cheaper_to_root(a, b) { (a, b) } else { (b, a) };
        if child != a {
            timetables.reverse();
        }
        self.make_root(child);
        self.attach(child, parent, timetables);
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

    pub(in crate::engine) fn end_bulk(&mut self, Bulk(has_suspended): Bulk) {
        if has_suspended {
            self.reindex();
        }
    }

    pub(super) fn reindex(&mut self) {
        let edges = self.topology.trunk_edges();
        self.sides.iter_mut().for_each(|side| side.reindex(&edges));
        self.is_index_suspended = false;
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
    fn make_root(&mut self, v: VertexId) {
        if self.topology.parent(v).is_none() {
            return;
        }
        let path: Vec<_> = self.topology.lineage(v).collect();
        let bulk = self.begin_bulk(path.iter().map(|&v| self.weight(v)).sum());
        for &[child, root] in path.array_windows().rev() {
            let [up, down] = self.detach(child, root);
            self.attach(root, child, [down, up]);
        }
        self.end_bulk(bulk);
    }

    fn attach(&mut self, child: VertexId, parent: VertexId, timetables: Timetables) {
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
