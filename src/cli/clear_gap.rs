//! `timereach clear-gap`
//!
//! This is a command and not a flag of `serve`, since a flag that stays in a deployment would clear
//! every later gap too.

use std::path::PathBuf;

use tracing::info;

use crate::state::checkpoint::Folder;

/// Clear history_gap, once the lost records no longer matter
#[derive(clap::Args)]
#[command(after_help = "Example:\n  timereach clear-gap --data-dir data")]
pub struct ClearGap {
    /// The daemon's data folder. The daemon may be running or not
    #[arg(long, value_name = "DIR", env = "TIMEREACH_DATA_DIR")]
    data_dir: PathBuf,
}

impl ClearGap {
    pub fn run(self) -> anyhow::Result<()> {
        Folder::request_clear_gap(&self.data_dir)?;
        info!("the daemon will clear history_gap within a second, or when it next starts");
        Ok(())
    }
}
