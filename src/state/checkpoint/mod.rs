//! Checkpoints: a unit's graphs, their place in the log, and the settings that give them meaning.
//!
//! `docs/checkpoints.md` describes the format.

mod bucket;
mod capture;
mod disk;
mod format;
mod objects;
mod restore;
mod rows;
mod settings;
mod store;
mod version_1;

#[cfg(test)]
mod tests;

pub use bucket::{Bucket, StoreAway};
pub use capture::Checkpoint;
pub use disk::Folder;
pub use format::Settings;
pub use objects::Objects;
pub use restore::restore;
pub use store::{Loaded, Local, Store};
