//! A piece of the log, column by column, and a scan's view of it.
//!
//! A scan reads only the ends of most contacts, which is 8 bytes of each. Contacts that all take
//! equally long, as payments and messages do, need no column for that.

use std::ops::Range;

use crate::engine::time::Step;
use crate::engine::{Contact, Direction, Hop, Time, VertexId};

/// The order of the log. At one instant, the contacts that take no time come first.
pub(super) type Key = (Contact, [VertexId; 2]);

#[derive(Clone, Debug, Default)]
pub(super) struct Chunk {
    ends: Vec<[VertexId; 2]>,
    departures: Vec<Time>,
    /// Empty while every latency is `latency`.
    latencies: Vec<u64>,
    latency: u64,
}

impl Chunk {
    pub fn with_capacity(capacity: usize) -> Self {
        let (ends, departures) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        Self { ends, departures, ..Self::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn key(&self, at: usize) -> Key {
        let latency = self.latencies.get(at).copied().unwrap_or(self.latency);
        (Contact::lasting(self.departures[at], latency), self.ends[at])
    }

    pub fn hop(&self, at: usize) -> Hop {
        let (contact, [source, target]) = self.key(at);
        Hop { source, target, contact }
    }

    /// Where the contact is, or else where it belongs.
    #[inline]
    pub fn find(&self, key: Key) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        if high > 0 && self.key(high - 1) < key {
            return Err(high);
        }
        while low < high {
            let middle = low.midpoint(high);
            let departure = self.departures[middle].cmp(&key.0.departure());
            match departure.then_with(|| self.key(middle).cmp(&key)) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(middle),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }

    /// How many contacts depart before `time`.
    #[inline]
    pub fn count_before(&self, time: Time) -> usize {
        self.departures.partition_point(|&departure| departure < time)
    }

    #[inline]
    pub fn insert(&mut self, at: usize, (contact, ends): Key) {
        let len = self.len();
        if len == self.ends.capacity() {
            let more = (len / 8).max(8);
            self.ends.reserve_exact(more);
            self.departures.reserve_exact(more);
        }
        if len == 0 {
            self.latency = contact.latency();
        } else if contact.latency() != self.latency || !self.latencies.is_empty() {
            self.latencies.reserve_exact(self.ends.capacity() - self.latencies.len());
            self.latencies.resize(len, self.latency);
            self.latencies.insert(at, contact.latency());
        }
        self.ends.insert(at, ends);
        self.departures.insert(at, contact.departure());
    }

    pub fn remove(&mut self, range: Range<usize>) {
        fn cut<T>(column: &mut Vec<T>, range: Range<usize>) {
            if !column.is_empty() {
                column.drain(range);
                crate::engine::trim(column);
            }
        }
        cut(&mut self.ends, range.clone());
        cut(&mut self.departures, range.clone());
        cut(&mut self.latencies, range);
    }

    /// A chunk of just these contacts, with no room to spare.
    pub fn part(&self, range: Range<usize>) -> Self {
        Self {
            ends: self.ends[range.clone()].to_vec(),
            departures: self.departures[range.clone()].to_vec(),
            latencies: self.latencies.get(range).unwrap_or_default().to_vec(),
            latency: self.latency,
        }
    }

    /// Its contacts from a search's own `time` on.
    #[inline]
    pub fn run_from(&self, direction: Direction, time: Time) -> Run<'_> {
        let range = match direction {
            Direction::Forward => self.count_before(time)..self.len(),
            Direction::Backward => 0..self.departures.partition_point(|&d| d <= time.mirrored()),
        };
        Run { chunk: self, direction, start: range.start, end: range.end }
    }

    #[inline]
    pub fn run(&self, direction: Direction) -> Run<'_> {
        Run { chunk: self, direction, start: 0, end: self.len() }
    }
}

/// Contacts that lie side by side in the log, in the order in which a search meets them.
///
/// Either way that is the order of their real departures, so a contact's *turn*, in the search's
/// own time, is when it leaves going forward, and when it gets there going backward.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Run<'a> {
    chunk: &'a Chunk,
    direction: Direction,
    start: usize,
    end: usize,
}

impl Run<'_> {
    #[inline]
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    #[inline]
    pub fn turn(&self, at: usize) -> Time {
        self.direction.time(self.chunk.departures[self.place(at)])
    }

    #[inline]
    pub fn step(&self, at: usize) -> Step {
        let (contact, [source, target]) = self.chunk.key(self.place(at));
        let (from, to) = self.direction.order(source, target);
        Step { from, to, contact: self.direction.contact(contact) }
    }

    /// Without its first `count` contacts.
    #[inline]
    pub fn skip(self, count: usize) -> Self {
        match self.direction {
            Direction::Forward => Self { start: self.start + count, ..self },
            Direction::Backward => Self { end: self.end - count, ..self },
        }
    }

    /// The run from the first contact that has the same turn as this one, which may lie before its
    /// own start. `None` if that instant may have begun in another chunk.
    #[inline]
    pub fn start_of_instant(self, at: usize) -> Option<Self> {
        let whole = self.chunk.run(self.direction);
        let (turn, at) =
            (self.turn(at), at + self.direction.order(self.start, whole.end - self.end).0);
        (0..at).rfind(|&at| whole.turn(at) < turn).map(|before| whole.skip(before + 1))
    }

    /// Only its first `count` contacts, at most.
    #[inline]
    pub fn take(self, count: usize) -> Self {
        let count = count.min(self.len());
        match self.direction {
            Direction::Forward => Self { end: self.start + count, ..self },
            Direction::Backward => Self { start: self.end - count, ..self },
        }
    }

    /// Only the contacts whose turn comes by `time`. It is quick if they are all, or few.
    #[inline]
    pub fn through(self, time: Time) -> Self {
        if self.len() == 0 || self.turn(self.len() - 1) <= time {
            return self;
        }
        let (mut low, mut high) = (0, 0);
        while self.turn(high) <= time {
            (low, high) = (high + 1, (2 * high + 1).min(self.len() - 1));
        }
        while low < high {
            let middle = low.midpoint(high);
            (low, high) =
                if self.turn(middle) <= time { (middle + 1, high) } else { (low, middle) };
        }
        self.take(low)
    }

    /// The first contact for which `test` holds, given where the search leaves it from and where
    /// it leads.
    #[inline]
    pub fn position(&self, test: impl Fn(VertexId, VertexId) -> bool) -> Option<usize> {
        let mut ends = self.chunk.ends[self.start..self.end].iter();
        match self.direction {
            Direction::Forward => ends.position(|&[source, target]| test(source, target)),
            Direction::Backward => ends.rev().position(|&[source, target]| test(target, source)),
        }
    }

    #[inline]
    fn place(&self, at: usize) -> usize {
        self.direction.order(self.start + at, self.end - 1 - at).0
    }
}
