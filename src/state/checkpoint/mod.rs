//! Checkpoints: the graph's content, its place in the log, and the settings that give it meaning.
//!
//! `docs/checkpoints.md` describes the format.

mod capture;
mod disk;
mod format;
mod restore;
mod rows;
mod settings;
mod store;
mod version_1;

#[cfg(test)]
mod tests;

pub use capture::Checkpoint;
pub use disk::Folder;
pub use format::Settings;
pub use restore::restore;
pub use store::Store;
