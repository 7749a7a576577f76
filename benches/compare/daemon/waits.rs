//! The longest that the writer waits for searches, and that a quick query waits for an update.
//!
//! The daemon follows a file here, which a fresh query makes it read at once. So each time is a
//! wait plus a round trip, and no broker's polling is in it.

use std::fmt::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use timereach::proto::{
    BatchRequest, EarliestArrivalRequest, Freshness, Query, StatusRequest, query,
};

use super::{request, runtime, spread_until};
use crate::measure::{percentiles, timed};
use crate::meshes::sets::Set;
use crate::report::{Goal, Report, duration};
use crate::support::{Daemon, Scratch, append, wait_until};
use crate::trees::deep_line;
use crate::workload::{Ask, Hop};

pub fn waits(report: &mut Report) {
    report.table(
        "Waits",
        "Each is a call to a daemon that follows a file, one every few milliseconds.",
        &["Call, and what else goes on", "Count", "p50", "p99", "Worst"],
    );
    let mut row = |name: &str, times: Vec<f64>| {
        let (count, times) = (times.len(), percentiles(times));
        report.row(name, [count.to_string()].into_iter().chain(times.map(duration)));
        report.target(&format!("{name}: the longest wait"), Goal::Seconds(0.05), times[2]);
    };
    row("A write and a fresh query on 10M payments, beside spreads and batches of 1,000", writes());
    row("A quick query on the deep line, while it closes into a ring and opens again", queries());
}

fn follow(hops: &[Hop]) -> (Daemon, String, Scratch) {
    let (scratch, mut rows) = (Scratch::new(), "op,source,target,departure,arrival\n".to_owned());
    for Hop { source, target, departure, arrival } in hops {
        _ = writeln!(rows, ",{source},{target},{departure},{arrival}");
    }
    let file = scratch.write("events.csv", rows);
    (
        Daemon::ready(&format!("--file {file} --follow --directed --max-search-time 1m")),
        file,
        scratch,
    )
}

fn writes() -> Vec<f64> {
    let set = Set::named("payments, 10M").unwrap();
    let ((daemon, file, _scratch), asks, is_done) =
        (follow(&set.hops), set.asks(), AtomicBool::new(false));
    let (end, address) = (set.hops[set.hops.len() - 1].arrival, &daemon.grpc);
    let batches = || {
        let query = |ask| Query { kind: Some(query::Kind::EarliestArrival(request(ask))) };
        let batch = BatchRequest {
            queries: asks.iter().cycle().take(1000).map(query).collect(),
            freshness: None,
        };
        runtime().block_on(async {
            let mut client =
                ReachabilityServiceClient::connect(format!("http://{address}")).await.unwrap();
            while !is_done.load(Ordering::Relaxed) {
                client.batch(batch.clone()).await.unwrap();
            }
        });
    };
    let runtime = runtime();
    let mut client = runtime.block_on(daemon.client());
    let write = |time| {
        std::thread::sleep(Duration::from_millis(5));
        let ask = Ask { source: 1, target: 2, depart_from: time, arrive_by: time };
        let freshness = Some(Freshness { latest: true, ..Freshness::default() });
        timed(|| {
            append(&file, &format!(",1,2,{time},{time}\n"));
            let reply = runtime.block_on(
                client.earliest_arrival(EarliestArrivalRequest { freshness, ..request(&ask) }),
            );
            assert_eq!(reply.unwrap().into_inner().arrival, Some(time));
        })
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let half = AtomicBool::new(false);
            std::thread::scope(|scope| {
                scope.spawn(|| spread_until(address, &asks, &half));
                std::thread::sleep(Duration::from_secs(4));
                half.store(true, Ordering::Relaxed);
            });
            batches();
        });
        let times = (end..end + 800).map(write).collect();
        is_done.store(true, Ordering::Relaxed);
        times
    })
}

fn queries() -> Vec<f64> {
    let ((daemon, file, _scratch), is_done) = (follow(&deep_line().hops), AtomicBool::new(false));
    let runtime = runtime();
    let mut client = runtime.block_on(daemon.client());
    let mut mesh_edges =
        || runtime.block_on(client.status(StatusRequest {})).unwrap().into_inner().mesh_edges;
    let address = &daemon.grpc;
    std::thread::scope(|scope| {
        // From a vertex to itself, which needs the state and no search.
        let asking = scope.spawn(|| {
            let (runtime, mut times) = (super::runtime(), Vec::new());
            let mut client = runtime
                .block_on(ReachabilityServiceClient::connect(format!("http://{address}")))
                .unwrap();
            let ask = request(&Ask { source: 7, target: 7, depart_from: 0, arrive_by: 0 });
            while !is_done.load(Ordering::Relaxed) {
                times.push(timed(|| {
                    _ = runtime.block_on(client.earliest_arrival(ask.clone())).unwrap()
                }));
                std::thread::sleep(Duration::from_millis(2));
            }
            times
        });
        for (op, edges) in [("link", 100_001), ("cut", 0)] {
            append(&file, &format!("{op},0,100000,,\n"));
            wait_until("the ring has changed", || mesh_edges() == edges);
        }
        // The index is built last, and this is applied after that.
        append(&file, "add_vertex,last,,,\n");
        daemon.ask("ea last last --depart-from 0");
        is_done.store(true, Ordering::Relaxed);
        asking.join().unwrap()
    })
}
