//! Graphs that are mostly one mesh, beside a scan, a Dijkstra and plain lists.

mod questions;
mod scan;
pub mod sets;
mod updates;

pub use questions::{questions, rules};
pub use updates::updates;
