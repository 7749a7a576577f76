//! How fast records become queryable.

use futures_util::StreamExt;
use futures_util::future::join_all;
use timereach::proto::{EarliestArrivalRequest, Freshness, Query, WatchRequest, query};

use super::log::{Broker, Log, PARTITIONS};
use super::{catch_up, rate, request, runtime};
use crate::measure::{Pair, SCALE, timed};
use crate::report::{Goal, Report, duration, percent};
use crate::trees::{deep_line, shallow_tree};
use crate::workload::{Latency, Shape, Workload};

pub fn ingest(report: &mut Report) {
    report.table(
        "Kafka to queryable",
        "Protobuf records that are already in the topic, from start-up until ready. The last \
         column is the broker's CPU time during the bare loop.",
        &["Tree", "Partitions", "Daemon", "Bare loop", "Share", "Broker busy"],
    );
    let broker = Broker::start();
    for (name, workload, least) in
        [("Shallow tree", shallow_tree(), 0.7), ("Deep line", deep_line(), 0.35)]
    {
        let (log, count) = (Log::new(&broker, &workload.hops), workload.hops.len());
        let mut busy = 0.0;
        let bare = || {
            let (before, seconds) = (broker.cpu_seconds(), timed(|| log.read_bare(count)));
            busy = (broker.cpu_seconds() - before) / seconds;
            seconds
        };
        let pair = Pair::of(|| catch_up(&log.topic.flags, count).1, bare);
        let rates = [pair.0, pair.1].map(|seconds| rate(count as f64 / seconds));
        report.row(
            name,
            [PARTITIONS.to_string()]
                .into_iter()
                .chain(rates)
                .chain([pair.speedup(), busy].map(percent)),
        );
        report.target(
            &format!("{name}: Kafka to queryable, against a bare loop"),
            Goal::Share(least),
            pair.speedup(),
        );
    }
}

pub fn watches(report: &mut Report) {
    const WATCHES: usize = 1000;
    let (workload, runtime) =
        (Workload::new(Shape::Random, 100_000 / SCALE, 20, Latency::Arbitrary), runtime());
    let ((stored, later), asks) =
        (workload.hops.split_at(1_000_000 / SCALE), workload.asks(WATCHES));
    let broker = Broker::start();
    // How long the later hops take, and how often each watch was asked meanwhile.
    let ingest_with = |watches: usize| {
        let mut log = Log::new(&broker, stored);
        let ((daemon, _), requests) =
            (catch_up(&log.topic.flags, stored.len()), log.encode_in_full_batches(later));
        let mut client = runtime.block_on(daemon.client());
        runtime.block_on(join_all(asks[..watches].iter().map(async |ask| {
            let query = Some(Query { kind: Some(query::Kind::EarliestArrival(request(ask))) });
            let answers = client.clone().watch(WatchRequest { query, ..Default::default() }).await;
            tokio::spawn(answers.unwrap().into_inner().count());
        })));
        let freshness = Some(Freshness { latest: true, ..Freshness::default() });
        let seconds = timed(|| {
            requests.iter().for_each(|request| log.wire.send(request));
            let last = EarliestArrivalRequest { freshness, ..request(&asks[0]) };
            runtime.block_on(client.earliest_arrival(last)).unwrap();
        });
        assert_eq!(daemon.metric("watches"), watches as f64);
        (seconds, daemon.metric("watch_evaluations_total") / WATCHES as f64)
    };
    let mut interval = 0.0;
    let watched = || {
        let (seconds, turns) = ingest_with(WATCHES);
        interval = seconds / turns;
        seconds
    };
    let pair = Pair::of(watched, || ingest_with(0).0);
    report.table(
        "Watches",
        "3M records that reach a ready daemon at once, until they are queryable.",
        &["Tree", "With 1,000 watches", "With none", "Share", "A watch is asked every"],
    );
    let rates = [pair.0, pair.1].map(|seconds| rate(later.len() as f64 / seconds));
    report.row(
        "Shallow tree",
        rates.into_iter().chain([percent(pair.speedup()), duration(interval)]),
    );
}
