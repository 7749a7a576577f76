//! The checkpoints in a data folder.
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
use crate::state::State;

const UNFINISHED: &str = "checkpoint.tmp";
/// The last damaged file is kept under this name, for whoever wants to know why.
const DAMAGED: &str = "checkpoint.damaged";
const KEPT: usize = 2;

pub struct Store<D>(pub D);

/// What was found at start-up.
pub struct Loaded {
    pub state: Option<State>,
    pub damaged: u64,
}

impl<D: Disk> Store<D> {
    /// Restores the newest checkpoint that is whole.
    pub fn load(&mut self, settings: &Settings) -> anyhow::Result<Loaded> {
        let mut damaged = 0;
        for (_, name) in self.checkpoints().context("cannot list the data folder")?.iter().rev() {
            let file = self.0.read(name).with_context(|| format!("cannot read {name}"))?;
            match restore(&file, settings) {
                Ok(state) => {
                    info!(file = name, contacts = state.size().contacts, "restored a checkpoint");
                    return Ok(Loaded { state: Some(state), damaged });
                }
                Err(error @ RestoreError::Damaged(_)) => {
                    warn!(
                        file = name,
                        "{error}; falling back to the checkpoint before it, or to the log"
                    );
                    self.0
                        .rename(name, DAMAGED)
                        .with_context(|| format!("cannot set {name} aside"))?;
                    damaged += 1;
                }
                Err(error) => return Err(error).context(format!("cannot use {name}")),
            }
        }
        Ok(Loaded { state: None, damaged })
    }

    pub fn save(&mut self, bytes: &[u8]) -> io::Result<()> {
        let older = self.checkpoints()?;
        let name =
            format!("checkpoint-{:012}", older.last().map_or(0, |last| last.0).saturating_add(1));
        if let Err(error) = self.0.write(UNFINISHED, bytes) {
            // Give a full disk its space back. If that fails too, the next write replaces the file.
            _ = self.0.remove(UNFINISHED);
            return Err(error);
        }
        self.0.rename(UNFINISHED, &name)?;
        self.0.sync()?;
        older.iter().rev().skip(KEPT - 1).try_for_each(|(_, name)| self.0.remove(name))
    }

    /// Their numbers and names, oldest first.
    fn checkpoints(&self) -> io::Result<Vec<(u64, String)>> {
        let numbered = |name: String| Some((name.strip_prefix("checkpoint-")?.parse().ok()?, name));
        let mut checkpoints: Vec<_> = self.0.list()?.into_iter().filter_map(numbered).collect();
        checkpoints.sort_unstable();
        Ok(checkpoints)
    }
}
