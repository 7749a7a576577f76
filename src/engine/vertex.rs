//! Vertex handles, and tables indexed by them.

use std::fmt;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

/// A handle to a vertex. The handle of a removed vertex may be given out again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VertexId(NonZeroU32);

impl VertexId {
    /// The handle with this [`index`](Self::index).
    ///
    /// # Panics
    /// If `index` is 2³¹ − 1 or more: no structure holds that many vertices.
    #[inline]
    pub fn new(index: usize) -> Self {
        assert!(index < i32::MAX as usize, "too many vertices");
        Self(NonZeroU32::MIN.saturating_add(index as u32))
    }

    /// A small number, unique among the vertices present, for indexing the caller's own tables.
    #[inline]
    pub const fn index(self) -> usize {
        self.item() as usize
    }

    #[inline]
    pub(super) const fn item(self) -> u32 {
        self.0.get() - 1
    }
}

impl fmt::Debug for VertexId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.index())
    }
}

/// A value for each vertex.
#[derive(Clone, Debug, Default)]
pub(super) struct PerVertex<T>(Vec<T>);

impl<T> PerVertex<T> {
    pub fn filled(len: usize, value: impl FnMut() -> T) -> Self {
        Self(std::iter::repeat_with(value).take(len).collect())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn keys(&self) -> impl Iterator<Item = VertexId> + use<T> {
        (0..self.0.len()).map(VertexId::new)
    }

    #[inline]
    pub fn get(&self, v: VertexId) -> Option<&T> {
        self.0.get(v.index())
    }

    /// The value for `v`, growing the table to reach it.
    #[inline]
    pub fn reach(&mut self, v: VertexId) -> &mut T
    where
        T: Default,
    {
        if v.index() >= self.0.len() {
            self.0.resize_with(v.index() + 1, T::default);
        }
        &mut self[v]
    }
}

impl<T> Index<VertexId> for PerVertex<T> {
    type Output = T;

    #[inline]
    fn index(&self, v: VertexId) -> &T {
        &self.0[v.index()]
    }
}

impl<T> IndexMut<VertexId> for PerVertex<T> {
    #[inline]
    fn index_mut(&mut self, v: VertexId) -> &mut T {
        &mut self.0[v.index()]
    }
}
