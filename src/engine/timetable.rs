//! The contacts of one edge in one direction.
//!
//! Invariant: `front` holds exactly the contacts that no other one dominates (departs no earlier
//! and arrives no later), so it ascends in departure and in arrival at once. `hidden` holds the
//! rest. No query needs them, but each comes back when the last one that hid it is removed.
//!
//! An update costs O(log L) for each contact that enters or leaves the front. While contacts are
//! only added, or only removed, each one enters once and leaves once.

use super::schedule::{Entry, Gap, Label, Schedule, rank};
use super::{Contact, Direction, Hop, Time, VertexId};

/// Told of each change to a front, with the neighbours of the contact that enters or leaves.
pub(super) trait FrontIndex {
    fn enter(&mut self, contact: Contact, neighbours: Gap) -> Label;
    fn leave(&mut self, entry: Entry, neighbours: Gap);
}

/// The index of an edge that is walked or searched: none.
pub(super) struct Unindexed;

impl FrontIndex for Unindexed {
    fn enter(&mut self, _: Contact, _: Gap) -> Label {
        Label::NONE
    }

    fn leave(&mut self, _: Entry, _: Gap) {}
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Timetable {
    front: Schedule,
    hidden: Option<Box<Schedule>>,
}

impl From<Vec<Contact>> for Timetable {
    fn from(mut contacts: Vec<Contact>) -> Self {
        contacts.sort_unstable_by_key(|&contact| rank(contact));
        contacts.dedup();
        let (mut front, mut hidden) = (Vec::with_capacity(contacts.len()), Vec::new());
        for entry in contacts.into_iter().rev().map(Entry::unlabelled) {
            let dominated = front.last().is_some_and(|e: &Entry| e.arrival() <= entry.arrival());
            if dominated { &mut hidden } else { &mut front }.push(entry);
        }
        let schedule = |mut descending: Vec<Entry>| {
            descending.reverse();
            descending.shrink_to_fit();
            Schedule::from_sorted(descending)
        };
        Self {
            front: schedule(front),
            hidden: (!hidden.is_empty()).then(|| Box::new(schedule(hidden))),
        }
    }
}

impl Direction {
    /// Turns a test that holds for a prefix in the search's time into one that does in real time.
    #[inline(always)]
    fn in_real_order(self, is_before: impl Fn(Entry) -> bool) -> impl Fn(Entry) -> bool {
        move |entry| is_before(entry.seen(self)) == (self == Self::Forward)
    }
}

impl Hop {
    /// The contacts of an edge, given its timetable from `a` to `b` and the one back.
    pub(super) fn along(
        a: VertexId,
        b: VertexId,
        [there, back]: [&Timetable; 2],
    ) -> impl Iterator<Item = Self> {
        let hop = |source, target| move |contact| Self { source, target, contact };
        there.contacts().map(hop(a, b)).chain(back.contacts().map(hop(b, a)))
    }
}

impl Timetable {
    pub fn len(&self) -> usize {
        self.front.len() + self.hidden.as_ref().map_or(0, |hidden| hidden.len())
    }

    pub fn is_empty(&self) -> bool {
        self.front.is_empty()
    }

    pub(super) fn front(&self) -> &Schedule {
        &self.front
    }

    pub(super) fn first(&self) -> Option<Contact> {
        let firsts =
            self.front.first().into_iter().chain(self.hidden.as_ref().and_then(|h| h.first()));
        firsts.map(|entry| entry.contact).min_by_key(|&contact| rank(contact))
    }

    pub(super) fn last_departure(&self) -> Option<Time> {
        self.front.last().map(Entry::departure)
    }

    /// Every contact, by departure. A contact comes before any that dominates it.
    #[inline]
    pub fn contacts(&self) -> impl Iterator<Item = Contact> {
        let mut front = self.front.iter();
        let mut hidden = self.hidden.as_deref().map(Schedule::iter).unwrap_or_default();
        std::iter::from_fn(move || {
            let entry = match (front.peek(), hidden.peek()) {
                (Some(a), Some(b)) if rank(b.contact) < rank(a.contact) => hidden.next(),
                _ => front.next().or_else(|| hidden.next()),
            };
            entry.map(|entry| entry.contact)
        })
    }

    /// Where on the front `is_before` stops holding, all in the search's own time. This is for
    /// updates, which mostly come in time order, so it looks at the latest contact first.
    #[inline(always)]
    pub(super) fn gap(&self, direction: Direction, is_before: impl Fn(Entry) -> bool) -> Gap {
        self.front.gap_near_end(direction.in_real_order(is_before)).seen(direction)
    }

    /// The first contact for which the costly `is_before` does not hold, in the search's own time.
    pub(super) fn bisect(
        &self,
        direction: Direction,
        is_before: impl Fn(Entry) -> bool,
    ) -> Option<Entry> {
        self.front.bisect(direction.in_real_order(is_before)).seen(direction).after
    }

    /// The best contact for a search that is ready to leave at `time`, in the search's own time.
    #[inline(always)]
    pub(super) fn next(&self, direction: Direction, time: Time) -> Option<Entry> {
        let real = direction.time(time);
        let entry = match direction {
            Direction::Forward => {
                self.front.gap_around(real, |entry| entry.departure() < real).after
            }
            Direction::Backward => {
                self.front.gap_around(real, |entry| entry.arrival() <= real).before
            }
        };
        entry.map(|entry| entry.seen(direction))
    }

    /// Hands `each` every contact that a search can leave by in a stretch of its own time, dominated
    /// ones too. Returns how many others it has had to read.
    #[inline]
    pub(super) fn each_leaving(
        &self,
        direction: Direction,
        stretch: [Time; 2],
        mut each: impl FnMut(Contact),
    ) -> usize {
        let (first, last) = direction.order(direction.time(stretch[0]), direction.time(stretch[1]));
        // When the search leaves by a contact, in real time.
        let leaves = |entry: Entry| direction.order(entry.departure(), entry.arrival()).0;
        let front = self.front.ascending(first, |entry| leaves(entry) < first);
        // The hidden ones are in no order by arrival.
        let earliest = direction.order(first, Time::MIN).0;
        let hidden = self.hidden.iter().flat_map(|hidden| {
            let rest = hidden.ascending(earliest, move |entry| entry.departure() < earliest);
            rest.take_while(|entry| entry.departure() <= last)
        });
        let mut others = 0;
        for entry in front.take_while(|&entry| leaves(entry) <= last).chain(hidden) {
            match (first..=last).contains(&leaves(entry)) {
                true => each(direction.contact(entry.contact)),
                false => others += 1,
            }
        }
        others
    }

    /// Returns false if the contact is there already.
    #[inline]
    pub(super) fn insert(&mut self, contact: Contact, index: &mut impl FrontIndex) -> bool {
        let before = self.front.last();
        if before.is_none_or(|last| {
            last.departure() < contact.departure() && last.arrival() < contact.arrival()
        }) {
            let label = index.enter(contact, Gap { before, after: None });
            self.front.push(|| Entry { contact, label });
            return true;
        }
        self.insert_among(contact, index)
    }

    fn insert_among(&mut self, contact: Contact, index: &mut impl FrontIndex) -> bool {
        let mut gap = self.gap_for(contact);
        if let Some(after) = gap.after.filter(|after| after.arrival() <= contact.arrival()) {
            return { after.contact } != contact && self.hide(contact);
        }
        while let Some(dominated) = (gap.after.filter(|e| e.departure() == contact.departure()))
            .or(gap.before.filter(|e| e.arrival() >= contact.arrival()))
        {
            gap = self.leave_front(dominated.contact, index).expect("it is on the front");
            self.hide(dominated.contact);
        }
        self.enter_front(contact, gap, index);
        true
    }

    /// Returns false if the contact is not there.
    pub(super) fn remove(&mut self, contact: Contact, index: &mut impl FrontIndex) -> bool {
        let Some(mut gap) = self.leave_front(contact, index) else {
            return self.unhide(contact);
        };
        while let Some(hidden) = &self.hidden
            && let arrival = gap.after.map_or(Time::MAX, Entry::arrival)
            && let Some(freed) = hidden.last_within(contact.departure(), arrival)
            && gap.before.is_none_or(|before| before.departure() < freed.departure())
        {
            self.unhide(freed.contact);
            gap.after = Some(self.enter_front(freed.contact, gap, index));
        }
        true
    }

    /// Tells a new index of the whole front, as if each contact had been appended in turn.
    pub(super) fn enter_all(&mut self, index: &mut impl FrontIndex) {
        let mut before = None;
        self.relabel(|contact| {
            let label = index.enter(contact, Gap { before, after: None });
            before = Some(Entry { contact, label });
            label
        });
    }

    /// Takes the whole front out of an index, as if each contact had been removed in turn.
    pub(super) fn leave_all(&self, index: &mut impl FrontIndex) {
        let mut entries = self.front.iter();
        while let Some(entry) = entries.next() {
            index.leave(entry, Gap { before: None, after: entries.peek() });
        }
    }

    /// Gives each contact of the front, in order, a new label.
    pub(super) fn relabel(&mut self, mut label: impl FnMut(Contact) -> Label) {
        self.front.edit_all(&mut |entry| entry.label = label(entry.contact));
    }

    #[inline]
    fn gap_for(&self, contact: Contact) -> Gap {
        self.gap(Direction::Forward, |entry| entry.departure() < contact.departure())
    }

    #[inline]
    fn enter_front(&mut self, contact: Contact, gap: Gap, index: &mut impl FrontIndex) -> Entry {
        let entry = Entry { contact, label: index.enter(contact, gap) };
        self.front.insert(entry);
        entry
    }

    /// Returns the gap that the contact leaves, if it was on the front.
    fn leave_front(&mut self, contact: Contact, index: &mut impl FrontIndex) -> Option<Gap> {
        let entry = self.front.remove(Entry::unlabelled(contact))?;
        let gap = self.gap_for(contact);
        index.leave(entry, gap);
        Some(gap)
    }

    fn hide(&mut self, contact: Contact) -> bool {
        self.hidden.get_or_insert_default().insert(Entry::unlabelled(contact))
    }

    fn unhide(&mut self, contact: Contact) -> bool {
        let removed =
            self.hidden.as_mut().and_then(|hidden| hidden.remove(Entry::unlabelled(contact)));
        self.hidden.take_if(|hidden| hidden.is_empty());
        removed.is_some()
    }
}
