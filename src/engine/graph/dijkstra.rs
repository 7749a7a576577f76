//! A time-dependent Dijkstra, in the search's own time.
//!
//! Waiting is free, so leaving later never arrives earlier, and the first time a vertex comes off
//! the heap is its earliest arrival. The tables are reused, and only the entries that a search
//! touched are reset: its cost does not depend on the size of the graph.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;
use std::sync::{Mutex, PoisonError};

use crate::engine::timetable::Timetable;
use crate::engine::vertex::PerVertex;
use crate::engine::{Direction, Time, VertexId};

/// Idle tables: one set for each search that has ever run at the same time as others.
#[derive(Debug, Default)]
pub(super) struct ScratchPool(Mutex<Vec<Scratch>>);

#[derive(Debug, Default)]
struct Scratch {
    marks: PerVertex<Mark>,
    touched: Vec<VertexId>,
    heap: BinaryHeap<Reverse<(Time, VertexId)>>,
}

#[derive(Clone, Copy, Debug)]
struct Mark {
    arrival: Time,
    via: Option<VertexId>,
}

impl Default for Mark {
    fn default() -> Self {
        Self { arrival: Time::MAX, via: None }
    }
}

pub(super) struct Dijkstra<'a> {
    pool: &'a ScratchPool,
    scratch: Scratch,
    direction: Direction,
    /// Later arrivals are of no interest.
    pub deadline: Time,
}

impl<'a> Dijkstra<'a> {
    pub fn new(pool: &'a ScratchPool, direction: Direction, deadline: Time) -> Self {
        let scratch =
            pool.0.lock().unwrap_or_else(PoisonError::into_inner).pop().unwrap_or_default();
        Self { pool, scratch, direction, deadline }
    }

    #[inline]
    pub fn arrival(&self, v: VertexId) -> Time {
        self.scratch.marks.get(v).map_or(Time::MAX, |mark| mark.arrival)
    }

    /// The vertex from which `v` was reached, unless it is a start.
    pub fn via(&self, v: VertexId) -> Option<VertexId> {
        self.scratch.marks.get(v)?.via
    }

    /// Offers a way to be at `v`.
    #[inline]
    pub fn offer(&mut self, v: VertexId, arrival: Time, via: Option<VertexId>) {
        if arrival <= self.deadline && arrival < self.arrival(v) {
            let mark = self.scratch.marks.reach(v);
            if mem::replace(mark, Mark { arrival, via }).arrival == Time::MAX {
                self.scratch.touched.push(v);
            }
            self.scratch.heap.push(Reverse((arrival, v)));
        }
    }

    /// Follows an edge from `from`, which was settled at `time`.
    #[inline]
    pub fn relax<'t>(
        &mut self,
        from: VertexId,
        time: Time,
        to: VertexId,
        timetable: impl FnOnce() -> &'t Timetable,
    ) {
        if time < self.arrival(to)
            && let Some(entry) = timetable().next(self.direction, time)
        {
            self.offer(to, entry.arrival(), Some(from));
        }
    }

    /// The next vertex whose earliest arrival is certain.
    #[inline]
    pub fn settle(&mut self) -> Option<(VertexId, Time)> {
        loop {
            let Reverse((time, v)) = self.scratch.heap.pop()?;
            if time == self.arrival(v) {
                return Some((v, time));
            }
        }
    }
}

impl Drop for Dijkstra<'_> {
    fn drop(&mut self) {
        let mut scratch = mem::take(&mut self.scratch);
        for v in scratch.touched.drain(..) {
            scratch.marks[v] = Mark::default();
        }
        scratch.heap.clear();
        self.pool.0.lock().unwrap_or_else(PoisonError::into_inner).push(scratch);
    }
}
