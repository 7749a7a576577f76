//! `timereach clear-gap`
//!
//! This is a command and not a flag of `serve`, since a flag that stays in a deployment would clear
//! every later gap too.

use std::path::PathBuf;

use tracing::info;

use super::Usage;
use super::options::group_name;
use crate::source::kafka::check_topic;
use crate::state::checkpoint::{Bucket, Folder};

/// Clear history_gap, once the lost records no longer matter
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  timereach clear-gap --data-dir data
  timereach clear-gap --checkpoint-store s3://bucket/timereach --topic contacts --group main --partition 3")]
pub struct ClearGap {
    /// The daemon's data folder. The daemon may be running or not
    #[arg(long, value_name = "DIR", env = "TIMEREACH_DATA_DIR")]
    data_dir: Option<PathBuf>,
    /// Or a group's store
    #[arg(long, value_name = "URL", env = "TIMEREACH_CHECKPOINT_STORE", requires_all = ["topic", "group"])]
    checkpoint_store: Option<String>,
    /// The group's topic
    #[arg(long, env = "TIMEREACH_TOPIC", value_parser = check_topic)]
    topic: Option<String>,
    /// The group's name
    #[arg(long, value_name = "NAME", env = "TIMEREACH_GROUP", value_parser = group_name)]
    group: Option<String>,
    /// Only this partition of the group's
    #[arg(long, value_name = "N", requires = "checkpoint_store")]
    partition: Option<i32>,
}

impl ClearGap {
    pub fn run(self) -> anyhow::Result<()> {
        match (self.data_dir, self.checkpoint_store.zip(self.topic.zip(self.group))) {
            (Some(folder), None) => {
                Folder::request_clear_gap(&folder)?;
                info!("the daemon will clear history_gap within a second, or when it next starts");
            }
            (None, Some((url, (topic, group)))) => {
                Bucket::open(&url, &topic, &group)?.request_clear_gap(self.partition)?;
                info!("each owner will clear history_gap within ten seconds, or once it is ready");
            }
            _ => Err(Usage("give either --data-dir or --checkpoint-store".to_owned()))?,
        }
        Ok(())
    }
}
