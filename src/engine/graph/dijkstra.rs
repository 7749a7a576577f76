//! A time-dependent Dijkstra, in the search's own time.
//!
//! Waiting is free, so leaving later never arrives earlier, and the first time a vertex comes off
//! the heap is its earliest arrival. The tables are reused, and only the entries that a search
//! touched are reset: its cost does not depend on the size of the graph.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;
use std::sync::{Mutex, PoisonError};

use super::arcs::{Arcs, Span};
use crate::engine::schedule::Entry;
use crate::engine::timetable::Timetable;
use crate::engine::vertex::PerVertex;
use crate::engine::{Direction, Time, VertexId};

/// One bit of a word for each.
pub(super) const ARCS_PER_GROUP: usize = if cfg!(test) { 4 } else { 64 };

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

    /// Follows a group of arcs from `from`, which was settled at `time`, and returns how many.
    ///
    /// Most arcs are of no use, and which ones is as good as random. So they are sifted first,
    /// without a branch.
    #[inline]
    pub fn relax_arcs(&mut self, arcs: &Arcs, from: VertexId, start: usize, time: Time) -> usize {
        let spans = &arcs.spans(from, self.direction)[start..];
        let spans = &spans[..spans.len().min(ARCS_PER_GROUP)];
        let mut useful = spans.iter().rev().fold(0_u64, |useful, span| {
            let soonest = span.first_arrival.max(time);
            let may_help = (soonest < self.arrival(span.head)) & (soonest <= self.deadline);
            useful << 1 | u64::from(may_help & (time <= span.last_departure))
        });
        while useful != 0 {
            let at = useful.trailing_zeros() as usize;
            useful &= useful - 1;
            let span = &spans[at];
            let next = || {
                arcs.follow(from, start + at, self.direction)
                    .next(self.direction, time)
                    .map_or(Time::MAX, Entry::arrival)
            };
            let arrival = if time <= span.first_departure { span.first_arrival } else { next() };
            self.offer(span.head, arrival, Some(from));
        }
        spans.len()
    }

    /// Offers `to` the ways in from every neighbour that has been reached, settled or not. Returns a
    /// floor: no way that is yet to be found gets there earlier. The search has come to `time`.
    pub fn approach(&mut self, arcs: &Arcs, to: VertexId, time: Time) -> Time {
        let (direction, inwards, mut floor) =
            (self.direction, self.direction.opposite(), Time::MAX);
        for (place, &Span { head, .. }) in arcs.spans(to, inwards).iter().enumerate() {
            let next = |time| {
                arcs.follow(to, place, inwards)
                    .next(direction, time)
                    .map_or(Time::MAX, Entry::arrival)
            };
            let reached = self.arrival(head);
            if time <= reached {
                floor = floor.min(next(time));
                if reached < Time::MAX {
                    self.offer(to, next(reached), Some(head));
                }
            }
        }
        floor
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
