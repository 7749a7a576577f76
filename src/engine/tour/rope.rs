//! Sequences of items with depths, as B-trees that split and join in O(log n).
//!
//! Invariant: all leaves of a rope are equally far from its root, every other node has at least
//! `MIN_WIDTH` slots, and the least depth in every node is 0. An item's depth is the sum of the
//! slots that lead to it. So one number per slot is both the prefix sum and the minimum, and a
//! whole rope changes depth in O(1).

use std::ops::{Index, IndexMut, Range};

use arrayvec::ArrayVec;

use super::Item;
use super::node::{MIN_WIDTH, NO_NODE, Node, NodeId, Slot, WIDTH};

/// An arena of ropes. Each item is in at most one.
#[derive(Clone, Debug, Default)]
pub(super) struct Ropes {
    nodes: Vec<Node>,
    vacant: Vec<NodeId>,
    leaf_of: Vec<NodeId>,
}

/// A slot, or the place just before it, with a depth counted as that node counts.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    pub node: NodeId,
    pub slot: usize,
    pub depth: i32,
}

impl Index<NodeId> for Ropes {
    type Output = Node;

    #[inline]
    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }
}

impl IndexMut<NodeId> for Ropes {
    #[inline]
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id as usize]
    }
}

impl Ropes {
    #[inline]
    pub fn locate(&self, item: Item) -> Cursor {
        let node = self.leaf_of[item as usize];
        let slot = self[node].slot_of(item);
        Cursor { node, slot, depth: self[node].depths[slot] }
    }

    /// The slot that holds the cursor's node, with the same depth counted as the parent counts.
    #[inline]
    pub fn up(&self, cursor: Cursor) -> Option<Cursor> {
        let node = self[cursor.node].parent()?;
        let slot = self[node].slot_of(cursor.node);
        Some(Cursor { node, slot, depth: cursor.depth + self[node].depths[slot] })
    }

    /// The node in the cursor's slot, with the same depth counted as that node counts.
    #[inline]
    pub fn down(&self, cursor: Cursor) -> (NodeId, i32) {
        let node = &self[cursor.node];
        (node.ids[cursor.slot], cursor.depth - node.depths[cursor.slot])
    }

    #[inline]
    pub fn root_of(&self, mut node: NodeId) -> NodeId {
        while let Some(parent) = self[node].parent() {
            node = parent;
        }
        node
    }

    /// The place before the first slot, or after the last, at `height` under `node`.
    #[inline]
    pub fn end(&self, mut node: NodeId, mut depth: i32, height: u32, last: bool) -> Cursor {
        while self[node].height > height {
            let slot = if last { self[node].len() - 1 } else { 0 };
            (node, depth) = self.down(Cursor { node, slot, depth });
        }
        Cursor { node, slot: if last { self[node].len() } else { 0 }, depth }
    }

    /// A rope of these items.
    pub fn build(&mut self, items: &[Slot]) -> NodeId {
        let mut level = self.build_level(0, items);
        while level.len() > 1 {
            level = self.build_level(self[level[0].0].height + 1, &level);
        }
        level[0].0
    }

    /// A new root with these slots.
    #[inline]
    pub fn root(&mut self, height: u32, slots: impl ExactSizeIterator<Item = Slot>) -> NodeId {
        let node = self.allocate(height);
        self.write(node, 0, slots);
        self[node].base = self[node].normalize();
        node
    }

    /// Inserts up to `WIDTH` slots, whose depths count from the cursor's.
    #[inline]
    pub fn insert(&mut self, at: Cursor, slots: impl ExactSizeIterator<Item = Slot>) {
        let slots = slots.map(|(id, depth)| (id, depth + at.depth));
        if self[at.node].len() + slots.len() <= WIDTH {
            let mut least = 0;
            self.write(at.node, at.slot, slots.inspect(|slot| least = slot.1.min(least)));
            self.lift(at.node, least);
        } else {
            self.overflow(at.node, at.slot, slots.collect());
        }
    }

    /// Moves all slots of a root to the cursor, and frees that root.
    pub fn pour(&mut self, root: NodeId, at: Cursor) {
        let source = self.free(root);
        self.insert(at, source.slots(0..source.len()));
    }

    /// Takes some items out of a leaf.
    pub fn delete(&mut self, leaf: NodeId, slots: Range<usize>) {
        self[leaf].close(slots);
        let mut node = leaf;
        while let Some(parent) = self[node].parent()
            && self[node].len() < MIN_WIDTH
        {
            self.merge_into_sibling(node, parent);
            node = parent;
        }
        self.settle(node);
        if self[node].len() == 0 {
            self.free(node);
        } else if self[node].len() == 1 && self[node].height > 0 {
            let root = self.free(node);
            self.orphan(root.ids[0], root.base);
        }
    }

    /// Splits a rope before a slot of a leaf. The pieces' bases keep their depths in line.
    pub fn split(&mut self, leaf: NodeId, slot: usize) -> (Option<NodeId>, Option<NodeId>) {
        let (mut left, mut right) = (None, None);
        let (mut node, mut cut) = (leaf, slot..slot);
        loop {
            let above = self.up(Cursor { node, slot, depth: 0 });
            let shift = above.map_or(self[node].base, |above| above.depth);
            let (before, after) = self.divide(node, cut);
            left = self.join(before, left);
            right = self.join(right, after);
            for piece in left.into_iter().chain(right) {
                self[piece].base += shift;
            }
            let Some(above) = above else { return (left, right) };
            (node, cut) = (above.node, above.slot..above.slot + 1);
        }
    }

    /// Joins two ropes, at the depths that their bases give.
    pub fn join(&mut self, left: Option<NodeId>, right: Option<NodeId>) -> Option<NodeId> {
        let (Some(left), Some(right)) = (left, right) else { return left.or(right) };
        let size = |node: NodeId| (self[node].height, self[node].len);
        let append = size(left) >= size(right);
        let (large, small) = if append { (left, right) } else { (right, left) };
        let (height, len) = (self[small].height, self[small].len());
        let depth = self[small].base - self[large].base;
        if len >= MIN_WIDTH && self[large].height > height {
            self.insert(self.end(large, depth, height + 1, append), [(small, 0)].into_iter());
        } else if len >= MIN_WIDTH && len + self[large].len() > WIDTH {
            let slots = [left, right].map(|node| (node, self[node].base));
            return Some(self.root(height + 1, slots.into_iter()));
        } else {
            self.pour(small, self.end(large, depth, height, append));
        }
        Some(self.root_of(large))
    }

    fn build_level(&mut self, height: u32, mut slots: &[Slot]) -> Vec<Slot> {
        // The slack lets the first updates in without a split.
        let sizes = crate::engine::even_sizes(slots.len(), WIDTH - WIDTH / 8);
        let nodes = sizes.map(|size| {
            let portion = slots.split_off(..size).expect("the sizes add up");
            let node = self.root(height, portion.iter().copied());
            (node, self[node].base)
        });
        nodes.collect()
    }

    /// Inserts slots that do not fit, by giving the node a sibling.
    #[cold]
    fn overflow(&mut self, node: NodeId, at: usize, new: ArrayVec<Slot, WIDTH>) {
        let old = self[node].clone();
        let total = old.len() + new.len();
        // A rope that grows at its end would leave half-empty nodes behind.
        let keep = if at == old.len() { WIDTH.min(total - MIN_WIDTH) } else { total / 2 };
        let all: ArrayVec<Slot, { 2 * WIDTH }> =
            old.slots(0..at).chain(new).chain(old.slots(at..old.len())).collect();
        let unmoved = at.min(keep);
        self[node].close(unmoved..old.len());
        self.write(node, unmoved, all[unmoved..keep].iter().copied());
        let sibling = self.root(old.height, all[keep..].iter().copied());
        let halves = [(node, self[node].normalize()), (sibling, self[sibling].base)];
        match self.up(Cursor { node, slot: 0, depth: 0 }) {
            Some(above) => {
                self[above.node].depths[above.slot] += halves[0].1;
                self.insert(Cursor { slot: above.slot + 1, ..above }, [halves[1]].into_iter());
                self.settle(self[node].parent);
            }
            None => {
                let root = self.root(old.height + 1, halves.into_iter());
                self[root].base += old.base;
            }
        }
    }

    fn merge_into_sibling(&mut self, node: NodeId, parent: NodeId) {
        let above = &mut self[parent];
        let slot = above.slot_of(node);
        let other = if slot == 0 { 1 } else { slot - 1 };
        let (sibling, depth) = (above.ids[other], above.depths[slot] - above.depths[other]);
        above.close(slot..slot + 1);
        let at = if slot == 0 { 0 } else { self[sibling].len() };
        self.pour(node, Cursor { node: sibling, slot: at, depth });
    }

    /// Makes ropes of the slots on each side of `cut`. The larger side keeps the node.
    fn divide(&mut self, node: NodeId, cut: Range<usize>) -> (Option<NodeId>, Option<NodeId>) {
        let old = self[node].clone();
        let (before, after) = (0..cut.start, cut.end..old.len());
        let keep_before = before.len() >= after.len();
        let (kept, moved) = if keep_before { (before, after) } else { (after, before) };
        let is_one_rope = |slots: &Range<usize>| slots.len() == 1 && old.height > 0;
        let moved = match moved {
            slots if slots.is_empty() => None,
            slots if is_one_rope(&slots) => {
                Some(self.orphan(old.ids[slots.start], old.depths[slots.start]))
            }
            slots => Some(self.root(old.height, old.slots(slots))),
        };
        let kept = if is_one_rope(&kept) {
            self.free(node);
            self.orphan(old.ids[kept.start], old.depths[kept.start])
        } else {
            self[node].close(kept.end..old.len());
            self[node].close(0..kept.start);
            let base = self[node].normalize();
            self.orphan(node, base)
        };
        if keep_before { (Some(kept), moved) } else { (moved, Some(kept)) }
    }

    /// Restores "the least depth is 0" from a changed node upwards.
    #[inline]
    fn settle(&mut self, mut node: NodeId) {
        while let least = self[node].normalize()
            && least != 0
            && let Some(above) = self.carry(node, least)
        {
            node = above.node;
        }
    }

    /// Like [`settle`](Self::settle), for a node whose least depth is known, and is not above 0.
    #[inline]
    fn lift(&mut self, mut node: NodeId, mut least: i32) {
        while least < 0 {
            // All slots, used or not, since that needs no branch.
            self[node].depths.iter_mut().for_each(|depth| *depth = depth.wrapping_sub(least));
            let Some(above) = self.carry(node, least) else { return };
            (node, least) = (above.node, above.depth);
        }
    }

    /// Adds what was taken off a node's depths to its slot, and returns that; or to a root's base.
    #[inline]
    fn carry(&mut self, node: NodeId, depth: i32) -> Option<Cursor> {
        let above = self.up(Cursor { node, slot: 0, depth });
        match above {
            Some(above) => self[above.node].depths[above.slot] = above.depth,
            None => self[node].base += depth,
        }
        above
    }

    /// Puts slots into a node that has room, and points what they hold at it.
    #[inline]
    fn write(&mut self, id: NodeId, at: usize, slots: impl ExactSizeIterator<Item = Slot>) {
        self[id].open(at, slots.len());
        for (slot, (held, depth)) in (at..).zip(slots) {
            let node = &mut self[id];
            (node.ids[slot], node.depths[slot]) = (held, depth);
            if node.height > 0 {
                self[held].parent = id;
            } else {
                if held as usize >= self.leaf_of.len() {
                    self.leaf_of.resize(held as usize + 1, NO_NODE);
                }
                self.leaf_of[held as usize] = id;
            }
        }
    }

    fn orphan(&mut self, node: NodeId, base: i32) -> NodeId {
        (self[node].parent, self[node].base) = (NO_NODE, base);
        node
    }

    fn allocate(&mut self, height: u32) -> NodeId {
        if let Some(node) = self.vacant.pop() {
            self[node] = Node::empty(height);
            return node;
        }
        self.nodes.push(Node::empty(height));
        NodeId::try_from(self.nodes.len() - 1).expect("there are fewer nodes than items")
    }

    fn free(&mut self, node: NodeId) -> Node {
        self.vacant.push(node);
        self[node].clone()
    }

    /// Checks the invariant, and returns each rope's items with their depths.
    #[cfg(test)]
    pub fn check(&self) -> Vec<Vec<Slot>> {
        let live = (0..self.nodes.len() as NodeId).filter(|id| !self.vacant.contains(id));
        let mut unseen = live.clone().count();
        let ropes = live.filter(|&id| self[id].parent().is_none()).map(|root| {
            let (mut items, mut pending) = (Vec::new(), vec![(root, 0)]);
            while let Some((id, offset)) = pending.pop() {
                let node = &self[id];
                unseen -= 1;
                let fewest = if id == root { 1 + usize::from(node.height > 0) } else { MIN_WIDTH };
                assert!(node.len() >= fewest);
                assert_eq!(node.least(0..node.len()), Some(0));
                let slots: Vec<_> =
                    node.slots(0..node.len()).map(|(i, d)| (i, d + offset)).collect();
                if node.height == 0 {
                    assert!(slots.iter().all(|&(item, _)| self.leaf_of[item as usize] == id));
                    items.extend(slots);
                } else {
                    for &(child, _) in &slots {
                        assert_eq!((self[child].parent, self[child].height + 1), (id, node.height));
                    }
                    pending.extend(slots.into_iter().rev());
                }
            }
            items
        });
        let ropes = ropes.collect();
        assert_eq!(unseen, 0, "a node is neither in a rope nor vacant");
        ropes
    }
}
