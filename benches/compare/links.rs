//! Links that go up and down, beside a Dijkstra over sorted intervals.

use std::cell::RefCell;
use std::collections::BTreeSet;

use fastrand::Rng;
use timereach::{Contact, Interval, Switch, TemporalGraph, Time, TrunkHeight};

use crate::contestants::{Contestant, Walk, graph, vertex};
use crate::measure::{Pair, race, race_all, timed, updates};
use crate::meshes::sets::Set;
use crate::report::{Goal, Report, duration};
use crate::searchers::{Best, Question, Searcher};
use crate::trees::{ASKS, deep_line};
use crate::workload::{Ask, Kind};

const VERTICES: usize = 10_000;
const LINKS: usize = 50_000;
const SWITCHES_PER_LINK: usize = 100;
/// A link is down for this long on average, and up for a quarter of that. So a vertex has two links
/// up, and most journeys have to wait somewhere.
const MEAN_DOWN: f64 = 40_000.0;

/// Two-way links, each with its latency and the times at which it goes up and down in turn.
pub struct Network(Vec<([u32; 2], i64, Vec<i64>)>);

impl Network {
    pub fn new() -> Self {
        let (mut rng, mut pairs) = (Rng::with_seed(9), BTreeSet::new());
        while pairs.len() < LINKS {
            let [a, b] = [(); 2].map(|()| rng.u32(..VERTICES as u32));
            pairs.extend((a < b).then_some([a, b]));
        }
        let link = |ends| {
            let (latency, mut time) = (rng.i64(1..50), 0);
            let switch = |number: usize| {
                let mean = [MEAN_DOWN, MEAN_DOWN / 4.0][number % 2];
                time += 1 - (mean * (1.0 - rng.f64()).ln()) as i64;
                time
            };
            (ends, latency, (0..SWITCHES_PER_LINK).map(switch).collect())
        };
        Self(pairs.into_iter().map(link).collect())
    }

    /// In time order.
    pub fn switches(&self) -> Vec<([u32; 2], Switch)> {
        let switches = self.0.iter().flat_map(|&(ends, latency, ref times)| {
            let up =
                move |time| Switch::Up(Contact::new(Time(time), Time(time + latency)).unwrap());
            times
                .chunks(2)
                .flat_map(move |pair| [(ends, up(pair[0])), (ends, Switch::Down(Time(pair[1])))])
        });
        let mut switches: Vec<_> = switches.collect();
        switches.sort_by_key(|(_, switch)| switch.time());
        switches
    }

    pub fn graph(switches: &[([u32; 2], Switch)]) -> TemporalGraph {
        let mut graph = TemporalGraph::from_edges(VERTICES, [], TrunkHeight::default()).unwrap();
        for &(ends, switch) in switches {
            let [a, b] = ends.map(vertex);
            graph.add_switch(a, b, switch);
            graph.add_switch(b, a, switch);
        }
        graph
    }
}

/// The other end, the latency, and the first and last instant of each interval.
type Arc = (u32, i64, Vec<(i64, i64)>);

struct Dijkstra {
    arcs: Vec<Vec<Arc>>,
    best: RefCell<Best>,
}

impl Dijkstra {
    fn new(network: &Network) -> Self {
        let mut arcs = vec![Vec::new(); VERTICES];
        for &([a, b], latency, ref times) in &network.0 {
            let intervals: Vec<_> = times.chunks(2).map(|pair| (pair[0], pair[1] - 1)).collect();
            arcs[a as usize].push((b, latency, intervals.clone()));
            arcs[b as usize].push((a, latency, intervals));
        }
        Self { arcs, best: Best::new(VERTICES).into() }
    }
}

impl Searcher for Dijkstra {
    fn best(&self) -> &RefCell<Best> {
        &self.best
    }

    #[inline]
    fn search(&self, best: &mut Best, side: usize, _: i64, end: i64, goal: Option<(u32, bool)>) {
        best.settle(end, goal, |v, time, offer| {
            for &(head, latency, ref open) in &self.arcs[v as usize] {
                offer.to(head, || {
                    if side == 0 {
                        return Some(
                            open.get(open.partition_point(|at| at.1 < time))?.0.max(time) + latency,
                        );
                    }
                    let by = -time - latency;
                    Some(-open[..open.partition_point(|at| at.0 <= by)].last()?.1.min(by))
                });
            }
        });
    }
}

pub fn run(report: &mut Report) {
    report.table(
        "Links that go up and down",
        "Each cell with two times is timereach / the baseline that it names.",
        &["Measure", "Time"],
    );
    for (name, part) in
        [("flapping", flapping as fn(&mut Report)), ("one link", one_link), ("line", line)]
    {
        if report.wants(name) {
            part(report);
        }
    }
}

fn flapping(report: &mut Report) {
    let (network, payments) = (Network::new(), Set::named("payments, 1M").unwrap());
    let (switches, mut graph) = (network.switches(), TemporalGraph::new());
    let insert = Pair::of(
        || {
            graph = TemporalGraph::new();
            timed(|| graph = Network::graph(&switches)) / graph.switch_count() as f64
        },
        || updates(&mut None, || payments.empty_graph(), &payments.hops, TemporalGraph::add),
    );
    report.row(
        "Flapping links: a one-way up or down in order / a contact of 1M payments",
        [insert.cell()],
    );
    report.target(
        "Flapping links: an up or a down, against a mesh's contact",
        Goal::Slowdown(2.0),
        insert.slowdown(),
    );

    let (mut rng, dijkstra) = (Rng::with_seed(10), Dijkstra::new(&network));
    let asks = std::iter::repeat_with(|| {
        let [source, target] = [(); 2].map(|()| rng.u32(..VERTICES as u32));
        let depart_from = switches[rng.usize(..switches.len() * 4 / 5)].1.time().0;
        Ask {
            source,
            target,
            depart_from,
            arrive_by: depart_from + rng.i64(0..MEAN_DOWN as i64 / 4),
        }
    });
    let asks: Vec<_> = asks.filter(|ask| ask.source != ask.target).take(30).collect();
    let mut slowest = 0.0_f64;
    for question in Question::ALL {
        let (pair, _) = race_all(
            &|ask| question.put_to(&graph, ask),
            &[&|ask| dijkstra.reply(question, ask)],
            &asks,
        );
        report.row(&format!("Flapping links: {} / Dijkstra", question.name()), [pair.cell()]);
        slowest = slowest.max(pair.slowdown());
    }
    report.target(
        "Flapping links: the slowest question, against Dijkstra",
        Goal::Slowdown(1.0),
        slowest,
    );
}

/// Intervals that overlap a few others, with their own latencies, in a random order.
fn one_link(report: &mut Report) {
    for count in [10_000, 1_000_000] {
        let (mut rng, mut graph) = (Rng::with_seed(11), TemporalGraph::new());
        let [a, b] = [(); 2].map(|()| graph.add_vertex());
        let interval = |_| {
            let start = rng.i64(0..100 * count);
            let first = Contact::new(Time(start), Time(start + rng.i64(0..50))).unwrap();
            Interval::new(first, Some(Time(start + rng.i64(0..300)))).unwrap()
        };
        let intervals: Vec<_> = (0..count).map(interval).collect();
        let mut each = |work: fn(&mut TemporalGraph, [timereach::VertexId; 2], Interval)| {
            timed(|| intervals.iter().for_each(|&interval| work(&mut graph, [a, b], interval)))
                / count as f64
        };
        let times = [
            each(|graph, [a, b], interval| _ = graph.add_interval(a, b, interval)),
            each(|graph, [a, b], interval| {
                let first = interval.first();
                assert!(
                    graph
                        .earliest_arrival(a, b, first.departure())
                        .is_some_and(|t| t <= first.arrival())
                );
            }),
            each(|graph, [a, b], interval| _ = graph.remove_interval(a, b, interval)),
        ];
        let name = format!("One link with {count} intervals: add; earliest arrival; remove");
        report.row(&name, [times.map(duration).join("; ")]);
        let mut set = BTreeSet::new();
        let plain = timed(|| intervals.iter().for_each(|&interval| _ = set.insert(interval)));
        report.row("The same added to a `BTreeSet`", [duration(plain / count as f64)]);
    }
}

/// Ten edges get an interval at each of their contacts' instants, so the walk's answers still hold.
fn line(report: &mut Report) {
    let line = deep_line();
    let (mut graph, walk) =
        (graph(&line, TrunkHeight::default()).with(&line.hops), Walk::new(&line).with(&line.hops));
    for [a, b] in (5000..100_000)
        .step_by(10_000)
        .flat_map(|v| [[v, v + 1], [v + 1, v]])
        .map(|ends| ends.map(vertex))
    {
        for contact in graph.contacts(a, b).collect::<Vec<_>>() {
            graph.add_interval(a, b, Interval::new(contact, Some(contact.departure())).unwrap());
            graph.remove_contact(a, b, contact);
        }
    }
    let (asks, mut slowest) = (line.asks(ASKS), f64::MAX);
    for kind in Kind::ALL {
        let (pair, _) = race(&graph, &walk, kind, &asks);
        let name = format!(
            "Deep line with intervals on 10 edges: {} / the walk",
            Question::Point(kind).name()
        );
        report.row(&name, [pair.cell()]);
        slowest = slowest.min(pair.speedup());
    }
    report.target(
        "Deep line with intervals on 10 edges: the slowest query, against the walk",
        Goal::Speedup(100.0),
        slowest,
    );
}
