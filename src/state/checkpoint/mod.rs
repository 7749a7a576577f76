//! Checkpoints: the graph's content, its place in the log, and the settings that give it meaning.
//!
//! `docs/operations.md` describes the format.

mod capture;
mod disk;
mod format;
mod restore;
mod settings;
mod store;

#[cfg(test)]
mod tests;

pub(super) use capture::Capture;
pub use disk::Folder;
pub use format::Settings;
pub use restore::restore;
pub use store::Store;

/// A checkpoint's bytes, and the offsets that it includes.
pub struct Checkpoint {
    pub bytes: Vec<u8>,
    pub offsets: super::Offsets,
}
