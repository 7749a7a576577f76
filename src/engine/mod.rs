//! The data structures. They know nothing of names, I/O, async, protobuf or metrics.
//!
//! Each file builds on those before it: `schedule`, `timetable` and `tour`; `labels`, `side` and
//! `topology`; `forest` and `fixed`; `graph`.

mod fixed;
mod forest;
mod graph;
mod labels;
mod schedule;
mod side;
mod time;
mod timetable;
mod topology;
mod tour;
mod vertex;

#[cfg(test)]
mod tests;

pub use fixed::{HeavyLightForest, TemporalPath};
pub use forest::{BuildError, Cycle, Edge, TemporalForest, TrunkHeight};
pub use graph::{Interrupted, Search, Spread, TemporalGraph};
pub use time::{Contact, Direction, Hop, InvalidContact, Time};
pub use vertex::VertexId;

/// The sizes of the fewest, most even portions of `total` that are at most `width`.
fn even_sizes(total: usize, width: usize) -> impl Iterator<Item = usize> {
    let count = total.div_ceil(width);
    (0..count).map(move |i| total / count + usize::from(i < total % count))
}

/// Gives back a list's memory once most of it is unused, so that space stays linear as it drains.
fn trim<T>(list: &mut Vec<T>) {
    if list.len() * 4 < list.capacity() {
        list.shrink_to(list.len() * 2);
    }
}
