//! Options that several subcommands have.

mod choices;
mod file;
mod group;
mod kafka;
mod mapping;
mod schema;
mod server;
mod time;

pub use file::FileArgs;
pub use group::{GroupArgs, group_name};
pub use kafka::KafkaArgs;
use mapping::MappingArgs;
pub use schema::SchemaArgs;
pub use server::{Connection, ServerArgs};
pub use time::TimeArgs;

use std::path::Path;
use std::time::Duration;

use anyhow::Context;

use crate::event::{Invalid, check_name};
use crate::service::Token;

pub const DEFAULT_LISTEN: &str = "127.0.0.1:50051";
pub const DEFAULT_METRICS_LISTEN: &str = "127.0.0.1:9464";

pub fn duration(text: &str) -> Result<Duration, &'static str> {
    match crate::event::parse_duration(text) {
        Ok(duration) if !duration.is_zero() => Ok(duration),
        _ => Err("expected a positive duration with a unit, like 500ms, 30s or 14d"),
    }
}

pub fn graph(text: &str) -> Result<String, Invalid> {
    check_name("graph", text).map(|()| text.to_owned())
}

/// The content of the file that `flag` names.
pub fn read(flag: &str, path: &Path) -> anyhow::Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {flag} {path:?}"))
}

pub fn token(path: Option<&Path>) -> anyhow::Result<Option<Token>> {
    let token = |path| {
        Token::new(&read("--token-file", path)?)
            .with_context(|| format!("in --token-file {path:?}"))
    };
    path.map(token).transpose()
}
