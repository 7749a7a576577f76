//! Takes a checkpoint while the state goes on changing.
//!
//! The names, the holds, the keyed rows and the log are shared with the state as they were, and are
//! written by whoever stores the checkpoint. Only the direct edges are read from the state itself,
//! in small steps and through a snapshot. All graphs of a unit are taken at one moment, and then read
//! one after another.

use super::Settings;
use super::format::{Header, Section, Writer};
use crate::engine::{Snapshot, Time, VertexId};
use crate::event::Name;
use crate::state::holds::Holds;
use crate::state::keyed::Shards;
use crate::state::names::Roll;
use crate::state::unit::Pin;
use crate::state::{Offsets, State, Unit};

/// What passing a vertex with no direct edges counts as.
const BYTES_PER_VERTEX: usize = 1;
/// What turning to a graph counts as.
const BYTES_PER_GRAPH: usize = 64;

/// A unit as it was at one moment.
#[derive(Debug)]
pub struct Checkpoint {
    header: Header,
    /// The nameless one first.
    graphs: Vec<(Pin, Capture)>,
    /// How many of them have been read.
    captured: usize,
    horizons: Vec<(Name, Time)>,
}

/// One graph as it was.
#[derive(Debug)]
struct Capture {
    horizon: Time,
    names: Roll,
    holds: Holds,
    rows: Shards,
    snapshot: Snapshot,
    bridges: Writer,
    links: Writer,
    /// The direct edges of the vertices before this have been read.
    next_index: usize,
}

impl Unit {
    pub fn begin_checkpoint(&self, settings: &Settings) -> Checkpoint {
        let nameless = self.state(Default::default());
        let header = Header {
            settings: settings.clone(),
            bookmark: self.bookmark.clone(),
            horizon: nameless.horizon(),
            history_gap: self.history_gap,
            rejected_events: self.rejected_events,
            vertices: nameless.names.by_index.len(),
        };
        let graphs = self.places().map(|place| (self.pin(place), Capture::of(self.state(place))));
        let horizons = self.left_horizons().map(|(name, horizon)| (name.clone(), horizon));
        Checkpoint { header, graphs: graphs.collect(), captured: 0, horizons: horizons.collect() }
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

    /// Reads about this many more bytes from the unit that it was begun on. Returns whether it needs
    /// the unit no more.
    pub fn capture(&mut self, unit: &Unit, mut bytes: usize) -> bool {
        while let Some((pin, graph)) = self.graphs.get_mut(self.captured) {
            let before = graph.progress();
            if !graph.read(unit.state(pin.place), bytes) {
                return false;
            }
            self.captured += 1;
            bytes = bytes.saturating_sub(graph.progress() - before + BYTES_PER_GRAPH);
            if bytes == 0 {
                break;
            }
        }
        self.captured == self.graphs.len()
    }

    /// The file, once all is captured. `rest` is called every few hundred microseconds.
    pub fn into_bytes(self, mut rest: impl FnMut()) -> Vec<u8> {
        let (mut file, mut items) = (Writer::new(&self.header), 0_usize);
        let mut tick = || {
            items += 1;
            items.is_multiple_of(1 << 14).then(&mut rest);
        };
        let mut graphs = self.graphs.into_iter();
        graphs.next().expect("a unit has a nameless graph").1.write(&mut file, &mut tick);
        file.section(Section::Graphs, |file| {
            for (pin, graph) in graphs {
                file.bytes(pin.name.as_bytes());
                file.time(graph.horizon, &mut 0);
                file.number(graph.names.len() as u64);
                file.nested(|file| graph.write(file, &mut tick));
            }
        });
        file.section(Section::Horizons, |file| {
            for (name, horizon) in self.horizons {
                file.bytes(name.as_bytes());
                file.time(horizon, &mut 0);
            }
        });
        file.finish()
    }
}

impl Capture {
    fn of(state: &State) -> Self {
        Self {
            horizon: state.expiry.horizon,
            names: state.names.by_index.clone(),
            holds: state.holds.clone(),
            rows: state.rows.by_id.clone(),
            snapshot: state.graph.snapshot(),
            bridges: Writer::default(),
            links: Writer::default(),
            next_index: 0,
        }
    }

    fn progress(&self) -> usize {
        progress(&self.bridges, &self.links, self.next_index)
    }

    /// Returns whether it needs the state no more.
    fn read(&mut self, state: &State, bytes: usize) -> bool {
        let pause_at = self.progress().saturating_add(bytes);
        let Self { names, snapshot, bridges, links, next_index, .. } = self;
        snapshot.view(&state.graph, |view| {
            while *next_index < names.len() && progress(bridges, links, *next_index) < pause_at {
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

    /// `tick` is called for each item.
    fn write(self, file: &mut Writer, tick: &mut impl FnMut()) {
        file.section(Section::Names, |file| {
            for name in self.names.iter() {
                file.bytes(name.as_bytes());
                tick();
            }
        });
        file.section(Section::Bridges, |file| file.append(self.bridges));
        file.section(Section::Log, |file| {
            let mut previous = 0;
            for hop in self.snapshot.logged() {
                file.ends([hop.source, hop.target]);
                file.contact(hop.contact, &mut previous);
                tick();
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
        for (section, has_extra) in [(Section::Rows, false), (Section::ExtraRows, true)] {
            file.section(section, |file| {
                for row in self.rows.iter().inspect(|_| tick()) {
                    if row.extra.is_some() == has_extra {
                        super::rows::write(file, row);
                    }
                }
            });
        }
    }
}

fn progress(bridges: &Writer, links: &Writer, vertices: usize) -> usize {
    bridges.len() + links.len() + vertices * BYTES_PER_VERTEX
}
