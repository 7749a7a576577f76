//! The edges inside meshes, as adjacency lists.
//!
//! Invariant: an edge is two arcs, one in each end's list, that know each other's place. Beside
//! each arc, for each direction of search, is the *span* of the contacts that such a search would
//! follow.

use foldhash::HashMap;

use crate::engine::forest::Timetables;
use crate::engine::timetable::{Timetable, Unindexed};
use crate::engine::vertex::PerVertex;
use crate::engine::{Contact, Direction, Time, VertexId};

#[derive(Debug, Default)]
pub(super) struct Arcs {
    lists: PerVertex<Vec<Arc>>,
    spans: [PerVertex<Vec<Span>>; 2],
    /// Where each arc is in its tail's list.
    places: HashMap<(VertexId, VertexId), u32>,
    contacts: usize,
}

#[derive(Debug)]
struct Arc {
    twin: u32,
    /// The contacts from the tail to the head.
    timetable: Timetable,
}

/// Enough of a timetable, in the search's own time, to rule most arcs out without looking at it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub head: VertexId,
    pub first_departure: Time,
    pub first_arrival: Time,
    pub last_departure: Time,
}

impl Span {
    fn new(head: VertexId, timetable: &Timetable, direction: Direction) -> Self {
        let (first, last) = direction
            .order(timetable.next(Direction::Forward, Time::MIN), timetable.front().last());
        Self {
            head,
            first_departure: first.map_or(Time::MAX, |first| first.seen(direction).departure()),
            first_arrival: first.map_or(Time::MAX, |first| first.seen(direction).arrival()),
            last_departure: last.map_or(Time::MIN, |last| last.seen(direction).departure()),
        }
    }
}

impl Arcs {
    pub fn edge_count(&self) -> usize {
        self.places.len() / 2
    }

    pub fn contact_count(&self) -> usize {
        self.contacts
    }

    /// One for each arc of `tail`, by place.
    #[inline]
    pub fn spans(&self, tail: VertexId, direction: Direction) -> &[Span] {
        self.spans[direction].get(tail).map_or(&[], Vec::as_slice)
    }

    pub fn heads(&self, tail: VertexId) -> impl Iterator<Item = VertexId> {
        self.spans(tail, Direction::Forward).iter().map(|span| span.head)
    }

    /// The contacts on which a search follows the arc at this place.
    #[inline]
    pub fn follow(&self, tail: VertexId, place: usize, direction: Direction) -> &Timetable {
        let arc = &self.lists[tail][place];
        match direction {
            Direction::Forward => &arc.timetable,
            Direction::Backward => {
                &self.lists[self.spans[direction][tail][place].head][arc.twin as usize].timetable
            }
        }
    }

    pub fn timetable(&self, tail: VertexId, head: VertexId) -> Option<&Timetable> {
        self.places.get(&(tail, head)).map(|&place| &self.lists[tail][place as usize].timetable)
    }

    pub fn insert(&mut self, [a, b]: [VertexId; 2], [there, back]: Timetables) {
        for (tail, head, out, into) in [(a, b, &there, &back), (b, a, &back, &there)] {
            for (direction, timetable) in Direction::BOTH.into_iter().zip([out, into]) {
                self.spans[direction].reach(tail).push(Span::new(head, timetable, direction));
            }
        }
        let [at_a, at_b] = [a, b].map(|v| self.lists.reach(v).len() as u32);
        for (tail, head, place, twin, timetable) in
            [(a, b, at_a, at_b, there), (b, a, at_b, at_a, back)]
        {
            self.contacts += timetable.len();
            self.places.insert((tail, head), place);
            self.lists[tail].push(Arc { twin, timetable });
        }
    }

    pub fn remove(&mut self, a: VertexId, b: VertexId) -> Option<Timetables> {
        Some([self.remove_arc(a, b)?, self.remove_arc(b, a)?])
    }

    /// Adds a contact if its edge is there, and returns whether it is new.
    pub fn insert_contact(
        &mut self,
        tail: VertexId,
        head: VertexId,
        contact: Contact,
    ) -> Option<bool> {
        let added = self.edit(tail, head, |timetable| timetable.insert(contact, &mut Unindexed))?;
        self.contacts += usize::from(added);
        Some(added)
    }

    pub fn remove_contact(&mut self, tail: VertexId, head: VertexId, contact: Contact) -> bool {
        let removed = self.edit(tail, head, |timetable| timetable.remove(contact, &mut Unindexed))
            == Some(true);
        self.contacts -= usize::from(removed);
        removed
    }

    fn edit(
        &mut self,
        tail: VertexId,
        head: VertexId,
        edit: impl FnOnce(&mut Timetable) -> bool,
    ) -> Option<bool> {
        let place = *self.places.get(&(tail, head))? as usize;
        let Arc { twin, timetable } = &mut self.lists[tail][place];
        let changed = edit(timetable);
        let [forward, backward] = &mut self.spans;
        forward[tail][place] = Span::new(head, timetable, Direction::Forward);
        backward[head][*twin as usize] = Span::new(tail, timetable, Direction::Backward);
        Some(changed)
    }

    fn remove_arc(&mut self, tail: VertexId, head: VertexId) -> Option<Timetable> {
        let place = self.places.remove(&(tail, head))?;
        let removed = take(&mut self.lists[tail], place);
        self.spans.iter_mut().for_each(|spans| _ = take(&mut spans[tail], place));
        if let Some(&Arc { twin, .. }) = self.lists[tail].get(place as usize) {
            let head = self.spans(tail, Direction::Forward)[place as usize].head;
            self.places.insert((tail, head), place);
            self.lists[head][twin as usize].twin = place;
        }
        self.contacts -= removed.timetable.len();
        Some(removed.timetable)
    }
}

/// Moves the last item into the place, and gives back memory once most of it is unused.
fn take<T>(list: &mut Vec<T>, place: u32) -> T {
    let taken = list.swap_remove(place as usize);
    crate::engine::trim(list);
    taken
}
