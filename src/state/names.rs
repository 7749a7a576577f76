//! Vertex names, both ways. Each is stored once: the hash table holds only handles.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::engine::VertexId;
use crate::event::Name;

const NAMES_PER_PAGE: usize = if cfg!(test) { 4 } else { 1024 };

#[derive(Debug, Default)]
pub(super) struct Names {
    /// Each with the hash of its name, so that the table grows without reading any.
    vertices: HashTable<(u32, VertexId)>,
    hasher: RandomState,
    pub by_index: Roll,
}

/// Each vertex's name, and an empty one where there is no vertex. A clone shares its pages with the
/// original until either changes one.
#[derive(Clone, Debug, Default)]
pub(super) struct Roll {
    pages: Vec<Arc<[Name]>>,
    len: usize,
}

impl Roll {
    #[inline]
    pub fn of(&self, v: VertexId) -> &Name {
        &self.pages[v.index() / NAMES_PER_PAGE][v.index() % NAMES_PER_PAGE]
    }

    /// Every vertex has an index below this.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn iter(&self) -> impl Iterator<Item = &Name> {
        self.pages.iter().flat_map(|page| page.iter()).take(self.len)
    }

    fn replace(&mut self, v: VertexId, name: Name) -> Name {
        let (number, at) = (v.index() / NAMES_PER_PAGE, v.index() % NAMES_PER_PAGE);
        while self.len <= v.index() {
            if self.len.is_multiple_of(NAMES_PER_PAGE) {
                self.pages.push(Arc::default());
            }
            // The first page doubles, so that a small graph stays small.
            let room = (2 * self.len).clamp(4, NAMES_PER_PAGE);
            if let Some(page) =
                self.pages.last_mut().filter(|page| page.len() <= self.len % NAMES_PER_PAGE)
            {
                *page = (0..room).map(|at| page.get(at).cloned().unwrap_or_default()).collect();
            }
            self.len += 1;
        }
        std::mem::replace(&mut Arc::make_mut(&mut self.pages[number])[at], name)
    }
}

impl Names {
    #[inline]
    pub fn get(&self, name: &str) -> Option<VertexId> {
        let hash = self.hash(name);
        let is_it = |&(other, v): &(u32, VertexId)| other == hash && self.of(v) == name;
        self.vertices.find(widen(hash), is_it).map(|&(_, v)| v)
    }

    /// What [`get`](Self::get) will most likely say of a name with this hash.
    #[inline]
    pub fn guess(&self, hash: u32) -> Option<VertexId> {
        self.vertices.find(widen(hash), |&(other, _)| other == hash).map(|&(_, v)| v)
    }

    #[inline]
    pub fn of(&self, v: VertexId) -> &Name {
        self.by_index.of(v)
    }

    /// The name must not be taken.
    pub fn insert(&mut self, name: Name, v: VertexId) {
        let hash = self.hash(&name);
        self.by_index.replace(v, name);
        self.vertices.insert_unique(widen(hash), (hash, v), |&(hash, _)| widen(hash));
    }

    pub fn remove(&mut self, v: VertexId) {
        let name = self.by_index.replace(v, Name::default());
        let hash = widen(self.hash(&name));
        self.vertices.find_entry(hash, |&(_, w)| w == v).expect("a vertex has a name").remove();
    }

    #[inline]
    pub fn hash(&self, name: &str) -> u32 {
        self.hasher.hash_one(name) as u32
    }
}

/// The table reads both the lowest and the highest bits of a hash.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
