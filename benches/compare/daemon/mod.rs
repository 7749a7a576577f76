//! The real binary, reading from librdkafka's cluster in this process and asked over loopback.

mod formats;
mod ingest;
mod log;
mod queries;

pub use formats::formats;
pub use ingest::{ingest, watches};
pub use queries::{calls, load};

use timereach::proto::EarliestArrivalRequest;
use tokio::runtime::{Builder, Runtime};

use crate::support::Daemon;
use crate::workload::Ask;

/// A daemon that is ready after `count` events, and how long that took it.
fn catch_up(flags: &str, count: usize) -> (Daemon, f64) {
    let daemon = Daemon::ready(flags);
    assert_eq!(
        (daemon.metric("events_applied_total"), daemon.metric("history_gap")),
        (count as f64, 0.0)
    );
    let seconds = daemon.metric("catch_up_seconds");
    (daemon, seconds)
}

fn rate(per_second: f64) -> String {
    format!("{:.0}k/s", per_second / 1e3)
}

fn request(ask: &Ask) -> EarliestArrivalRequest {
    EarliestArrivalRequest {
        source: ask.source.to_string(),
        target: ask.target.to_string(),
        depart_from: Some(ask.depart_from),
        ..Default::default()
    }
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}
