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
    BuildError, Contact, Cycle, Direction, Edge, HeavyLightForest, Hop, Interrupted, Interval,
    InvalidContact, InvalidInterval, Rules, Search, Spread, Switch, TemporalForest, TemporalGraph,
    TemporalPath, Time, TrunkHeight, VertexId, WaitOnLinks,
};

#[cfg(feature = "daemon")]
mod cli;
#[cfg(feature = "daemon")]
mod contain;
#[cfg(feature = "daemon")]
mod daemon;
#[cfg(feature = "daemon")]
mod event;
#[cfg(feature = "daemon")]
mod service;
#[cfg(feature = "daemon")]
mod source;
#[cfg(feature = "daemon")]
mod state;
#[cfg(feature = "daemon")]
mod throttle;

#[cfg(all(feature = "daemon", any(test, fuzzing)))]
#[doc(hidden)]
pub mod fuzz;

#[cfg(feature = "daemon")]
pub use cli::main;

/// The wire contract, `timereach.v1`: the events to produce, and a gRPC client.
///
/// Messages may gain fields, so build them with `..Default::default()`.
#[cfg(feature = "daemon")]
#[allow(missing_docs, clippy::missing_errors_doc, reason = "generated code")]
pub mod proto {
    tonic::include_proto!("timereach.v1");
}
