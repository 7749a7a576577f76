//! A stretch of time in which a link can be entered, and sets of those.
//!
//! Invariant: a set is ordered by the first departure, and a branch knows the *hull* of each child:
//! an interval that is open whenever one of the child's is, and is as fast as the fastest. What
//! the hull cannot do, none of them can. So a look-up takes O(log n), plus the intervals that are
//! open at that time or open before the best one has arrived.

use crate::engine::tree::{Item, Near, Summary, Tree};
use crate::engine::{Contact, Direction, Time};

/// A link that can be entered at any instant for a while, and then takes a fixed time to cross.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Interval {
    departure: Time,
    /// `Time::MAX` if it has no end.
    until: Time,
    latency: u64,
}

/// Why a time cannot end an [`Interval`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidInterval {
    /// It would end before it begins.
    #[error("the interval ends before it begins")]
    UntilBeforeDeparture,
    /// [`Time::MAX`] stands for "no bound".
    #[error("the largest 64-bit integer is not a valid time")]
    ReservedTime,
}

impl Interval {
    /// Like `first`, and like one such contact at each later instant before `until`. With no
    /// `until`, for ever. Instants from which it would arrive at [`Time::MAX`] or later do not
    /// count.
    ///
    /// # Errors
    /// If `until` is before the departure, or is [`Time::MAX`].
    pub fn new(first: Contact, until: Option<Time>) -> Result<Self, InvalidInterval> {
        match until {
            Some(Time::MAX) => Err(InvalidInterval::ReservedTime),
            Some(until) if until < first.departure() => Err(InvalidInterval::UntilBeforeDeparture),
            _ => Ok(Self::endless(first).ending(until.unwrap_or(Time::MAX))),
        }
    }

    /// The contact at its first instant.
    pub fn first(self) -> Contact {
        Contact::lasting(self.departure, self.latency)
    }

    /// When it ends, if it does.
    pub fn until(self) -> Option<Time> {
        (self.until < Time::MAX).then_some(self.until)
    }

    pub(super) fn endless(first: Contact) -> Self {
        Self { departure: first.departure(), until: Time::MAX, latency: first.latency() }
    }

    pub(super) fn ending(self, until: Time) -> Self {
        Self { until, ..self }
    }

    #[inline]
    pub(super) fn departure(self) -> Time {
        self.departure
    }

    /// The last instant at which it is open.
    #[inline]
    pub(crate) fn last(self) -> Time {
        self.departure.max(Time(self.until.0 - 1))
    }

    /// The best crossing for a search that is ready to leave at `time`, in the search's own time.
    #[inline]
    fn next(self, direction: Direction, time: Time) -> Option<Contact> {
        let departure = match direction {
            Direction::Forward => time.max(self.departure),
            Direction::Backward => {
                let by = time.mirrored().0.min(i64::MAX - 1);
                self.last().min(Time(by.checked_sub_unsigned(self.latency)?))
            }
        };
        let arrival = departure.0.saturating_add_unsigned(self.latency);
        (self.departure <= departure && departure <= self.last() && arrival < i64::MAX)
            .then(|| direction.contact(Contact::lasting(departure, self.latency)))
    }
}

#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Hull(pub Interval);

impl Item for Interval {
    type Key = Self;
    type Summary = Hull;

    #[inline]
    fn key(self) -> Self {
        self
    }

    #[inline]
    fn time(self) -> Time {
        self.departure
    }

    fn growth(len: usize) -> usize {
        (len / 8).max(4)
    }
}

impl Summary<Interval> for Hull {
    fn of(interval: Interval) -> Self {
        Self(interval.ending(Time(interval.last().0 + 1)))
    }

    fn and(self, Self(other): Self) -> Self {
        Self(Interval {
            departure: self.0.departure.min(other.departure),
            until: self.0.until.max(other.until),
            latency: self.0.latency.min(other.latency),
        })
    }
}

/// The best crossing found so far, for a search that is ready to leave at `time`.
pub(super) struct Best {
    pub direction: Direction,
    pub time: Time,
    pub span: Option<[Time; 2]>,
    pub crossing: Option<Contact>,
}

impl Best {
    /// Tries a set in which no interval ends before one that comes before it.
    #[inline]
    pub fn try_ordered(&mut self, intervals: &Tree<Interval>) {
        let time = self.direction.time(self.time);
        let near = Near { time, span: self.span };
        match self.direction {
            Direction::Forward => {
                for interval in intervals.ascending(near, |interval| interval.last() < time) {
                    if interval.departure >= self.arrival() {
                        break;
                    }
                    self.try_one(interval);
                }
            }
            Direction::Backward => {
                for interval in intervals.descending(near, |interval| interval.departure <= time) {
                    if interval.last().mirrored() >= self.arrival() {
                        break;
                    }
                    self.try_one(interval);
                }
            }
        }
    }

    pub fn try_any(&mut self, intervals: &Tree<Interval>) {
        match intervals {
            Tree::Leaf(intervals) => intervals.iter().for_each(|&interval| self.try_one(interval)),
            Tree::Branch(branch) => {
                let children = &branch.children;
                for at in 0..children.len() {
                    let child = &children[self.direction.order(at, children.len() - 1 - at).0];
                    if self.better(child.summary.0).is_some() {
                        self.try_any(&child.tree);
                    }
                }
            }
        }
    }

    #[inline]
    fn try_one(&mut self, interval: Interval) {
        self.crossing = self.better(interval).or(self.crossing);
    }

    #[inline]
    fn better(&self, interval: Interval) -> Option<Contact> {
        interval.next(self.direction, self.time).filter(|next| next.arrival() < self.arrival())
    }

    #[inline]
    fn arrival(&self) -> Time {
        self.crossing.map_or(Time::MAX, Contact::arrival)
    }
}
