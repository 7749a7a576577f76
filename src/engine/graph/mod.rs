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
//! An edge with intervals, ups or downs is always an arc, as if it were a cycle by itself.
//!
//! The log also has the contacts of every edge with an end in a mesh, so that a scan finds the
//! leaves around a mesh too. What it lacks is *direct*: the other bridges, and the links.

mod bridges;
mod build;
mod expiry;
mod links;
mod merge;
mod search;
mod snapshot;
mod split;

pub use search::{Interrupted, Rules, Search, Spread, WaitOnLinks};

pub(crate) use search::{Course, LongSearch};
pub(crate) use snapshot::{Snapshot, View};

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use links::LinkCounts;
use search::Pools;
use snapshot::Snapshots;

use super::forest::Timetables;
use super::link::Link;
use super::store::{Arcs, Log, Pairs};
use super::timetable::Timetable;
use super::vertex::PerVertex;
use super::{Contact, Hop, Lease, Part, TemporalForest, Time, TrunkHeight, VertexId, prefetch};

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
    log: Log,
    links: Pairs<Link>,
    link_counts: LinkCounts,
    hub_of: PerVertex<Option<VertexId>>,
    meshes: HashMap<VertexId, Mesh>,
    /// How many members the meshes have in all, which is how many edges the hubs have.
    members: usize,
    /// The hubs of meshes that have lost edges, and how many.
    worn: BTreeMap<VertexId, usize>,
    /// Those that have lost enough to be rebuilt.
    due: BTreeSet<VertexId>,
    /// What updates have paid towards rebuilding them, in members, edges and contacts.
    credit: i64,
    /// A [`Lease`] is at work, so the hubs and the index cannot be relied on.
    is_reshaping: bool,
    snapshots: Snapshots,
    pools: Pools,
}

#[derive(Clone, Copy, Debug, Default)]
struct Mesh {
    members: usize,
    edges: usize,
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

    /// How many edges are searched rather than indexed: those on a cycle or with intervals, ups or
    /// downs, and until [`tidy`](Self::tidy) has run, some that were.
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
        let timetable = self.timetable(source, target).into_iter().flat_map(Timetable::contacts);
        timetable.chain(self.arcs.quiet_contacts(source, target))
    }

    /// When the last contact from `source` to `target` departs.
    pub fn last_departure(&self, source: VertexId, target: VertexId) -> Option<Time> {
        self.forest.expect(source, target);
        match self.timetable(source, target) {
            Some(timetable) => timetable.last_departure(),
            None => self.arcs.quiet_contacts(source, target).pop().map(Contact::departure),
        }
    }

    /// Adds a vertex with no edges.
    pub fn add_vertex(&mut self) -> VertexId {
        self.forest.add_vertex()
    }

    /// Removes a vertex with all its edges.
    pub fn remove_vertex(&mut self, v: VertexId) {
        self.drop_vertex(v);
        Self::rebuild_due(&mut &mut *self);
    }

    /// Adds an edge with no contacts, and returns whether it is new. A loop is ignored.
    pub fn link(&mut self, source: VertexId, target: VertexId) -> bool {
        let is_new_bridge = Self::connect(&mut &mut *self, source, target);
        match self.shared_hub(source, target) {
            Some(hub) if source != target && !self.arcs.contains(source, target) => {
                self.add_arc(hub, [source, target], Timetables::default());
                true
            }
            _ => is_new_bridge,
        }
    }

    /// Removes an edge with all its contacts, intervals, ups and downs, and returns whether it was
    /// there.
    pub fn cut(&mut self, source: VertexId, target: VertexId) -> bool {
        let was_there = self.drop_edge(source, target);
        Self::rebuild_due(&mut &mut *self);
        was_there
    }

    /// Adds a one-way contact, with its edge if need be, and returns whether it is new. A contact
    /// from a vertex to itself is ignored.
    #[inline]
    pub fn add_contact(&mut self, source: VertexId, target: VertexId, contact: Contact) -> bool {
        Self::add_hop(&mut &mut *self, Hop { source, target, contact })
    }

    /// Adds a contact each way, and returns whether either is new.
    pub fn add_two_way_contact(&mut self, a: VertexId, b: VertexId, contact: Contact) -> bool {
        self.add_contact(a, b, contact) | self.add_contact(b, a, contact)
    }

    /// Removes a one-way contact, and returns whether it was there. The edge stays.
    pub fn remove_contact(&mut self, source: VertexId, target: VertexId, contact: Contact) -> bool {
        if self.is_plain_forest() {
            return self.forest.remove_contact(source, target, contact);
        }
        self.forest.expect(source, target);
        self.remember_bridge(source, target);
        let hop = Hop { source, target, contact };
        let is_removed = match self.shared_hub(source, target) {
            Some(_) => {
                self.log.warm(&[hop]);
                self.arcs.remove(hop, || true).is_some()
            }
            None => self.forest.remove_contact(source, target, contact),
        };
        if is_removed && self.is_logged(source, target) {
            self.log.remove(hop);
        }
        is_removed
    }

    /// Removes a contact each way, and returns whether either was there.
    pub fn remove_two_way_contact(&mut self, a: VertexId, b: VertexId, contact: Contact) -> bool {
        self.remove_contact(a, b, contact) | self.remove_contact(b, a, contact)
    }

    /// [`add_contact`](Self::add_contact), with readers let in if its edge is long in the making.
    #[inline]
    pub(crate) fn add_hop(graph: &mut impl Lease<Target = Self>, hop: Hop) -> bool {
        graph.credit += 1;
        graph.insert(hop).unwrap_or_else(|| {
            Self::connect(graph, hop.source, hop.target);
            graph.insert_anywhere(hop.source, hop.target, hop.contact) == Some(true)
        })
    }

    /// [`cut`](Self::cut), but for the rebuild that may then be due.
    pub(crate) fn drop_edge(&mut self, a: VertexId, b: VertexId) -> bool {
        self.forest.expect(a, b);
        self.remember_bridge(a, b);
        let hub = self.shared_hub(a, b);
        let timetables = match hub {
            Some(_) => self.arcs.remove_edge(a, b),
            None => self.forest.separate(a, b),
        };
        let Some(timetables) = timetables else { return false };
        if self.is_logged(a, b) {
            Hop::along(a, b, timetables.each_ref()).for_each(|hop| self.log.remove(hop));
        }
        if let Some(hub) = hub {
            self.drop_links(a, b);
            self.wear(hub, 0, 1);
        }
        true
    }

    /// [`remove_vertex`](Self::remove_vertex), but for the rebuild that may then be due.
    pub(crate) fn drop_vertex(&mut self, v: VertexId) {
        for w in self.neighbours(v).collect::<Vec<_>>() {
            self.drop_edge(v, w);
        }
        self.forest.remove_vertex(v);
        if let Some(hub) = self.hub(v) {
            self.hub_of[v] = None;
            self.arcs.dismiss(v);
            self.wear(hub, 1, 0);
        }
    }

    /// Draws what updates of these contacts will read into the cache all at once, where they would
    /// wait for each piece in turn. Their vertices need not exist.
    pub(crate) fn warm(&self, hops: &[Hop]) {
        let Some(span) = self.log.span() else { return };
        for &hop in hops {
            [hop.source, hop.target]
                .into_iter()
                .filter_map(|v| self.hub_of.get(v))
                .for_each(prefetch);
            self.arcs.warm_nodes(hop);
        }
        self.log.warm(hops);
        hops.iter().for_each(|&hop| self.arcs.warm_lists(hop, span));
    }

    /// Whether most contacts are on bridges far from any mesh, where only the index is quick.
    pub(crate) fn is_mostly_forest(&self) -> bool {
        2 * self.log.len() < self.contact_count()
    }

    #[cfg(test)]
    pub(super) fn parts(&self) -> (&TemporalForest, &Log) {
        (&self.forest, &self.log)
    }

    /// Whether a change to a contact concerns only the forest.
    #[inline]
    fn is_plain_forest(&mut self) -> bool {
        self.members == 0 && !self.snapshots.may_exist()
    }

    /// Adds a contact if that changes no mesh and adds no bridge, and returns whether it is new.
    #[inline]
    fn insert(&mut self, hop: Hop) -> Option<bool> {
        if !self.is_plain_forest() {
            return self.insert_anywhere(hop.source, hop.target, hop.contact);
        }
        self.forest.expect(hop.source, hop.target);
        self.forest.insert(hop.source, hop.target, hop.contact)
    }

    /// Not inlined, so that the short way of a forest stays short. A whole hop would be passed on the
    /// stack, and reading it back would wait for the writes of the insert before.
    #[inline(never)]
    fn insert_anywhere(
        &mut self,
        source: VertexId,
        target: VertexId,
        contact: Contact,
    ) -> Option<bool> {
        let hop = Hop { source, target, contact };
        self.arcs.warm_nodes(hop);
        let is_new = match self.shared_hub(source, target) {
            Some(_) if source == target => false,
            Some(hub) => {
                let (is_new, is_new_edge) = self.arcs.insert(hop);
                self.mesh(hub).edges += usize::from(is_new_edge);
                is_new
            }
            None => {
                self.forest.expect(source, target);
                self.remember_bridge(source, target);
                self.forest.insert(source, target, contact)?
            }
        };
        if is_new && self.is_logged(source, target) {
            self.log.insert(hop);
        }
        Some(is_new)
    }

    fn add_arc(&mut self, hub: VertexId, [a, b]: [VertexId; 2], timetables: Timetables) {
        self.arcs.insert_edge(a, b, timetables);
        self.mesh(hub).edges += 1;
    }

    #[inline]
    fn hub(&self, v: VertexId) -> Option<VertexId> {
        self.hub_of.get(v).copied().flatten()
    }

    #[inline]
    fn shared_hub(&self, a: VertexId, b: VertexId) -> Option<VertexId> {
        self.hub(a).filter(|&hub| self.hub(b) == Some(hub))
    }

    /// Whether the contacts between these two are in the log.
    #[inline]
    fn is_logged(&self, a: VertexId, b: VertexId) -> bool {
        self.hub(a).or(self.hub(b)).is_some()
    }

    fn mesh(&mut self, hub: VertexId) -> &mut Mesh {
        self.meshes.entry(hub).or_default()
    }

    /// That of a bridge, or of a busy arc.
    fn timetable(&self, source: VertexId, target: VertexId) -> Option<&Timetable> {
        self.forest.timetable(source, target).or_else(|| self.arcs.timetable(source, target))
    }
}

fn forest_of<L: Lease<Target = TemporalGraph>>(graph: &mut L) -> Part<'_, L, TemporalForest> {
    Part { whole: graph, get: |graph| &graph.forest, get_mut: |graph| &mut graph.forest }
}
