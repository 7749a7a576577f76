//! A checkpoint's bytes to a state, by the bulk build.

use super::Settings;
use super::format::{Reader, RestoreError, TOO_SHORT};
use super::settings::compare;
use crate::engine::{Edge, TemporalGraph, Time, TrunkHeight, VertexId};
use crate::event::check_name;
use crate::state::State;

/// Refuses a checkpoint that was written with other `settings`.
pub fn restore(file: &[u8], settings: &Settings) -> Result<State, RestoreError> {
    let (reader, header) = Reader::new(file)?;
    compare(&header.settings, settings)?;
    if header.vertices > reader.len().min(i32::MAX as usize / 2) {
        return Err(TOO_SHORT);
    }
    let mut state = State {
        bookmark: header.bookmark,
        history_gap: header.history_gap,
        rejected_events: header.rejected_events,
        ..State::default()
    };
    state.expiry.advance(header.horizon.map_or(Time::MIN, Time));

    let mut body =
        Body { reader, state: &mut state, unread: vec![true; header.vertices], owner: None };
    // The edges stream into the build, so that the contacts are not held twice.
    let mut outcome = Ok(());
    let edges =
        std::iter::from_fn(|| body.next_edge().map_err(|error| outcome = Err(error)).ok()?);
    let graph = TemporalGraph::from_edges(header.vertices, edges, TrunkHeight::default());
    outcome?;
    let graph = graph.map_err(|_| RestoreError::Damaged("an edge is invalid"))?;
    if body.unread.contains(&true) {
        return Err(TOO_SHORT);
    }
    Ok(State { graph, ..state })
}

struct Body<'a> {
    reader: Reader<'a>,
    state: &'a mut State,
    unread: Vec<bool>,
    /// The vertex being read, and how many of its edges are left.
    owner: Option<(VertexId, usize)>,
}

impl Body<'_> {
    fn next_edge(&mut self) -> Result<Option<Edge>, RestoreError> {
        let source = loop {
            match &mut self.owner {
                Some((v, left @ 1..)) => {
                    *left -= 1;
                    break *v;
                }
                _ if self.reader.len() == 0 => return Ok(None),
                _ => self.owner = Some((self.named_vertex()?, self.reader.count()?)),
            }
        };
        let (target, forward, backward) =
            (self.vertex()?, self.reader.contacts()?, self.reader.contacts()?);
        for contact in forward.iter().chain(&backward) {
            self.state.expiry.note(contact.departure());
        }
        Ok(Some(Edge { source, target, forward, backward }))
    }

    fn named_vertex(&mut self) -> Result<VertexId, RestoreError> {
        let v = self.vertex()?;
        let names = &mut self.state.names;
        match str::from_utf8(self.reader.bytes()?) {
            Ok(name)
                if check_name("name", name).is_ok()
                    && names.get(name).is_none()
                    && std::mem::take(&mut self.unread[v.index()]) =>
            {
                names.insert(name.into(), v);
                Ok(v)
            }
            _ => Err(RestoreError::Damaged("a vertex is invalid or repeated")),
        }
    }

    fn vertex(&mut self) -> Result<VertexId, RestoreError> {
        let index =
            usize::try_from(self.reader.number()?).ok().filter(|&index| index < self.unread.len());
        index.map(VertexId::new).ok_or(RestoreError::Damaged("a vertex number is out of range"))
    }
}
