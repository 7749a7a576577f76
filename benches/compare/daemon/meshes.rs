//! How fast payments become queryable, alone and while the daemon does other things.

use std::sync::atomic::{AtomicBool, Ordering};

use timereach::proto::{EarliestArrivalRequest, Event, Freshness, Op};

use super::log::{Broker, Log};
use super::{catch_up, rate, request, runtime, spread_until, waits};
use crate::measure::{SCALE, timed};
use crate::memory::resident_bytes;
use crate::meshes::sets::{Set, payments};
use crate::report::{Goal, Report, duration, percent};
use crate::support::{Daemon, Scratch, checkpoints, wait_until};
use crate::workload::Hop;

const STORED: usize = 10_000_000 / SCALE;
/// How many more come in each case.
const LATER: usize = 600_000 / SCALE;
const CASES: usize = 7;

pub fn meshes(report: &mut Report) {
    let set = Set::new(payments(STORED + (CASES + 1) * LATER, STORED / 10));
    let (stored, later) = set.hops.split_at(STORED);
    let (broker, scratch) = (Broker::start(), Scratch::new());
    let mut log = Log::new(&broker, stored);
    let mut later = later.chunks(LATER);
    let topic = log.topic.flags.clone();
    let flags = |interval| {
        format!("{topic} --data-dir {} --checkpoint-interval {interval}", scratch.path(""))
    };

    let bare = timed(|| log.read_bare(STORED));
    let (daemon, replay) = catch_up(&flags("1h"), STORED);
    let memory = resident_bytes(&daemon.id().to_string());
    daemon.stop();
    let bytes = checkpoints(&scratch.path(""))[0].metadata().unwrap().len();
    let (daemon, restore) = catch_up(&(flags("1h") + " --max-search-time 1m"), 0);
    let writes = waits::writes(&daemon, &mut log, &set.asks(), stored[STORED - 1].arrival);
    report.table(
        "10M payments in the daemon",
        "From start-up until ready. The partitions are read side by side, so the payments come \
         out of order.",
        &["Set", "Daemon", "Bare loop", "Restore", "Checkpoint", "Daemon's memory"],
    );
    let rates = [replay, bare].map(|seconds| rate(STORED as f64 / seconds));
    let megabytes = [bytes as f64, memory].map(|bytes| format!("{:.0} MB", bytes / 1e6));
    report.row("payments, 10M", rates.into_iter().chain([duration(restore)]).chain(megabytes));
    report.target(
        "payments, 10M: Kafka to queryable, against a bare loop",
        Goal::Share(0.4),
        bare / replay,
    );

    // Each case comes between two with nothing else to do.
    let mut take = |daemon: &Daemon, first: Option<Event>| {
        ingest(daemon, &mut log, first, later.next().unwrap())
    };
    let before = take(&daemon, None);
    let is_done = AtomicBool::new(false);
    let with_spreads = std::thread::scope(|scope| {
        scope.spawn(|| spread_until(&daemon.grpc, &set.asks(), &is_done));
        wait_until("a spread is under way", || SCALE > 1 || daemon.metric("long_searches") > 0.0);
        let seconds = take(&daemon, None);
        is_done.store(true, Ordering::Relaxed);
        seconds
    });
    let between = take(&daemon, None);
    let expire = Event {
        op: Op::Expire.into(),
        departure: Some(stored[LATER].departure),
        ..Event::default()
    };
    let contacts = daemon.metric("contacts");
    let expiring =
        take(&daemon, Some(expire)) + timed(|| daemon.wait_for_metric("contacts", contacts));
    let after = take(&daemon, None);
    daemon.stop();
    let daemon = Daemon::ready(&flags("1ms"));
    // The first change is what begins them.
    take(&daemon, None);
    let saving = take(&daemon, None);
    wait_until("a checkpoint is written", || {
        daemon.metric(r#"checkpoints_total{outcome="written""#) > 0.0
    });

    report.table(
        "Ingest on 10M payments",
        "600,000 more reach a ready daemon at once, and are timed until they are queryable.",
        &["While", "Rate", "Alone", "Share"],
    );
    for (name, seconds, alone, least) in [
        ("one client asks spreads without pause", with_spreads, before.midpoint(between), 0.5),
        ("as many expire", expiring, between.midpoint(after), 0.7),
        ("checkpoints are written back to back", saving, between.midpoint(after), 0.7),
    ] {
        let rates = [seconds, alone].map(|seconds| rate(LATER as f64 / seconds));
        report.row(name, rates.into_iter().chain([percent(alone / seconds)]));
        report.target(
            &format!("payments, 10M: ingest while {name}, against alone"),
            Goal::Share(least),
            alone / seconds,
        );
    }
    waits::waits(report, writes);
}

/// How long it takes until these are queryable.
fn ingest(daemon: &Daemon, log: &mut Log, first: Option<Event>, hops: &[Hop]) -> f64 {
    let (runtime, requests) = (runtime(), log.encode_in_full_batches(hops));
    let (mut client, last) = (runtime.block_on(daemon.client()), hops[hops.len() - 1]);
    let ask = crate::workload::Ask {
        source: last.source,
        target: last.target,
        depart_from: last.departure,
        arrive_by: last.arrival,
    };
    let freshness = Some(Freshness { latest: true, ..Freshness::default() });
    timed(|| {
        first.inspect(|event| log.send(event));
        requests.iter().for_each(|request| log.wire.send(request));
        let reply = runtime.block_on(
            client.earliest_arrival(EarliestArrivalRequest { freshness, ..request(&ask) }),
        );
        assert_eq!(reply.unwrap().into_inner().arrival, Some(last.arrival));
    })
}
