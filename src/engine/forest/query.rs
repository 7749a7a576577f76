//! Queries on a forest: walk the twigs at both ends, and jump the trunk between them.

use arrayvec::ArrayVec;

use super::TemporalForest;
use crate::engine::topology::Twigs;
use crate::engine::{Direction, Time, VertexId};

/// How many vertices of a path are collected at once.
const PIECE: usize = if cfg!(test) { 3 } else { 64 };

impl TemporalForest {
    /// How early something that leaves `source` at `depart_from` or later can be at `target`.
    #[inline]
    pub fn earliest_arrival(
        &self,
        source: VertexId,
        target: VertexId,
        depart_from: Time,
    ) -> Option<Time> {
        self.expect(source, target);
        self.travel(Direction::Forward, source, target, depart_from)
    }

    /// How late something can leave `source` and still be at `target` by `arrive_by`.
    #[inline]
    pub fn latest_departure(
        &self,
        source: VertexId,
        target: VertexId,
        arrive_by: Time,
    ) -> Option<Time> {
        self.expect(source, target);
        self.travel(Direction::Backward, target, source, arrive_by.mirrored()).map(Time::mirrored)
    }

    /// Whether a journey leaves `source` at `depart_from` or later and is at `target` by
    /// `arrive_by`.
    #[inline]
    pub fn reachable(
        &self,
        source: VertexId,
        target: VertexId,
        depart_from: Time,
        arrive_by: Time,
    ) -> bool {
        self.expect(source, target);
        self.slack(source, target, depart_from, arrive_by).is_some_and(|(ready, due)| ready <= due)
    }

    /// The earliest arrival of a search from `from` at `to`, in its own time.
    #[inline(always)]
    pub(in crate::engine) fn travel(
        &self,
        direction: Direction,
        from: VertexId,
        to: VertexId,
        mut time: Time,
    ) -> Option<Time> {
        let (up, down) = (&self.sides[direction], &self.sides[direction.opposite()]);
        let mut twigs = Twigs::default();
        let jump = self.topology.path(from, to, &mut twigs)?;
        up.warm(direction, &twigs[0], time);
        down.warm(direction, &twigs[1], time);
        time = up.walk(direction, &twigs[0], time)?;
        time = up.climb(jump.from, jump.rise, time)?;
        time = down.descend(jump.to, jump.fall, time)?;
        down.walk(direction, twigs[1].iter().rev(), time)
    }

    /// At one vertex of the path: how early one can be there, and how late one may leave. Meeting
    /// at the top takes two climbs, which is why reachability needs no binary search.
    fn slack(
        &self,
        source: VertexId,
        target: VertexId,
        ready: Time,
        due: Time,
    ) -> Option<(Time, Time)> {
        let [forward, backward] = &self.sides;
        let mut twigs = Twigs::default();
        let jump = self.topology.path(source, target, &mut twigs)?;
        forward.warm(Direction::Forward, &twigs[0], ready);
        backward.warm(Direction::Forward, &twigs[1], ready);
        let ready = forward.walk(Direction::Forward, &twigs[0], ready)?;
        let ready = forward.climb(jump.from, jump.rise, ready)?;
        if jump.fall == 0 {
            return Some((backward.walk(Direction::Forward, twigs[1].iter().rev(), ready)?, due));
        }
        let due = backward.walk(Direction::Backward, &twigs[1], due.mirrored())?;
        Some((ready, backward.climb(jump.to, jump.fall, due)?.mirrored()))
    }

    /// The vertices from `from` to `to`, both included, if they are in one tree.
    pub(in crate::engine) fn path(
        &self,
        from: VertexId,
        to: VertexId,
    ) -> Option<impl Iterator<Item = VertexId>> {
        let (rise, fall) = self.topology.rise_and_fall(from, to)?;
        // Vertices know only their parents, so the way down is found in pieces, each from below.
        let pieces = (0..fall).step_by(PIECE).rev().flat_map(move |height| {
            let below = self.topology.ancestor(to, height).expect("it is on the path");
            let up = self.topology.lineage(below).take(PIECE.min((fall - height) as usize));
            up.collect::<ArrayVec<_, PIECE>>().into_iter().rev()
        });
        Some(self.topology.lineage(from).take(rise as usize + 1).chain(pieces))
    }
}
