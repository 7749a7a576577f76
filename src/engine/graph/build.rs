//! The bulk build of a graph: finds its meshes at once, and indexes its bridges last.

use super::{TemporalGraph, bridges, forest_of};
use crate::engine::forest::{Blueprint, Timetables};
use crate::engine::store::Log;
use crate::engine::topology::Kind;
use crate::engine::{BuildError, Edge, Hop, TemporalForest, TrunkHeight, VertexId};

impl TemporalGraph {
    /// Builds a graph at once, on the vertices with the indexes below `vertex_count`.
    ///
    /// # Errors
    /// If an edge is a loop, is listed twice, or names another vertex.
    pub fn from_edges(
        vertex_count: usize,
        edges: impl IntoIterator<Item = Edge>,
        height: TrunkHeight,
    ) -> Result<Self, BuildError> {
        Ok(Self::unindexed(vertex_count, edges, height)?.indexed())
    }

    /// A graph that takes updates, but no questions until it is [indexed](Self::indexed).
    pub(crate) fn unindexed(
        vertex_count: usize,
        edges: impl IntoIterator<Item = Edge>,
        height: TrunkHeight,
    ) -> Result<Self, BuildError> {
        let all = Blueprint::from_edges(vertex_count, edges)?;
        let indexes: Vec<_> = all.ends.iter().map(|ends| ends.map(VertexId::index)).collect();
        let components = bridges::components(vertex_count, &indexes);

        let (mut graph, mut forest) = (Self::new(), Blueprint::new(vertex_count));
        let hubs = bridges::sizes(&components).into_iter().map(|size| {
            (size > 1).then(|| {
                forest.kinds.push(Kind::Hub);
                VertexId::new(forest.kinds.len() - 1)
            })
        });
        let hubs: Vec<_> = hubs.collect();
        for (v, &component) in components.iter().enumerate() {
            if let Some(hub) = hubs[component] {
                graph.enrol(hub, VertexId::new(v));
                forest.push([VertexId::new(v), hub], Timetables::default());
            }
        }
        let mut logged = Vec::new();
        for ([a, b], timetables) in all.ends.into_iter().zip(all.timetables) {
            if graph.is_logged(a, b) {
                logged.extend(Hop::along(a, b, timetables.each_ref()));
            }
            match graph.shared_hub(a, b) {
                Some(_) if graph.arcs.contains(a, b) => return Err(BuildError::RepeatedEdge),
                Some(hub) => graph.add_arc(hub, [a, b], timetables),
                None => forest.push([a, b], timetables),
            }
        }
        Log::sort(&mut logged);
        logged.into_iter().for_each(|hop| graph.log.insert(hop));
        graph.forest = forest.build(height)?;
        Ok(graph)
    }

    pub(crate) fn indexed(mut self) -> Self {
        TemporalForest::reindex(&mut forest_of(&mut &mut self));
        self.credit = self.contact_count() as i64;
        self
    }
}
