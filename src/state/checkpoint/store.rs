//! Where checkpoints are kept, and those in a data folder.
//!
//! Invariant: a file gets its final name only once it is whole and durable, and an old one goes
//! only once two newer names are durable. So no crash or failed write loses the last good
//! checkpoint.

use std::io;

use anyhow::Context;
use tracing::{info, warn};

use super::disk::Disk;
use super::format::RestoreError;
use super::{Settings, restore};
use crate::state::{Offsets, Unit};

const UNFINISHED: &str = "checkpoint.tmp";
/// The last damaged file is kept under this name, for whoever wants to know why.
const DAMAGED: &str = "checkpoint.damaged";
pub(super) const KEPT: usize = 2;

/// The checkpoints of one unit.
pub trait Store: Send {
    /// Restores the newest checkpoint that is whole.
    fn load(&mut self, settings: &Settings) -> anyhow::Result<Loaded>;

    /// Adds one that ends at these offsets, and removes those that are no longer needed.
    fn save(&mut self, bytes: Vec<u8>, offsets: &Offsets) -> io::Result<()>;
}

pub struct Local<D>(pub D);

/// What was found at start-up.
pub struct Loaded {
    pub unit: Option<Unit>,
    pub damaged: u64,
}

impl<D: Disk + Send> Store for Local<D> {
    fn load(&mut self, settings: &Settings) -> anyhow::Result<Loaded> {
        let mut damaged = 0;
        for (_, name) in self.checkpoints().context("cannot list the data folder")?.iter().rev() {
            let file = self.0.read(name).with_context(|| format!("cannot read {name}"))?;
            match restore_or_pass(name, &file, settings)? {
                unit @ Some(_) => return Ok(Loaded { unit, damaged }),
                None => damaged += 1,
            }
            self.0.rename(name, DAMAGED).with_context(|| format!("cannot set {name} aside"))?;
        }
        Ok(Loaded { unit: None, damaged })
    }

    fn save(&mut self, bytes: Vec<u8>, _: &Offsets) -> io::Result<()> {
        let older = self.checkpoints()?;
        let name =
            format!("checkpoint-{:012}", older.last().map_or(0, |last| last.0).saturating_add(1));
        if let Err(error) = self.0.write(UNFINISHED, &bytes) {
            // Give a full disk its space back. If that fails too, the next write replaces the file.
            _ = self.0.remove(UNFINISHED);
            return Err(error);
        }
        self.0.rename(UNFINISHED, &name)?;
        self.0.sync()?;
        older.iter().rev().skip(KEPT - 1).try_for_each(|(_, name)| self.0.remove(name))
    }
}

impl<D: Disk> Local<D> {
    /// Their numbers and names, oldest first.
    fn checkpoints(&self) -> io::Result<Vec<(u64, String)>> {
        let numbered = |name: String| Some((name.strip_prefix("checkpoint-")?.parse().ok()?, name));
        let mut checkpoints: Vec<_> = self.0.list()?.into_iter().filter_map(numbered).collect();
        checkpoints.sort_unstable();
        Ok(checkpoints)
    }
}

/// `None` if the file is damaged.
pub(super) fn restore_or_pass(
    name: &str,
    file: &[u8],
    settings: &Settings,
) -> anyhow::Result<Option<Unit>> {
    match restore(file, settings) {
        Ok(unit) => {
            info!(file = name, contacts = unit.size().contacts, "restored a checkpoint");
            Ok(Some(unit))
        }
        Err(error @ RestoreError::Damaged(_)) => {
            warn!(file = name, "{error}; falling back to the checkpoint before it, or to the log");
            Ok(None)
        }
        Err(error) => Err(error).context(format!("cannot use {name}")),
    }
}
