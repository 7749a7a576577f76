//! How fast calls are answered: many at once, and one at a time while the daemon is busy.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use timereach::proto::EarliestArrivalRequest;
use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::log::{Broker, Log};
use super::{catch_up, rate, request, runtime};
use crate::contestants::{Contestant, Walk};
use crate::measure::{Pair, SCALE, percentiles, timed};
use crate::memory::resident_bytes;
use crate::report::{Goal, Report, duration, percent, times};
use crate::support::{Daemon, Scratch, checkpoints};
use crate::trees::{ASKS, shallow_tree};
use crate::workload::{Ask, Hop, Kind, Latency, Shape, Workload};

pub fn calls(report: &mut Report) {
    const CALLERS: usize = 32;
    const CALLS: usize = 16_000;
    let (workload, runtime) = (shallow_tree(), runtime());
    let broker = Broker::start();
    let (log, walk, asks) = (
        Log::new(&broker, &workload.hops),
        Walk::new(&workload).with(&workload.hops),
        workload.asks(CALLS),
    );
    let asks: Vec<_> =
        asks.iter().map(|ask| (request(ask), walk.answer(Kind::Earliest, *ask))).collect();
    let (daemon, _) = catch_up(&log.topic.flags, workload.hops.len());
    let channel = runtime.block_on(daemon.channel());
    let query = async |asks: &[(EarliestArrivalRequest, Option<i64>)]| {
        let mut client = ReachabilityServiceClient::new(channel.clone());
        for (request, expected) in asks {
            assert_eq!(
                client.earliest_arrival(request.clone()).await.unwrap().into_inner().arrival,
                *expected
            );
        }
    };
    let check = async |_| {
        let mut client = HealthClient::new(channel.clone());
        for _ in 0..CALLS / CALLERS {
            client.check(HealthCheckRequest::default()).await.unwrap();
        }
    };
    let pair = Pair::of(
        || timed(|| _ = runtime.block_on(join_all(asks.chunks(CALLS / CALLERS).map(&query)))),
        || timed(|| _ = runtime.block_on(join_all((0..CALLERS).map(&check)))),
    );
    report.table(
        "Unary calls",
        "32 at a time on one connection.",
        &["Tree", "EarliestArrival", "Health check"],
    );
    report.row("Shallow tree", [pair.0, pair.1].map(|seconds| rate(CALLS as f64 / seconds)));
    report.target("Unary query rate, against the health check's", Goal::Share(0.8), pair.speedup());
}

/// The percentiles of a few seconds' queries while `hops` are sent at `per_second`, and the p99 of
/// health checks in between. Those take no lock, so they show what the scheduler alone adds. Also
/// the rate at which the daemon applied the hops.
fn latencies(
    daemon: &Daemon,
    asks: &[Ask],
    log: &mut Log,
    hops: &mut &[Hop],
    per_second: f64,
) -> ([f64; 4], f64) {
    const TICK: Duration = Duration::from_millis(20);
    const TICKS: u32 = if SCALE == 1 { 250 } else { 10 };
    let per_tick = (per_second * TICK.as_secs_f64()) as usize;
    // One partition at a time, as a producer's sticky partitioner would write them.
    let requests = (0..TICKS).filter(|_| per_tick > 0).map(|tick| {
        log.encode(hops.split_off(..per_tick).expect("there are hops enough"), |_| tick)
    });
    let requests: Vec<_> = requests.collect();
    let runtime = runtime();
    let mut client = runtime.block_on(daemon.client());
    let mut health = HealthClient::new(runtime.block_on(daemon.channel()));
    let applied = daemon.metric("events_applied_total");
    let (start, mut times, mut checks) = (Instant::now(), Vec::new(), Vec::new());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for (tick, request) in (0..).zip(&requests) {
                std::thread::sleep((TICK * tick).saturating_sub(start.elapsed()));
                log.wire.send(request);
            }
        });
        for ask in asks.iter().take_while(|_| start.elapsed() < TICK * TICKS) {
            times.push(timed(|| {
                _ = runtime.block_on(client.earliest_arrival(request(ask))).unwrap()
            }));
            std::thread::sleep(Duration::from_millis(1));
            checks.push(timed(|| {
                _ = runtime.block_on(health.check(HealthCheckRequest::default())).unwrap()
            }));
            std::thread::sleep(Duration::from_millis(1));
        }
    });
    let applied = (daemon.metric("events_applied_total") - applied) / start.elapsed().as_secs_f64();
    let [p50, p99, worst] = percentiles(times);
    ([p50, p99, worst, percentiles(checks)[1]], applied)
}

pub fn load(report: &mut Report) {
    const STORED: usize = 10_000_000 / SCALE;
    let broker = Broker::start();
    let mut rows = Vec::new();
    report.table(
        "10M contacts",
        "From start-up until ready.",
        &["Tree", "Replay", "Restore", "Ratio", "Checkpoint", "Daemon's memory"],
    );
    for (name, shape) in [("Shallow tree", Shape::Random), ("Deep line", Shape::Line)] {
        let (workload, scratch) =
            (Workload::new(shape, 100_000 / SCALE, 110, Latency::Arbitrary), Scratch::new());
        let ((stored, mut later), asks) = (workload.hops.split_at(STORED), workload.asks(ASKS));
        let mut log = Log::new(&broker, stored);
        let topic = log.topic.flags.clone();
        let flags = |interval| {
            format!("{topic} --data-dir {} --checkpoint-interval {interval}", scratch.path(""))
        };
        let (daemon, replay) = catch_up(&flags("1h"), STORED);
        let (memory, contacts) =
            (resident_bytes(&daemon.id().to_string()), daemon.metric("contacts"));
        daemon.stop();
        let bytes = checkpoints(&scratch.path(""))[0].metadata().unwrap().len();
        let (daemon, restore) = catch_up(&flags("1h"), 0);
        assert_eq!(daemon.metric("contacts"), contacts);
        let megabytes = [bytes as f64, memory].map(|bytes| format!("{:.0} MB", bytes / 1e6));
        report.row(
            name,
            [duration(replay), duration(restore), times(replay / restore)]
                .into_iter()
                .chain(megabytes),
        );
        report.target(
            &format!("{name}: restore of 10M contacts, against a replay"),
            Goal::Speedup(3.0),
            replay / restore,
        );

        let half = STORED as f64 / replay / 2.0;
        let idle = latencies(&daemon, &asks, &mut log, &mut later, 0.0);
        let busy = latencies(&daemon, &asks, &mut log, &mut later, half);
        daemon.stop();
        let daemon = Daemon::ready(&flags("1ms"));
        let saving = latencies(&daemon, &asks, &mut log, &mut later, half);
        assert!(daemon.metric(r#"checkpoints_total{outcome="written""#) > 0.0);
        rows.push((format!("{name}, idle"), idle));
        for (when, found) in [
            ("at half of peak ingest", busy),
            ("at half of peak ingest, with checkpoints back to back", saving),
        ] {
            let applied = found.1 / half;
            report.target_unless(
                (applied < 0.9).then(|| format!("only {} of that was applied", percent(applied))),
                &format!("{name}: query p99 {when}, against idle"),
                Goal::Slowdown(5.0),
                found.0[1] / idle.0[1],
            );
            rows.push((format!("{name}, {when} ({})", rate(half)), found));
        }
    }
    report.table(
        "Queries under load",
        "One call at a time for five seconds, with a millisecond's pause after each. Peak \
         ingest is the rate of the replay.",
        &["While", "Applied", "p50", "p99", "Worst", "Health check's p99"],
    );
    for (name, (times, applied)) in rows {
        report.row(&name, [rate(applied)].into_iter().chain(times.map(duration)));
    }
}
