//! What the daemon knows. A [`State`] is one graph with its vertices' names, and a [`Unit`] holds
//! graphs and the place in the log that they reflect.
//!
//! Invariant: a state is a function of the events before its position, whenever the sweeps that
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
mod unit;
mod update;

#[cfg(test)]
mod tests;

pub use position::{Bookmark, Offsets, Position, Witness};
pub use question::{
    Answer, AskError, NamedHop, NamedRules, Question, QuestionKind, SpreadQuestion, Window,
};
pub use reader::{Reader, SpreadPart};
pub use shared::{Shared, Turn, Writing};
pub use unit::{Editing, Unit};

use std::ops::{Add, Sub};
use std::sync::Arc;

use expiry::Expiry;
use holds::Holds;
use keyed::KeyedRows;
use names::Names;
use times::Times;

use crate::engine::TemporalGraph;
use crate::event::Findings;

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
    pub findings: Arc<Findings>,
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

    #[inline]
    fn zip(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self {
            vertices: combine(self.vertices, other.vertices),
            edges: combine(self.edges, other.edges),
            contacts: combine(self.contacts, other.contacts),
            intervals: combine(self.intervals, other.intervals),
            switches: combine(self.switches, other.switches),
            keyed_rows: combine(self.keyed_rows, other.keyed_rows),
            mesh_edges: combine(self.mesh_edges, other.mesh_edges),
        }
    }
}

impl Add for Size {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        self.zip(other, u64::add)
    }
}

impl Sub for Size {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.zip(other, u64::sub)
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
}
