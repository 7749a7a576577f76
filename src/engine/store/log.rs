//! A set of contacts in order of departure, for scanning.
//!
//! Invariant: each chunk holds the contacts from its key in the directory up to the next key, and
//! is not empty. An update takes O(log M), and moves a few kilobytes at most.
//!
//! A clone shares its chunks with the original, and whichever changes one first copies it. So a
//! long scan or a checkpoint can have the log as it was, without keeping the writer waiting.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::Deref;
use std::sync::Arc;

use arrayvec::ArrayVec;

use super::chunk::{Chunk, Key, Run};
use crate::engine::{Contact, Direction, Hop, Time, VertexId, prefetch};

/// Contacts that come about in order fill chunks this long, which are quick to scan.
const MAX_LEN: usize = if cfg!(test) { 12 } else { 2048 };
/// A chunk is split rather than have an update move more contacts than this.
const MAX_MOVED: usize = if cfg!(test) { 8 } else { 384 };
const MAX_WARMED: usize = 16;

#[derive(Clone, Debug, Default)]
pub(in crate::engine) struct Log {
    chunks: BTreeMap<Key, Held>,
    len: usize,
    /// No contact has ever taken longer.
    longest: u64,
    /// How many contacts have been removed one by one.
    removals: u64,
    /// The latest departure that has been taken from the front, and how many have.
    taken: (Option<Time>, u64),
}

/// Asking an `Arc` whether it is shared waits for every write that is under way, which is half the
/// time of an insert. So the last chunk, which takes most inserts, is copied rather than shared.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Held {
    Shared(Arc<Chunk>),
    Last(Box<Chunk>),
}

impl Deref for Held {
    type Target = Chunk;

    #[inline]
    fn deref(&self) -> &Chunk {
        match self {
            Self::Shared(chunk) => chunk,
            Self::Last(chunk) => chunk,
        }
    }
}

impl Held {
    #[inline]
    fn edit(&mut self) -> &mut Chunk {
        match self {
            Self::Shared(chunk) => Arc::make_mut(chunk),
            Self::Last(chunk) => chunk,
        }
    }
}

fn key(hop: Hop) -> Key {
    (hop.contact, [hop.source, hop.target])
}

/// No contact that departs at `time` comes before this.
fn least_at(time: Time) -> Key {
    (Contact::lasting(time, 0), [VertexId::new(0); 2])
}

impl Log {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn longest_latency(&self) -> u64 {
        self.longest
    }

    pub fn first_departure(&self) -> Option<Time> {
        self.chunks.first_key_value().map(|(_, chunk)| chunk.key(0).0.departure())
    }

    /// About the first and the last departure.
    pub fn span(&self) -> Option<[Time; 2]> {
        let (_, last) = self.chunks.last_key_value()?;
        Some([self.first_departure()?, last.key(last.len() - 1).0.departure()])
    }

    pub fn hops(&self) -> impl Iterator<Item = Hop> {
        self.chunks.values().flat_map(|chunk| (0..chunk.len()).map(|at| chunk.hop(at)))
    }

    /// Puts hops into the order in which they are quickest to insert.
    pub fn sort(hops: &mut [Hop]) {
        hops.sort_unstable_by_key(|&hop| key(hop));
    }

    /// The contacts whose turn comes at a search's own `time` or later. A run may be empty.
    #[inline(always)]
    pub fn runs(&self, direction: Direction, time: Time) -> impl Iterator<Item = Run<'_>> {
        let first_after = Time(time.mirrored().0.saturating_add(1));
        let mut earlier = self.chunks.range(..least_at(direction.order(time, first_after).0));
        let first = earlier.next_back().map(|(_, chunk)| chunk.run_from(direction, time));
        // Most scans end in their first chunk, so the others are found only when they are needed.
        let mut later = None;
        first.into_iter().chain(std::iter::from_fn(move || {
            let next = match direction {
                Direction::Forward => {
                    later.get_or_insert_with(|| self.chunks.range(least_at(time)..)).next()
                }
                Direction::Backward => earlier.next_back(),
            };
            next.map(|(_, chunk)| chunk.run(direction))
        }))
    }

    /// How many contacts have their turn from `start` and before `end`, counted up to about `most`.
    pub fn count(&self, direction: Direction, start: Time, end: Time, most: usize) -> usize {
        let mut count = 0;
        for run in self.runs(direction, start).take_while(|_| start < end) {
            let part = run.through(Time(end.0 - 1));
            count += part.len();
            if part.len() < run.len() || count >= most {
                break;
            }
        }
        count
    }

    pub fn contains(&self, hop: Hop) -> bool {
        let chunk = self.chunks.range(..=key(hop)).next_back();
        chunk.is_some_and(|(_, chunk)| chunk.find(key(hop)).is_ok())
    }

    /// Whether it is sure to have all that an earlier clone has from `from` to `by`: nothing has been
    /// removed there, or the chunks are the same, which is quick to tell of those that are shared.
    pub fn includes(&self, earlier: &Self, [from, by]: [Time; 2]) -> bool {
        let has_front = self.taken == earlier.taken || self.taken.0 < Some(from);
        if has_front && self.removals == earlier.removals {
            return true;
        }
        let [ours, theirs] = [self, earlier].map(|log| {
            let first = log.chunks.range(..least_at(from)).next_back();
            let later = log.chunks.range(least_at(from)..);
            first.into_iter().chain(later.take_while(move |(bound, _)| bound.0.departure() <= by))
        });
        ours.eq(theirs)
    }

    /// Does nothing if the contact is there already.
    #[inline(always)]
    pub fn insert(&mut self, hop: Hop) {
        self.longest = self.longest.max(hop.contact.latency());
        if let Some(mut last) = self.chunks.last_entry()
            && let Held::Last(chunk) = last.get_mut()
            && chunk.len() < MAX_LEN
            && chunk.append(hop)
        {
            self.len += 1;
        } else {
            self.insert_anywhere(key(hop));
        }
    }

    #[inline(never)]
    fn insert_anywhere(&mut self, key: Key) {
        let chunk = match self.chunks.last_entry() {
            Some(last) if *last.key() <= key => Some(last.into_mut()),
            _ => self.chunks.range_mut(..=key).next_back().map(|(_, chunk)| chunk),
        };
        let Some(chunk) = chunk else { return self.begin_chunk(least_at(Time::MIN), key, 1) };
        let (Err(at), len) = (chunk.find(key), chunk.len()) else { return };
        if len < MAX_LEN && len - at <= MAX_MOVED {
            chunk.edit().insert(at, key);
            self.len += 1;
        } else if at == len {
            self.begin_chunk(key, key, MAX_LEN);
        } else {
            self.split(key, at.max(len / 2));
            self.insert_anywhere(key);
        }
    }

    /// Draws the places of some departures into the cache. The last chunk is there anyway.
    #[inline]
    pub fn warm(&self, hops: &[Hop]) {
        let Some((last, _)) = self.chunks.last_key_value() else { return };
        let late = hops.iter().filter(|&&hop| key(hop) < *last).take(MAX_WARMED);
        let places = late.filter_map(|&hop| {
            let chunk: &Chunk = self.chunks.range(..=key(hop)).next_back()?.1;
            prefetch(chunk);
            Some((chunk, hop.contact.departure()))
        });
        let places: ArrayVec<_, MAX_WARMED> = places.collect();
        places.into_iter().for_each(|(chunk, time)| chunk.warm(time));
    }

    /// Does nothing if the contact is not there.
    pub fn remove(&mut self, hop: Hop) {
        let key = key(hop);
        let Some((&bound, chunk)) = self.chunks.range_mut(..=key).next_back() else { return };
        let (Ok(at), len) = (chunk.find(key), chunk.len()) else { return };
        if len - at > MAX_MOVED {
            self.split(key, len / 2);
            return self.remove(hop);
        }
        chunk.edit().remove(at..at + 1);
        self.len -= 1;
        self.removals += 1;
        if len <= MAX_MOVED / 4 {
            self.fill_up(bound);
        }
    }

    /// Takes out the first contacts that depart before `horizon`: some if there are any, and at
    /// most `most`.
    pub fn take_before(&mut self, horizon: Time, most: usize) -> Vec<Hop> {
        let Some(mut first) = self.chunks.first_entry() else { return Vec::new() };
        let count = first.get().count_before(horizon).min(most);
        let hops: Vec<_> = (0..count).map(|at| first.get().hop(at)).collect();
        let latest = hops.last().map(|hop| hop.contact.departure());
        self.taken = (self.taken.0.max(latest), self.taken.1 + count as u64);
        self.len -= count;
        if count == first.get().len() {
            first.remove();
        } else if count > 0 {
            first.get_mut().edit().remove(0..count);
        }
        hops
    }

    fn begin_chunk(&mut self, bound: Key, key: Key, capacity: usize) {
        let mut chunk = Chunk::with_capacity(capacity);
        chunk.insert(0, key);
        self.add_chunk(bound, chunk);
        self.len += 1;
    }

    fn add_chunk(&mut self, bound: Key, chunk: Chunk) {
        match self.chunks.last_entry() {
            Some(last) if bound < *last.key() => {
                return drop(self.chunks.insert(bound, Held::Shared(chunk.into())));
            }
            Some(mut last) => {
                *last.get_mut() = Held::Shared(
                    std::mem::replace(last.get_mut().edit(), Chunk::with_capacity(0)).into(),
                )
            }
            None => {}
        }
        self.chunks.insert(bound, Held::Last(chunk.into()));
    }

    /// Splits the chunk where `key` belongs.
    #[cold]
    fn split(&mut self, key: Key, at: usize) {
        let (_, chunk) = self.chunks.range_mut(..=key).next_back().expect("it has a chunk");
        let upper = chunk.part(at..chunk.len());
        *chunk = Held::Shared(chunk.part(0..at).into());
        self.add_chunk(upper.key(0), upper);
    }

    /// Removes a chunk that is empty, or lets one that is short take in a short neighbour.
    fn fill_up(&mut self, bound: Key) {
        if self.chunks[&bound].len() == 0 {
            self.chunks.remove(&bound);
        } else if let Some((&next, chunk)) = self.chunks.range((Excluded(bound), Unbounded)).next()
            && chunk.len() < MAX_MOVED / 2
            && let Some(upper) = self.chunks.remove(&next)
            && let Some(lower) = self.chunks.get_mut(&bound).map(Held::edit)
        {
            (0..upper.len()).for_each(|at| lower.insert(lower.len(), upper.key(at)));
        }
    }
}
