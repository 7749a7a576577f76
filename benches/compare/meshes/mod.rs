//! Graphs that are mostly one mesh, beside a scan, a Dijkstra and plain lists.

mod lists;
mod questions;
mod rules;
mod scan;
pub mod sets;
mod updates;

pub use questions::questions;
pub use rules::rules;
pub use updates::updates;
