//! A piece of the log, column by column, and a scan's view of it.
//!
//! A scan reads only the departure and the ends of most contacts. Contacts that all take equally
//! long, as payments and messages do, need no column for that.

use std::ops::Range;

use crate::engine::time::Step;
use crate::engine::tree::guess;
use crate::engine::{Contact, Direction, Hop, Time, VertexId, prefetch};

/// How much of each column is drawn into the cache for an update, which moves all after its place.
const WARMED_LINES: usize = 6;

/// The order of the log. At one instant, the contacts that take no time come first.
pub(super) type Key = (Contact, [VertexId; 2]);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Chunk {
    /// Every departure lies in this, which is known without a look at the column.
    span: [Time; 2],
    ends: Vec<[VertexId; 2]>,
    departures: Vec<Time>,
    /// Empty while every latency is `latency`.
    latencies: Vec<u64>,
    latency: u64,
}

impl Chunk {
    pub fn with_capacity(capacity: usize) -> Self {
        let (ends, departures) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        Self { span: [Time::MAX, Time::MIN], ends, departures, latencies: Vec::new(), latency: 0 }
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
        let time = key.0.departure();
        let is_before =
            |at: usize| self.departures[at].cmp(&time).then_with(|| self.key(at).cmp(&key)).is_lt();
        let at = self.partition(time, is_before);
        if at < self.len() && self.departures[at] == time && self.key(at) == key {
            Ok(at)
        } else {
            Err(at)
        }
    }

    #[inline]
    pub fn warm(&self, time: Time) {
        let near = guess::place(self.len() - 1, self.span, time);
        for at in (near.saturating_sub(8)..self.len()).step_by(8).take(WARMED_LINES) {
            prefetch(&self.departures[at]);
            prefetch(&self.ends[at]);
        }
    }

    /// How many contacts depart before `time`.
    #[inline]
    pub fn count_before(&self, time: Time) -> usize {
        self.partition(time, |at| self.departures[at] < time)
    }

    /// The short way for a contact that comes after all others. Returns false, and does nothing, if
    /// it does not, or if a column would have to grow.
    #[inline(always)]
    pub fn append(&mut self, Hop { source, target, contact }: Hop) -> bool {
        let has_latencies = !self.latencies.is_empty();
        let fits = self.key(self.len() - 1) < (contact, [source, target])
            && self.len() < self.ends.capacity()
            && (has_latencies || contact.latency() == self.latency);
        if fits {
            self.span[1] = self.span[1].max(contact.departure());
            self.ends.push([source, target]);
            self.departures.push(contact.departure());
            self.latencies.extend(has_latencies.then(|| contact.latency()));
        }
        fits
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
        self.span = [self.span[0].min(contact.departure()), self.span[1].max(contact.departure())];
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
            span: [range.start, range.end - 1].map(|at| self.departures[at]),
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
            Direction::Backward => {
                0..self.partition(time.mirrored(), |at| self.departures[at] <= time.mirrored())
            }
        };
        self.run(direction).real_part(range)
    }

    #[inline]
    pub fn run(&self, direction: Direction) -> Run<'_> {
        let Self { ends, departures, latencies, latency, .. } = self;
        Run { direction, departures: &departures[..ends.len()], ends, latencies, latency: *latency }
    }

    /// Where `is_before` stops holding, which is about where the departures pass `time`.
    #[inline]
    fn partition(&self, time: Time, is_before: impl Fn(usize) -> bool) -> usize {
        let near = match time < self.span[1] {
            true => guess::place(self.len(), self.span, time),
            false => self.len(),
        };
        guess::partition(self.len(), near, is_before)
    }
}

/// Contacts that lie side by side in the log, in the order in which a search meets them.
///
/// Either way that is the order of their real departures, so a contact's *turn*, in the search's
/// own time, is when it leaves going forward, and when it gets there going backward.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Run<'a> {
    direction: Direction,
    departures: &'a [Time],
    ends: &'a [[VertexId; 2]],
    /// Empty if every latency is `latency`.
    latencies: &'a [u64],
    latency: u64,
}

impl Run<'_> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.departures.len()
    }

    /// The same run. Given a constant, this lets the compiler drop the other direction's code, and
    /// it shows that the columns are equally long.
    #[inline(always)]
    pub fn going(self, direction: Direction) -> Self {
        Self { direction, ends: &self.ends[..self.len()], ..self }
    }

    #[inline(always)]
    pub fn turn(&self, at: usize) -> Time {
        self.direction.time(self.departures[self.place(at)])
    }

    #[inline(always)]
    pub fn step(&self, at: usize) -> Step {
        let place = self.place(at);
        let latency = self.latencies.get(place).copied().unwrap_or(self.latency);
        let (contact, [source, target]) =
            (Contact::lasting(self.departures[place], latency), self.ends[place]);
        let (from, to) = self.direction.order(source, target);
        Step { from, to, contact: self.direction.contact(contact) }
    }

    #[inline(always)]
    pub fn part(self, range: Range<usize>) -> Self {
        self.real_part(self.places(range))
    }

    /// The contacts that have their turn with the one at `at`. `None` if they may reach past the run.
    #[inline(always)]
    pub fn instant(&self, at: usize) -> Option<Range<usize>> {
        let now = self.turn(at);
        let first = (0..at).rfind(|&at| self.turn(at) < now)? + 1;
        Some(first..(at..self.len()).find(|&at| self.turn(at) > now)?)
    }

    /// Only the contacts whose turn comes by `time`.
    #[inline(always)]
    pub fn through(self, time: Time) -> Self {
        if self.len() == 0 || self.turn(self.len() - 1) <= time {
            return self;
        }
        let near = guess::place(self.len(), [self.turn(0), self.turn(self.len() - 1)], time);
        self.part(0..guess::partition(self.len(), near, |at| self.turn(at) <= time))
    }

    /// The first contact in the range whose turn is not before `end`, or for which `test` holds,
    /// given where the search leaves it from and where it leads. Otherwise the range's end.
    #[inline(always)]
    pub fn find(
        &self,
        range: Range<usize>,
        end: Time,
        test: impl Fn(VertexId, VertexId) -> bool,
    ) -> usize {
        let (places, end) = (self.places(range.clone()), self.direction.time(end));
        let mut contacts = self.departures[places.clone()].iter().zip(&self.ends[places]);
        let found = match self.direction {
            Direction::Forward => {
                contacts.position(|(&at, &[from, to])| end <= at || test(from, to))
            }
            Direction::Backward => {
                contacts.rev().position(|(&at, &[to, from])| at <= end || test(from, to))
            }
        };
        found.map_or(range.end, |count| range.start + count)
    }

    #[inline(always)]
    fn real_part(self, places: Range<usize>) -> Self {
        Self {
            departures: &self.departures[places.clone()],
            ends: &self.ends[places.clone()],
            latencies: self.latencies.get(places).unwrap_or_default(),
            ..self
        }
    }

    #[inline(always)]
    fn place(&self, at: usize) -> usize {
        self.direction.order(at, self.len() - 1 - at).0
    }

    #[inline(always)]
    fn places(&self, range: Range<usize>) -> Range<usize> {
        match self.direction {
            Direction::Forward => range,
            Direction::Backward => self.len() - range.end..self.len() - range.start,
        }
    }
}
