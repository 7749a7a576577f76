//! Many graphs in a member of a group, against the same events as one graph in a daemon alone.
//!
//! Every topic has one partition, so that both have one writer.

use prost::Message;
use timereach::proto::reachability_service_client::ReachabilityServiceClient;
use timereach::proto::{EarliestArrivalRequest, Event, Freshness};
use tokio::runtime::{Builder, Runtime};
use tonic::transport::Channel;

use crate::daemon::Broker;
use crate::measure::{Pair, SCALE, timed};
use crate::memory::resident_bytes;
use crate::report::{Goal, Report, duration, percent, times};
use crate::support::{Daemon, Group, RecordBatch, Scratch, Topic, Wire, settle, wait_until};

const RECORDS_PER_BATCH: usize = 10_000 / SCALE;
const FLAGS: &str = "--checkpoint-interval 1h";

/// Random trees of the same size, whose contacts come in turn. No two have a vertex in common.
#[derive(Clone, Copy)]
struct Forest {
    graphs: usize,
    vertices: usize,
    contacts: usize,
}

struct Bench {
    topic: Topic,
    group: Group,
    runtime: Runtime,
}

impl Forest {
    fn records(self) -> usize {
        self.graphs * self.contacts
    }

    fn batches(self) -> Vec<RecordBatch> {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut batches = vec![RecordBatch::default(); self.records() / RECORDS_PER_BATCH];
        for step in 0..self.records() {
            let (graph, turn) = (step % self.graphs, step / self.graphs);
            let child =
                if turn < self.vertices - 1 { turn + 1 } else { rng.usize(1..self.vertices) };
            let parent = fastrand::Rng::with_seed(child as u64).usize(..child);
            let [source, target] = [parent, child].map(|v| (graph * self.vertices + v).to_string());
            let (graph, departure) = (format!("g{graph}"), Some(turn as i64));
            let event =
                Event { source, target, departure, directed: true, graph, ..Event::default() };
            batches[step / RECORDS_PER_BATCH].push(event.graph.as_bytes(), &event.encode_to_vec());
        }
        batches
    }
}

/// Of the first graph, which has the first vertices.
fn question(target: usize, offset: usize) -> EarliestArrivalRequest {
    let offsets = [(0, offset as i64)].into();
    EarliestArrivalRequest {
        graph: "g0".to_owned(),
        source: "0".to_owned(),
        target: target.to_string(),
        freshness: (offset > 0).then_some(Freshness { offsets, latest: false }),
        ..Default::default()
    }
}

impl Bench {
    fn new(broker: &Broker) -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let topic = broker.topic(1);
        // Each topic has a group of its own, or a member that was killed would hold up the next.
        let mut group = Group::new(&topic);
        group.flags += &format!(" --group {}", topic.name);
        Self { group, topic, runtime }
    }

    fn member(&self, flags: &str) -> Daemon {
        let member = self.group.member(flags);
        member.logged("the member is ready");
        member
    }

    /// How long it takes until the daemon has applied all of the forest.
    fn fill(&self, daemon: &Daemon, forest: Forest) -> f64 {
        let (mut wire, mut client) =
            (Wire::connect(&self.topic), self.runtime.block_on(daemon.client()));
        let requests: Vec<_> = forest.batches().into_iter().map(|it| wire.request(&[it])).collect();
        let seconds = timed(|| {
            requests.iter().for_each(|request| wire.send(request));
            self.runtime.block_on(client.earliest_arrival(question(1, forest.records()))).unwrap();
        });
        daemon.wait_for_metric("events_applied_total", forest.records() as f64);
        seconds
    }

    /// The time that the forest takes a fresh daemon, and the memory.
    fn cost(broker: &Broker, forest: Forest, is_member: bool) -> (f64, f64) {
        let bench = Self::new(broker);
        let daemon = if is_member {
            bench.member(FLAGS)
        } else {
            Daemon::ready(&format!("{} {FLAGS}", bench.topic.flags))
        };
        let resident = || resident_bytes(&daemon.id().to_string());
        let (before, seconds) = (resident(), bench.fill(&daemon, forest));
        assert_eq!(daemon.metric("graphs"), if is_member { forest.graphs as f64 } else { 0.0 });
        (seconds, resident() - before)
    }

    /// The mean time of a call, one at a time, and the answers.
    fn ask(
        &self,
        mut client: ReachabilityServiceClient<Channel>,
        answers: &mut Vec<Option<i64>>,
    ) -> f64 {
        const CALLS: usize = 5000 / SCALE;
        let calls = async {
            for target in 1..=CALLS {
                let reply = client.earliest_arrival(question(target, 0)).await;
                answers.push(reply.unwrap().into_inner().arrival);
            }
        };
        timed(|| self.runtime.block_on(calls)) / CALLS as f64
    }
}

pub fn run(report: &mut Report) {
    report.table(
        "Many graphs",
        "A member of a group with one partition, against a daemon alone that reads the same records \
         as one graph. The graphs are random trees. Memory is the growth of the resident set. A move \
         counts from SIGTERM until the old owner has handed over, and from the assignment until the \
         new one is ready; the rebalance in between is Kafka's.",
        &["Measure", "In a group", "Baseline", "Result"],
    );
    let broker = Broker::start();
    memory(report, &broker);
    ingest(report, &broker);
    forwarding_and_moves(report, &broker);
}

fn memory(report: &mut Report, broker: &Broker) {
    let forest = Forest { graphs: 100_000 / SCALE, vertices: 11, contacts: 20 };
    let [many, one] = [true, false]
        .map(|is_member| Bench::cost(broker, forest, is_member).1 / forest.graphs as f64);
    let cells = [many, one, many - one].map(|bytes| format!("{bytes:.0} bytes"));
    report.row("100,000 graphs of 20 contacts: memory for each", cells);
    report.target(
        "A graph of 20 contacts, beyond its vertices and contacts",
        Goal::Bytes(1024.0),
        many - one,
    );
}

fn ingest(report: &mut Report, broker: &Broker) {
    let forest = Forest { graphs: 1000, vertices: 100 / SCALE.min(20), contacts: 2000 / SCALE };
    let pair =
        Pair::of(|| Bench::cost(broker, forest, true).0, || Bench::cost(broker, forest, false).0);
    let rate = |seconds: f64| format!("{:.0}k/s", forest.records() as f64 / seconds / 1e3);
    report.row("Ingest over 1,000 graphs", [rate(pair.0), rate(pair.1), percent(pair.speedup())]);
    report.target("Ingest over 1,000 graphs, against one graph", Goal::Share(0.8), pair.speedup());
}

fn forwarding_and_moves(report: &mut Report, broker: &Broker) {
    let forest = Forest { graphs: 1, vertices: 50_000 / SCALE, contacts: 1_000_000 / SCALE };
    let (bench, folder) = (Bench::new(broker), Scratch::new());
    let flags = format!("{} --data-dir {}", bench.topic.flags, folder.path("data"));
    let alone = Daemon::ready(&flags);
    bench.fill(&alone, forest);
    alone.stop();
    let restore = Daemon::ready(&flags).metric("catch_up_seconds");

    let bench = Bench::new(broker);
    let owner = bench.member(FLAGS);
    bench.fill(&owner, forest);
    let heir = bench.member(FLAGS);
    let [direct, indirect] = [&owner, &heir].map(|member| bench.runtime.block_on(member.client()));
    wait_until("the heir forwards", || heir.run("query ea 0 1 --graph g0", "").code == 0);
    let (mut forwarded, mut local) = (Vec::new(), Vec::new());
    let pair = Pair::of(
        || bench.ask(indirect.clone(), &mut forwarded),
        || bench.ask(direct.clone(), &mut local),
    );
    assert!(forwarded == local && heir.metric("forwarded_total") >= forwarded.len() as f64);
    let slowdown = pair.0 / pair.1;
    report.row(
        "A forwarded query, and a local one",
        [duration(pair.0), duration(pair.1), times(slowdown)],
    );
    report.target("A forwarded query, against a local one", Goal::Slowdown(2.5), slowdown);

    let handover = timed(|| {
        crate::support::signal("TERM", owner.id());
        owner.logged("handed a partition over");
    });
    settle(&[&heir], "");
    let moved = handover + heir.metric("catch_up_seconds");
    assert_eq!(heir.metric("events_applied_total"), 0.0);
    let cells = [duration(moved), duration(restore), times(moved / restore)];
    report.row("A planned move of 1M contacts, and a restart", cells);
    report.target(
        "A planned move of 1M contacts, against restoring them",
        Goal::Slowdown(2.0),
        moved / restore,
    );
}
