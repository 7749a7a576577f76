//! Cursors: a place in the list of each settled vertex, queued by the turn of the contact there.
//!
//! They meet the same contacts in the same order as a scan, but only those that leave a settled
//! vertex. That is far fewer while few are settled, and each costs far more.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::meter::{Interrupted, Meter, QUEUE};
use super::reach::Reach;
use crate::engine::store::Stub;
use crate::engine::time::Step;
use crate::engine::tree::Tree;
use crate::engine::{Direction, Time, VertexId};

/// A cursor passes over at most this many useless contacts before it queues again.
const MAX_SKIPPED: usize = if cfg!(test) { 2 } else { 32 };
/// Most searches need no more cursors than this.
const FIRST_ROOM: usize = 64;

#[derive(Default)]
pub(super) struct Cursors<'a> {
    all: Vec<Cursor<'a>>,
    queue: BinaryHeap<Reverse<(Time, u32)>>,
}

struct Cursor<'a> {
    /// What is left of a leaf.
    stubs: &'a [Stub],
    /// Set if it has other leaves.
    list: Option<&'a Tree<Stub>>,
    vertex: VertexId,
    reached: Time,
}

/// The stubs of one leaf whose turn comes at `time` or later.
#[inline(always)]
fn stubs_from(list: &Tree<Stub>, direction: Direction, time: Time) -> &[Stub] {
    match direction {
        Direction::Forward => list.leaf_after(time, |stub| stub.departure < time),
        Direction::Backward => {
            list.leaf_before(time.mirrored(), |stub| stub.departure <= time.mirrored())
        }
    }
}

impl<'a> Cursors<'a> {
    pub fn clear(&mut self) {
        self.all.clear();
        self.queue.clear();
    }

    /// The next contact's turn, or `Time::MAX`.
    #[inline(always)]
    pub fn turn(&self) -> Time {
        self.queue.peek().map_or(Time::MAX, |first| first.0.0)
    }

    /// Adds a cursor on the list of a vertex, from `clock` on.
    #[inline(always)]
    pub fn open<const BACKWARD: bool>(
        &mut self,
        list: &'a Tree<Stub>,
        (vertex, reached): (VertexId, Time),
        clock: Time,
        reach: &Reach<'_, BACKWARD>,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let stubs = stubs_from(list, Direction::of(BACKWARD), reached.max(clock));
        let mut cursor =
            Cursor { stubs, list: list.as_leaf().is_none().then_some(list), vertex, reached };
        if let Some(turn) = cursor.skip_useless(reach, meter)? {
            if self.all.capacity() == 0 {
                self.all.reserve(FIRST_ROOM);
                self.queue.reserve(FIRST_ROOM);
            }
            self.queue.push(Reverse((turn, self.all.len() as u32)));
            self.all.push(cursor);
        }
        Ok(())
    }

    /// Follows the next contact.
    #[inline(always)]
    pub fn step<const BACKWARD: bool>(
        &mut self,
        reach: &mut Reach<'_, BACKWARD>,
        meter: &mut Meter<'_>,
    ) -> Result<(), Interrupted> {
        let Some(mut first) = self.queue.peek_mut() else { return Ok(()) };
        let (cursor, direction) = (&mut self.all[first.0.1 as usize], Direction::of(BACKWARD));
        if let Some(stub) = cursor.peek(direction) {
            if let Some(contact) = stub.contact().map(|contact| direction.contact(contact))
                && cursor.reached <= contact.departure()
            {
                reach.offer(Step { contact, from: cursor.vertex, to: stub.peer });
            }
            cursor.pass(stub, direction);
        }
        match cursor.skip_useless(reach, meter)? {
            Some(turn) => first.0.0 = turn,
            None => _ = PeekMut::pop(first),
        }
        Ok(())
    }
}

impl Cursor<'_> {
    #[inline(always)]
    fn peek(&self, direction: Direction) -> Option<Stub> {
        direction.order(self.stubs.first(), self.stubs.last()).0.copied()
    }

    /// Moves past the stub that it is at.
    #[inline(always)]
    fn pass(&mut self, stub: Stub, direction: Direction) {
        self.stubs = match (direction, self.list) {
            (Direction::Forward, Some(list)) if self.stubs.len() == 1 => list.leaf_following(stub),
            (Direction::Backward, Some(list)) if self.stubs.len() == 1 => list.leaf_preceding(stub),
            (Direction::Forward, _) => &self.stubs[1..],
            (Direction::Backward, _) => &self.stubs[..self.stubs.len() - 1],
        };
    }

    /// Passes over a few contacts that lead nowhere new, and returns the turn of the next.
    #[inline(always)]
    fn skip_useless<const BACKWARD: bool>(
        &mut self,
        reach: &Reach<'_, BACKWARD>,
        meter: &mut Meter<'_>,
    ) -> Result<Option<Time>, Interrupted> {
        let (direction, mut skipped) = (Direction::of(BACKWARD), 0);
        let turn = loop {
            let Some(stub) = self.peek(direction) else { break None };
            let turn = direction.time(stub.departure);
            if turn > reach.aim.deadline {
                break None;
            } else if skipped == MAX_SKIPPED || !reach.labels.is_settled(stub.peer) {
                break Some(turn);
            }
            self.pass(stub, direction);
            skipped += 1;
        };
        meter.spend(QUEUE + 2 * skipped).map(|()| turn)
    }
}
