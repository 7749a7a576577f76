//! Things that are due at some time.
//!
//! Most contacts get there before the next one leaves, so most things are taken out right after they
//! are put in. Those stay out of the heap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::engine::Time;

/// Things that are due at once come in no particular order.
#[derive(Debug)]
pub(super) struct Queue<T> {
    /// If set, no other is due before it.
    first: Option<(Time, T)>,
    due: Time,
    others: BinaryHeap<Reverse<(Time, T)>>,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { first: None, due: Time::MAX, others: BinaryHeap::new() }
    }
}

impl<T: Ord + Copy> Queue<T> {
    pub fn clear(&mut self) {
        (self.first, self.due) = (None, Time::MAX);
        self.others.clear();
    }

    /// When the first thing is due, or `Time::MAX`.
    #[inline(always)]
    pub fn due(&self) -> Time {
        self.due
    }

    #[inline(always)]
    pub fn push(&mut self, time: Time, thing: T) {
        if time > self.due {
            return self.others.push(Reverse((time, thing)));
        }
        self.due = time;
        if let Some(displaced) = self.first.replace((time, thing)) {
            self.others.push(Reverse(displaced));
        }
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<(Time, T)> {
        let first = self.first.take().or_else(|| self.others.pop().map(|first| first.0));
        self.due = self.others.peek().map_or(Time::MAX, |next| next.0.0);
        first
    }
}
