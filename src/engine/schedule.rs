//! A sorted set of contacts: one `Vec` while it is small, a B-tree of them after that.
//!
//! Invariant: entries are ordered by departure, then by arrival descending, so a contact comes
//! before any that dominates it. A branch knows each child's last entry and soonest arrival, and
//! every node but the root is at least a quarter full. All operations take O(log L).
//!
//! `BTreeMap` cannot stand in: it has no search by predicate, and no minimum over a range.

use std::cmp::Reverse;
use std::mem;

use super::labels::Label;
use super::{Contact, Direction, Time};

/// The most entries in a leaf, and the most children of a branch.
const WIDTH: usize = if cfg!(test) { 8 } else { 128 };

/// A contact, with its node in the label forest if it has one.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(4))]
pub(super) struct Entry {
    pub contact: Contact,
    pub label: Label,
}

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

/// The entries on both sides of a place in a schedule.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    pub before: Option<Entry>,
    pub after: Option<Entry>,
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

#[derive(Clone, Debug)]
pub(super) enum Schedule {
    Leaf(Vec<Entry>),
    Branch(Box<Branch>),
}

#[derive(Clone, Debug)]
pub(super) struct Branch {
    len: usize,
    children: Vec<Child>,
}

#[derive(Clone, Debug)]
struct Child {
    last: Entry,
    soonest_arrival: Time,
    schedule: Schedule,
}

/// A schedule's entries, in order.
#[derive(Default)]
pub(super) struct Entries<'a> {
    /// Empty only at the end.
    leaf: &'a [Entry],
    /// What comes after the leaf, the last first.
    pending: Vec<&'a Schedule>,
}

impl Default for Schedule {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl Schedule {
    pub fn from_sorted(entries: Vec<Entry>) -> Self {
        if entries.len() <= WIDTH {
            return Self::Leaf(entries);
        }
        let mut level: Vec<_> = portions(entries, WIDTH).map(Self::Leaf).map(Child::new).collect();
        while level.len() > WIDTH {
            level = portions(level, WIDTH).map(Self::branch).map(Child::new).collect();
        }
        Self::branch(level)
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Leaf(entries) => entries.len(),
            Self::Branch(branch) => branch.len,
        }
    }

    #[inline]
    pub fn last(&self) -> Option<Entry> {
        match self {
            Self::Leaf(entries) => entries.last().copied(),
            Self::Branch(branch) => branch.children.last().map(|child| child.last),
        }
    }

    /// The first and the last departure of a schedule that is one leaf.
    #[inline]
    pub fn ends(&self) -> Option<(Time, Time)> {
        let Self::Leaf(entries) = self else { return None };
        Some((entries.first()?.departure(), entries.last()?.departure()))
    }

    #[inline]
    pub fn iter(&self) -> Entries<'_> {
        let mut entries = Entries::default();
        entries.descend(self);
        entries
    }

    /// The place where `is_before`, which must hold for a prefix of the entries, stops holding.
    #[inline(always)]
    pub fn gap(&self, is_before: impl Fn(Entry) -> bool) -> Gap {
        self.gap_by(&is_before, |entries| entries.partition_point(|&entry| is_before(entry)))
    }

    /// Like [`gap`](Self::gap), for a costly `is_before`: `partition_point` spends a call to save a
    /// branch.
    pub fn bisect(&self, is_before: impl Fn(Entry) -> bool) -> Gap {
        self.gap_by(&is_before, |entries| {
            let (mut low, mut high) = (0, entries.len());
            while low < high {
                let middle = low.midpoint(high);
                (low, high) =
                    if is_before(entries[middle]) { (middle + 1, high) } else { (low, middle) };
            }
            low
        })
    }

    #[inline(always)]
    fn gap_by(
        &self,
        is_before: &impl Fn(Entry) -> bool,
        in_leaf: impl Fn(&[Entry]) -> usize,
    ) -> Gap {
        let (entries, before) = match self {
            Self::Leaf(entries) => (&entries[..], None),
            Self::Branch(branch) => branch.leaf(is_before),
        };
        let at = in_leaf(entries);
        Gap { before: entries[..at].last().or(before).copied(), after: entries.get(at).copied() }
    }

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
                    .filter(|child| child.soonest_arrival < arrival)
                    .find_map(|child| child.schedule.last_within(departure, arrival))
            }
        }
    }

    /// Adds an entry that comes after all others.
    #[inline]
    pub fn push(&mut self, entry: Entry) {
        match self {
            Self::Leaf(entries) if entries.len() < WIDTH => entries.push(entry),
            _ => _ = self.insert(entry),
        }
    }

    /// Returns false if the contact is there already.
    pub fn insert(&mut self, entry: Entry) -> bool {
        let inserted = self.insert_below(entry);
        if self.width() > WIDTH {
            let upper = self.split();
            *self = Self::branch(vec![Child::new(mem::take(self)), Child::new(upper)]);
        }
        inserted
    }

    pub fn remove(&mut self, contact: Contact) -> Option<Entry> {
        let removed = self.remove_below(contact)?;
        if let Self::Branch(branch) = self
            && let [only] = &mut branch.children[..]
        {
            *self = mem::take(&mut only.schedule);
        }
        Some(removed)
    }

    /// Gives each entry, in order, a new label.
    pub fn relabel(&mut self, label: &mut impl FnMut(Contact) -> Label) {
        match self {
            Self::Leaf(entries) => entries.iter_mut().for_each(|e| e.label = label(e.contact)),
            Self::Branch(branch) => {
                for child in &mut branch.children {
                    child.schedule.relabel(label);
                    child.last = child.schedule.last().unwrap_or(child.last);
                }
            }
        }
    }

    #[inline]
    fn insert_below(&mut self, entry: Entry) -> bool {
        let key = rank(entry.contact);
        match self {
            Self::Leaf(entries) => {
                let found = entries.binary_search_by_key(&key, |other| rank(other.contact));
                found.map_err(|at| entries.insert(at, entry)).is_err()
            }
            Self::Branch(branch) => branch.insert(entry),
        }
    }

    fn remove_below(&mut self, contact: Contact) -> Option<Entry> {
        match self {
            Self::Leaf(entries) => {
                let at = entries.binary_search_by_key(&rank(contact), |e| rank(e.contact)).ok()?;
                let removed = entries.remove(at);
                super::trim(entries);
                Some(removed)
            }
            Self::Branch(branch) => branch.remove(contact),
        }
    }

    fn branch(children: Vec<Child>) -> Self {
        let len = children.iter().map(|child| child.schedule.len()).sum();
        Self::Branch(Box::new(Branch { len, children }))
    }

    #[inline]
    fn width(&self) -> usize {
        match self {
            Self::Leaf(entries) => entries.len(),
            Self::Branch(branch) => branch.children.len(),
        }
    }

    /// Takes the upper half away.
    #[cold]
    fn split(&mut self) -> Self {
        let half = self.width() / 2;
        match self {
            Self::Leaf(entries) => {
                let upper = entries.split_off(half);
                entries.shrink_to_fit();
                Self::Leaf(upper)
            }
            Self::Branch(branch) => {
                let upper = Self::branch(branch.children.split_off(half));
                branch.len -= upper.len();
                upper
            }
        }
    }

    fn append(&mut self, upper: Self) {
        match (self, upper) {
            (Self::Leaf(entries), Self::Leaf(upper)) => entries.extend(upper),
            (Self::Branch(branch), Self::Branch(upper)) => {
                branch.len += upper.len;
                branch.children.extend(upper.children);
            }
            _ => unreachable!("siblings have the same height"),
        }
    }
}

impl Branch {
    /// The leaf in which `is_before` stops holding, if any, and the last entry before that leaf.
    fn leaf(&self, is_before: &impl Fn(Entry) -> bool) -> (&[Entry], Option<&Entry>) {
        let at = self.children.partition_point(|child| is_before(child.last));
        let (entries, before) = match self.children.get(at).map(|child| &child.schedule) {
            Some(Schedule::Leaf(entries)) => (&entries[..], None),
            Some(Schedule::Branch(branch)) => branch.leaf(is_before),
            None => (&[][..], None),
        };
        (entries, before.or(self.children[..at].last().map(|child| &child.last)))
    }

    fn child_for(&self, contact: Contact) -> usize {
        let at = self.children.partition_point(|child| rank(child.last.contact) < rank(contact));
        at.min(self.children.len() - 1)
    }

    fn insert(&mut self, entry: Entry) -> bool {
        let at = self.child_for(entry.contact);
        let child = &mut self.children[at];
        if !child.schedule.insert_below(entry) {
            return false;
        }
        self.len += 1;
        child.last = child.schedule.last().unwrap_or(entry);
        child.soonest_arrival = child.soonest_arrival.min(entry.arrival());
        if child.schedule.width() > WIDTH {
            self.resummarize(at);
        }
        true
    }

    fn remove(&mut self, contact: Contact) -> Option<Entry> {
        let mut at = self.child_for(contact);
        let removed = self.children[at].schedule.remove_below(contact)?;
        self.len -= 1;
        if self.children[at].schedule.width() < WIDTH / 4 {
            at = at.saturating_sub(1);
            let upper = self.children.remove(at + 1);
            self.children[at].schedule.append(upper.schedule);
        }
        self.resummarize(at);
        Some(removed)
    }

    /// Brings a changed child's summary up to date, splitting it if it has grown too wide.
    fn resummarize(&mut self, at: usize) {
        let mut schedule = mem::take(&mut self.children[at].schedule);
        if schedule.width() > WIDTH {
            self.children.insert(at + 1, Child::new(schedule.split()));
        }
        self.children[at] = Child::new(schedule);
    }
}

impl Child {
    fn new(schedule: Schedule) -> Self {
        let soonest = match &schedule {
            Schedule::Leaf(entries) => entries.iter().map(|entry| entry.arrival()).min(),
            Schedule::Branch(branch) => branch.children.iter().map(|c| c.soonest_arrival).min(),
        };
        let (last, soonest_arrival) = schedule.last().zip(soonest).expect("no child is empty");
        Self { last, soonest_arrival, schedule }
    }
}

impl<'a> Entries<'a> {
    #[inline]
    pub fn peek(&self) -> Option<Entry> {
        self.leaf.first().copied()
    }

    #[inline]
    fn descend(&mut self, mut schedule: &'a Schedule) {
        self.leaf = loop {
            match schedule {
                Schedule::Leaf(entries) => break entries,
                Schedule::Branch(branch) => {
                    self.pending.extend(branch.children[1..].iter().rev().map(|c| &c.schedule));
                    schedule = &branch.children[0].schedule;
                }
            }
        };
    }
}

impl Iterator for Entries<'_> {
    type Item = Entry;

    #[inline]
    fn next(&mut self) -> Option<Entry> {
        let entry = *self.leaf.split_off_first()?;
        if self.leaf.is_empty()
            && let Some(schedule) = self.pending.pop()
        {
            self.descend(schedule);
        }
        Some(entry)
    }
}

/// Cuts `items` into the fewest, most even portions of at most `width`.
fn portions<T>(items: Vec<T>, width: usize) -> impl Iterator<Item = Vec<T>> {
    let sizes = super::even_sizes(items.len(), width);
    let mut items = items.into_iter();
    sizes.map(move |size| items.by_ref().take(size).collect())
}
