//! The labels that arrive at one vertex from its children, in order.
//!
//! Most indexed vertices have one indexed child, whose front already is that order. So a block
//! borrows the front of one child, its *lead*, and stores only the labels of the others. A child
//! becomes the lead only while it has no labels, so nothing is ever copied between the two.

use std::collections::BTreeMap;

use super::Label;
use crate::engine::schedule::{Entry, Gap};
use crate::engine::timetable::Timetable;
use crate::engine::vertex::PerVertex;
use crate::engine::{Direction, Time, VertexId};

/// The order of a block. On one front, no two contacts arrive together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub arrival: Time,
    pub child: VertexId,
}

type Member = Option<(Key, Label)>;

#[derive(Clone, Debug, Default)]
pub(super) struct Block {
    lead: Option<VertexId>,
    #[expect(
        clippy::box_collection,
        reason = "most blocks have none, and this is a third the size"
    )]
    others: Option<Box<BTreeMap<Key, Label>>>,
}

impl Block {
    /// A block of these labels, which are in order.
    pub fn new(lead: VertexId, labels: &[(Key, Label)]) -> Self {
        let others: BTreeMap<_, _> = labels.iter().copied().filter(|l| l.0.child != lead).collect();
        Self { lead: Some(lead), others: (!others.is_empty()).then(|| Box::new(others)) }
    }

    pub fn admit(&mut self, child: VertexId) {
        self.lead.get_or_insert(child);
    }

    pub fn dismiss(&mut self, child: VertexId) {
        self.lead.take_if(|lead| *lead == child);
    }

    #[inline]
    pub fn insert(&mut self, key: Key, label: Label) {
        if self.lead != Some(key.child) {
            self.others.get_or_insert_default().insert(key, label);
        }
    }

    pub fn remove(&mut self, key: Key) {
        self.others.take_if(|others| others.remove(&key).is_some() && others.is_empty());
    }

    /// The last label that arrives by `time`.
    #[inline]
    pub fn last_by(
        &self,
        time: Time,
        fronts: &PerVertex<Timetable>,
        direction: Direction,
    ) -> Member {
        self.split(Key::first_after(time), None, fronts, direction)[0]
    }

    /// The first label that arrives after `time`.
    pub fn first_after(
        &self,
        time: Time,
        fronts: &PerVertex<Timetable>,
        direction: Direction,
    ) -> Member {
        self.split(Key::first_after(time), None, fronts, direction)[1]
    }

    /// The labels on both sides of a new one, whose neighbours on its own front are `own`.
    #[inline]
    pub fn around(
        &self,
        key: Key,
        own: Gap,
        fronts: &PerVertex<Timetable>,
        direction: Direction,
    ) -> [Member; 2] {
        self.split(key, (self.lead == Some(key.child)).then_some(own), fronts, direction)
    }

    /// The last label before `key`, and the first from `key` on.
    #[inline]
    fn split(
        &self,
        key: Key,
        known: Option<Gap>,
        fronts: &PerVertex<Timetable>,
        direction: Direction,
    ) -> [Member; 2] {
        let [mut before, mut after] = self.lead.map_or([None, None], |child| {
            let key_of = |entry: Entry| Key { arrival: entry.arrival(), child };
            let gap = known.unwrap_or_else(|| fronts[child].gap(direction, |e| key_of(e) < key));
            [gap.before, gap.after].map(|entry| entry.map(|entry| (key_of(entry), entry.label)))
        });
        if let Some(others) = &self.others {
            let copied = |(&key, &label): (&Key, &Label)| (key, label);
            before = before.max(others.range(..key).next_back().map(copied));
            after = after.into_iter().chain(others.range(key..).next().map(copied)).min();
        }
        [before, after]
    }
}

impl Key {
    /// The least key that arrives after `time`, which is a contact's and so not `Time::MAX`.
    #[inline]
    fn first_after(time: Time) -> Self {
        Self { arrival: Time(time.0 + 1), child: VertexId::new(0) }
    }
}
