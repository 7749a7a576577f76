//! The data structures. They know nothing of names, I/O, async, protobuf or metrics.
//!
//! Each part builds on those before it: `tree` and `tour`; `schedule`, `timetable` and `link`;
//! `labels`, `side` and `topology`; `forest`, `fixed` and `store`; `graph`.

// Expiry, snapshots and leases are for the daemon.
#![cfg_attr(not(feature = "daemon"), allow(dead_code, unused_imports))]

mod fixed;
mod forest;
mod graph;
mod labels;
mod lease;
mod link;
mod schedule;
mod side;
mod store;
mod time;
mod timetable;
mod topology;
mod tour;
mod tree;
mod vertex;

#[cfg(test)]
mod tests;

pub use fixed::{HeavyLightForest, TemporalPath};
pub use forest::{BuildError, Cycle, Edge, TemporalForest, TrunkHeight};
pub use graph::{Interrupted, Rules, Search, Spread, TemporalGraph, WaitOnLinks};
pub use link::{Interval, InvalidInterval, Switch};
pub use time::{Contact, Direction, Hop, InvalidContact, Time};
pub use vertex::VertexId;

pub(crate) use graph::{Course, LongSearch, Snapshot, View};
pub(crate) use lease::{Lease, Part};

const CACHE_LINE: usize = 64;

/// The sizes of the fewest, most even portions of `total` that are at most `width`.
fn even_sizes(total: usize, width: usize) -> impl Iterator<Item = usize> {
    let count = total.div_ceil(width);
    (0..count).map(move |i| total / count + usize::from(i < total % count))
}

/// Has the processor draw a value into the cache, and does not wait for it.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    let (start, size) = (std::ptr::from_ref(value).cast::<u8>(), size_of::<T>());
    // A value of two words seldom lies across two lines.
    let last = (size > 16).then(|| size - 1);
    for offset in (0..size).step_by(CACHE_LINE).chain(last) {
        branches::prefetch_read_data::<_, 0>(start.wrapping_add(offset));
    }
}

/// Gives back a list's memory once most of it is unused, so that space stays linear as it drains.
fn trim<T>(list: &mut Vec<T>) {
    if list.len() * 4 < list.capacity() {
        list.shrink_to(list.len() * 2);
    }
}
