//! What a search in one direction needs to climb a forest: timetables and their label forest.
//!
//! A forward search climbs on the contacts that lead towards the root. A backward one climbs on
//! those that lead away from it, in the mirror. Edges go by the name of their child.

use std::mem;
use std::ops::Range;

use super::labels::{EdgeIndex, LabelForest};
use super::schedule::{Entry, Gap};
use super::timetable::{Timetable, Unindexed};
use super::vertex::PerVertex;
use super::{Contact, Direction, Time, VertexId};

/// On a shorter front, guessing saves no probes.
const MIN_CONTACTS_TO_GUESS: usize = if cfg!(test) { 3 } else { 32 };
/// Tests use few, so that the binary search has work left.
const GUESSES: usize = if cfg!(test) { 3 } else { 8 };

#[derive(Clone, Debug)]
pub(super) struct Side {
    direction: Direction,
    pub timetables: PerVertex<Timetable>,
    pub labels: LabelForest,
}

impl Side {
    /// A side with no edge indexed yet.
    pub fn new(direction: Direction, timetables: PerVertex<Timetable>) -> Self {
        Self { direction, timetables, labels: LabelForest::new(direction) }
    }

    /// Adds a contact. `indexed_under` is the edge's parent, if the edge is indexed.
    #[inline]
    pub fn insert(
        &mut self,
        child: VertexId,
        indexed_under: Option<VertexId>,
        contact: Contact,
    ) -> bool {
        match indexed_under {
            Some(parent) => self.edit(child, parent, |own, index| own.insert(contact, index)),
            None => self.timetables[child].insert(contact, &mut Unindexed),
        }
    }

    /// Removes a contact. `indexed_under` is the edge's parent, if the edge is indexed.
    pub fn remove(
        &mut self,
        child: VertexId,
        indexed_under: Option<VertexId>,
        contact: Contact,
    ) -> bool {
        match indexed_under {
            Some(parent) => self.edit(child, parent, |own, index| own.remove(contact, index)),
            None => self.timetables[child].remove(contact, &mut Unindexed),
        }
    }

    /// Indexes an edge. The edge above it, if there is one, must be indexed already.
    pub fn index(&mut self, child: VertexId, parent: VertexId) {
        self.labels.open_edge(child, parent);
        self.edit(child, parent, |own, index| own.enter_all(index));
    }

    pub fn unindex(&mut self, child: VertexId, parent: VertexId) {
        self.edit(child, parent, |own, index| own.leave_all(index));
        self.labels.close_edge(child, parent);
    }

    /// Draws these edges' timetables into the cache all at once, where a walk would wait for each
    /// in turn. A walk takes little of a long timetable's span, so it looks near its start `time`.
    #[inline(always)]
    pub fn warm(&self, direction: Direction, edges: &[VertexId], time: Time) {
        for &edge in edges {
            self.timetables[edge].front().warm(direction.time(time));
        }
    }

    /// The earliest arrival after crossing these edges in turn, for a search in `direction`.
    #[inline(always)]
    pub fn walk<'a>(
        &self,
        direction: Direction,
        edges: impl IntoIterator<Item = &'a VertexId>,
        mut time: Time,
    ) -> Option<Time> {
        for &edge in edges {
            time = self.timetables[edge].next(direction, time)?.arrival();
        }
        Some(time)
    }

    /// The earliest arrival `edges` indexed edges above `from`, in the search's own time.
    #[inline]
    pub fn climb(&self, from: VertexId, edges: u32, time: Time) -> Option<Time> {
        let Some(more) = edges.checked_sub(1) else { return Some(time) };
        let first = self.timetables[from].next(self.direction, time)?;
        if more == 0 { Some(first.arrival()) } else { self.labels.arrival_after(first.label, more) }
    }

    /// The earliest arrival at `to` from `edges` indexed edges above it, for a search in the
    /// opposite direction and in that search's time.
    ///
    /// It is that of the first contact into `to` that can still be caught: a binary search, with a
    /// climb for each probe.
    pub fn descend(&self, to: VertexId, edges: u32, time: Time) -> Option<Time> {
        let Some(more) = edges.checked_sub(1) else { return Some(time) };
        let (direction, contacts) = (self.direction.opposite(), &self.timetables[to]);
        if more == 0 {
            return contacts.next(direction, time).map(Entry::arrival);
        }
        let leave_by =
            |last: Entry| self.labels.arrival_after(last.label, more).map(Time::mirrored);
        let doubtful = match contacts.front().len() {
            ..MIN_CONTACTS_TO_GUESS => time..Time::MAX,
            _ => narrow(contacts, direction, time, leave_by),
        };
        let is_missed = |last: Entry| match last.departure() {
            at if doubtful.contains(&at) => leave_by(last).is_none_or(|latest| latest < time),
            at => at < doubtful.start,
        };
        contacts.bisect(direction, is_missed).map(Entry::arrival)
    }

    /// Not inlined, so that the short way of a twig stays short.
    #[inline(never)]
    fn edit<R>(
        &mut self,
        child: VertexId,
        parent: VertexId,
        edit: impl FnOnce(&mut Timetable, &mut EdgeIndex<'_>) -> R,
    ) -> R {
        let mut own = mem::take(&mut self.timetables[child]);
        let (labels, timetables) = (&mut self.labels, &self.timetables);
        let result = edit(&mut own, &mut EdgeIndex { labels, timetables, child, parent });
        self.timetables[child] = own;
        result
    }
}

/// A range of departures: no contact before it can be caught by leaving at `time`, and all after it
/// can. `leave_by` says how late one may leave for a contact.
///
/// Journeys along one path take much the same time. So if a contact is missed by an hour, the one an
/// hour later is a good guess, and a few guesses mostly leave nothing in the range.
fn narrow(
    contacts: &Timetable,
    direction: Direction,
    time: Time,
    leave_by: impl Fn(Entry) -> Option<Time>,
) -> Range<Time> {
    let (mut doubtful, mut guess) = (time..Time::MAX, Time::MAX);
    for _ in 0..GUESSES {
        let Gap { before, after } = contacts.gap(direction, |entry| entry.departure() < guess);
        let mut nearest = after.into_iter().chain(before);
        let Some(probe) = nearest.find(|entry| doubtful.contains(&entry.departure())) else {
            break;
        };
        let (departure, latest) = (probe.departure(), leave_by(probe));
        match latest {
            Some(latest) if latest >= time => doubtful.end = departure,
            _ => doubtful.start = Time(departure.0 + 1),
        }
        let Some(latest) = latest else { break };
        guess = Time(departure.0.saturating_add(time.0.saturating_sub(latest.0)))
            .clamp(doubtful.start, doubtful.end);
    }
    doubtful
}
