//! What the daemon knows: the graph, its vertices' names, and the place in the log it reflects.
//!
//! Invariant: the state is a function of the events before its position, whenever the sweeps that
//! free expired contacts happen to run.

mod answer;
pub mod checkpoint;
mod expiry;
mod holds;
mod keyed;
mod names;
mod position;
mod question;
mod reader;
mod shared;
mod times;
mod update;

#[cfg(test)]
mod tests;

pub use position::{Bookmark, Offsets, Position, Witness};
pub use question::{
    Answer, AskError, NamedHop, NamedRules, Question, QuestionKind, SpreadQuestion, Window,
};
pub use reader::{Reader, SpreadPart};
pub use shared::{Shared, Turn, Writing};

use expiry::Expiry;
use holds::Holds;
use keyed::KeyedRows;
use names::Names;
use times::Times;

use crate::engine::TemporalGraph;

#[derive(Debug, Default)]
pub struct State {
    graph: TemporalGraph,
    names: Names,
    expiry: Expiry,
    holds: Holds,
    rows: KeyedRows,
    times: Times,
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
    pub intervals: u64,
    /// Ups and downs.
    pub switches: u64,
    pub keyed_rows: u64,
    pub mesh_edges: u64,
}

impl Size {
    /// What the size limit counts.
    pub fn total(self) -> u64 {
        self.vertices
            + self.edges
            + self.contacts
            + self.intervals
            + self.switches
            + self.keyed_rows
    }
}

impl State {
    /// How many events to [warm](Self::warm) the cache for at once.
    pub const EVENTS_TO_WARM: usize = 16;

    #[inline]
    pub fn size(&self) -> Size {
        Size {
            vertices: self.graph.vertex_count() as u64,
            edges: self.graph.edge_count() as u64,
            contacts: self.graph.contact_count() as u64,
            intervals: self.graph.interval_count() as u64,
            switches: self.graph.switch_count() as u64,
            keyed_rows: self.rows.len() as u64,
            mesh_edges: self.graph.mesh_edge_count() as u64,
        }
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn position(&self) -> Position {
        Position { offsets: self.bookmark.offsets.clone(), horizon: self.horizon() }
    }
}
