//! The temporal graph: a forest of bridges, with a mesh wherever there are cycles.
//!
//! Invariant: every cycle lies inside one mesh. The forest holds the edges between meshes, and for
//! each mesh a *hub*: a hidden vertex with an empty edge to each member. The edges inside a mesh
//! are *arcs*, kept apart.
//!
//! ```text
//!   a ─ b ─ c ─ e      a ─ b   c ─ e
//!        \ /                \ /
//!         d                 hub ─ d
//! ```
//!
//! So the forest path between two vertices shows the bridges and meshes that every route crosses.

mod arcs;
mod bridges;
mod dijkstra;
mod mesh;
mod search;

pub use search::{Interrupted, Search, Spread};

use std::collections::BTreeMap;

use arcs::Arcs;
use dijkstra::ScratchPool;
use foldhash::HashMap;
use mesh::Mesh;

use super::forest::Timetables;
use super::timetable::Timetable;
use super::vertex::PerVertex;
use super::{Contact, TemporalForest, Time, TrunkHeight, VertexId};

/// Any graph whose edges have timetables. Exact everywhere, and as fast as a [`TemporalForest`]
/// wherever it is a tree.
///
/// A query jumps over each run of bridges, and searches only the meshes (regions with cycles) that
/// lie on the way.
///
/// ```
/// use timereach::{Contact, TemporalGraph, Time};
///
/// let mut graph = TemporalGraph::new();
/// let [a, b, c] = [(); 3].map(|()| graph.add_vertex());
/// graph.add_contact(a, c, Contact::new(Time(0), Time(9))?);
/// graph.add_contact(a, b, Contact::new(Time(1), Time(2))?);
/// graph.add_contact(b, c, Contact::new(Time(2), Time(4))?);
/// assert_eq!(graph.earliest_arrival(a, c, Time(0)), Some(Time(4)));
///
/// graph.cut(b, c);
/// assert_eq!(graph.earliest_arrival(a, c, Time(0)), Some(Time(9)));
/// # Ok::<(), timereach::InvalidContact>(())
/// ```
///
/// # Panics
/// Every method that takes a [`VertexId`], except [`contains`](Self::contains), panics if the
/// graph does not hold that vertex.
#[derive(Debug, Default)]
pub struct TemporalGraph {
    forest: TemporalForest,
    arcs: Arcs,
    hub_of: PerVertex<Option<VertexId>>,
    meshes: HashMap<VertexId, Mesh>,
    /// How many members the meshes have in all, which is how many edges the hubs have.
    members: usize,
    /// The hubs of meshes that have lost edges, and how many.
    worn: BTreeMap<VertexId, usize>,
    /// What updates have paid towards rebuilding those, in members, edges and contacts.
    credit: i64,
    scratch: ScratchPool,
}

impl TemporalGraph {
    /// An empty graph.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty graph that indexes bridges from this height on.
    pub fn with_trunk_height(height: TrunkHeight) -> Self {
        Self { forest: TemporalForest::with_trunk_height(height), ..Self::default() }
    }

    /// How many vertices there are.
    pub fn vertex_count(&self) -> usize {
        self.forest.vertex_count() - self.meshes.len()
    }

    /// How many edges there are.
    pub fn edge_count(&self) -> usize {
        self.forest.edge_count() - self.members + self.arcs.edge_count()
    }

    /// How many edges are searched rather than indexed: those on a cycle, and until
    /// [`tidy`](Self::tidy) has run, some that were.
    pub fn mesh_edge_count(&self) -> usize {
        self.arcs.edge_count()
    }

    /// How many one-way contacts there are.
    pub fn contact_count(&self) -> usize {
        self.forest.contact_count() + self.arcs.contact_count()
    }

    /// Whether the graph holds this vertex.
    #[inline]
    pub fn contains(&self, v: VertexId) -> bool {
        self.forest.contains(v)
    }

    /// Every vertex, by index.
    pub fn vertices(&self) -> impl Iterator<Item = VertexId> {
        self.forest.vertices()
    }

    /// The vertices that share an edge with `v`.
    pub fn neighbours(&self, v: VertexId) -> impl Iterator<Item = VertexId> {
        let bridges = self.forest.neighbours(v).filter(|&w| self.contains(w));
        bridges.chain(self.arcs.heads(v))
    }

    /// The contacts from `source` to `target`, by departure.
    pub fn contacts(&self, source: VertexId, target: VertexId) -> impl Iterator<Item = Contact> {
        self.forest.expect(source, target);
        self.timetable(source, target).into_iter().flat_map(Timetable::contacts)
    }

    /// When the last contact from `source` to `target` departs.
    pub fn last_departure(&self, source: VertexId, target: VertexId) -> Option<Time> {
        self.forest.expect(source, target);
        Some(self.timetable(source, target)?.front().last()?.departure())
    }

    /// Adds a vertex with no edges.
    pub fn add_vertex(&mut self) -> VertexId {
        self.forest.add_vertex()
    }

    /// Removes a vertex with all its edges.
    pub fn remove_vertex(&mut self, v: VertexId) {
        self.forest.remove_vertex(v);
        if let Some(hub) = self.hub(v) {
            let heads: Vec<_> = self.arcs.heads(v).collect();
            for &head in &heads {
                self.arcs.remove(v, head);
            }
            self.hub_of[v] = None;
            self.wear(hub, 1, heads.len());
        }
    }

    /// Adds an edge with no contacts, and returns whether it is new. A loop is ignored.
    pub fn link(&mut self, source: VertexId, target: VertexId) -> bool {
        self.forest.link(source, target).unwrap_or_else(|_| {
            let is_new = self.arcs.timetable(source, target).is_none();
            if is_new {
                let hub = self.merge(source, target);
                self.add_arc(hub, [source, target], Timetables::default());
            }
            is_new
        })
    }

    /// Removes an edge with all its contacts, and returns whether it was there.
    pub fn cut(&mut self, source: VertexId, target: VertexId) -> bool {
        if self.forest.cut(source, target) {
            return true;
        }
        let hub = self.arcs.remove(source, target).and(self.hub(source));
        hub.map(|hub| self.wear(hub, 0, 1)).is_some()
    }

    /// Adds a one-way contact, with its edge if need be, and returns whether it is new. A contact
    /// from a vertex to itself is ignored.
    #[inline]
    pub fn add_contact(&mut self, source: VertexId, target: VertexId, contact: Contact) -> bool {
        self.forest.expect(source, target);
        self.credit += 1;
        match self.forest.insert(source, target, contact) {
            Some(added) => added,
            None => self.add_contact_elsewhere(source, target, contact),
        }
    }

    /// Adds a contact each way, and returns whether either is new.
    pub fn add_two_way_contact(&mut self, a: VertexId, b: VertexId, contact: Contact) -> bool {
        self.add_contact(a, b, contact) | self.add_contact(b, a, contact)
    }

    /// Removes a one-way contact, and returns whether it was there. The edge stays.
    pub fn remove_contact(&mut self, source: VertexId, target: VertexId, contact: Contact) -> bool {
        self.forest.remove_contact(source, target, contact)
            || self.arcs.remove_contact(source, target, contact)
    }

    /// Removes a contact each way, and returns whether either was there.
    pub fn remove_two_way_contact(&mut self, a: VertexId, b: VertexId, contact: Contact) -> bool {
        self.remove_contact(a, b, contact) | self.remove_contact(b, a, contact)
    }

    #[cfg(test)]
    pub(super) fn forest(&self) -> &TemporalForest {
        &self.forest
    }

    /// Adds a contact whose edge is in a mesh, or is new.
    fn add_contact_elsewhere(
        &mut self,
        source: VertexId,
        target: VertexId,
        contact: Contact,
    ) -> bool {
        match self.arcs.insert_contact(source, target, contact) {
            Some(added) => added,
            None => self.link(source, target) && self.add_contact(source, target, contact),
        }
    }

    #[inline]
    fn hub(&self, v: VertexId) -> Option<VertexId> {
        self.hub_of.get(v).copied().flatten()
    }

    fn timetable(&self, source: VertexId, target: VertexId) -> Option<&Timetable> {
        self.forest.timetable(source, target).or_else(|| self.arcs.timetable(source, target))
    }
}
