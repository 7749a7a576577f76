//! Live, exact temporal reachability: can something get from one vertex to another inside a time
//! window, how early can it arrive, and how late can it leave?
//!
//! A [`Contact`] is a chance to cross an edge one way. A *journey* is a row of contacts, each
//! departing no earlier than the last one arrived. All bounds are inclusive.
//!
//! | Type | Shape | Earliest arrival and latest departure |
//! |---|---|---|
//! | [`TemporalGraph`] | any, changing | forest jumps, and a search where there are cycles |
//! | [`TemporalForest`] | a forest, changing | O(log L · log M) |
//! | [`HeavyLightForest`] | a forest, fixed | O(log n · log M) |
//! | [`TemporalPath`] | a path, fixed | O(log M) |
//!
//! These build alone, with no C code, under `default-features = false`. The forest structures are
//! those of Bilò, Gualà, Leucci, Proietti and Straziota, *Temporal queries for dynamic temporal
//! forests*, ISAAC 2024.

mod engine;

pub use engine::{
    BuildError, Contact, Cycle, Direction, Edge, HeavyLightForest, Hop, Interrupted,
    InvalidContact, Search, Spread, TemporalForest, TemporalGraph, TemporalPath, Time, TrunkHeight,
    VertexId,
};
