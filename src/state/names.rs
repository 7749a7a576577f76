//! Vertex names, both ways. Each is stored once: the hash table holds only handles.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::engine::VertexId;
use crate::event::Name;

#[derive(Debug, Default)]
pub(super) struct Names {
    /// By the hash of their names.
    vertices: HashTable<VertexId>,
    hasher: RandomState,
    /// By index; empty where there is no vertex.
    names: Vec<Name>,
}

impl Names {
    #[inline]
    pub fn get(&self, name: &str) -> Option<VertexId> {
        self.vertices.find(self.hasher.hash_one(name), |&v| self.of(v) == name).copied()
    }

    #[inline]
    pub fn of(&self, v: VertexId) -> &Name {
        &self.names[v.index()]
    }

    /// Every vertex has an index below this.
    pub fn index_limit(&self) -> usize {
        self.names.len()
    }

    /// The name must not be taken.
    pub fn insert(&mut self, name: Name, v: VertexId) {
        let Self { vertices, hasher, names } = self;
        if v.index() >= names.len() {
            names.resize(v.index() + 1, Name::default());
        }
        names[v.index()] = name;
        let hash = |v: &VertexId| hasher.hash_one(names[v.index()].as_str());
        vertices.insert_unique(hash(&v), v, hash);
    }

    pub fn remove(&mut self, v: VertexId) {
        let hash = self.hasher.hash_one(std::mem::take(&mut self.names[v.index()]).as_str());
        self.vertices.find_entry(hash, |&w| w == v).expect("a vertex has a name").remove();
    }
}
