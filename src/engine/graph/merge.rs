//! Makes room for a new edge: as a bridge between two trees, or by merging everything on the cycle
//! that it closes into one mesh.
//!
//! A merge moves the members of the smaller meshes to the largest, so while the graph only grows a
//! vertex moves O(log n) times.

use super::{Mesh, TemporalGraph, forest_of};
use crate::engine::store::Log;
use crate::engine::topology::Kind;
use crate::engine::{Hop, Lease, TemporalForest, VertexId};

impl TemporalGraph {
    /// Sees to it that two vertices are in one mesh or share a bridge. Returns whether that is a
    /// new bridge.
    #[inline(never)]
    pub(crate) fn connect(graph: &mut impl Lease<Target = Self>, a: VertexId, b: VertexId) -> bool {
        graph.forest.expect(a, b);
        if a == b || graph.shared_hub(a, b).is_some() || graph.forest.edge(a, b).is_some() {
            return false;
        }
        let is_bridge = graph.forest.topology.rise_and_fall(a, b).is_none();
        if is_bridge {
            graph.is_reshaping = true;
            TemporalForest::join(&mut forest_of(graph), a, b);
            graph.is_reshaping = false;
        } else {
            Self::merge(graph, a, b);
        }
        is_bridge
    }

    /// Sees to it that two different vertices are in one mesh.
    pub(crate) fn enmesh(graph: &mut impl Lease<Target = Self>, a: VertexId, b: VertexId) {
        Self::connect(graph, a, b);
        if graph.shared_hub(a, b).is_none() {
            Self::merge(graph, a, b);
        }
    }

    /// Makes one mesh of everything on the forest path between two vertices.
    fn merge(graph: &mut impl Lease<Target = Self>, a: VertexId, b: VertexId) {
        graph.is_reshaping = true;
        let path: Vec<_> = graph.forest.path(a, b).expect("they are in one tree").collect();
        let mut hubs: Vec<_> = path.iter().filter_map(|&v| graph.hub(v)).collect();
        hubs.sort_unstable_by_key(|hub| (graph.meshes[hub].members, *hub));
        hubs.dedup();
        let is_outside = |&v: &VertexId| graph.contains(v) && graph.hub(v).is_none();
        let mut joining: Vec<_> = path.iter().copied().filter(is_outside).collect();
        let hub = hubs.pop().unwrap_or_else(|| graph.forest.add(Kind::Hub));
        Self::log_bridges(graph, &joining);
        for &v in &joining {
            for w in graph.direct_bridges(v).map(|(w, _)| w).collect::<Vec<_>>() {
                graph.remember_bridge(v, w);
            }
            graph.enrol(hub, v);
            graph.pause();
        }

        let weight = path.array_windows().map(|&[v, w]| graph.weight(v, w)).sum();
        let bulk = graph.forest.begin_bulk(weight);
        for &[v, w] in path.array_windows() {
            if graph.contains(v) && graph.contains(w) {
                let timetables = graph.forest.separate(v, w).expect("the path has this edge");
                graph.add_arc(hub, [v, w], timetables);
                graph.pause();
            }
        }
        for other in hubs {
            for v in graph.forest.topology.neighbours(other).collect::<Vec<_>>() {
                graph.forest.separate(v, other);
                graph.enrol(hub, v);
                joining.push(v);
                graph.pause();
            }
            if let Some(lost) = graph.worn.remove(&other) {
                *graph.worn.entry(hub).or_default() += lost;
            }
            graph.mesh(hub).edges += graph.dissolve(other).edges;
        }
        for v in joining {
            TemporalForest::join(&mut forest_of(graph), v, hub);
            graph.pause();
        }
        TemporalForest::end_bulk(&mut forest_of(graph), bulk);
        graph.is_reshaping = false;
    }

    /// Copies the direct bridges of vertices that are about to join a mesh into the log.
    fn log_bridges(graph: &mut impl Lease<Target = Self>, joining: &[VertexId]) {
        graph.share_for(joining.len());
        let mut bridges = Vec::new();
        for &v in joining {
            bridges.extend(graph.direct_bridges(v).map(|(w, _)| [v.min(w), v.max(w)]));
        }
        bridges.sort_unstable();
        bridges.dedup();
        for hop in Self::hops_along(graph, &bridges) {
            graph.log.insert(hop);
            graph.pause();
        }
    }

    /// The contacts of these bridges, in the log's order.
    pub(super) fn hops_along(
        graph: &mut impl Lease<Target = Self>,
        bridges: &[[VertexId; 2]],
    ) -> Vec<Hop> {
        graph.share_for(bridges.len());
        let weight = bridges.iter().map(|&[v, w]| graph.weight(v, w)).sum();
        graph.share_for(weight);
        let mut hops = Vec::with_capacity(weight);
        for &[v, w] in bridges {
            let timetables = graph.forest.timetables(v, w).expect("it is a bridge");
            hops.extend(Hop::along(v, w, timetables));
        }
        Log::sort(&mut hops);
        hops
    }

    /// How many contacts an edge has.
    pub(super) fn weight(&self, a: VertexId, b: VertexId) -> usize {
        match self.forest.timetables(a, b) {
            Some([there, back]) => there.len() + back.len(),
            None => self.arcs.weight(a, b),
        }
    }

    /// Counts a vertex as a member, which it may have been of another mesh until now.
    pub(super) fn enrol(&mut self, hub: VertexId, v: VertexId) {
        match self.hub_of.reach(v).replace(hub) {
            Some(old) => self.mesh(old).members -= 1,
            None => self.members += 1,
        }
        self.mesh(hub).members += 1;
        self.arcs.admit(v);
    }

    /// Removes a hub that has no members.
    pub(super) fn dissolve(&mut self, hub: VertexId) -> Mesh {
        self.forest.remove(hub);
        self.due.remove(&hub);
        self.meshes.remove(&hub).unwrap_or_default()
    }
}
