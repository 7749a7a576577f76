//! Vertex names, both ways.

use foldhash::HashMap;

use crate::engine::VertexId;
use crate::event::Name;

#[derive(Debug, Default)]
pub(super) struct Names {
    vertices: HashMap<Name, VertexId>,
    /// By index; empty where there is no vertex.
    names: Vec<Name>,
}

impl Names {
    #[inline]
    pub fn get(&self, name: &str) -> Option<VertexId> {
        self.vertices.get(name).copied()
    }

    pub fn of(&self, v: VertexId) -> &Name {
        &self.names[v.index()]
    }

    /// Every vertex has an index below this.
    pub fn index_limit(&self) -> usize {
        self.names.len()
    }

    /// Returns false if the name was taken.
    pub fn insert(&mut self, name: Name, v: VertexId) -> bool {
        if v.index() >= self.names.len() {
            self.names.resize(v.index() + 1, Name::default());
        }
        self.names[v.index()] = name.clone();
        self.vertices.insert(name, v).is_none()
    }

    pub fn remove(&mut self, v: VertexId) {
        self.vertices.remove(&std::mem::take(&mut self.names[v.index()]));
    }
}
