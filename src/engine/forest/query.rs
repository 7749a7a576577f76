//! Queries on a forest: walk the twigs at both ends, and jump the trunk between them.

use arrayvec::ArrayVec;

use super::TemporalForest;
use crate::engine::topology::{Jump, Twig};
use crate::engine::{Direction, Time, VertexId};

/// The twigs at the far end of a path, from that end inwards. There are at most H.
type FarTwigs = ArrayVec<VertexId, { u8::MAX as usize }>;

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

    /// Whether a journey leaves `source` at `depart_from` or later and is at `target` by `arrive_by`.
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
    #[inline]
    pub(in crate::engine) fn travel(
        &self,
        direction: Direction,
        from: VertexId,
        to: VertexId,
        mut time: Time,
    ) -> Option<Time> {
        let (up, down) = (&self.sides[direction], &self.sides[direction.opposite()]);
        let mut far = FarTwigs::new();
        let jump = self.near_twigs(direction, from, to, &mut time, &mut far)?;
        time = up.climb(jump.from, jump.rise, time)?;
        time = down.descend(jump.to, jump.fall, time)?;
        far.iter()
            .rev()
            .try_fold(time, |time, &v| Some(down.timetables[v].next(direction, time)?.arrival()))
    }

    /// At the top of the path: how early one can be there, and how late one may leave. Both are
    /// climbs, which is why reachability needs no binary search.
    #[inline]
    fn slack(
        &self,
        source: VertexId,
        target: VertexId,
        mut ready: Time,
        due: Time,
    ) -> Option<(Time, Time)> {
        let [forward, backward] = &self.sides;
        let mut far = FarTwigs::new();
        let jump = self.near_twigs(Direction::Forward, source, target, &mut ready, &mut far)?;
        let due = far.iter().try_fold(due.mirrored(), |due, &v| backward.climb(v, 1, due))?;
        let ready = forward.climb(jump.from, jump.rise, ready)?;
        Some((ready, backward.climb(jump.to, jump.fall, due)?.mirrored()))
    }

    /// Walks the twigs at the near end, and collects those at the far end.
    #[inline]
    fn near_twigs(
        &self,
        direction: Direction,
        from: VertexId,
        to: VertexId,
        time: &mut Time,
        far: &mut FarTwigs,
    ) -> Option<Jump> {
        self.topology.path(from, to, |twig| {
            match twig {
                Twig::Up(v) => {
                    *time = self.sides[direction].timetables[v].next(direction, *time)?.arrival()
                }
                Twig::Down(v) => far.push(v),
            }
            Some(())
        })
    }

    /// The vertices from `from` to `to`, both included, if they are in one tree.
    pub(in crate::engine) fn path(
        &self,
        from: VertexId,
        to: VertexId,
    ) -> Option<impl Iterator<Item = VertexId>> {
        let (rise, fall) = self.topology.rise_and_fall(from, to)?;
        let down: Vec<_> = self.topology.lineage(to).take(fall as usize).collect();
        Some(self.topology.lineage(from).take(rise as usize + 1).chain(down.into_iter().rev()))
    }
}
