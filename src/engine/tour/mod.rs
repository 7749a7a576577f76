//! Euler tours of ordered forests: link, cut, level ancestor and LCA in O(log n), worst case.
//!
//! A tour lists each item where the walk around its tree leaves it, with its depth. The tokens for
//! entering an item are not stored, since the depths say where they would be.
//!
//! ```text
//!        e
//!       / \        item   a b c d e
//!      c   d       depth  2 2 1 1 0
//!     / \
//!    a   b
//! ```
//!
//! So an item's descendants are the deeper items just before it, and its k-th ancestor is the first
//! item after it that is k levels higher. One tour may hold several roots, side by side like
//! siblings. Queries only read.

mod node;
mod rope;

use node::NodeId;
use rope::{Cursor, Ropes};

/// Callers number their items densely.
pub(super) type Item = u32;

#[derive(Clone, Debug, Default)]
pub(super) struct Tours {
    ropes: Ropes,
}

/// Siblings with their descendants, cut loose and waiting to be [put](Tours::put) somewhere.
#[must_use]
pub(super) struct Run(NodeId);

/// Where a run goes.
#[derive(Clone, Copy)]
pub(super) enum Place {
    /// Into a tour of its own.
    Alone,
    /// Among this item's siblings, just before it.
    Before(Item),
    /// Among this item's siblings, just after it.
    After(Item),
    /// Before this item's other children.
    Under(Item),
}

impl Tours {
    /// Adds a whole tour: new items with their depths, in order.
    pub fn add_tour(&mut self, items: &[(Item, i32)]) {
        self.ropes.build(items);
    }

    /// Adds a new item, as the parent of the siblings in `children`.
    #[inline]
    pub fn add(&mut self, item: Item, children: Option<Run>, place: Place) {
        let slot = [(item, 0)].into_iter();
        if let Some(Run(root)) = children {
            self.ropes.insert(self.ropes.end(root, -1, 0, true), slot);
            self.put(Run(self.ropes.root_of(root)), place);
        } else if let Some(at) = self.find(place) {
            self.ropes.insert(at, slot);
        } else {
            self.ropes.root(0, slot);
        }
    }

    /// Removes an item that has no children.
    pub fn remove(&mut self, item: Item) {
        let at = self.ropes.locate(item);
        self.rebase(self.ropes.root_of(at.node));
        self.ropes.delete(at.node, at.slot..at.slot + 1);
    }

    /// Cuts out an item with its descendants.
    pub fn take_subtree(&mut self, item: Item) -> Run {
        self.take(item, 0)
    }

    /// Cuts out an item and its earlier siblings, with their descendants.
    #[inline]
    pub fn take_with_elders(&mut self, item: Item) -> Run {
        self.take(item, 1)
    }

    #[inline]
    pub fn put(&mut self, Run(run): Run, place: Place) {
        let Some(at) = self.find(place) else { return self.rebase(run) };
        if self.ropes[run].height == 0 {
            return self.ropes.pour(run, at);
        }
        let top = self.top(at);
        self.rebase(top.node);
        self.ropes[run].base = top.depth;
        let (before, after) = self.ropes.split(at.node, at.slot);
        let joined = self.ropes.join(before, Some(run));
        self.ropes.join(joined, after);
    }

    #[inline]
    pub fn ancestor(&self, item: Item, levels: u32) -> Option<Item> {
        let mut at = self.ropes.locate(item);
        at.depth -= i32::try_from(levels).ok()?;
        at.slot = loop {
            match self.ropes[at.node].first_within(at.slot, at.depth) {
                Some(slot) => break slot,
                None => at = self.ropes.up(at).map(|up| Cursor { slot: up.slot + 1, ..up })?,
            }
        };
        while self.ropes[at.node].height > 0 {
            let (node, depth) = self.ropes.down(at);
            at = Cursor { node, slot: self.ropes[node].first_within(0, depth)?, depth };
        }
        Some(self.ropes[at.node].ids[at.slot])
    }

    /// The last root of the item's tour, and how many levels above the item it is.
    pub fn root(&self, item: Item) -> (Item, u32) {
        let top = self.top(self.ropes.locate(item));
        let end = self.ropes.end(top.node, 0, 0, true);
        (self.ropes[end.node].ids[end.slot - 1], top.depth.unsigned_abs())
    }

    /// How many levels each of two different items lies below their lowest common ancestor, if
    /// they are in one tour. That tour must have one root.
    pub fn rises(&self, a: Item, b: Item) -> Option<(u32, u32)> {
        let mut paths =
            [a, b].map(|item| arrayvec::ArrayVec::<_, 32>::from_iter([self.ropes.locate(item)]));
        let tip = |path: &[Cursor]| path[path.len() - 1];
        while tip(&paths[0]).node != tip(&paths[1]).node {
            for path in &mut paths {
                path.push(self.ropes.up(tip(path))?);
            }
        }
        let [a, b] = paths.each_ref().map(|path| tip(path));
        let [first, last] = if a.slot < b.slot { [0, 1] } else { [1, 0] }.map(|i| &paths[i][..]);

        // The shallowest item from the first up to, but without, the last. Unless the last is
        // the common ancestor itself, that item is a child of it.
        let (from, to) = (tip(first), tip(last));
        let mut least = self.ropes[from.node].least(from.slot + 1..to.slot).unwrap_or(from.depth);
        least = least.min(from.depth);
        for (left, right) in first.iter().zip(last).rev().skip(1) {
            let node = &self.ropes[left.node];
            let after = node.least(left.slot + 1..node.len()).map(|d| d - left.depth + from.depth);
            let before = self.ropes[right.node].least(0..right.slot);
            let before = before.map(|d| d - right.depth + to.depth);
            least = [after, before].into_iter().flatten().fold(least, i32::min);
        }
        let common = to.depth.min(least - 1);
        Some((a.depth.abs_diff(common), b.depth.abs_diff(common)))
    }

    /// Cuts out `item` and the items just before it, back to one at least `levels` higher.
    #[inline]
    fn take(&mut self, item: Item, levels: i32) -> Run {
        let last = self.ropes.locate(item);
        let start = self.start(Cursor { depth: last.depth - levels, ..last });
        if start.slot == 0 && self.is_last(last) {
            return Run(self.ropes.root_of(last.node));
        }
        if start.node == last.node && start.slot > 0 {
            let (leaf, slots) = (self.ropes[last.node].clone(), start.slot..last.slot + 1);
            self.ropes.delete(last.node, slots.clone());
            return Run(self.ropes.root(0, leaf.slots(slots)));
        }
        let stays = start.slot.checked_sub(1).map(|slot| self.ropes[start.node].ids[slot]);
        self.rebase(self.ropes.root_of(last.node));
        let (mut run, after) = self.ropes.split(last.node, last.slot + 1);
        if let Some(stays) = stays {
            let at = self.ropes.locate(stays);
            let before;
            (before, run) = self.ropes.split(at.node, at.slot + 1);
            self.ropes.join(before, after);
        }
        Run(run.expect("the run holds the item"))
    }

    /// The leaf slot where a run goes, and the depth of its roots there.
    #[inline]
    fn find(&self, place: Place) -> Option<Cursor> {
        Some(match place {
            Place::Alone => return None,
            Place::Before(item) => self.start(self.ropes.locate(item)),
            Place::After(item) => {
                let at = self.ropes.locate(item);
                Cursor { slot: at.slot + 1, ..at }
            }
            Place::Under(item) => {
                let at = self.start(self.ropes.locate(item));
                Cursor { depth: at.depth + 1, ..at }
            }
        })
    }

    /// Steps back over the items that are deeper than the cursor. Slot 0 means the tour's start.
    #[inline]
    fn start(&self, mut at: Cursor) -> Cursor {
        at.slot = loop {
            if let Some(slot) = self.ropes[at.node].last_within(at.slot, at.depth) {
                break slot;
            }
            match self.ropes.up(at) {
                Some(up) => at = up,
                None => return self.ropes.end(at.node, at.depth, 0, false),
            }
        };
        while self.ropes[at.node].height > 0 {
            let (node, depth) = self.ropes.down(at);
            let slot = self.ropes[node].last_within(self.ropes[node].len(), depth);
            at = Cursor { node, slot: slot.expect("a slot's depth is its node's least"), depth };
        }
        Cursor { slot: at.slot + 1, ..at }
    }

    #[inline]
    fn is_last(&self, at: Cursor) -> bool {
        let mut path = std::iter::successors(Some(at), |&at| self.ropes.up(at));
        path.all(|at| at.slot + 1 == self.ropes[at.node].len())
    }

    fn top(&self, mut at: Cursor) -> Cursor {
        while let Some(up) = self.ropes.up(at) {
            at = up;
        }
        at
    }

    /// Resets a rope's base, which would otherwise drift without bound over a long life.
    fn rebase(&mut self, root: NodeId) {
        self.ropes[root].base = 0;
    }

    /// Checks the ropes, and returns each tour.
    #[cfg(test)]
    pub fn check(&self) -> Vec<Vec<(Item, i32)>> {
        self.ropes.check()
    }
}
