//! Splits a mesh at its bridges once enough of it is gone.
//!
//! A mesh that is larger than it needs to be costs speed, never an answer, so removing an edge only
//! *wears* it. It is due to be rebuilt once it has fewer edges than members, or has lost a quarter
//! of its edges. A large and dense one is never due: it would gain little, and take seconds.
//!
//! A rebuild is linear in the mesh and in the contacts that go back into the index, and two updates
//! can close and open a ring of any size. So updates earn *credit*, rebuilds spend it, and none
//! starts while there is a debt. That makes a removal O(log M), amortized.

use foldhash::HashMap;

use super::bridges::{self, Skeleton};
use super::{Mesh, TemporalGraph, forest_of};
use crate::engine::topology::Kind;
use crate::engine::{Lease, TemporalForest, VertexId};

/// What an edge that leaves a mesh earns. A quarter of the edges pay for visiting all, and the
/// members. Each call that adds a contact earns 1.
const CREDIT_PER_EDGE: i64 = 8;
/// With this many edges for each member, few members hang on a bridge.
const DENSE: usize = 4;
/// Rebuilding a mesh of this many edges takes some tens of milliseconds.
const LARGE: usize = if cfg!(test) { 24 } else { 100_000 };

impl Mesh {
    fn is_worth_rebuilding(self) -> bool {
        self.edges < LARGE.max(DENSE * self.members)
    }
}

/// How a mesh falls apart.
struct Parts {
    /// Each member with its part, but for those of the largest part, which keeps the hub.
    leaving: Vec<(VertexId, usize)>,
    /// How many members each part has.
    sizes: Vec<usize>,
    /// As (child, parent), children first.
    bridges: Vec<[VertexId; 2]>,
}

impl TemporalGraph {
    /// Rebuilds one mesh that has lost edges, so that those of its edges that no longer lie on a
    /// cycle are indexed again. Returns false if there was none.
    ///
    /// Answers never depend on this, and removals do it themselves once they have paid for it.
    /// Call it when there is time to spare: it takes time linear in the size of the mesh.
    pub fn tidy(&mut self) -> bool {
        let hub = self.worn.keys().next().copied();
        hub.map(|hub| Self::rebuild(&mut &mut *self, hub)).is_some()
    }

    /// Whether [`tidy`](Self::tidy) has nothing to do.
    pub fn is_tidy(&self) -> bool {
        self.worn.is_empty()
    }

    /// Like [`tidy`](Self::tidy), but leaves the meshes that are large and dense.
    pub(crate) fn rebuild_any(graph: &mut impl Lease<Target = Self>) -> bool {
        graph.next_to_rebuild().map(|hub| Self::rebuild(graph, hub)).is_some()
    }

    pub(crate) fn next_to_rebuild(&self) -> Option<VertexId> {
        let mut worn = self.due.iter().chain(self.worn.keys()).copied();
        worn.find(|hub| self.meshes[hub].is_worth_rebuilding())
    }

    #[inline]
    pub(crate) fn has_rebuild_due(&self) -> bool {
        !self.due.is_empty()
    }

    /// Rebuilds the meshes that are due, as far as that is paid for.
    pub(crate) fn rebuild_due(graph: &mut impl Lease<Target = Self>) {
        while let Some(hub) = graph.due.pop_first() {
            // With no edges there is little to do, and the links that brought the members paid for it.
            if graph.meshes[&hub].edges == 0 || graph.credit >= 0 {
                graph.credit -= Self::rebuild(graph, hub) as i64;
            }
        }
    }

    /// Notes that a mesh has lost members and edges.
    pub(super) fn wear(&mut self, hub: VertexId, members: usize, edges: usize) {
        self.members -= members;
        let mesh = self.mesh(hub);
        *mesh = Mesh { members: mesh.members - members, edges: mesh.edges - edges };
        let Mesh { members, edges: left } = *mesh;
        let lost = self.worn.entry(hub).or_default();
        *lost += edges;
        let is_thinned = left <= 3 * *lost && Mesh { members, edges: left }.is_worth_rebuilding();
        // Savings are capped, so that a long life does not pay for a long row of large rebuilds.
        let size = (self.edge_count() + self.contact_count()) as i64;
        self.credit = size.min(self.credit + CREDIT_PER_EDGE * edges as i64);
        if left == 0 || (left < members || is_thinned) && self.credit >= 0 {
            self.due.insert(hub);
        }
    }

    /// Returns how many members, edges and contacts it handled.
    fn rebuild(graph: &mut impl Lease<Target = Self>, hub: VertexId) -> usize {
        graph.worn.remove(&hub);
        graph.due.remove(&hub);
        let Mesh { members, edges } = graph.meshes[&hub];
        graph.share_for(members + edges);
        let Parts { leaving, sizes, bridges } = graph.parts_of(hub);
        let contacts = bridges.iter().map(|&[v, w]| graph.weight(v, w)).sum();

        graph.is_reshaping = true;
        let bulk = graph.forest.begin_bulk(contacts);
        for &(v, _) in &leaving {
            graph.forest.separate(v, hub);
            graph.pause();
        }
        let mut hubs = HashMap::default();
        for &(v, part) in leaving.iter().filter(|&&(_, part)| sizes[part] > 1) {
            let new = *hubs.entry(part).or_insert_with(|| graph.forest.add(Kind::Hub));
            TemporalForest::join(&mut forest_of(graph), v, new);
            graph.enrol(new, v);
            let arcs =
                graph.arcs.heads(v).into_iter().filter(|&w| graph.hub(w) == Some(new)).count();
            graph.mesh(new).edges += arcs;
            graph.mesh(hub).edges -= arcs;
            graph.pause();
        }
        for [a, b] in bridges {
            let (child, parent) = TemporalForest::root_either(&mut forest_of(graph), a, b);
            let timetables = graph.arcs.remove_edge(child, parent).expect("the mesh has this edge");
            graph.forest.attach(child, parent, timetables);
            graph.mesh(hub).edges -= 1;
            graph.pause();
        }
        let alone = leaving.iter().filter(|&&(_, part)| sizes[part] == 1).map(|&(v, _)| v);
        Self::discharge(graph, hub, alone);
        if graph.meshes[&hub].members == 0 {
            graph.dissolve(hub);
        }
        TemporalForest::end_bulk(&mut forest_of(graph), bulk);
        graph.is_reshaping = false;
        members + edges + contacts
    }

    fn parts_of(&self, hub: VertexId) -> Parts {
        let mut members: Vec<_> = self.forest.topology.neighbours(hub).collect();
        members.sort_unstable();
        let index: HashMap<_, _> = members.iter().copied().zip(0_u32..).collect();
        let mut skeleton = Skeleton::new(members.len());
        for (i, &v) in members.iter().enumerate() {
            let heads = self.arcs.heads(v).into_iter();
            for w in heads.chain(self.links.around(v).map(|(w, _)| w)).filter(|&w| w < v) {
                skeleton.offer([i, index[&w] as usize]);
            }
        }
        let parts = bridges::components(members.len(), &skeleton.edges);
        let sizes = bridges::sizes(&parts);
        let kept = (0..sizes.len()).filter(|&part| sizes[part] > 1).max_by_key(|&part| sizes[part]);

        // A part's number is above those that hang on it, so each of these links is at or next to a
        // root.
        let mut bridges = skeleton.edges;
        bridges.retain(|&[i, j]| parts[i] != parts[j]);
        bridges.iter_mut().for_each(|ends| ends.sort_unstable_by_key(|&i| parts[i]));
        bridges.sort_unstable_by_key(|&[child, _]| parts[child]);
        let bridges = bridges.into_iter().map(|ends| ends.map(|i| members[i])).collect();
        let leaving = members.into_iter().zip(parts).filter(|&(_, part)| Some(part) != kept);
        Parts { leaving: leaving.collect(), sizes, bridges }
    }

    /// Takes members that have no arcs left out of their mesh, and the bridges that this makes
    /// direct out of the log.
    fn discharge(
        graph: &mut impl Lease<Target = Self>,
        hub: VertexId,
        members: impl Iterator<Item = VertexId>,
    ) {
        let mut direct = Vec::new();
        for v in members {
            let first = direct.len();
            let outside = graph.forest.edges(v).filter(|&(w, _)| graph.hub(w).is_none());
            direct.extend(outside.map(|(w, _)| [v, w]));
            direct[first..].iter().for_each(|&[v, w]| graph.remember_logged(v, w));
            graph.hub_of[v] = None;
            graph.arcs.dismiss(v);
            graph.mesh(hub).members -= 1;
            graph.members -= 1;
            graph.pause();
        }
        for hop in Self::hops_along(graph, &direct).into_iter().rev() {
            graph.log.remove(hop);
            graph.pause();
        }
    }
}
