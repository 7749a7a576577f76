//! A checkpoint's bytes to a unit. The bridges are built in bulk, and indexed last.

use super::Settings;
use super::format::{Body, Reader, RestoreError, Section, Sections, TOO_SHORT};
use super::settings::compare;
use super::version_1;
use crate::engine::{Edge, Hop, Interval, TemporalGraph, Time, TrunkHeight, VertexId};
use crate::event::check_name;
use crate::state::{State, Unit};

const MAX_VERTICES: usize = i32::MAX as usize / 2;

pub(super) const INVALID_VERTEX: RestoreError =
    RestoreError::Damaged("a vertex is invalid or repeated");

/// Refuses a checkpoint that was written with other `settings`.
pub fn restore(file: &[u8], settings: &Settings) -> Result<Unit, RestoreError> {
    let (header, body) = Reader::open(file)?;
    compare(&header.settings, settings)?;
    if header.vertices > file.len().min(MAX_VERTICES) {
        return Err(TOO_SHORT);
    }
    let (mut unit, horizon) = (Unit::default(), header.horizon.map_or(Time::MIN, Time));
    (unit.history_gap, unit.rejected_events) = (header.history_gap, header.rejected_events);
    unit.set_bookmark(header.bookmark);
    match body {
        Body::Version1(reader) => {
            unit.fill("", horizon, |state| version_1::read(state, reader, header.vertices))?
        }
        Body::Sections(mut sections) => {
            let named = [Section::Graphs, Section::Horizons].map(|section| sections.take(section));
            // These come first, since a new graph would take on the nameless one's horizon.
            unit.read_named(named)?;
            unit.fill("", horizon, |state| state.read_sections(sections, header.vertices))?;
        }
    }
    Ok(unit)
}

impl Unit {
    fn read_named(
        &mut self,
        [mut graphs, mut horizons]: [Reader<'_>; 2],
    ) -> Result<(), RestoreError> {
        while !graphs.is_empty() {
            let (name, horizon) = (self.new_name(graphs.bytes()?)?, graphs.time(&mut 0)?);
            let (vertices, sections) = (graphs.count()?, graphs.nested()?);
            if vertices > sections.len(Section::Names).min(MAX_VERTICES) {
                return Err(TOO_SHORT);
            }
            self.fill(name, horizon, |state| state.read_sections(sections, vertices))?;
        }
        while !horizons.is_empty() {
            let name = self.new_name(horizons.bytes()?)?;
            self.leave_horizon(name, horizons.time(&mut 0)?);
        }
        Ok(())
    }

    fn new_name<'a>(&self, name: &'a [u8]) -> Result<&'a str, RestoreError> {
        let name = str::from_utf8(name).ok().filter(|name| check_name("graph", name).is_ok());
        name.filter(|name| !self.has_name(name))
            .ok_or(RestoreError::Damaged("a graph's name is invalid or repeated"))
    }

    fn fill(
        mut self: &mut Self,
        name: &str,
        horizon: Time,
        read: impl FnOnce(&mut State) -> Result<(), RestoreError>,
    ) -> Result<(), RestoreError> {
        let state = &mut *Self::edit(&mut self, name);
        read(state)?;
        // Version 1 does not say what made a vertex that is alone, and kept it for ever.
        for v in state.graph.vertices().collect::<Vec<_>>() {
            if !state.graph.has_edges(v) && state.holds.get([v; 2]).is_none() {
                state.hold([v; 2], Time::MAX);
            }
        }
        state.graph = std::mem::take(&mut state.graph).indexed();
        state.advance_horizon(horizon);
        Ok(())
    }
}

impl State {
    /// The edges stream into the build, so that the contacts are not held twice.
    pub(super) fn build(
        &mut self,
        vertices: usize,
        mut next_edge: impl FnMut(&mut Self) -> Result<Option<Edge>, RestoreError>,
    ) -> Result<(), RestoreError> {
        let mut outcome = Ok(());
        let edges = std::iter::from_fn(|| {
            let edge = next_edge(self).map_err(|error| outcome = Err(error)).ok()??;
            for contact in edge.forward.iter().chain(&edge.backward) {
                self.note(contact.departure(), contact.arrival());
            }
            // Likewise an edge with no contacts.
            if edge.forward.is_empty() && edge.backward.is_empty() {
                self.hold([edge.source, edge.target], Time::MAX);
            }
            Some(edge)
        });
        let graph = TemporalGraph::unindexed(vertices, edges, TrunkHeight::default());
        outcome?;
        self.graph = graph.map_err(|_| RestoreError::Damaged("an edge is invalid"))?;
        Ok(())
    }

    pub(super) fn name(&mut self, v: VertexId, name: &[u8]) -> Result<(), RestoreError> {
        let name = str::from_utf8(name).ok().filter(|name| check_name("name", name).is_ok());
        let name = name.filter(|name| self.names.get(name).is_none()).ok_or(INVALID_VERTEX)?;
        self.names.insert(name.into(), v);
        Ok(())
    }

    fn read_sections(
        &mut self,
        mut sections: Sections<'_>,
        vertices: usize,
    ) -> Result<(), RestoreError> {
        let (mut names, mut is_named) =
            (sections.take(Section::Names), Vec::with_capacity(vertices));
        for v in (0..vertices).map(VertexId::new) {
            let name = names.bytes()?;
            is_named.push(!name.is_empty());
            if !name.is_empty() {
                self.name(v, name)?;
            }
        }
        let ends = |reader: &mut Reader<'_>| {
            let ends = [reader.vertex(vertices)?, reader.vertex(vertices)?];
            ends.iter().all(|end| is_named[end.index()]).then_some(ends).ok_or(INVALID_VERTEX)
        };

        let mut bridges = sections.take(Section::Bridges);
        self.build(vertices, |_| {
            if bridges.is_empty() {
                return Ok(None);
            }
            let [source, target] = ends(&mut bridges)?;
            Ok(Some(Edge {
                source,
                target,
                forward: bridges.timetable()?,
                backward: bridges.timetable()?,
            }))
        })?;
        for index in (0..vertices).rev().filter(|&index| !is_named[index]) {
            self.graph.remove_vertex(VertexId::new(index));
        }

        let (mut log, mut previous) = (sections.take(Section::Log), 0);
        let mut hops = Vec::new();
        while !log.is_empty() {
            while !log.is_empty() && hops.len() < State::EVENTS_TO_WARM {
                let [source, target] = ends(&mut log)?;
                hops.push(Hop { source, target, contact: log.contact(&mut previous)? });
            }
            self.graph.warm(&hops);
            for Hop { source, target, contact } in hops.drain(..) {
                self.graph.add_contact(source, target, contact);
                self.note(contact.departure(), contact.arrival());
            }
        }

        let mut links = sections.take(Section::Links);
        while !links.is_empty() {
            let [a, b] = ends(&mut links)?;
            for (u, v) in [(a, b), (b, a)] {
                for interval in links.intervals()? {
                    self.graph.add_interval(u, v, interval);
                    let departure = interval.first().departure();
                    self.note(departure, Interval::until(interval).unwrap_or(departure));
                }
                for switch in links.switches()? {
                    self.graph.add_switch(u, v, switch);
                    self.note(switch.time(), switch.time());
                }
            }
        }

        let (mut holds, mut previous) = (sections.take(Section::Holds), 0);
        while !holds.is_empty() {
            let ends @ [u, v] = ends(&mut holds)?;
            self.graph.link(u, v);
            self.hold(ends, holds.time(&mut previous)?);
        }
        super::rows::read(&mut sections, &mut self.rows)
    }
}
