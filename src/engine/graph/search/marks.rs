//! What one end of a search has reached, in its own time.
//!
//! Waiting is free, so leaving later never arrives earlier, and a vertex is *settled* once the clock
//! has come to its best arrival. The tables are reused, and only the entries that a search touched
//! are reset: its cost does not depend on the size of the graph.

use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, PoisonError};

use super::queue::Queue;
use crate::engine::time::Step;
use crate::engine::{Time, VertexId};

const REACHED: u8 = 1;
const SETTLED: u8 = 2;

/// Idle tables: one set for each that has ever been in use at the same time as others.
#[derive(Debug, Default)]
pub(in crate::engine::graph) struct MarksPool(Mutex<Vec<Marks>>);

#[derive(Debug, Default)]
pub(super) struct Marks {
    /// By index. It is all that a scan reads of most vertices, so it is small.
    states: Vec<u8>,
    /// By index, for those that are reached: the place in `steps`.
    places: Vec<u32>,
    /// The best step to each vertex that is reached.
    steps: Vec<Step>,
    /// The arrivals and places of those that are not settled, and some that have been beaten.
    pending: Queue<u32>,
    /// The places of the others, by arrival.
    settled: Vec<u32>,
    /// When the last of them was reached.
    last_arrival: Option<Time>,
}

/// Tables that go back to their pool.
pub(super) struct Borrowed<'a> {
    pool: &'a MarksPool,
    marks: Marks,
}

impl MarksPool {
    /// Empty tables for the vertices below this index.
    pub(super) fn borrow(&self, index_limit: usize) -> Borrowed<'_> {
        let idle = self.0.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut marks = idle.unwrap_or_default();
        if marks.states.len() < index_limit {
            // New zeroes cost nothing until they are touched.
            let len = index_limit + index_limit / 4;
            (marks.states, marks.places) = (vec![0; len], vec![0; len]);
        }
        Borrowed { pool: self, marks }
    }
}

impl Marks {
    pub fn clear(&mut self) {
        if self.steps.len() > self.states.len() / 32 {
            self.states.fill(0);
        } else {
            self.steps.iter().for_each(|step| self.states[step.to.index()] = 0);
        }
        self.steps.clear();
        self.pending.clear();
        self.settled.clear();
    }

    #[inline]
    pub fn is_settled(&self, v: VertexId) -> bool {
        self.states[v.index()] == SETTLED
    }

    /// Tests whether a step leads from a settled vertex to one that is not.
    #[inline]
    pub fn filter(&self) -> impl Fn(VertexId, VertexId) -> bool {
        let states = self.states.as_slice();
        move |from, to| states[from.index()] & !states[to.index()] & SETTLED != 0
    }

    /// The best step to `v` so far.
    #[inline]
    pub fn step_to(&self, v: VertexId) -> Option<Step> {
        (self.states[v.index()] != 0).then(|| self.steps[self.places[v.index()] as usize])
    }

    /// Whether a vertex that is settled was reached by `time`.
    #[inline]
    pub fn was_reached_by(&self, v: VertexId, time: Time) -> bool {
        self.last_arrival <= Some(time)
            || self.step_to(v).is_some_and(|step| step.arrival() <= time)
    }

    /// The steps to `v`, the last first.
    pub fn trail(&self, v: VertexId) -> impl Iterator<Item = Step> {
        let steps = std::iter::successors(self.step_to(v), |step| self.step_to(step.from));
        steps.take_while(|step| step.from != step.to)
    }

    /// The steps to the settled vertices, by arrival, without the first `skipped`.
    #[inline]
    pub fn settled(&self, skipped: usize) -> impl ExactSizeIterator<Item = Step> {
        self.settled[skipped..].iter().map(|&place| self.steps[place as usize])
    }

    pub fn reached_count(&self) -> usize {
        self.steps.len()
    }

    #[inline]
    pub fn settled_count(&self) -> usize {
        self.settled.len()
    }

    /// Returns whether the step is the best to its vertex so far.
    #[inline(always)]
    pub fn offer(&mut self, step: Step) -> bool {
        let index = step.to.index();
        let place = match self.states[index] {
            SETTLED => return false,
            REACHED => {
                let place = self.places[index];
                let best = &mut self.steps[place as usize];
                if best.arrival() <= step.arrival() {
                    return false;
                }
                *best = step;
                place
            }
            _ => {
                let place = self.steps.len() as u32;
                (self.states[index], self.places[index]) = (REACHED, place);
                self.steps.push(step);
                place
            }
        };
        self.pending.push(step.arrival(), place);
        true
    }

    /// No vertex is left to settle before this.
    #[inline]
    pub fn due(&self) -> Time {
        self.pending.due()
    }

    /// Takes what is due, and returns the step to the vertex that this settles, if any.
    #[inline(always)]
    pub fn settle(&mut self) -> Option<Step> {
        let (time, place) = self.pending.pop()?;
        let step = Some(self.steps[place as usize]).filter(|step| step.arrival() == time)?;
        self.states[step.to.index()] = SETTLED;
        self.settled.push(place);
        self.last_arrival = Some(time);
        Some(step)
    }
}

impl Deref for Borrowed<'_> {
    type Target = Marks;

    #[inline]
    fn deref(&self) -> &Marks {
        &self.marks
    }
}

impl DerefMut for Borrowed<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Marks {
        &mut self.marks
    }
}

impl Drop for Borrowed<'_> {
    fn drop(&mut self) {
        self.marks.clear();
        let marks = std::mem::take(&mut self.marks);
        self.pool.0.lock().unwrap_or_else(PoisonError::into_inner).push(marks);
    }
}
