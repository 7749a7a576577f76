//! Takes a checkpoint in small steps while the state goes on changing.
//!
//! An edge is saved with the later of its two vertices. Before anything changes, the vertices
//! concerned are saved out of turn, so the result is the state as it was when the capture began.

use super::format::{Header, Writer};
use super::{Checkpoint, Settings};
use crate::engine::{Contact, TemporalGraph, VertexId};
use crate::state::names::Names;
use crate::state::{Offsets, State};

#[derive(Debug)]
pub(in crate::state) struct Capture {
    writer: Writer,
    offsets: Offsets,
    /// By index: the vertex's number in the file, and whether it has yet to be saved.
    vertices: Vec<(u32, bool)>,
    next_index: usize,
    contacts: Vec<Contact>,
}

impl Capture {
    /// Saves a vertex with its edges to earlier ones, unless that is done or the vertex is new.
    #[inline]
    pub fn save(&mut self, v: VertexId, graph: &TemporalGraph, names: &Names) {
        let Some((number, is_due @ true)) = self.vertices.get_mut(v.index()) else { return };
        *is_due = false;
        self.writer.number((*number).into());
        self.writer.bytes(names.of(v).as_bytes());
        let earlier = || graph.neighbours(v).filter(|&w| w < v);
        self.writer.number(earlier().count() as u64);
        for w in earlier() {
            self.writer.number(self.vertices[w.index()].0.into());
            for (source, target) in [(v, w), (w, v)] {
                self.contacts.clear();
                self.contacts.extend(graph.contacts(source, target));
                self.writer.contacts(&self.contacts);
            }
        }
    }
}

impl State {
    /// Begins a checkpoint of the state as it is now.
    pub fn begin_checkpoint(&self, settings: &Settings) {
        let mut vertices = vec![(0, false); self.names.index_limit()];
        for (number, v) in (0..).zip(self.graph.vertices()) {
            vertices[v.index()] = (number, true);
        }
        let writer = Writer::new(&Header {
            settings: settings.clone(),
            bookmark: self.bookmark.clone(),
            horizon: self.expiry.horizon().map(|horizon| horizon.0),
            history_gap: self.history_gap,
            rejected_events: self.rejected_events,
            vertices: self.graph.vertex_count(),
        });
        let offsets = self.bookmark.offsets.clone();
        *self.capture.lock() =
            Some(Capture { writer, offsets, vertices, next_index: 0, contacts: Vec::new() });
    }

    /// Saves about this many more bytes, and returns the checkpoint once it is complete.
    pub fn continue_checkpoint(&self, bytes: usize) -> Option<Checkpoint> {
        let mut slot = self.capture.lock();
        let capture = slot.as_mut()?;
        let pause_at = capture.writer.len().saturating_add(bytes);
        while capture.next_index < capture.vertices.len() {
            if capture.writer.len() >= pause_at {
                return None;
            }
            capture.save(VertexId::new(capture.next_index), &self.graph, &self.names);
            capture.next_index += 1;
        }
        slot.take()
            .map(|capture| Checkpoint { bytes: capture.writer.finish(), offsets: capture.offsets })
    }
}
