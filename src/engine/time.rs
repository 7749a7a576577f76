//! Times, contacts, and the mirror that turns "how late" into "how early".

use std::fmt;
use std::ops::{Index, IndexMut};

use super::VertexId;

/// An instant, in whatever unit the caller counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub i64);

impl Time {
    /// Before every contact. As a query's lower bound, it means "no bound".
    pub const MIN: Self = Self(i64::MIN);
    /// After every contact. As a query's upper bound, it means "no bound".
    pub const MAX: Self = Self(i64::MAX);

    /// Reverses the order of time. This is −t − 1 rather than −t, so that it cannot overflow and
    /// swaps `MIN` with `MAX`.
    pub(super) const fn mirrored(self) -> Self {
        Self(!self.0)
    }

    /// So much later, or `MAX`.
    #[inline(always)]
    pub(super) const fn after(self, wait: u64) -> Self {
        Self(self.0.saturating_add_unsigned(wait))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A chance to cross an edge one way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Contact {
    departure: Time,
    arrival: Time,
}

/// Why two times do not make a [`Contact`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidContact {
    /// The contact would travel back in time.
    #[error("the arrival is before the departure")]
    ArrivalBeforeDeparture,
    /// [`Time::MIN`] and [`Time::MAX`] stand for "no bound".
    #[error("the smallest and the largest 64-bit integer are not valid times")]
    ReservedTime,
}

impl Contact {
    /// A contact that leaves at `departure` and gets there at `arrival`.
    ///
    /// # Errors
    /// If it arrives before it departs, or uses [`Time::MIN`] or [`Time::MAX`].
    pub fn new(departure: Time, arrival: Time) -> Result<Self, InvalidContact> {
        if arrival < departure {
            Err(InvalidContact::ArrivalBeforeDeparture)
        } else if departure == Time::MIN || arrival == Time::MAX {
            Err(InvalidContact::ReservedTime)
        } else {
            Ok(Self { departure, arrival })
        }
    }

    /// From parts that are known to make a contact.
    #[inline]
    pub(super) const fn lasting(departure: Time, latency: u64) -> Self {
        Self { departure, arrival: Time(departure.0.wrapping_add_unsigned(latency)) }
    }

    #[inline]
    pub(crate) const fn latency(self) -> u64 {
        self.arrival.0.wrapping_sub(self.departure.0).cast_unsigned()
    }

    /// When it leaves.
    #[inline]
    pub const fn departure(self) -> Time {
        self.departure
    }

    /// When it gets there.
    #[inline]
    pub const fn arrival(self) -> Time {
        self.arrival
    }
}

/// One contact of a journey.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    /// Where it leaves from.
    pub source: VertexId,
    /// Where it goes.
    pub target: VertexId,
    /// When.
    pub contact: Contact,
}

/// A hop as a search sees it: in the search's own time, and from the end that it reaches first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Step {
    pub contact: Contact,
    pub from: VertexId,
    pub to: VertexId,
}

impl Step {
    /// Being at a vertex from the start.
    pub fn start(v: VertexId, time: Time) -> Self {
        Self { contact: Contact::lasting(time, 0), from: v, to: v }
    }

    #[inline(always)]
    pub fn is_start(self) -> bool {
        self.from == self.to
    }

    /// Its arrival and a wait after that. There is no wait before the first hop.
    #[inline(always)]
    pub fn ready(self, wait: u64) -> Time {
        self.arrival().after(if self.is_start() { 0 } else { wait })
    }

    #[inline]
    pub fn departure(self) -> Time {
        self.contact.departure
    }

    #[inline]
    pub fn arrival(self) -> Time {
        self.contact.arrival
    }

    /// In real time, and the real way round.
    #[inline]
    pub fn hop(self, direction: Direction) -> Hop {
        let (source, target) = direction.order(self.from, self.to);
        Hop { source, target, contact: direction.contact(self.contact) }
    }
}

/// Which way a search runs through time.
///
/// A backward search is a forward one in the mirror: contacts are crossed from target to source,
/// and the clock is reversed. The engine is written once, in the search's own time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From a departure, towards the earliest arrivals.
    Forward,
    /// From a deadline, towards the latest departures.
    Backward,
}

impl Direction {
    pub(super) const BOTH: [Self; 2] = [Self::Forward, Self::Backward];

    /// For code that is compiled once for each direction.
    pub(super) const fn of(is_backward: bool) -> Self {
        if is_backward { Self::Backward } else { Self::Forward }
    }

    #[inline]
    pub(super) const fn opposite(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }

    /// Converts between real time and the search's own, either way.
    #[inline]
    pub(super) const fn time(self, time: Time) -> Time {
        match self {
            Self::Forward => time,
            Self::Backward => time.mirrored(),
        }
    }

    /// Converts between a real contact and the one the search sees, either way.
    #[inline]
    pub(super) const fn contact(self, contact: Contact) -> Contact {
        let (departure, arrival) = self.order(contact.departure, contact.arrival);
        Contact { departure: self.time(departure), arrival: self.time(arrival) }
    }

    /// Converts between a real (first, last) pair and the order the search meets them in.
    #[inline]
    pub(super) const fn order<T>(self, first: T, last: T) -> (T, T) {
        match self {
            Self::Forward => (first, last),
            Self::Backward => (last, first),
        }
    }
}

impl<T> Index<Direction> for [T; 2] {
    type Output = T;

    #[inline]
    fn index(&self, direction: Direction) -> &T {
        &self[direction as usize]
    }
}

impl<T> IndexMut<Direction> for [T; 2] {
    #[inline]
    fn index_mut(&mut self, direction: Direction) -> &mut T {
        &mut self[direction as usize]
    }
}
