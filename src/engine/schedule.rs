//! A sorted set of contacts.
//!
//! Invariant: entries are ordered by departure, then by arrival descending, so a contact comes
//! before any that dominates it. A branch knows each child's soonest arrival.

use std::cmp::Reverse;

use super::tree::{self, Item, Summary, Tree};
use super::{Contact, Direction, Time};

pub(super) type Schedule = Tree<Entry>;
pub(super) type Gap = tree::Gap<Entry>;

/// A contact's node in a label forest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Label(pub u32);

impl Label {
    /// Carried by contacts that are in no label forest.
    pub const NONE: Self = Self(u32::MAX);
}

/// A contact, with its node in the label forest if it has one.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(4))]
pub(super) struct Entry {
    pub contact: Contact,
    pub label: Label,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct SoonestArrival(Time);

impl Entry {
    pub fn unlabelled(contact: Contact) -> Self {
        Self { contact, label: Label::NONE }
    }

    #[inline]
    pub fn departure(self) -> Time {
        self.contact.departure()
    }

    #[inline]
    pub fn arrival(self) -> Time {
        self.contact.arrival()
    }

    /// The entry as a search in `direction` sees it.
    #[inline]
    pub fn seen(self, direction: Direction) -> Self {
        Self { contact: direction.contact(self.contact), ..self }
    }
}

/// What a schedule is sorted by.
#[inline]
pub(super) fn rank(contact: Contact) -> (Time, Reverse<Time>) {
    (contact.departure(), Reverse(contact.arrival()))
}

impl Item for Entry {
    type Key = (Time, Reverse<Time>);
    type Summary = SoonestArrival;

    /// A walk looks into many short timetables, and those are mostly in the cache. Only a full leaf
    /// is taken to be part of a long one.
    const MAX_BISECTED: usize = tree::WIDTH - 1;

    #[inline]
    fn key(self) -> Self::Key {
        rank(self.contact)
    }

    #[inline]
    fn time(self) -> Time {
        self.departure()
    }

    /// An insert into a short timetable is so quick that copying more often would show.
    #[inline]
    fn growth(len: usize) -> usize {
        if len < 32 { len.max(4) } else { len / 4 }
    }
}

impl Summary<Entry> for SoonestArrival {
    fn of(entry: Entry) -> Self {
        Self(entry.arrival())
    }

    fn and(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }
}

impl Gap {
    /// The gap as a search in `direction` sees it.
    #[inline]
    pub fn seen(self, direction: Direction) -> Self {
        let (before, after) = direction.order(self.before, self.after);
        let seen = |entry: Entry| entry.seen(direction);
        Self { before: before.map(seen), after: after.map(seen) }
    }
}

impl Schedule {
    /// The last entry that departs by `departure` and arrives before `arrival`.
    pub fn last_within(&self, departure: Time, arrival: Time) -> Option<Entry> {
        match self {
            Self::Leaf(entries) => {
                let end = entries.partition_point(|entry| entry.departure() <= departure);
                entries[..end].iter().rfind(|entry| entry.arrival() < arrival).copied()
            }
            // Only the child that straddles `departure` can be searched in vain.
            Self::Branch(branch) => {
                let whole = branch.children.partition_point(|c| c.last.departure() <= departure);
                let candidates = branch.children.iter().take(whole + 1).rev();
                candidates
                    .filter(|child| child.summary.0 < arrival)
                    .find_map(|child| child.tree.last_within(departure, arrival))
            }
        }
    }
}
