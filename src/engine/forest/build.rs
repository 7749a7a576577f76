//! The bulk build: sort each timetable, then everything else is linear.

use std::mem;

use super::{TemporalForest, Timetables, TrunkHeight};
use crate::engine::side::Side;
use crate::engine::timetable::Timetable;
use crate::engine::topology::{Kind, Topology};
use crate::engine::vertex::PerVertex;
use crate::engine::{Contact, Direction, VertexId};

/// An edge with all its contacts, in any order, for a bulk build.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edge {
    /// One end.
    pub source: VertexId,
    /// The other.
    pub target: VertexId,
    /// The contacts from `source` to `target`.
    pub forward: Vec<Contact>,
    /// The contacts from `target` to `source`.
    pub backward: Vec<Contact>,
}

/// Why a list of edges cannot be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// An edge names a vertex whose index is not below the vertex count.
    #[error("an edge names a vertex that is not there")]
    UnknownVertex,
    /// An edge joins a vertex to itself.
    #[error("an edge joins a vertex to itself")]
    Loop,
    /// A graph was given the same edge twice.
    #[error("an edge is listed twice")]
    RepeatedEdge,
    /// The edges of a forest close a cycle, or one is listed twice.
    #[error("the edges close a cycle")]
    Cycle,
}

/// The vertices and edges of a forest to be built.
pub(in crate::engine) struct Blueprint {
    pub kinds: Vec<Kind>,
    pub ends: Vec<[VertexId; 2]>,
    pub timetables: Vec<Timetables>,
}

impl TemporalForest {
    /// Builds a forest at once, on the vertices with the indexes below `vertex_count`.
    ///
    /// # Errors
    /// If the edges are not those of a forest on these vertices.
    pub fn from_edges(
        vertex_count: usize,
        edges: impl IntoIterator<Item = Edge>,
        height: TrunkHeight,
    ) -> Result<Self, BuildError> {
        let mut forest = Blueprint::from_edges(vertex_count, edges)?.build(height)?;
        Self::reindex(&mut &mut forest);
        Ok(forest)
    }
}

impl Blueprint {
    pub fn new(vertex_count: usize) -> Self {
        Self { kinds: vec![Kind::Plain; vertex_count], ends: Vec::new(), timetables: Vec::new() }
    }

    pub fn from_edges(
        vertex_count: usize,
        edges: impl IntoIterator<Item = Edge>,
    ) -> Result<Self, BuildError> {
        let mut blueprint = Self::new(vertex_count);
        for Edge { source, target, forward, backward } in edges {
            if source.max(target).index() >= vertex_count {
                return Err(BuildError::UnknownVertex);
            } else if source == target {
                return Err(BuildError::Loop);
            }
            blueprint.push([source, target], [forward.into(), backward.into()]);
        }
        Ok(blueprint)
    }

    pub fn push(&mut self, ends: [VertexId; 2], timetables: Timetables) {
        self.ends.push(ends);
        self.timetables.push(timetables);
    }

    /// The forest, with its index suspended.
    pub fn build(mut self, height: TrunkHeight) -> Result<TemporalForest, BuildError> {
        let contacts = self.timetables.iter().flatten().map(Timetable::len).sum();
        let mut timetables =
            [(); 2].map(|()| PerVertex::filled(self.kinds.len(), Timetable::default));
        let mut edges = Vec::with_capacity(self.ends.len());
        for (child, edge) in self.peel()? {
            let [a, b] = self.ends[edge];
            let side = if child == a { Direction::Forward } else { Direction::Backward };
            let [there, back] = mem::take(&mut self.timetables[edge]);
            (timetables[side][child], timetables[side.opposite()][child]) = (there, back);
            edges.push(side.order(a, b));
        }
        Ok(TemporalForest {
            topology: Topology::build(height.0, &self.kinds, &edges),
            sides: Direction::BOTH.map(|side| Side::new(side, mem::take(&mut timetables[side]))),
            edges: edges.len(),
            contacts,
            is_index_suspended: true,
        })
    }

    /// Strips leaves layer by layer, and returns each with the edge that it hung on. That puts
    /// children before parents and roots each tree at its centre, where it has the fewest trunks.
    fn peel(&self) -> Result<Vec<(VertexId, usize)>, BuildError> {
        // Once a vertex has one edge left, the XOR of its edges names it.
        let mut left = PerVertex::filled(self.kinds.len(), || (0, 0));
        for (edge, ends) in self.ends.iter().enumerate() {
            for &v in ends {
                left[v] = (left[v].0 + 1, left[v].1 ^ edge);
            }
        }
        let mut leaves: std::collections::VecDeque<_> =
            left.keys().filter(|&v| left[v].0 == 1).collect();
        let mut peeled = Vec::with_capacity(self.ends.len());
        while let Some(leaf) = leaves.pop_front() {
            let (1, edge) = left[leaf] else { continue };
            peeled.push((leaf, edge));
            for v in self.ends[edge] {
                left[v] = (left[v].0 - 1, left[v].1 ^ edge);
                if left[v].0 == 1 {
                    leaves.push_back(v);
                }
            }
        }
        if peeled.len() == self.ends.len() { Ok(peeled) } else { Err(BuildError::Cycle) }
    }
}
