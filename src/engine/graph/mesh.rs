//! Meshes: merged when an edge closes a cycle, and rebuilt when enough of one is gone.
//!
//! A merge moves the members of the smaller meshes to the largest, so while the graph only grows a
//! vertex moves O(log n) times. A mesh that is larger than it needs to be costs speed, never an
//! answer, so removing an edge only *wears* it. It is due to be rebuilt once it has lost a quarter
//! of its edges or has fewer edges than members.
//!
//! A rebuild is linear in the mesh and in the contacts that go back into the index, and two updates
//! can close and open a ring of any size. So updates earn *credit*, rebuilds spend it, and none
//! starts while there is a debt. That makes a removal O(log M), amortized.

use foldhash::{HashMap, HashSet};

use super::{TemporalGraph, bridges};
use crate::engine::forest::{Blueprint, Timetables};
use crate::engine::timetable::Timetable;
use crate::engine::topology::Kind;
use crate::engine::{BuildError, Edge, TrunkHeight, VertexId};

/// What an edge that leaves a mesh earns. A quarter of the edges pay for visiting all, and the
/// members. Each call that adds a contact earns 1.
const CREDIT_PER_EDGE: i64 = 8;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mesh {
    members: usize,
    edges: usize,
}

impl TemporalGraph {
    /// Builds a graph at once, on the vertices with the indexes below `vertex_count`.
    ///
    /// # Errors
    /// If an edge is a loop, is listed twice, or names another vertex.
    pub fn from_edges(
        vertex_count: usize,
        edges: impl IntoIterator<Item = Edge>,
        height: TrunkHeight,
    ) -> Result<Self, BuildError> {
        let all = Blueprint::from_edges(vertex_count, edges)?;
        let indexes: Vec<_> = all.ends.iter().map(|ends| ends.map(VertexId::index)).collect();
        let components = bridges::components(vertex_count, &indexes);

        let (mut graph, mut forest) = (Self::new(), Blueprint::new(vertex_count));
        let hubs = bridges::sizes(&components).into_iter().map(|size| {
            (size > 1).then(|| {
                forest.kinds.push(Kind::Hub);
                VertexId::new(forest.kinds.len() - 1)
            })
        });
        let hubs: Vec<_> = hubs.collect();
        for (v, &component) in components.iter().enumerate() {
            if let Some(hub) = hubs[component] {
                graph.enrol(hub, VertexId::new(v));
                forest.push([VertexId::new(v), hub], Timetables::default());
            }
        }
        for ([a, b], timetables) in all.ends.into_iter().zip(all.timetables) {
            match graph.shared_hub(a, b) {
                Some(_) if graph.arcs.timetable(a, b).is_some() => {
                    return Err(BuildError::RepeatedEdge);
                }
                Some(hub) => graph.add_arc(hub, [a, b], timetables),
                None => forest.push([a, b], timetables),
            }
        }
        graph.forest = forest.build(height)?;
        graph.credit = graph.contact_count() as i64;
        Ok(graph)
    }

    /// Rebuilds one mesh that has lost edges, so that those of its edges that no longer lie on a
    /// cycle are indexed again. Returns false if there was none.
    ///
    /// Answers never depend on this, and removals do it themselves once they have paid for it.
    /// Call it when there is time to spare: it takes time linear in the size of the mesh.
    pub fn tidy(&mut self) -> bool {
        self.worn.keys().next().copied().map(|hub| self.rebuild(hub)).is_some()
    }

    /// Whether [`tidy`](Self::tidy) has nothing to do.
    pub fn is_tidy(&self) -> bool {
        self.worn.is_empty()
    }

    pub(super) fn add_arc(&mut self, hub: VertexId, ends: [VertexId; 2], timetables: Timetables) {
        self.arcs.insert(ends, timetables);
        self.mesh(hub).edges += 1;
    }

    /// Makes one mesh of everything on the forest path between two vertices, and returns its hub.
    pub(super) fn merge(&mut self, a: VertexId, b: VertexId) -> VertexId {
        if let Some(hub) = self.shared_hub(a, b) {
            return hub;
        }
        let path: Vec<_> = self.forest.path(a, b).expect("the edge closes a cycle").collect();
        let hubs: HashSet<_> = path.iter().filter_map(|&v| self.hub(v)).collect();
        let mut hubs: Vec<_> = hubs.into_iter().collect();
        hubs.sort_unstable_by_key(|hub| (self.meshes[hub].members, *hub));
        let hub = hubs.pop().unwrap_or_else(|| self.forest.add(Kind::Hub));

        let mut joining: Vec<_> =
            path.iter().copied().filter(|&v| self.contains(v) && self.hub(v).is_none()).collect();
        let bulk =
            self.forest.begin_bulk(path.array_windows().map(|&[v, w]| self.weight(v, w)).sum());
        for &[v, w] in path.array_windows() {
            if self.contains(v) && self.contains(w) {
                let timetables = self.forest.separate(v, w).expect("the path has this edge");
                self.add_arc(hub, [v, w], timetables);
            }
        }
        for other in hubs {
            joining.extend(self.forest.topology.neighbours(other));
            if let Some(lost) = self.worn.remove(&other) {
                *self.worn.entry(hub).or_default() += lost;
            }
            self.mesh(hub).edges += self.dissolve(other).edges;
        }
        for v in joining {
            self.admit(hub, v);
        }
        self.forest.end_bulk(bulk);
        hub
    }

    /// Notes that a mesh has lost members and edges, and rebuilds it if that is due.
    pub(super) fn wear(&mut self, hub: VertexId, members: usize, edges: usize) {
        self.members -= members;
        let mesh = self.mesh(hub);
        *mesh = Mesh { members: mesh.members - members, edges: mesh.edges - edges };
        let Mesh { members, edges: left } = *mesh;
        let lost = self.worn.entry(hub).or_default();
        *lost += edges;
        let is_due = left < members || left <= 3 * *lost;
        // Savings are capped, so that a long life does not pay for a long row of large rebuilds.
        let size = (self.edge_count() + self.contact_count()) as i64;
        self.credit = size.min(self.credit + CREDIT_PER_EDGE * edges as i64);
        // With no edges there is little to do, and the links that brought the members paid for it.
        if left == 0 || is_due && self.credit >= 0 {
            self.credit -= self.rebuild(hub) as i64;
        }
    }

    /// Splits a mesh at its bridges. The largest part keeps the hub, and is not touched. Returns how
    /// many members, edges and contacts it handled.
    fn rebuild(&mut self, hub: VertexId) -> usize {
        self.worn.remove(&hub);
        let members: Vec<_> = self.forest.topology.neighbours(hub).collect();
        let index: HashMap<_, _> = members.iter().copied().zip(0..).collect();
        let mut edges = Vec::with_capacity(self.meshes[&hub].edges);
        for (i, &v) in members.iter().enumerate() {
            edges.extend(self.arcs.heads(v).filter(|&w| v < w).map(|w| [i, index[&w]]));
        }
        let components = bridges::components(members.len(), &edges);
        let sizes = bridges::sizes(&components);
        let kept = (0..sizes.len()).filter(|&c| sizes[c] > 1).max_by_key(|&c| sizes[c]);

        let freed = edges.iter().filter(|&&[i, j]| components[i] != components[j]);
        let contacts = freed.map(|&[i, j]| self.weight(members[i], members[j])).sum();
        let (bulk, work) =
            (self.forest.begin_bulk(contacts), members.len() + edges.len() + contacts);
        let leaving = || members.iter().zip(&components).filter(|&(_, &c)| Some(c) != kept);
        for (&v, _) in leaving() {
            self.forest.separate(v, hub);
            self.hub_of[v] = None;
            self.mesh(hub).members -= 1;
            self.members -= 1;
        }
        let mut hubs = vec![None; sizes.len()];
        for (&v, &component) in leaving().filter(|&(_, &c)| sizes[c] > 1) {
            let hub = *hubs[component].get_or_insert_with(|| self.forest.add(Kind::Hub));
            self.admit(hub, v);
        }
        // A component's number is above those that hang on it, so each of these links is at or
        // next to a root.
        edges.sort_unstable_by_key(|&[i, j]| components[i].min(components[j]));
        self.mesh(hub).edges = 0;
        for [i, j] in edges {
            let (a, b) = (members[i], members[j]);
            if let Some(hub) = self.shared_hub(a, b) {
                self.mesh(hub).edges += 1;
            } else {
                let (child, parent) = if components[i] < components[j] { (a, b) } else { (b, a) };
                let timetables = self.arcs.remove(child, parent).expect("the mesh has this edge");
                self.forest.join(child, parent, timetables);
            }
        }
        if kept.is_none() {
            self.dissolve(hub);
        }
        self.forest.end_bulk(bulk);
        work
    }

    /// How many contacts an edge has.
    fn weight(&self, a: VertexId, b: VertexId) -> usize {
        [(a, b), (b, a)]
            .into_iter()
            .filter_map(|(u, v)| self.timetable(u, v))
            .map(Timetable::len)
            .sum()
    }

    fn shared_hub(&self, a: VertexId, b: VertexId) -> Option<VertexId> {
        self.hub(a).filter(|&hub| self.hub(b) == Some(hub))
    }

    fn mesh(&mut self, hub: VertexId) -> &mut Mesh {
        self.meshes.entry(hub).or_default()
    }

    fn admit(&mut self, hub: VertexId, v: VertexId) {
        self.forest.join(v, hub, Timetables::default());
        self.enrol(hub, v);
    }

    fn enrol(&mut self, hub: VertexId, v: VertexId) {
        *self.hub_of.reach(v) = Some(hub);
        self.mesh(hub).members += 1;
        self.members += 1;
    }

    fn dissolve(&mut self, hub: VertexId) -> Mesh {
        self.forest.remove(hub);
        let mesh = self.meshes.remove(&hub).unwrap_or_default();
        self.members -= mesh.members;
        mesh
    }
}
