//! A set of contacts in order of departure, for scanning.
//!
//! Invariant: each chunk holds the contacts from its key in the directory up to the next key, and
//! is not empty. An update takes O(log M), and moves a few kilobytes at most.
//!
//! A clone shares its chunks with the original, and whichever changes one first copies it. So a
//! long scan or a checkpoint can have the log as it was, without keeping the writer waiting.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use super::chunk::{Chunk, Key, Run};
use crate::engine::{Contact, Direction, Hop, Time, VertexId};

/// Contacts that come in order fill chunks this long, which are quick to scan.
const MAX_APPENDED: usize = if cfg!(test) { 12 } else { 2048 };
/// A chunk is split down to this length before anything in its middle changes.
const MAX_EDITED: usize = if cfg!(test) { 8 } else { 384 };

#[derive(Clone, Debug, Default)]
pub(in crate::engine) struct Log {
    chunks: BTreeMap<Key, Arc<Chunk>>,
    len: usize,
    /// No contact has ever taken longer.
    longest: u64,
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

    pub fn longest_latency(&self) -> u64 {
        self.longest
    }

    pub fn first_departure(&self) -> Option<Time> {
        self.chunks.first_key_value().map(|(_, chunk)| chunk.key(0).0.departure())
    }

    pub fn hops(&self) -> impl Iterator<Item = Hop> {
        self.chunks.values().flat_map(|chunk| (0..chunk.len()).map(|at| chunk.hop(at)))
    }

    /// Puts hops into the order in which they are quickest to insert.
    pub fn sort(hops: &mut [Hop]) {
        hops.sort_unstable_by_key(|&hop| key(hop));
    }

    /// The contacts whose turn comes at a search's own `time` or later. A run may be empty.
    #[inline]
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

    /// Whether the two logs have the very same chunks for the departures from `from` to `by`.
    pub fn shares_chunks(&self, other: &Self, [from, by]: [Time; 2]) -> bool {
        let chunks = |log: &Self| {
            let first = log.chunks.range(..least_at(from)).next_back();
            let later = log
                .chunks
                .range(least_at(from)..)
                .take_while(|(bound, _)| bound.0.departure() <= by);
            first.into_iter().chain(later).map(|(_, chunk)| Arc::as_ptr(chunk)).collect::<Vec<_>>()
        };
        chunks(self) == chunks(other)
    }

    /// Does nothing if the contact is there already.
    #[inline]
    pub fn insert(&mut self, hop: Hop) {
        let key = key(hop);
        self.longest = self.longest.max(hop.contact.latency());
        if let Some(mut last) = self.chunks.last_entry()
            && let len = last.get().len()
            && last.get().key(len - 1) < key
        {
            self.len += 1;
            return match len < MAX_APPENDED {
                true => Arc::make_mut(last.get_mut()).insert(len, key),
                false => self.begin_chunk(key, key, MAX_APPENDED),
            };
        }
        let Some((_, chunk)) = self.short_chunk(key) else {
            self.len += 1;
            return self.begin_chunk(least_at(Time::MIN), key, 1);
        };
        if let Err(at) = chunk.find(key) {
            Arc::make_mut(chunk).insert(at, key);
            self.len += 1;
        }
    }

    /// Does nothing if the contact is not there.
    pub fn remove(&mut self, hop: Hop) {
        let Some((bound, chunk)) = self.short_chunk(key(hop)) else { return };
        let Ok(at) = chunk.find(key(hop)) else { return };
        Arc::make_mut(chunk).remove(at..at + 1);
        let left = chunk.len();
        self.len -= 1;
        if left < MAX_EDITED / 4 {
            self.fill_up(bound);
        }
    }

    /// Takes out the first contacts that depart before `horizon`: some if there are any, and at
    /// most `most`.
    pub fn take_before(&mut self, horizon: Time, most: usize) -> Vec<Hop> {
        let Some(mut first) = self.chunks.first_entry() else { return Vec::new() };
        let count = first.get().count_before(horizon).min(most);
        let hops = (0..count).map(|at| first.get().hop(at)).collect();
        self.len -= count;
        if count == first.get().len() {
            first.remove();
        } else if count > 0 {
            Arc::make_mut(first.get_mut()).remove(0..count);
        }
        hops
    }

    fn begin_chunk(&mut self, bound: Key, key: Key, capacity: usize) {
        let mut chunk = Chunk::with_capacity(capacity);
        chunk.insert(0, key);
        self.chunks.insert(bound, Arc::new(chunk));
    }

    /// The chunk where `key` belongs, split until it is short enough to edit, and its bound.
    fn short_chunk(&mut self, key: Key) -> Option<(Key, &mut Arc<Chunk>)> {
        while let (_, chunk) = self.chunks.range_mut(..=key).next_back()?
            && chunk.len() > MAX_EDITED
        {
            let (half, len) = (chunk.len() / 2, chunk.len());
            let upper = chunk.part(half..len);
            *chunk = Arc::new(chunk.part(0..half));
            self.chunks.insert(upper.key(0), Arc::new(upper));
        }
        self.chunks.range_mut(..=key).next_back().map(|(&bound, chunk)| (bound, chunk))
    }

    /// Removes a chunk that is empty, or lets one that is short take in a short neighbour.
    fn fill_up(&mut self, bound: Key) {
        if self.chunks[&bound].len() == 0 {
            self.chunks.remove(&bound);
        } else if let Some((&next, chunk)) = self.chunks.range((Excluded(bound), Unbounded)).next()
            && chunk.len() < MAX_EDITED / 2
            && let Some(upper) = self.chunks.remove(&next)
            && let Some(lower) = self.chunks.get_mut(&bound).map(Arc::make_mut)
        {
            (0..upper.len()).for_each(|at| lower.insert(lower.len(), upper.key(at)));
        }
    }
}
