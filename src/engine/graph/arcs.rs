//! The edges inside meshes, as adjacency lists.
//!
//! Invariant: an edge is two arcs, one in each end's list, that know each other's place.

use foldhash::HashMap;

use crate::engine::forest::Timetables;
use crate::engine::timetable::{Timetable, Unindexed};
use crate::engine::vertex::PerVertex;
use crate::engine::{Contact, Direction, VertexId};

#[derive(Debug, Default)]
pub(super) struct Arcs {
    lists: PerVertex<Vec<Arc>>,
    /// Where each arc is in its tail's list.
    places: HashMap<(VertexId, VertexId), u32>,
    contacts: usize,
}

#[derive(Debug)]
pub(super) struct Arc {
    pub head: VertexId,
    twin: u32,
    /// The contacts from the tail to the head.
    timetable: Timetable,
}

impl Arcs {
    pub fn edge_count(&self) -> usize {
        self.places.len() / 2
    }

    pub fn contact_count(&self) -> usize {
        self.contacts
    }

    #[inline]
    pub fn from(&self, tail: VertexId) -> &[Arc] {
        self.lists.get(tail).map_or(&[], Vec::as_slice)
    }

    pub fn heads(&self, tail: VertexId) -> impl Iterator<Item = VertexId> {
        self.from(tail).iter().map(|arc| arc.head)
    }

    /// The contacts on which a search follows this arc.
    #[inline]
    pub fn follow<'a>(&'a self, arc: &'a Arc, direction: Direction) -> &'a Timetable {
        match direction {
            Direction::Forward => &arc.timetable,
            Direction::Backward => &self.lists[arc.head][arc.twin as usize].timetable,
        }
    }

    pub fn timetable(&self, tail: VertexId, head: VertexId) -> Option<&Timetable> {
        self.places.get(&(tail, head)).map(|&place| &self.lists[tail][place as usize].timetable)
    }

    pub fn insert(&mut self, [a, b]: [VertexId; 2], [there, back]: Timetables) {
        let [at_a, at_b] = [a, b].map(|v| self.lists.reach(v).len() as u32);
        for (tail, head, place, twin, timetable) in
            [(a, b, at_a, at_b, there), (b, a, at_b, at_a, back)]
        {
            self.contacts += timetable.len();
            self.places.insert((tail, head), place);
            self.lists[tail].push(Arc { head, twin, timetable });
        }
    }

    pub fn remove(&mut self, a: VertexId, b: VertexId) -> Option<Timetables> {
        Some([self.remove_arc(a, b)?, self.remove_arc(b, a)?])
    }

    /// Adds a contact if its edge is there, and returns whether it is new.
    #[inline]
    pub fn insert_contact(
        &mut self,
        tail: VertexId,
        head: VertexId,
        contact: Contact,
    ) -> Option<bool> {
        let added = self.arc(tail, head)?.timetable.insert(contact, &mut Unindexed);
        self.contacts += usize::from(added);
        Some(added)
    }

    pub fn remove_contact(&mut self, tail: VertexId, head: VertexId, contact: Contact) -> bool {
        let removed =
            self.arc(tail, head).is_some_and(|arc| arc.timetable.remove(contact, &mut Unindexed));
        self.contacts -= usize::from(removed);
        removed
    }

    #[inline]
    fn arc(&mut self, tail: VertexId, head: VertexId) -> Option<&mut Arc> {
        self.places.get(&(tail, head)).map(|&place| &mut self.lists[tail][place as usize])
    }

    fn remove_arc(&mut self, tail: VertexId, head: VertexId) -> Option<Timetable> {
        let place = self.places.remove(&(tail, head))?;
        let list = &mut self.lists[tail];
        let removed = list.swap_remove(place as usize);
        if list.len() * 4 < list.capacity() {
            list.shrink_to(list.len() * 2);
        }
        if let Some(&Arc { head, twin, .. }) = list.get(place as usize) {
            self.places.insert((tail, head), place);
            self.lists[head][twin as usize].twin = place;
        }
        self.contacts -= removed.timetable.len();
        Some(removed.timetable)
    }
}
