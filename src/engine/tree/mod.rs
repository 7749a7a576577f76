//! A sorted set: one `Vec` while it is small, a B-tree of them after that.
//!
//! Invariant: a branch knows each child's last item and a summary of all of them. Every node is at
//! least a quarter full, but for the root and for leaves that were begun by appending. All
//! operations take O(log n).
//!
//! `BTreeMap` cannot stand in: it has no search by predicate, and no summary over a range.

mod find;
pub(super) mod guess;

pub(super) use find::{Gap, Near};

use std::fmt::Debug;
use std::mem;

use super::Time;

/// The most items in a leaf, and the most children of a branch.
pub(super) const WIDTH: usize = if cfg!(test) { 8 } else { 128 };

pub(super) trait Item: Copy + Debug {
    type Key: Ord;
    type Summary: Summary<Self>;

    /// A tree of more items than this is searched by [guessing](guess).
    const MAX_BISECTED: usize = WIDTH / 8;

    fn key(self) -> Self::Key;

    /// Items are sorted by this first.
    fn time(self) -> Time;

    /// How much room a full leaf of this length takes on.
    fn growth(len: usize) -> usize {
        (len / 4).max(4)
    }
}

/// What a branch knows of a child's items, whatever their order.
pub(super) trait Summary<T>: Copy + Debug {
    fn of(item: T) -> Self;
    fn and(self, other: Self) -> Self;
}

impl<T> Summary<T> for () {
    fn of(_: T) {}
    fn and(self, (): Self) {}
}

#[derive(Clone, Debug)]
pub(super) enum Tree<T: Item> {
    Leaf(Vec<T>),
    Branch(Box<Branch<T>>),
}

#[derive(Clone, Debug)]
pub(super) struct Branch<T: Item> {
    len: usize,
    pub children: Vec<Child<T>>,
}

#[derive(Clone, Debug)]
pub(super) struct Child<T: Item> {
    pub last: T,
    pub summary: T::Summary,
    pub tree: Tree<T>,
}

impl<T: Item> Default for Tree<T> {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl<T: Item> Tree<T> {
    pub fn from_sorted(items: Vec<T>) -> Self {
        if items.len() <= WIDTH {
            return Self::Leaf(items);
        }
        let mut level: Vec<_> = portions(items, WIDTH).map(Self::Leaf).map(Child::new).collect();
        while level.len() > WIDTH {
            level = portions(level, WIDTH).map(Self::branch).map(Child::new).collect();
        }
        Self::branch(level)
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch(branch) => branch.len,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// All items, if they are in one leaf.
    #[inline]
    pub fn as_leaf(&self) -> Option<&[T]> {
        match self {
            Self::Leaf(items) => Some(items),
            Self::Branch(_) => None,
        }
    }

    pub fn first(&self) -> Option<T> {
        match self {
            Self::Leaf(items) => items.first().copied(),
            Self::Branch(branch) => branch.children[0].tree.first(),
        }
    }

    #[inline]
    pub fn last(&self) -> Option<T> {
        match self {
            Self::Leaf(items) => items.last().copied(),
            Self::Branch(branch) => branch.children.last().map(|child| child.last),
        }
    }

    /// Returns false if the item is there already.
    #[inline]
    pub fn insert(&mut self, item: T) -> bool {
        if self.last().is_none_or(|last| last.key() < item.key()) {
            self.push(|| item);
            return true;
        }
        self.insert_at_root(item, false)
    }

    /// Adds an item that comes after all others.
    ///
    /// It is made in place. One that was made on the stack, field by field, could not be copied
    /// until all earlier writes had reached the cache, and those are mostly misses.
    #[inline(always)]
    pub fn push(&mut self, item: impl FnOnce() -> T) {
        match self {
            Self::Leaf(items) if items.len() < WIDTH => {
                make_room(items);
                items.push(item());
            }
            _ => self.push_below(item()),
        }
    }

    pub fn remove(&mut self, item: T) -> Option<T> {
        let removed = self.remove_below(item)?;
        if let Self::Branch(branch) = self
            && let [only] = &mut branch.children[..]
        {
            *self = mem::take(&mut only.tree);
        }
        Some(removed)
    }

    /// Puts `new` in the place of `old`, which is there and has the same neighbours. The summaries
    /// above it may go on covering `old` too.
    #[inline]
    pub fn replace(&mut self, old: T, new: T) {
        match self {
            Self::Leaf(items) => match items.last_mut() {
                Some(last) if last.key() == old.key() => *last = new,
                _ => {
                    let at = find::items_before(items, old.time(), |item| item.key() < old.key());
                    items[at] = new;
                }
            },
            Self::Branch(branch) => {
                let at = branch.child_for(old);
                let child = &mut branch.children[at];
                child.tree.replace(old, new);
                if child.last.key() == old.key() {
                    child.last = new;
                }
                child.summary = child.summary.and(Summary::of(new));
            }
        }
    }

    /// Changes each item, in order, in a way that leaves its key and its summary alone.
    pub fn edit_all(&mut self, edit: &mut impl FnMut(&mut T)) {
        match self {
            Self::Leaf(items) => items.iter_mut().for_each(edit),
            Self::Branch(branch) => {
                for child in &mut branch.children {
                    child.tree.edit_all(edit);
                    child.last = child.tree.last().unwrap_or(child.last);
                }
            }
        }
    }

    #[inline]
    fn insert_at_root(&mut self, item: T, is_last: bool) -> bool {
        let inserted = self.insert_below(item, is_last);
        if self.width() > WIDTH {
            let upper = self.split(is_last);
            *self = Self::branch(vec![Child::new(mem::take(self)), Child::new(upper)]);
        }
        inserted
    }

    #[inline(never)]
    fn push_below(&mut self, item: T) {
        self.insert_at_root(item, true);
    }

    #[inline]
    fn insert_below(&mut self, item: T, is_last: bool) -> bool {
        match self {
            Self::Leaf(items) => {
                let found = match is_last {
                    true => Err(items.len()),
                    false => find_in(items, item),
                };
                let Err(at) = found else { return false };
                make_room(items);
                items.insert(at, item);
                true
            }
            Self::Branch(branch) => branch.insert(item, is_last),
        }
    }

    fn remove_below(&mut self, item: T) -> Option<T> {
        match self {
            Self::Leaf(items) => {
                let at = find_in(items, item).ok()?;
                let removed = items.remove(at);
                super::trim(items);
                Some(removed)
            }
            Self::Branch(branch) => branch.remove(item),
        }
    }

    fn branch(children: Vec<Child<T>>) -> Self {
        let len = children.iter().map(|child| child.tree.len()).sum();
        Self::Branch(Box::new(Branch { len, children }))
    }

    #[inline]
    fn width(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch(branch) => branch.children.len(),
        }
    }

    /// Takes the upper half away. A leaf that was appended to stays full instead.
    #[cold]
    fn split(&mut self, has_appended: bool) -> Self {
        let half = self.width() / 2;
        match self {
            Self::Leaf(items) => {
                let upper = items.split_off(if has_appended { WIDTH } else { half });
                items.shrink_to_fit();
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
            (Self::Leaf(items), Self::Leaf(upper)) => items.extend(upper),
            (Self::Branch(branch), Self::Branch(upper)) => {
                branch.len += upper.len;
                branch.children.extend(upper.children);
            }
            _ => unreachable!("siblings have the same height"),
        }
    }
}

impl<T: Item> Branch<T> {
    fn child_for(&self, item: T) -> usize {
        let at = self.children_before(item.time(), |last| last.key() < item.key());
        at.min(self.children.len() - 1)
    }

    fn insert(&mut self, item: T, is_last: bool) -> bool {
        let at = if is_last { self.children.len() - 1 } else { self.child_for(item) };
        let child = &mut self.children[at];
        if !child.tree.insert_below(item, is_last) {
            return false;
        }
        self.len += 1;
        if child.last.key() < item.key() {
            child.last = item;
        }
        child.summary = child.summary.and(Summary::of(item));
        if child.tree.width() > WIDTH {
            self.resummarize(at, is_last);
        }
        true
    }

    fn remove(&mut self, item: T) -> Option<T> {
        let mut at = self.child_for(item);
        let removed = self.children[at].tree.remove_below(item)?;
        self.len -= 1;
        if self.children[at].tree.width() < WIDTH / 4 {
            at = at.saturating_sub(1);
            let upper = self.children.remove(at + 1);
            self.children[at].tree.append(upper.tree);
        }
        self.resummarize(at, false);
        Some(removed)
    }

    /// Brings a changed child's summary up to date, splitting it if it has grown too wide.
    fn resummarize(&mut self, at: usize, has_appended: bool) {
        let mut tree = mem::take(&mut self.children[at].tree);
        if tree.width() > WIDTH {
            self.children.insert(at + 1, Child::new(tree.split(has_appended)));
        }
        self.children[at] = Child::new(tree);
    }
}

impl<T: Item> Child<T> {
    fn new(tree: Tree<T>) -> Self {
        let summary = match &tree {
            Tree::Leaf(items) => {
                items.iter().map(|&item| Summary::of(item)).reduce(T::Summary::and)
            }
            Tree::Branch(branch) => branch.children.iter().map(|c| c.summary).reduce(Summary::and),
        };
        let (last, summary) = tree.last().zip(summary).expect("no child is empty");
        Self { last, summary, tree }
    }
}

/// Where an item is in a leaf, or else where it belongs.
#[inline]
fn find_in<T: Item>(items: &[T], item: T) -> Result<usize, usize> {
    if items.len() <= T::MAX_BISECTED {
        return items.binary_search_by_key(&item.key(), |other| other.key());
    }
    let at = find::items_before(items, item.time(), |other| other.key() < item.key());
    if items.get(at).is_some_and(|other| other.key() == item.key()) { Ok(at) } else { Err(at) }
}

#[inline]
fn make_room<T: Item>(items: &mut Vec<T>) {
    #[cold]
    fn grow<T: Item>(items: &mut Vec<T>) {
        items.reserve_exact(T::growth(items.len()).min(WIDTH.saturating_sub(items.len())).max(1));
    }
    if items.len() == items.capacity() {
        grow(items);
    }
}

/// Cuts `items` into the fewest, most even portions of at most `width`.
fn portions<T>(items: Vec<T>, width: usize) -> impl Iterator<Item = Vec<T>> {
    let sizes = super::even_sizes(items.len(), width);
    let mut items = items.into_iter();
    sizes.map(move |size| items.by_ref().take(size).collect())
}
