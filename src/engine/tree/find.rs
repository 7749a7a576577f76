//! Finding a place in a tree, and reading on from there.
//!
//! A place is given by a test, `is_before`, that must hold for a prefix of the items.

use super::{Branch, Item, Tree, WIDTH, guess};
use crate::engine::{CACHE_LINE, Time, prefetch};

/// A guess saves no cache misses in a tree of so few leaves.
const MAX_BISECTED_LEAVES: usize = 4;

/// In a leaf this small, asking for more than its ends takes longer than the misses that it saves.
const MAX_BYTES_WARMED_BY_ENDS: usize = 4 * CACHE_LINE;

/// Where to start looking.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Near {
    pub time: Time,
    /// About the first and the last time in the tree, which saves reading them.
    pub span: Option<[Time; 2]>,
}

impl From<Time> for Near {
    #[inline]
    fn from(time: Time) -> Self {
        Self { time, span: None }
    }
}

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

    /// Like [`gap`](Self::gap), for a place that is about where the items pass a time.
    #[inline(always)]
    pub fn gap_around(&self, near: impl Into<Near>, is_before: impl Fn(T) -> bool) -> Gap<T> {
        let (items, at, before) = self.place_around(near.into(), &is_before);
        Gap { before: items[..at].last().copied().or(before), after: items.get(at).copied() }
    }

    /// The items from such a place to the end of their leaf. Empty only if none come after it.
    #[inline]
    pub fn leaf_after(&self, near: impl Into<Near>, is_before: impl Fn(T) -> bool) -> &[T] {
        let (items, at, _) = self.place_around(near.into(), &is_before);
        &items[at..]
    }

    /// The items before such a place, back to the start of their leaf. Empty only if there are none.
    #[inline]
    pub fn leaf_before(&self, near: impl Into<Near>, is_before: impl Fn(T) -> bool) -> &[T] {
        match self.place_around(near.into(), &is_before) {
            (_, 0, Some(earlier)) => self.leaf(&|item: T| item.key() < earlier.key()).0,
            (items, at, _) => &items[..at],
        }
    }

    /// The items after such a place, in order.
    #[inline]
    pub fn ascending(
        &self,
        near: impl Into<Near>,
        is_before: impl Fn(T) -> bool,
    ) -> impl Iterator<Item = T> {
        let mut leaf = self.leaf_after(near, is_before);
        std::iter::from_fn(move || {
            let item = *leaf.split_off_first()?;
            if leaf.is_empty() {
                leaf = self.leaf_following(item);
            }
            Some(item)
        })
    }

    /// The items before such a place, the last first.
    #[inline]
    pub fn descending(
        &self,
        near: impl Into<Near>,
        is_before: impl Fn(T) -> bool,
    ) -> impl Iterator<Item = T> {
        let mut leaf = self.leaf_before(near, is_before);
        std::iter::from_fn(move || {
            let item = *leaf.split_off_last()?;
            if leaf.is_empty() {
                leaf = self.leaf_preceding(item);
            }
            Some(item)
        })
    }

    /// The leaf after the one that ends with this item.
    #[inline(never)]
    pub fn leaf_following(&self, last: T) -> &[T] {
        self.as_leaf()
            .map_or_else(|| self.leaf_after(last.time(), |item| item.key() <= last.key()), |_| &[])
    }

    /// The leaf before the one that begins with this item.
    #[inline(never)]
    pub fn leaf_preceding(&self, first: T) -> &[T] {
        self.as_leaf().map_or_else(
            || self.leaf_before(first.time(), |item| item.key() < first.key()),
            |_| &[],
        )
    }

    /// Draws into the cache what a look around a time will read. Many of these overlap, where the
    /// looks would wait for each miss in turn.
    #[inline(always)]
    pub fn warm(&self, near: impl Into<Near>) {
        match self {
            Self::Leaf(items) if size_of_val(&items[..]) <= MAX_BYTES_WARMED_BY_ENDS => {
                if let [first, .., last] | [first @ last] = &items[..] {
                    prefetch(first);
                    prefetch(last);
                }
            }
            Self::Leaf(items) if items.len() <= T::MAX_BISECTED => self.warm_leaf(),
            Self::Branch(branch) if branch.len <= MAX_BISECTED_LEAVES * WIDTH => {}
            _ => self.warm_by_guessing(near.into()),
        }
    }

    /// The same for five places spread over a tree that is one leaf: all of a short one.
    #[inline(always)]
    pub fn warm_leaf(&self) {
        if let Some(items @ [_, ..]) = self.as_leaf() {
            (0..=4).for_each(|quarters| prefetch(&items[(items.len() - 1) * quarters / 4]));
        }
    }

    #[inline(never)]
    fn warm_by_guessing(&self, Near { time, mut span }: Near) {
        let mut tree = self;
        while let Self::Branch(branch) = tree {
            let at = branch.guess(time).min(branch.children.len() - 1);
            tree = &branch.children[at].tree;
            span = Some([at - 1, at].map(|at| branch.children[at].last.time()));
        }
        let Some(items @ ([first, .., last] | [first @ last])) = tree.as_leaf() else { return };
        let near =
            guess::place(items.len(), span.unwrap_or_else(|| [first.time(), last.time()]), time);
        let line = CACHE_LINE / size_of::<T>();
        let around = [0, 1, 2, 3, 4].map(|lines| (near + lines * line).saturating_sub(2 * line));
        around.into_iter().for_each(|at| prefetch(&items[at.min(items.len() - 1)]));
    }

    /// The leaf in which `is_before` stops holding, where in it, and the last item before that leaf.
    #[inline(always)]
    fn place_around(&self, near: Near, is_before: &impl Fn(T) -> bool) -> (&[T], usize, Option<T>) {
        match self {
            Self::Leaf(items) => (items, items_before(items, near, is_before), None),
            Self::Branch(branch) if branch.len <= MAX_BISECTED_LEAVES * WIDTH => {
                let (items, before) = branch.leaf(is_before);
                (items, items.partition_point(|&item| is_before(item)), before.copied())
            }
            Self::Branch(branch) => branch.place_around(near.time, is_before),
        }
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

/// How many items of a leaf come before a place that is about where they pass a time.
#[inline(always)]
pub(super) fn items_before<T: Item>(
    items: &[T],
    near: impl Into<Near>,
    is_before: impl Fn(T) -> bool,
) -> usize {
    let Near { time, span } = near.into();
    match items {
        [first, .., last] if items.len() > T::MAX_BISECTED => {
            let near = guess::place(
                items.len(),
                span.unwrap_or_else(|| [first.time(), last.time()]),
                time,
            );
            guess::partition(items.len(), near, |at| is_before(items[at]))
        }
        _ => items.partition_point(|&item| is_before(item)),
    }
}

impl<T: Item> Branch<T> {
    /// The same for the children that lie wholly before it.
    #[inline]
    pub(super) fn children_before(&self, time: Time, is_before: impl Fn(T) -> bool) -> usize {
        let children = &self.children;
        match children.len() {
            ..=4 => children.partition_point(|child| is_before(child.last)),
            len => guess::partition(len, self.guess(time), |at| is_before(children[at].last)),
        }
    }

    /// Never the first child, whose start is not known here.
    #[inline]
    fn guess(&self, time: Time) -> usize {
        let last = self.children.len() - 1;
        1 + guess::place(last, [0, last].map(|at| self.children[at].last.time()), time)
    }

    fn place_around(&self, time: Time, is_before: &impl Fn(T) -> bool) -> (&[T], usize, Option<T>) {
        let at = self.children_before(time, is_before);
        let before = self.children[..at].last().map(|child| child.last);
        let Some(child) = self.children.get(at) else { return (&[], 0, before) };
        let span = before.map(|before| [before.time(), child.last.time()]);
        let (items, at, nearer) = child.tree.place_around(Near { time, span }, is_before);
        (items, at, nearer.or(before))
    }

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
