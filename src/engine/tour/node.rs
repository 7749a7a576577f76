//! One node of a rope: 256 bytes, the same for leaves and branches.
//!
//! Nodes are not aligned to cache lines, since an over-aligned arena can only grow by being copied.

use std::ops::Range;

/// The most slots in a node. Tests use few, so that small inputs make tall ropes.
pub(super) const WIDTH: usize = if cfg!(test) { 8 } else { 30 };
/// The fewest slots in a node that is not a root.
pub(super) const MIN_WIDTH: usize = WIDTH / 4;

pub(super) type NodeId = u32;
/// An item or a node, and its depth.
pub(super) type Slot = (u32, i32);
pub(super) const NO_NODE: NodeId = NodeId::MAX;

#[derive(Clone, Debug)]
#[repr(C)]
pub(super) struct Node {
    pub parent: NodeId,
    /// In a root, the depth that its slots count from. It lines up the pieces of a split rope.
    pub base: i32,
    pub len: u32,
    /// 0 for a leaf.
    pub height: u32,
    /// Items in a leaf, nodes in a branch.
    pub ids: [u32; WIDTH],
    /// The least depth at each slot, counted from the least of them all.
    pub depths: [i32; WIDTH],
}

impl Node {
    pub const fn empty(height: u32) -> Self {
        Self { parent: NO_NODE, base: 0, len: 0, height, ids: [0; WIDTH], depths: [0; WIDTH] }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline]
    pub fn parent(&self) -> Option<NodeId> {
        (self.parent != NO_NODE).then_some(self.parent)
    }

    #[inline]
    pub fn slot_of(&self, id: u32) -> usize {
        self.ids.iter().position(|&other| other == id).expect("a node holds what points to it")
    }

    /// The first slot from `start` on that reaches up to `depth`.
    #[inline]
    pub fn first_within(&self, start: usize, depth: i32) -> Option<usize> {
        if depth < 0 {
            return None;
        }
        self.depths[start..self.len()].iter().position(|&d| d <= depth).map(|at| start + at)
    }

    /// The last slot before `end` that reaches up to `depth`.
    #[inline]
    pub fn last_within(&self, end: usize, depth: i32) -> Option<usize> {
        if depth < 0 {
            return None;
        }
        self.depths[..end].iter().rposition(|&d| d <= depth)
    }

    #[inline]
    pub fn least(&self, slots: Range<usize>) -> Option<i32> {
        self.depths[slots].iter().copied().min()
    }

    #[inline]
    pub fn slots(&self, range: Range<usize>) -> impl ExactSizeIterator<Item = Slot> {
        self.ids[range.clone()].iter().copied().zip(self.depths[range].iter().copied())
    }

    /// Shifts the depths so that the least is 0, and returns what it was.
    #[inline]
    pub fn normalize(&mut self) -> i32 {
        let least = self.least(0..self.len()).unwrap_or(0);
        if least != 0 {
            self.depths[..self.len as usize].iter_mut().for_each(|depth| *depth -= least);
        }
        least
    }

    /// Makes room for `count` slots at `at`.
    #[inline]
    pub fn open(&mut self, at: usize, count: usize) {
        let tail = at..self.len();
        if !tail.is_empty() {
            self.ids.copy_within(tail.clone(), at + count);
            self.depths.copy_within(tail, at + count);
        }
        self.len += count as u32;
    }

    #[inline]
    pub fn close(&mut self, slots: Range<usize>) {
        let tail = slots.end..self.len();
        if !tail.is_empty() {
            self.ids.copy_within(tail.clone(), slots.start);
            self.depths.copy_within(tail, slots.start);
        }
        self.len -= slots.len() as u32;
    }
}
