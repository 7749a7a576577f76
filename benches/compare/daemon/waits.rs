//! The longest that the writer waits for searches, and that a quick query waits for an update.

use std::fmt::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use timereach::proto::{
    BatchRequest, EarliestArrivalRequest, Event, Freshness, Query, StatusRequest, query,
};

use super::log::Log;
use super::{request, runtime, spread_until};
use crate::measure::{SCALE, percentiles, timed};
use crate::report::{Goal, Report, duration};
use crate::support::{Daemon, Scratch, append, wait_until};
use crate::trees::deep_line;
use crate::workload::{Ask, Hop};

/// `writes` are the times from [`writes`].
pub fn waits(report: &mut Report, [beside_spreads, beside_batches]: [Vec<f64>; 2]) {
    report.table(
        "Waits",
        "One call every few milliseconds. A write is timed until it is queryable, so it includes the \
         broker and a round trip.",
        &["Call, and what else goes on", "Count", "p50", "p99", "Worst"],
    );
    for (name, times) in [
        ("A write on 10M payments, beside spreads", beside_spreads),
        ("A write on 10M payments, beside batches of 1,000", beside_batches),
        ("A quick query on the deep line, while it closes into a ring and opens again", ring()),
    ] {
        let (count, times) = (times.len(), percentiles(times));
        report.row(name, [count.to_string()].into_iter().chain(times.map(duration)));
        report.target(&format!("{name}: the longest wait"), Goal::Seconds(0.05), times[2]);
    }
}

/// Times writes that come after `end`, beside spreads and then beside batches.
pub fn writes(daemon: &Daemon, log: &mut Log, asks: &[Ask], end: i64) -> [Vec<f64>; 2] {
    let (runtime, mut times) = (runtime(), end..);
    let mut client = runtime.block_on(daemon.client());
    let status = runtime.block_on(client.status(StatusRequest::default())).unwrap().into_inner();
    let mut offset = status.position.unwrap().offsets[&0];
    let mut write = |time| {
        std::thread::sleep(Duration::from_millis(5));
        let ask = request(&Ask { source: 1, target: 2, depart_from: time, arrive_by: time });
        let (source, target) = (ask.source.clone(), ask.target.clone());
        offset += 1;
        let freshness = Some(Freshness { offsets: [(0, offset)].into(), latest: false });
        timed(|| {
            log.send(&Event { source, target, departure: Some(time), ..Event::default() });
            let reply = runtime
                .block_on(client.earliest_arrival(EarliestArrivalRequest { freshness, ..ask }));
            assert_eq!(reply.unwrap().into_inner().arrival, Some(time));
        })
    };
    [spread_until, batch_until].map(|ask_until| {
        let (is_done, address) = (AtomicBool::new(false), &daemon.grpc);
        std::thread::scope(|scope| {
            scope.spawn(|| ask_until(address, asks, &is_done));
            let waits = times.by_ref().take(300).map(&mut write).collect();
            is_done.store(true, Ordering::Relaxed);
            waits
        })
    })
}

fn batch_until(address: &str, asks: &[Ask], is_done: &AtomicBool) {
    let query = |ask| Query { kind: Some(query::Kind::EarliestArrival(request(ask))) };
    let batch = BatchRequest {
        queries: asks.iter().cycle().take(1000).map(query).collect(),
        ..Default::default()
    };
    runtime().block_on(async {
        let mut client =
            ReachabilityServiceClient::connect(format!("http://{address}")).await.unwrap();
        while !is_done.load(Ordering::Relaxed) {
            client.batch(batch.clone()).await.unwrap();
        }
    });
}

fn ring() -> Vec<f64> {
    let (scratch, mut rows) = (Scratch::new(), "op,source,target,departure,arrival\n".to_owned());
    for Hop { source, target, departure, arrival } in deep_line().hops {
        _ = writeln!(rows, ",{source},{target},{departure},{arrival}");
    }
    let (file, is_done) = (scratch.write("events.csv", rows), AtomicBool::new(false));
    let daemon = Daemon::ready(&format!("--file {file} --follow --directed"));
    let runtime = runtime();
    let mut client = runtime.block_on(daemon.client());
    let mut mesh_edges = || {
        runtime.block_on(client.status(StatusRequest::default())).unwrap().into_inner().mesh_edges
    };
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
        let last = 100_000 / SCALE as u64;
        for (op, edges) in [("link", last + 1), ("cut", 0)] {
            append(&file, &format!("{op},0,{last},,\n"));
            wait_until("the ring has changed", || mesh_edges() == edges);
        }
        // The index is built last, and this is applied after that.
        append(&file, "add_vertex,last,,,\n");
        daemon.ask("ea last last --depart-from 0");
        is_done.store(true, Ordering::Relaxed);
        asking.join().unwrap()
    })
}
