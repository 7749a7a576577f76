//! The temporal forest and its updates.
//!
//! Invariant: an edge is in both label forests exactly if the topology calls it a trunk, and the
//! timetables of a root are empty.

mod build;
mod query;
mod shape;

pub(super) use build::Blueprint;
pub use build::{BuildError, Edge};

use super::side::Side;
use super::timetable::Timetable;
use super::topology::{Kind, Topology};
use super::{Contact, Direction, VertexId};

/// H: an edge is indexed once the subtree below it is this high, and walked until then.
///
/// With 0 every edge is indexed, and updates have the paper's worst-case bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrunkHeight(pub u8);

impl Default for TrunkHeight {
    fn default() -> Self {
        Self(32)
    }
}

/// The edge would close a cycle, which a forest cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the edge would close a cycle")]
pub struct Cycle;

/// A forest whose edges have timetables, with queries that do not walk the path.
///
/// With M contacts in all and at most L on one edge, earliest arrival and latest departure take
/// O(log L · log M) and reachability O(log M). Adding or removing a contact takes O(log M): in the
/// worst case if latencies are uniform, and otherwise amortized while contacts are only added or
/// only removed. Space is linear.
///
/// ```
/// use timereach::{Contact, TemporalForest, Time};
///
/// let mut forest = TemporalForest::new();
/// let [a, b, c] = [(); 3].map(|()| forest.add_vertex());
/// forest.add_contact(a, b, Contact::new(Time(10), Time(15))?)?;
/// forest.add_contact(b, c, Contact::new(Time(20), Time(30))?)?;
///
/// assert_eq!(forest.earliest_arrival(a, c, Time(0)), Some(Time(30)));
/// assert_eq!(forest.latest_departure(a, c, Time(30)), Some(Time(10)));
/// assert!(!forest.reachable(a, c, Time(11), Time::MAX));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Panics
/// Every method that takes a [`VertexId`], except [`contains`](Self::contains), panics if the
/// forest does not hold that vertex.
#[derive(Clone, Debug)]
pub struct TemporalForest {
    pub(super) topology: Topology,
    pub(super) sides: [Side; 2],
    edges: usize,
    contacts: usize,
    /// Only inside one large change, which ends by building the label forests anew.
    is_index_suspended: bool,
}

/// The two timetables of an edge: from its first vertex to its second, and back.
pub(super) type Timetables = [Timetable; 2];

impl Default for TemporalForest {
    fn default() -> Self {
        Self::new()
    }
}

impl TemporalForest {
    /// An empty forest.
    pub fn new() -> Self {
        Self::with_trunk_height(TrunkHeight::default())
    }

    /// An empty forest that indexes edges from this height on.
    pub fn with_trunk_height(height: TrunkHeight) -> Self {
        Self::from_edges(0, [], height).expect("no edges make no cycle")
    }

    /// How many vertices there are.
    pub fn vertex_count(&self) -> usize {
        self.topology.len()
    }

    /// How many edges there are.
    pub fn edge_count(&self) -> usize {
        self.edges
    }

    /// How many one-way contacts there are.
    pub fn contact_count(&self) -> usize {
        self.contacts
    }

    /// Whether the forest holds this vertex.
    #[inline]
    pub fn contains(&self, v: VertexId) -> bool {
        self.topology.kind(v) == Kind::Plain
    }

    /// Every vertex, by index.
    pub fn vertices(&self) -> impl Iterator<Item = VertexId> {
        self.topology.vertices()
    }

    /// The vertices that share an edge with `v`.
    pub fn neighbours(&self, v: VertexId) -> impl Iterator<Item = VertexId> {
        self.expect(v, v);
        self.topology.neighbours(v)
    }

    /// The contacts from `source` to `target`, by departure.
    pub fn contacts(&self, source: VertexId, target: VertexId) -> impl Iterator<Item = Contact> {
        self.expect(source, target);
        self.timetable(source, target).into_iter().flat_map(Timetable::contacts)
    }

    /// Adds a vertex with no edges.
    pub fn add_vertex(&mut self) -> VertexId {
        self.add(Kind::Plain)
    }

    /// Removes a vertex with all its edges.
    pub fn remove_vertex(&mut self, v: VertexId) {
        self.expect(v, v);
        self.remove(v);
    }

    /// Adds an edge with no contacts, and returns whether it is new. A loop is ignored.
    ///
    /// One of the two trees is re-rooted: whichever takes less work, so never more than the weight
    /// of the lighter. If `source` is a root, that is none, and it becomes the child.
    ///
    /// # Errors
    /// If a longer path already joins the two.
    pub fn link(&mut self, source: VertexId, target: VertexId) -> Result<bool, Cycle> {
        self.expect(source, target);
        if source == target || self.edge(source, target).is_some() {
            return Ok(false);
        }
        if self.topology.rise_and_fall(source, target).is_some() {
            return Err(Cycle);
        }
        Self::join(&mut &mut *self, source, target);
        Ok(true)
    }

    /// Removes an edge with all its contacts, and returns whether it was there.
    pub fn cut(&mut self, source: VertexId, target: VertexId) -> bool {
        self.expect(source, target);
        self.separate(source, target).is_some()
    }

    /// Adds a one-way contact, with its edge if need be, and returns whether it is new. A contact
    /// from a vertex to itself is ignored.
    ///
    /// # Errors
    /// If the edge would close a cycle.
    #[inline]
    pub fn add_contact(
        &mut self,
        source: VertexId,
        target: VertexId,
        contact: Contact,
    ) -> Result<bool, Cycle> {
        self.expect(source, target);
        match self.insert(source, target, contact) {
            Some(added) => Ok(added),
            None => {
                Ok(self.link(source, target)? && self.insert(source, target, contact).is_some())
            }
        }
    }

    /// Adds a contact each way, and returns whether either is new.
    ///
    /// # Errors
    /// If the edge would close a cycle.
    pub fn add_two_way_contact(
        &mut self,
        a: VertexId,
        b: VertexId,
        contact: Contact,
    ) -> Result<bool, Cycle> {
        Ok(self.add_contact(a, b, contact)? | self.add_contact(b, a, contact)?)
    }

    /// Removes a one-way contact, and returns whether it was there. The edge stays.
    pub fn remove_contact(&mut self, source: VertexId, target: VertexId, contact: Contact) -> bool {
        self.expect(source, target);
        let removed = self.edge(source, target).is_some_and(|(child, side)| {
            let indexed_under = self.indexed_under(child);
            self.sides[side].remove(child, indexed_under, contact)
        });
        self.contacts -= usize::from(removed);
        removed
    }

    /// Removes a contact each way, and returns whether either was there.
    pub fn remove_two_way_contact(&mut self, a: VertexId, b: VertexId, contact: Contact) -> bool {
        self.remove_contact(a, b, contact) | self.remove_contact(b, a, contact)
    }

    #[inline]
    #[track_caller]
    pub(super) fn expect(&self, a: VertexId, b: VertexId) {
        assert!(self.contains(a) && self.contains(b), "{a:?} or {b:?} is not a vertex here");
    }

    /// The child of the edge, and the side that holds its contacts from `source` to `target`.
    #[inline]
    pub(super) fn edge(&self, source: VertexId, target: VertexId) -> Option<(VertexId, Direction)> {
        if self.topology.parent(source) == Some(target) {
            Some((source, Direction::Forward))
        } else {
            (self.topology.parent(target) == Some(source)).then_some((target, Direction::Backward))
        }
    }

    #[inline]
    pub(super) fn timetable(&self, source: VertexId, target: VertexId) -> Option<&Timetable> {
        self.edge(source, target).map(|(child, side)| &self.sides[side].timetables[child])
    }

    /// For each edge between `v` and a vertex that is no hub: that vertex, the timetable there, and
    /// the one back.
    #[inline]
    pub(super) fn edges(&self, v: VertexId) -> impl Iterator<Item = (VertexId, [&Timetable; 2])> {
        let (mut neighbours, [up, down]) = (self.topology.neighbours(v), &self.sides);
        let parent = self.topology.parent(v);
        std::iter::from_fn(move || {
            loop {
                let w = neighbours.next()?;
                if self.contains(w) {
                    return Some(match parent == Some(w) {
                        true => (w, [&up.timetables[v], &down.timetables[v]]),
                        false => (w, [&down.timetables[w], &up.timetables[w]]),
                    });
                }
            }
        })
    }

    /// The timetable from `a` to `b`, and the one back.
    #[inline]
    pub(super) fn timetables(&self, a: VertexId, b: VertexId) -> Option<[&Timetable; 2]> {
        let (child, side) = self.edge(a, b)?;
        Some([side, side.opposite()].map(|side| &self.sides[side].timetables[child]))
    }

    /// The parent of `child`, if the edge to it is in the label forests.
    #[inline]
    fn indexed_under(&self, child: VertexId) -> Option<VertexId> {
        self.topology.trunk_parent(child).filter(|_| !self.is_index_suspended)
    }

    /// Adds a contact if its edge is there, and returns whether it is new.
    #[inline]
    pub(super) fn insert(
        &mut self,
        source: VertexId,
        target: VertexId,
        contact: Contact,
    ) -> Option<bool> {
        let (child, side) = self.edge(source, target)?;
        let indexed_under = self.indexed_under(child);
        let added = self.sides[side].insert(child, indexed_under, contact);
        self.contacts += usize::from(added);
        Some(added)
    }
}
