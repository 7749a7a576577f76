//! The real binary, reading from librdkafka's cluster in this process and asked over loopback.

use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use prost::Message as _;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{BaseRecord, DefaultProducerContext, Producer, ThreadedProducer};
use rdkafka::{Message, Offset, TopicPartitionList};
use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use timereach::proto::{EarliestArrivalRequest, Event};
use tokio::runtime::{Builder, Runtime};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::contestants::{Contestant, Walk};
use crate::measure::{Pair, percentiles, timed};
use crate::memory::resident_bytes;
use crate::report::{Goal, Report, duration, percent, times};
use crate::support::{Daemon, Mock, Scratch, TIMEOUT, Topic, checkpoints};
use crate::trees::{ASKS, deep_line, shallow_tree};
use crate::workload::{Ask, Hop, Kind, Latency, Shape, Workload};

/// The cluster keeps 5 MiB of a partition.
const RECORDS_PER_PARTITION: usize = 80_000;

/// A topic that holds some hops.
struct Log {
    topic: Topic,
    partitions: i32,
    producer: ThreadedProducer<DefaultProducerContext>,
    _cluster: Mock,
}

impl Log {
    fn new(hops: &[Hop]) -> Self {
        let (cluster, partitions) =
            (Mock::new(), hops.len().div_ceil(RECORDS_PER_PARTITION) as i32);
        let topic = cluster.topic("events", partitions);
        let filler = topic
            .config()
            .set("linger.ms", "1000")
            .set("queue.buffering.max.messages", "1000000")
            .create()
            .unwrap();
        let mut log = Self { producer: filler, topic, partitions, _cluster: cluster };
        send(&log.producer, hops);
        log.producer.flush(TIMEOUT).unwrap();
        log.producer = log.topic.config().set("linger.ms", "20").create().unwrap();
        log
    }

    /// The baseline: polls and decodes `count` records, with the daemon's settings, and nothing
    /// else.
    fn read_bare(&self, count: usize) {
        let mut config = self.topic.config();
        config.set("group.id", "bare").set("enable.auto.commit", "false").set("check.crcs", "true");
        let consumer: BaseConsumer = config
            .set("fetch.queue.backoff.ms", "10")
            .set("fetch.wait.max.ms", "100")
            .create()
            .unwrap();
        let mut partitions = TopicPartitionList::new();
        (0..self.partitions).for_each(|id| {
            partitions.add_partition_offset("events", id, Offset::Offset(0)).unwrap()
        });
        consumer.assign(&partitions).unwrap();
        for message in consumer.iter().take(count) {
            black_box(Event::decode(message.unwrap().payload().unwrap()).unwrap());
        }
        // Closing it would be timed too.
        std::thread::spawn(move || drop(consumer));
    }
}

fn send(producer: &ThreadedProducer<DefaultProducerContext>, hops: &[Hop]) {
    for hop in hops {
        let (source, target) = (hop.source.to_string(), hop.target.to_string());
        let key = format!("{}|{}", hop.source.min(hop.target), hop.source.max(hop.target));
        let event = Event {
            source,
            target,
            departure: Some(hop.departure),
            arrival: Some(hop.arrival),
            directed: true,
            ..Event::default()
        };
        let value = event.encode_to_vec();
        while producer.send(BaseRecord::to("events").key(&key).payload(&value)).is_err() {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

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

/// The CPU time that the cluster's own thread has used.
fn broker_seconds() -> f64 {
    let threads = std::fs::read_dir("/proc/self/task")
        .unwrap()
        .filter_map(|thread| Some(thread.ok()?.path()));
    let brokers = threads.filter(|thread| {
        std::fs::read_to_string(thread.join("comm")).is_ok_and(|name| name.contains("mock"))
    });
    let nanoseconds = |thread: std::path::PathBuf| {
        std::fs::read_to_string(thread.join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<f64>()
            .ok()
    };
    brokers.filter_map(nanoseconds).reduce(|a, b| a + b).expect("the cluster has a thread") / 1e9
}

fn rate(per_second: f64) -> String {
    format!("{:.0}k/s", per_second / 1e3)
}

pub fn ingest(report: &mut Report) {
    report.table(
        "Kafka to queryable",
        "Protobuf records that are already in the topic, from start-up until ready. The last \
         column is the broker's CPU time during the bare loop.",
        &["Tree", "Partitions", "Daemon", "Bare loop", "Share", "Broker busy"],
    );
    for (name, workload, least) in
        [("Shallow tree", shallow_tree(), 0.7), ("Deep line", deep_line(), 0.35)]
    {
        let (log, count) = (Log::new(&workload.hops), workload.hops.len());
        let mut busy = 0.0;
        let bare = || {
            let (before, seconds) = (broker_seconds(), timed(|| log.read_bare(count)));
            busy = (broker_seconds() - before) / seconds;
            seconds
        };
        let pair = Pair::of(|| catch_up(&log.topic.flags, count).1, bare);
        let rates = [pair.0, pair.1].map(|seconds| rate(count as f64 / seconds));
        report.row(
            name,
            [log.partitions.to_string()]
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

pub fn calls(report: &mut Report) {
    const CALLERS: usize = 32;
    const CALLS: usize = 16_000;
    let (workload, runtime) = (shallow_tree(), runtime());
    let (log, walk, asks) =
        (Log::new(&workload.hops), Walk::new(&workload).with(&workload.hops), workload.asks(CALLS));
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
/// health checks in between. Those take no lock, so they show what the scheduler alone adds.
fn latencies(
    daemon: &Daemon,
    asks: &[Ask],
    log: &Log,
    hops: &mut &[Hop],
    per_second: f64,
) -> [f64; 4] {
    let (runtime, is_over, start) = (runtime(), AtomicBool::new(false), Instant::now());
    let mut client = runtime.block_on(daemon.client());
    let mut health = HealthClient::new(runtime.block_on(daemon.channel()));
    let (producer, mut times, mut checks) = (&log.producer, Vec::new(), Vec::new());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut sent = 0;
            while !is_over.load(Ordering::Relaxed) {
                let due = (start.elapsed().as_secs_f64() * per_second) as usize;
                send(producer, hops.split_off(..due - sent).expect("there are hops enough"));
                sent = due;
                std::thread::sleep(Duration::from_millis(1));
            }
        });
        for ask in asks.iter().take_while(|_| start.elapsed() < Duration::from_secs(5)) {
            times.push(timed(|| {
                _ = runtime.block_on(client.earliest_arrival(request(ask))).unwrap()
            }));
            std::thread::sleep(Duration::from_millis(1));
            checks.push(timed(|| {
                _ = runtime.block_on(health.check(HealthCheckRequest::default())).unwrap()
            }));
            std::thread::sleep(Duration::from_millis(1));
        }
        is_over.store(true, Ordering::Relaxed);
    });
    log.producer.flush(TIMEOUT).unwrap();
    let [p50, p99, worst] = percentiles(times);
    [p50, p99, worst, percentiles(checks)[1]]
}

pub fn load(report: &mut Report) {
    const STORED: usize = 10_000_000;
    let mut rows = Vec::new();
    report.table(
        "10M contacts",
        "From start-up until ready.",
        &["Tree", "Replay", "Restore", "Ratio", "Checkpoint", "Daemon's memory"],
    );
    for (name, shape) in [("Shallow tree", Shape::Random), ("Deep line", Shape::Line)] {
        let (workload, scratch) =
            (Workload::new(shape, 100_000, 110, Latency::Arbitrary), Scratch::new());
        let ((stored, mut later), asks) = (workload.hops.split_at(STORED), workload.asks(ASKS));
        let log = Log::new(stored);
        let flags = |interval| {
            format!(
                "{} --data-dir {} --checkpoint-interval {interval}",
                log.topic.flags,
                scratch.path("")
            )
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
        let idle = latencies(&daemon, &asks, &log, &mut later, 0.0);
        let busy = latencies(&daemon, &asks, &log, &mut later, half);
        daemon.stop();
        let daemon = Daemon::ready(&flags("1ms"));
        let saving = latencies(&daemon, &asks, &log, &mut later, half);
        assert!(daemon.metric(r#"checkpoints_total{outcome="written""#) > 0.0);
        rows.push((format!("{name}, idle"), idle));
        for (when, found) in [
            ("at half of peak ingest", busy),
            ("at half of peak ingest, with checkpoints back to back", saving),
        ] {
            report.target(
                &format!("{name}: query p99 {when}, against idle"),
                Goal::Slowdown(5.0),
                found[1] / idle[1],
            );
            rows.push((format!("{name}, {when} ({})", rate(half)), found));
        }
    }
    report.table(
        "Queries under load",
        "One call at a time for five seconds, with a millisecond's pause after each. Peak \
         ingest is the rate of the replay.",
        &["While", "p50", "p99", "Worst", "Health check's p99"],
    );
    rows.into_iter().for_each(|(name, found)| report.row(&name, found.map(duration)));
}
