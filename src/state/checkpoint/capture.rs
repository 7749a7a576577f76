//! Takes a checkpoint while the state goes on changing.
//!
//! The names, the holds, the keyed rows and the log are shared with the state as they were, and are
//! written by whoever stores the checkpoint. Only the direct edges are read from the state itself,
//! in small steps and through a snapshot.

use super::Settings;
use super::format::{Header, Section, Writer};
use crate::engine::{Snapshot, VertexId};
use crate::state::holds::Holds;
use crate::state::keyed::Shards;
use crate::state::names::Roll;
use crate::state::{Offsets, State};

/// What passing a vertex with no direct edges counts as.
const BYTES_PER_VERTEX: usize = 1;

/// The state as it was at one moment.
#[derive(Debug)]
pub struct Checkpoint {
    header: Header,
    names: Roll,
    holds: Holds,
    rows: Shards,
    snapshot: Snapshot,
    bridges: Writer,
    links: Writer,
    /// The direct edges of the vertices before this have been read.
    next_index: usize,
}

impl State {
    pub fn begin_checkpoint(&self, settings: &Settings) -> Checkpoint {
        let names = self.names.by_index.clone();
        let header = Header {
            settings: settings.clone(),
            bookmark: self.bookmark.clone(),
            horizon: self.horizon(),
            history_gap: self.history_gap,
            rejected_events: self.rejected_events,
            vertices: names.len(),
        };
        let (holds, snapshot) = (self.holds.clone(), self.graph.snapshot());
        let [bridges, links] = Default::default();
        let rows = self.rows.by_id.clone();
        Checkpoint { header, names, holds, rows, snapshot, bridges, links, next_index: 0 }
    }

    /// A whole checkpoint's bytes at once.
    #[cfg(any(test, fuzzing))]
    pub fn checkpoint(&self, settings: &Settings) -> Vec<u8> {
        let mut checkpoint = self.begin_checkpoint(settings);
        checkpoint.capture(self, usize::MAX);
        checkpoint.into_bytes(|| {})
    }
}

impl Checkpoint {
    pub fn offsets(&self) -> &Offsets {
        &self.header.bookmark.offsets
    }

    /// Reads about this many more bytes from the state that it was begun on. Returns whether it
    /// needs the state no more.
    pub fn capture(&mut self, state: &State, bytes: usize) -> bool {
        let Self { names, snapshot, bridges, links, next_index, .. } = self;
        snapshot.view(&state.graph, |view| {
            let done = |bridges: &Writer, links: &Writer, index| {
                bridges.len() + links.len() + index * BYTES_PER_VERTEX
            };
            let pause_at = done(bridges, links, *next_index).saturating_add(bytes);
            while *next_index < names.len() && done(bridges, links, *next_index) < pause_at {
                // An edge is written with the later of its two ends.
                let v = VertexId::new(*next_index);
                for (w, ways) in view
                    .bridges(v)
                    .filter(|(w, ways)| *w < v && ways.iter().any(|way| !way.is_empty()))
                {
                    bridges.ends([v, w]);
                    ways.into_iter().for_each(|way| bridges.timetable(way.len(), way.contacts()));
                }
                for (w, ways) in view
                    .links(v)
                    .filter(|(w, ways)| *w < v && ways.iter().any(|way| !way.is_empty()))
                {
                    links.ends([v, w]);
                    for way in ways {
                        links.intervals(way.interval_count(), way.intervals());
                        links.switches(way.switch_count(), way.switches());
                    }
                }
                *next_index += 1;
            }
        });
        snapshot.has_read_below(*next_index);
        *next_index == names.len()
    }

    /// The file, once all is captured. `rest` is called every few hundred microseconds.
    pub fn into_bytes(self, mut rest: impl FnMut()) -> Vec<u8> {
        let mut file = Writer::new(&self.header);
        let mut rest_now_and_then = |count: usize| count.is_multiple_of(1 << 14).then(&mut rest);
        file.section(Section::Names, |file| {
            for (count, name) in self.names.iter().enumerate() {
                file.bytes(name.as_bytes());
                rest_now_and_then(count);
            }
        });
        file.section(Section::Bridges, |file| file.append(self.bridges));
        file.section(Section::Log, |file| {
            let mut previous = 0;
            for (count, hop) in self.snapshot.logged().enumerate() {
                file.ends([hop.source, hop.target]);
                file.contact(hop.contact, &mut previous);
                rest_now_and_then(count);
            }
        });
        file.section(Section::Links, |file| file.append(self.links));
        file.section(Section::Holds, |file| {
            let mut previous = 0;
            for (ends, until) in self.holds.iter() {
                file.ends(ends);
                file.time(until, &mut previous);
            }
        });
        file.section(Section::Rows, |file| {
            for (count, row) in self.rows.iter().enumerate() {
                super::rows::write(file, row);
                rest_now_and_then(count);
            }
        });
        file.finish()
    }
}
