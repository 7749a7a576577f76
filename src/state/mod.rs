//! What the daemon knows: the graph, its vertices' names, and the place in the log it reflects.
//!
//! Invariant: the state is a function of the events before its position, whenever the sweeps that
//! free expired contacts happen to run.

mod answer;
pub mod checkpoint;
mod expiry;
mod names;
mod position;
mod shared;

#[cfg(test)]
mod tests;

pub use answer::{Answer, AskError, NamedHop, Question, QuestionKind, SpreadQuestion, Window};
pub use position::{Bookmark, Offsets, Position, Witness};
pub use shared::{Shared, Turn};

use checkpoint::Capture;
use expiry::Expiry;
use names::Names;
use parking_lot::Mutex;

use crate::engine::{TemporalGraph, VertexId};
use crate::event::{Crossing, Event, Name, Pair};

#[derive(Debug, Default)]
pub struct State {
    graph: TemporalGraph,
    names: Names,
    expiry: Expiry,
    /// A checkpoint that is being taken. Its own lock lets it advance while queries run.
    capture: Mutex<Option<Capture>>,
    /// Rises with every change that could alter an answer.
    revision: u64,
    pub bookmark: Bookmark,
    /// Records left the log before they were read.
    pub history_gap: bool,
    pub rejected_events: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Size {
    pub vertices: u64,
    pub edges: u64,
    pub contacts: u64,
    pub mesh_edges: u64,
}

impl Size {
    /// What the size limit counts.
    pub fn total(self) -> u64 {
        self.vertices + self.edges + self.contacts
    }
}

impl State {
    #[inline]
    pub fn size(&self) -> Size {
        Size {
            vertices: self.graph.vertex_count() as u64,
            edges: self.graph.edge_count() as u64,
            contacts: self.graph.contact_count() as u64,
            mesh_edges: self.graph.mesh_edge_count() as u64,
        }
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn position(&self) -> Position {
        Position {
            offsets: self.bookmark.offsets.clone(),
            horizon: self.expiry.horizon().map(|horizon| horizon.0),
        }
    }

    pub fn apply(&mut self, event: &Event) {
        let changed = match event {
            Event::Contact(_, crossing) | Event::Link(_, Some(crossing))
                if self.expiry.covers(crossing.contact) =>
            {
                false
            }
            Event::AddVertex(name) => self.add_vertex(name),
            Event::Contact([source, target], _) | Event::Link([source, target], _)
                if source == target =>
            {
                self.add_vertex(source)
            }
            Event::Contact(pair, crossing) | Event::Link(pair, Some(crossing)) => {
                self.add_contact(pair, *crossing)
            }
            Event::Link(pair, None) => {
                pair.iter().for_each(|name| _ = self.swept(name));
                let [u, v] = pair.each_ref().map(|name| self.vertex(name));
                self.graph.link(u, v)
            }
            Event::Retract(pair, Crossing { contact, directed }) => {
                self.existing(pair).is_some_and(|[u, v]| {
                    if *directed {
                        self.graph.remove_contact(u, v, *contact)
                    } else {
                        self.graph.remove_two_way_contact(u, v, *contact)
                    }
                })
            }
            Event::Cut(pair) => self.existing(pair).is_some_and(|[u, v]| self.graph.cut(u, v)),
            Event::RemoveVertex(name) => self.swept(name).map(|v| self.remove_vertex(v)).is_some(),
            Event::Expire(horizon) => self.expiry.advance(*horizon),
        };
        self.revision += u64::from(changed);
    }

    /// Whether some mesh has lost edges and may be larger than it needs to be.
    pub fn is_tidy(&self) -> bool {
        self.graph.is_tidy()
    }

    /// Rebuilds one such mesh, if there is one.
    pub fn tidy(&mut self) -> bool {
        self.graph.tidy()
    }

    #[inline]
    fn add_contact(
        &mut self,
        [source, target]: &Pair,
        Crossing { contact, directed }: Crossing,
    ) -> bool {
        let (u, v) = (self.vertex(source), self.vertex(target));
        self.expiry.note(contact.departure());
        if directed {
            self.graph.add_contact(u, v, contact)
        } else {
            self.graph.add_two_way_contact(u, v, contact)
        }
    }

    fn add_vertex(&mut self, name: &Name) -> bool {
        let is_new = self.swept(name).is_none();
        self.vertex(name);
        is_new
    }

    fn remove_vertex(&mut self, v: VertexId) {
        for neighbour in self.graph.neighbours(v).collect::<Vec<_>>() {
            self.sweep_vertex(neighbour);
            self.touch(neighbour);
        }
        self.free(v);
    }

    /// The vertex with this name, new if need be, ready to be changed.
    #[inline]
    fn vertex(&mut self, name: &Name) -> VertexId {
        if let Some(v) = self.names.get(name) {
            self.touch(v);
            return v;
        }
        let v = self.graph.add_vertex();
        self.names.insert(name.clone(), v);
        v
    }

    /// The vertex with this name, if it outlives its expired contacts, ready to be changed.
    fn swept(&mut self, name: &Name) -> Option<VertexId> {
        self.sweep_vertex(self.names.get(name)?);
        self.names.get(name).inspect(|&v| self.touch(v))
    }

    /// Both vertices of a pair, if both outlive their expired contacts, ready to be changed.
    fn existing(&mut self, pair: &Pair) -> Option<[VertexId; 2]> {
        let [u, v] = pair.each_ref().map(|name| self.swept(name));
        Some([u?, v?])
    }

    /// Removes a vertex whose neighbours have been touched.
    fn free(&mut self, v: VertexId) {
        self.touch(v);
        self.graph.remove_vertex(v);
        self.names.remove(v);
    }

    /// Must come before any change to a vertex or its edges: a checkpoint wants them as they were.
    #[inline]
    fn touch(&mut self, v: VertexId) {
        if let Some(capture) = self.capture.get_mut() {
            capture.save(v, &self.graph, &self.names);
        }
    }
}
