//! The body of format version 1: each vertex, with its edges to earlier ones.

use super::format::{Reader, RestoreError, TOO_SHORT};
use super::restore::INVALID_VERTEX;
use crate::engine::Edge;
use crate::state::State;

pub(super) fn read(
    state: &mut State,
    mut reader: Reader<'_>,
    vertices: usize,
) -> Result<(), RestoreError> {
    let mut unread = vec![true; vertices];
    // The vertex being read, and how many of its edges are left.
    let mut owner = None;
    state.build(vertices, |state| {
        let source = loop {
            match &mut owner {
                Some((v, left @ 1..)) => {
                    *left -= 1;
                    break *v;
                }
                _ if reader.is_empty() => return Ok(None),
                _ => {
                    let v = reader.vertex(vertices)?;
                    if !std::mem::take(&mut unread[v.index()]) {
                        return Err(INVALID_VERTEX);
                    }
                    state.name(v, reader.bytes()?)?;
                    owner = Some((v, reader.count()?));
                }
            }
        };
        let (target, forward, backward) =
            (reader.vertex(vertices)?, reader.timetable()?, reader.timetable()?);
        Ok(Some(Edge { source, target, forward, backward }))
    })?;
    if unread.contains(&true) { Err(TOO_SHORT) } else { Ok(()) }
}
