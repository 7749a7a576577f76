//! The real binary, reading from Apache Kafka and asked over loopback.

mod formats;
mod ingest;
mod log;
mod meshes;
mod queries;
mod waits;

pub use formats::formats;
pub use ingest::{ingest, watches};
pub use log::Broker;
pub use meshes::meshes;
pub use queries::{calls, load};

use std::sync::atomic::{AtomicBool, Ordering};

use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use timereach::proto::{EarliestArrivalRequest, SpreadRequest};
use tokio::runtime::{Builder, Runtime};

use crate::measure::SCALE;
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

/// Asks one spread after the other, and reads each to its end.
fn spread_until(address: &str, asks: &[Ask], is_done: &AtomicBool) {
    runtime().block_on(async {
        let mut client =
            ReachabilityServiceClient::connect(format!("http://{address}")).await.unwrap();
        // The busiest accounts are sure to be known, and reach the most.
        for (seed, ask) in
            asks.iter().cycle().take_while(|_| !is_done.load(Ordering::Relaxed)).enumerate()
        {
            let (seeds, depart_from) =
                (vec![(seed % (1000 / SCALE)).to_string()], Some(ask.depart_from));
            let request = SpreadRequest {
                seeds,
                depart_from,
                arrive_by: Some(ask.arrive_by),
                ..Default::default()
            };
            let mut hops = client.spread(request).await.unwrap().into_inner();
            while hops.message().await.unwrap().is_some() {}
        }
    });
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}
