//! The label forest, which turns a journey towards the root into an ancestor query.
//!
//! It has a node, or label, for each contact on the front of each indexed edge. The *block* of a
//! vertex holds the labels that arrive at it from its children, by arrival. A label's *next hop* is
//! the best contact that leaves that vertex upwards once it has arrived. The paper's σ sends a
//! label along a red edge to its successor in the block if they share their next hop, and otherwise
//! along a blue edge to that next hop.
//!
//! Invariant: in the tour, a red edge joins adjacent siblings, and a blue edge joins a last child
//! to its parent. The labels of a block that have no next hop are the roots of one tour.
//!
//! ```text
//!   σ:  a ─red→ b ─red→ c ─blue→ z       tour:      z
//!                                                 / | \
//!                                                a  b  c
//! ```
//!
//! So depth in the tour counts blue edges, a weighted level ancestor is a plain one, and a label's
//! subtree under σ is the label with its earlier siblings. A label that enters or leaves a front
//! changes three parents at most, which is one move of one run: O(log M).
//!
//! Everything here is in the search's own time, so one type serves the mirrored forest too.

mod block;
mod build;

use block::{Block, Key};

use super::schedule::{Entry, Gap, Label};
use super::timetable::{FrontIndex, Timetable};
use super::tour::{Place, Tours};
use super::vertex::PerVertex;
use super::{Contact, Direction, Time, VertexId};

#[derive(Clone, Debug)]
pub(super) struct LabelForest {
    direction: Direction,
    tours: Tours,
    arrivals: Vec<Time>,
    vacant: Vec<Label>,
    blocks: PerVertex<Block>,
    /// Labels that have entered or left, for tests of the update bounds.
    #[cfg(test)]
    pub changes: usize,
}

/// The label forest as seen from one edge, whose own timetable is on loan to the caller.
pub(super) struct EdgeIndex<'a> {
    pub labels: &'a mut LabelForest,
    pub timetables: &'a PerVertex<Timetable>,
    pub child: VertexId,
    pub parent: VertexId,
}

impl LabelForest {
    pub fn new(direction: Direction) -> Self {
        Self {
            direction,
            tours: Tours::default(),
            arrivals: Vec::new(),
            vacant: Vec::new(),
            blocks: PerVertex::default(),
            #[cfg(test)]
            changes: 0,
        }
    }

    /// When the best journey that starts with `label` arrives, after `hops` more contacts.
    #[inline]
    pub fn arrival_after(&self, label: Label, hops: u32) -> Option<Time> {
        self.tours.ancestor(label.0, hops).map(|item| self.arrivals[item as usize])
    }

    /// Readies the blocks for an edge that has no labels yet.
    pub fn open_edge(&mut self, child: VertexId, parent: VertexId) {
        self.blocks.reach(child);
        self.blocks.reach(parent).admit(child);
    }

    /// Forgets an edge that has no labels any more.
    pub fn close_edge(&mut self, child: VertexId, parent: VertexId) {
        self.blocks[parent].dismiss(child);
    }

    fn new_label(&mut self, arrival: Time) -> Label {
        if let Some(label) = self.vacant.pop() {
            self.arrivals[label.0 as usize] = arrival;
            return label;
        }
        assert!(self.arrivals.len() < Label::NONE.0 as usize, "too many contacts");
        self.arrivals.push(arrival);
        Label(self.arrivals.len() as u32 - 1)
    }
}

impl EdgeIndex<'_> {
    /// The last label below whose next hop is `contact`: its blue child.
    #[inline]
    fn blue_child(&self, contact: Contact, own: Gap) -> Option<(Key, Label)> {
        let block = &self.labels.blocks[self.child];
        let last = block.last_by(contact.departure(), self.timetables, self.labels.direction)?;
        own.before.is_none_or(|before| before.departure() < last.0.arrival).then_some(last)
    }

    /// σ, as a place in the tour, for a label with no red child.
    fn sigma(successor: Option<(Key, Label)>, next_hop: Option<Entry>) -> Place {
        match (successor, next_hop) {
            (Some((key, red)), _) if next_hop.is_none_or(|hop| key.arrival <= hop.departure()) => {
                Place::Before(red.0)
            }
            (_, Some(blue)) => Place::Under(blue.label.0),
            _ => Place::Alone,
        }
    }

    /// Where a new label goes: after its red child if it has one, and otherwise where σ says.
    #[inline]
    fn place(&self, contact: Contact, own: Gap) -> Place {
        let direction = self.labels.direction;
        let key = Key { arrival: contact.arrival(), child: self.child };
        let block = &self.labels.blocks[self.parent];
        let [predecessor, successor] = block.around(key, own, self.timetables, direction);
        let onward = self.timetables[self.parent].gap(direction, |e| e.departure() < key.arrival);
        match predecessor {
            Some((key, red)) if onward.before.is_none_or(|e| e.departure() < key.arrival) => {
                Place::After(red.0)
            }
            _ => Self::sigma(successor, onward.after),
        }
    }
}

impl FrontIndex for EdgeIndex<'_> {
    #[inline]
    fn enter(&mut self, contact: Contact, neighbours: Gap) -> Label {
        let direction = self.labels.direction;
        let (contact, own) = (direction.contact(contact), neighbours.seen(direction));
        let (blue_child, place) = (self.blue_child(contact, own), self.place(contact, own));

        let labels = &mut *self.labels;
        let label = labels.new_label(contact.arrival());
        let children = blue_child.map(|(_, blue)| labels.tours.take_with_elders(blue.0));
        labels.tours.add(label.0, children, place);
        labels.blocks[self.parent]
            .insert(Key { arrival: contact.arrival(), child: self.child }, label);
        #[cfg(test)]
        (labels.changes += 1);
        label
    }

    fn leave(&mut self, entry: Entry, neighbours: Gap) {
        let direction = self.labels.direction;
        let (entry, own) = (entry.seen(direction), neighbours.seen(direction));
        if let Some((key, blue)) = self.blue_child(entry.contact, own) {
            // FixParent for the blue child, whose next hop is now the following contact.
            let block = &self.labels.blocks[self.child];
            let successor = block.first_after(key.arrival, self.timetables, direction);
            let orphans = self.labels.tours.take_with_elders(blue.0);
            self.labels.tours.put(orphans, Self::sigma(successor, own.after));
        }
        let labels = &mut *self.labels;
        labels.tours.remove(entry.label.0);
        labels.blocks[self.parent].remove(Key { arrival: entry.arrival(), child: self.child });
        labels.vacant.push(entry.label);
        #[cfg(test)]
        (labels.changes += 1);
    }
}

#[cfg(test)]
impl LabelForest {
    /// σ of every label, read off the tours, with its weight: 0 for red and 1 for blue.
    pub fn parents(&self) -> std::collections::BTreeMap<Label, Option<(Label, i32)>> {
        let mut parents = std::collections::BTreeMap::new();
        for tour in self.tours.check() {
            for (at, &(item, depth)) in tour.iter().enumerate() {
                let parent = tour[at + 1..].iter().find(|later| later.1 <= depth);
                parents.insert(Label(item), parent.map(|&(item, d)| (Label(item), depth - d)));
            }
        }
        assert_eq!(parents.len() + self.vacant.len(), self.arrivals.len());
        parents
    }
}
