//! Theorem 1: a fixed path, rooted at both ends so that every query is a climb.

use crate::engine::side::Side;
use crate::engine::timetable::Timetable;
use crate::engine::vertex::PerVertex;
use crate::engine::{Contact, Direction, Time, VertexId};

/// A fixed path of stops `0, 1, 2, …` that answers every query in O(log M).
///
/// It holds each contact twice, once for earliest arrivals and once for latest departures. That is
/// what saves the binary search that a [`TemporalForest`](crate::TemporalForest) needs on the way
/// down.
///
/// ```
/// use timereach::{Contact, TemporalPath, Time};
///
/// let mut line = TemporalPath::new(3);
/// line.add_contact(2, 1, Contact::new(Time(1), Time(2))?);
/// line.add_contact(1, 0, Contact::new(Time(4), Time(6))?);
/// assert_eq!(line.earliest_arrival(2, 0, Time(0)), Some(Time(6)));
/// assert_eq!(line.earliest_arrival(0, 2, Time(0)), None);
/// # Ok::<(), timereach::InvalidContact>(())
/// ```
///
/// # Panics
/// If a stop is not on the path, or the two stops of a contact are not adjacent.
#[derive(Clone, Debug)]
pub struct TemporalPath {
    stops: usize,
    /// For each direction of search: the path rooted at its first stop, and at its last.
    sides: [[Side; 2]; 2],
}

impl TemporalPath {
    /// A path with this many stops and no contacts.
    pub fn new(stops: usize) -> Self {
        let up: Vec<_> = (1..stops).map(|i| (VertexId::new(i - 1), VertexId::new(i))).collect();
        let down: Vec<_> = up.iter().rev().map(|&(a, b)| (b, a)).collect();
        let side = |direction, edges: &[(VertexId, VertexId)]| {
            let mut side = Side::new(direction, PerVertex::filled(stops, Timetable::default));
            edges.iter().for_each(|&(v, _)| side.labels.label_edge(v, &mut side.timetables[v]));
            side.labels.lay_out(&side.timetables, edges);
            side
        };
        Self { stops, sides: Direction::BOTH.map(|d| [side(d, &down), side(d, &up)]) }
    }

    /// Adds a one-way contact between adjacent stops, and returns whether it is new.
    pub fn add_contact(&mut self, source: usize, target: usize, contact: Contact) -> bool {
        self.update(source, target, contact, Side::insert)
    }

    /// Removes a one-way contact between adjacent stops, and returns whether it was there.
    pub fn remove_contact(&mut self, source: usize, target: usize, contact: Contact) -> bool {
        self.update(source, target, contact, Side::remove)
    }

    /// How early something that leaves `source` at `depart_from` or later can be at `target`.
    pub fn earliest_arrival(
        &self,
        source: usize,
        target: usize,
        depart_from: Time,
    ) -> Option<Time> {
        self.travel(Direction::Forward, source, target, depart_from)
    }

    /// How late something can leave `source` and still be at `target` by `arrive_by`.
    pub fn latest_departure(&self, source: usize, target: usize, arrive_by: Time) -> Option<Time> {
        self.travel(Direction::Backward, target, source, arrive_by.mirrored()).map(Time::mirrored)
    }

    /// Whether a journey leaves `source` at `depart_from` or later and is at `target` by
    /// `arrive_by`.
    pub fn reachable(
        &self,
        source: usize,
        target: usize,
        depart_from: Time,
        arrive_by: Time,
    ) -> bool {
        self.earliest_arrival(source, target, depart_from).is_some_and(|time| time <= arrive_by)
    }

    pub(super) fn travel(
        &self,
        direction: Direction,
        from: usize,
        to: usize,
        time: Time,
    ) -> Option<Time> {
        assert!(from.max(to) < self.stops, "stop {from} or {to} is not on the path");
        let side = &self.sides[direction][usize::from(from < to)];
        side.climb(VertexId::new(from), from.abs_diff(to) as u32, time)
    }

    fn update(
        &mut self,
        source: usize,
        target: usize,
        contact: Contact,
        change: fn(&mut Side, VertexId, Option<VertexId>, Contact) -> bool,
    ) -> bool {
        let adjacent = source.abs_diff(target) == 1 && source.max(target) < self.stops;
        assert!(adjacent, "{source} and {target} are not adjacent stops");
        let changed = Direction::BOTH.map(|direction| {
            let (from, to) = direction.order(source, target);
            let side = &mut self.sides[direction][usize::from(from < to)];
            change(side, VertexId::new(from), Some(VertexId::new(to)), contact)
        });
        changed[0]
    }
}
