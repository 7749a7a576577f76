//! Finding a place in a tree, and reading on from there.
//!
//! A place is given by a test, `is_before`, that must hold for a prefix of the items.

use super::{Branch, Item, Tree};

/// The items on both sides of a place.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Gap<T> {
    pub before: Option<T>,
    pub after: Option<T>,
}

/// A tree's items, in order.
pub(in crate::engine) struct Items<'a, T: Item> {
    /// Empty only at the end.
    leaf: &'a [T],
    /// What comes after the leaf, the last first.
    pending: Vec<&'a Tree<T>>,
}

impl<T: Item> Tree<T> {
    #[inline]
    pub fn iter(&self) -> Items<'_, T> {
        let mut items = Items::default();
        items.descend(self);
        items
    }

    #[inline(always)]
    pub fn gap(&self, is_before: impl Fn(T) -> bool) -> Gap<T> {
        self.gap_by(&is_before, |items| items.partition_point(|&item| is_before(item)))
    }

    /// Like [`gap`](Self::gap), but looks at the end first. That suits updates, which mostly come
    /// in order.
    #[inline(always)]
    pub fn gap_near_end(&self, is_before: impl Fn(T) -> bool) -> Gap<T> {
        match self.last() {
            Some(last) if !is_before(last) => self.gap(is_before),
            before => Gap { before, after: None },
        }
    }

    /// Like [`gap`](Self::gap), for a costly `is_before`: `partition_point` spends a call to save a
    /// branch.
    pub fn bisect(&self, is_before: impl Fn(T) -> bool) -> Gap<T> {
        self.gap_by(&is_before, |items| {
            let (mut low, mut high) = (0, items.len());
            while low < high {
                let middle = low.midpoint(high);
                (low, high) =
                    if is_before(items[middle]) { (middle + 1, high) } else { (low, middle) };
            }
            low
        })
    }

    /// The items from the place to the end of their leaf. Empty only if none come after the place.
    #[inline]
    pub fn leaf_after(&self, is_before: impl Fn(T) -> bool) -> &[T] {
        let (items, _) = self.leaf(&is_before);
        &items[items.partition_point(|&item| is_before(item))..]
    }

    /// The items before the place, back to the start of their leaf. Empty only if there are none.
    #[inline]
    pub fn leaf_before(&self, is_before: impl Fn(T) -> bool) -> &[T] {
        let (items, earlier) = self.leaf(&is_before);
        match (items.partition_point(|&item| is_before(item)), earlier) {
            (0, Some(earlier)) => {
                let (items, _) = self.leaf(&|item: T| item.key() < earlier.key());
                items
            }
            (at, _) => &items[..at],
        }
    }

    /// The items after the place, in order.
    #[inline]
    pub fn ascending(&self, is_before: impl Fn(T) -> bool) -> impl Iterator<Item = T> {
        let mut leaf = self.leaf_after(is_before);
        std::iter::from_fn(move || {
            let item = *leaf.split_off_first()?;
            if leaf.is_empty() && self.as_leaf().is_none() {
                leaf = self.leaf_after(|other| other.key() <= item.key());
            }
            Some(item)
        })
    }

    /// The items before the place, the last first.
    #[inline]
    pub fn descending(&self, is_before: impl Fn(T) -> bool) -> impl Iterator<Item = T> {
        let mut leaf = self.leaf_before(is_before);
        std::iter::from_fn(move || {
            let item = *leaf.split_off_last()?;
            if leaf.is_empty() && self.as_leaf().is_none() {
                leaf = self.leaf_before(|other| other.key() < item.key());
            }
            Some(item)
        })
    }

    #[inline(always)]
    fn gap_by(&self, is_before: &impl Fn(T) -> bool, in_leaf: impl Fn(&[T]) -> usize) -> Gap<T> {
        let (items, before) = self.leaf(is_before);
        let at = in_leaf(items);
        Gap { before: items[..at].last().or(before).copied(), after: items.get(at).copied() }
    }

    /// The leaf in which `is_before` stops holding, if any, and the last item before that leaf.
    #[inline(always)]
    fn leaf(&self, is_before: &impl Fn(T) -> bool) -> (&[T], Option<&T>) {
        match self {
            Self::Leaf(items) => (items, None),
            Self::Branch(branch) => branch.leaf(is_before),
        }
    }
}

impl<T: Item> Branch<T> {
    fn leaf(&self, is_before: &impl Fn(T) -> bool) -> (&[T], Option<&T>) {
        let at = self.children.partition_point(|child| is_before(child.last));
        let (items, before) =
            self.children.get(at).map_or((&[][..], None), |child| child.tree.leaf(is_before));
        (items, before.or(self.children[..at].last().map(|child| &child.last)))
    }
}

impl<T: Item> Default for Items<'_, T> {
    fn default() -> Self {
        Self { leaf: &[], pending: Vec::new() }
    }
}

impl<'a, T: Item> Items<'a, T> {
    #[inline]
    pub fn peek(&self) -> Option<T> {
        self.leaf.first().copied()
    }

    #[inline]
    fn descend(&mut self, mut tree: &'a Tree<T>) {
        self.leaf = loop {
            match tree {
                Tree::Leaf(items) => break items,
                Tree::Branch(branch) => {
                    self.pending.extend(branch.children[1..].iter().rev().map(|c| &c.tree));
                    tree = &branch.children[0].tree;
                }
            }
        };
    }
}

impl<T: Item> Iterator for Items<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        let item = *self.leaf.split_off_first()?;
        if self.leaf.is_empty()
            && let Some(tree) = self.pending.pop()
        {
            self.descend(tree);
        }
        Some(item)
    }
}
