//! Queries and inserts on trees, beside the walk.

use timereach::{TemporalGraph, TemporalPath, TrunkHeight};

use crate::contestants::{Contestant, Walk, graph, heavy_light};
use crate::measure::{self, Pair, SCALE, check, queries, updates};
use crate::report::{Goal, Report, duration, percent, times};
use crate::searchers::Dijkstra;
use crate::workload::{Ask, Hop, Kind, Latency, Shape, Workload};

pub const ASKS: usize = 100_000;

/// 100,000 edges and 6 million contacts.
pub fn deep_line() -> Workload {
    Workload::new(Shape::Line, 100_000 / SCALE, 30, Latency::Arbitrary)
}

/// 100,000 edges and a million contacts.
pub fn shallow_tree() -> Workload {
    Workload::new(Shape::Random, 100_000 / SCALE, 5, Latency::Arbitrary)
}

fn ours(workload: &Workload) -> TemporalGraph {
    graph(workload, TrunkHeight::default())
}

/// Times each kind of query, and says what share of each has a journey.
pub fn race(
    ours: &impl Contestant,
    baseline: &impl Contestant,
    asks: &[Ask],
) -> ([Pair; 3], String) {
    let results = Kind::ALL.map(|kind| measure::race(ours, baseline, kind, asks));
    (results.map(|result| result.0), results.map(|result| percent(result.1)).join(", "))
}

fn inserts(workload: &Workload, hops: &[Hop]) -> (Pair, TemporalGraph, Walk) {
    let (mut graph, mut walk) = (None, None);
    let pair = Pair::of(
        || updates(&mut graph, || ours(workload), hops, TemporalGraph::add),
        || updates(&mut walk, || Walk::new(workload), hops, Walk::add),
    );
    (pair, graph.unwrap(), walk.unwrap())
}

/// Inserts shuffled and in order, and the three queries on the result.
fn row(
    report: &mut Report,
    name: &str,
    workload: &Workload,
) -> ([Pair; 2], [Pair; 3], TemporalGraph, Walk) {
    let asks = workload.asks(ASKS);
    let (shuffled, graph, walk) = inserts(workload, &workload.shuffled());
    check(&graph, &walk, &asks[..100]);
    drop((graph, walk));
    let (in_order, graph, walk) = inserts(workload, &workload.hops);
    let (queries, reachable) = race(&graph, &walk, &asks);
    report.row(
        name,
        [in_order, shuffled].into_iter().chain(queries).map(Pair::cell).chain([reachable]),
    );
    ([in_order, shuffled], queries, graph, walk)
}

const COLUMNS: [&str; 7] =
    ["Tree", "Insert in order", "Insert shuffled", "Earliest", "Latest", "Reach", "With a journey"];

pub fn targets(report: &mut Report) {
    report.table(
        "Trees",
        "Each cell is timereach / the walk. The last column is for the three queries in turn.",
        &COLUMNS,
    );
    let line = deep_line();
    let (adds, queries, graph, walk) = row(report, "Deep line: 100,000 edges, 6M contacts", &line);
    report.target(
        "Deep line: reachability, against the walk",
        Goal::Speedup(1000.0),
        queries[2].speedup(),
    );
    report.chart.line.extend([
        ("timereach, reachability", queries[2].0),
        ("timereach, earliest arrival", queries[0].0),
        ("plain walk", queries[0].1),
    ]);
    let (up, down): (Vec<_>, Vec<_>) =
        line.asks(2 * ASKS).into_iter().partition(|ask| ask.source > ask.target);
    for (way, asks) in [("towards the root", up), ("away from the root", down)] {
        let (queries, reachable) = race(&graph, &walk, &asks);
        report.row(
            &format!("The same, {way}"),
            [String::new(), String::new()]
                .into_iter()
                .chain(queries.map(Pair::cell))
                .chain([reachable]),
        );
        for (query, pair) in [("earliest arrival", queries[0]), ("latest departure", queries[1])] {
            report.target(
                &format!("Deep line: {query} {way}, against the walk"),
                Goal::Speedup(300.0),
                pair.speedup(),
            );
        }
    }
    drop((graph, walk, line));
    report.target(
        "Deep line: insert in time order, against the walk",
        Goal::Slowdown(6.0),
        adds[0].slowdown(),
    );
    report.target(
        "Deep line: insert shuffled, against the walk",
        Goal::Slowdown(10.0),
        adds[1].slowdown(),
    );

    for (tenth, edges, waves) in [("contacts", 100_000, 3), ("depth", 10_000, 30)] {
        let name = format!("A tenth of its {tenth}: {edges} edges, {} contacts", 2 * edges * waves);
        let (small_adds, small_queries, ..) =
            row(report, &name, &Workload::new(Shape::Line, edges, waves, Latency::Arbitrary));
        for (what, large, small) in
            [("update", &adds[..], &small_adds[..]), ("query", &queries, &small_queries)]
        {
            let worst =
                large.iter().zip(small).map(|(large, small)| large.0 / small.0).fold(0.0, f64::max);
            report.target(
                &format!("Ten times the {tenth}: the {what} that slows most"),
                Goal::Slowdown(2.0),
                worst,
            );
        }
    }

    let (adds, queries, ..) =
        row(report, "Shallow tree: 100,000 edges, 1M contacts", &shallow_tree());
    for (what, pairs, most) in [("query", &queries[..], 1.3), ("insert", &adds, 2.0)] {
        let worst = pairs.iter().map(|pair| pair.slowdown()).fold(0.0, f64::max);
        report.target(
            &format!("Shallow tree: the slowest {what}, against the walk"),
            Goal::Slowdown(most),
            worst,
        );
    }
}

pub fn shapes(report: &mut Report) {
    report.table(
        "Shapes and latencies",
        "1.2M contacts, on 20,000 edges unless it says otherwise. Each cell is timereach / the walk.",
        &COLUMNS,
    );
    for (name, shape, latency) in [
        ("Line, zero latency", Shape::Line, Latency::Zero),
        ("Line, uniform", Shape::Line, Latency::Uniform),
        ("Line, arbitrary", Shape::Line, Latency::Arbitrary),
        ("Caterpillar, arbitrary", Shape::Caterpillar, Latency::Arbitrary),
        ("Deep random tree, arbitrary", Shape::Stringy(20), Latency::Arbitrary),
        ("Shallow random tree, uniform", Shape::Random, Latency::Uniform),
        ("Star, arbitrary", Shape::Star, Latency::Arbitrary),
    ] {
        row(report, name, &Workload::new(shape, 20_000, 30, latency));
    }
    row(
        report,
        "Line of 2,000 edges, arbitrary",
        &Workload::new(Shape::Line, 2000, 300, Latency::Arbitrary),
    );
}

pub fn near_tree(report: &mut Report) {
    let mut line = deep_line();
    line.add_loops(10);
    let dijkstra = Dijkstra::new(line.parents.len()).with(&line.hops);
    let (queries, reachable) = race(&ours(&line).with(&line.hops), &dijkstra, &line.asks(ASKS));
    report.table(
        "A near-tree",
        "Each cell is timereach / Dijkstra.",
        &["Graph", "Earliest", "Latest", "Reach", "With a journey"],
    );
    report.row(
        "Deep line with 10 loops of 4 edges",
        queries.map(Pair::cell).into_iter().chain([reachable]),
    );
    let least = queries.map(Pair::speedup).into_iter().fold(f64::MAX, f64::min);
    report.target(
        "Deep line with 10 loops: the slowest query, against Dijkstra",
        Goal::Speedup(30.0),
        least,
    );
}

/// The times of an insert in order and of each query, checked against the walk.
fn alone<C: Contestant>(workload: &Workload, walk: &Walk, fresh: impl Fn() -> C) -> [f64; 4] {
    let (mut slot, asks) = (None, workload.asks(ASKS));
    let (insert, contestant) = (updates(&mut slot, fresh, &workload.hops, C::add), slot.unwrap());
    check(&contestant, walk, &asks[..150]);
    let [earliest, latest, reach] =
        Kind::ALL.map(|kind| queries(&contestant, kind, &asks, &mut Vec::new()));
    [insert, earliest, latest, reach]
}

pub fn fixed(report: &mut Report) {
    report.table(
        "Fixed shapes",
        "Each is timed on its own, and checked against the walk.",
        &["Structure", "Insert in order", "Earliest", "Latest", "Reach"],
    );
    fn row<C: Contestant>(
        report: &mut Report,
        name: &str,
        workload: &Workload,
        fresh: impl Fn() -> C,
    ) {
        report.row(
            name,
            alone(workload, &Walk::new(workload).with(&workload.hops), fresh).map(duration),
        );
    }
    let line = deep_line();
    row(report, "Deep line: `TemporalPath`", &line, || TemporalPath::new(line.parents.len()));
    for (name, tree) in [("Deep line", line), ("Shallow tree", shallow_tree())] {
        row(report, &format!("{name}: `HeavyLightForest`"), &tree, || heavy_light(&tree));
        row(report, &format!("{name}: `TemporalGraph`"), &tree, || ours(&tree));
    }
}

pub fn heights(report: &mut Report) {
    let shapes = [Shape::Random, Shape::Stringy(4000), Shape::Stringy(400), Shape::Line];
    let workloads = shapes.map(|shape| Workload::new(shape, 100_000, 10, Latency::Arbitrary));
    let titles = workloads
        .each_ref()
        .map(|workload| format!("Depth {}", workload.depths.iter().max().unwrap()));
    let columns: Vec<_> = ["H"].into_iter().chain(titles.iter().map(String::as_str)).collect();
    report.table(
        "The trunk height",
        "100,000 edges and 2M contacts. Each cell is an insert in order, then an earliest arrival.",
        &columns,
    );
    let walks = workloads.each_ref().map(|workload| Walk::new(workload).with(&workload.hops));
    for height in [0, 4, 8, 16, 32, 64, 128] {
        let cells = workloads.iter().zip(&walks).map(|(workload, walk)| {
            let [insert, earliest, ..] =
                alone(workload, walk, || graph(workload, TrunkHeight(height)));
            format!("{}, {}", duration(insert), duration(earliest))
        });
        report.row(&height.to_string(), cells);
    }
}

pub fn removals(report: &mut Report) {
    report.table(
        "Removals",
        "Every other contact, shuffled, at uniform latency.",
        &["Tree", "timereach / the walk", "Ratio"],
    );
    for (name, shape, waves) in [("Deep line", Shape::Line, 30), ("Shallow tree", Shape::Random, 5)]
    {
        let workload = Workload::new(shape, 100_000, waves, Latency::Uniform);
        let removed: Vec<_> = workload.shuffled().into_iter().step_by(2).collect();
        let (mut graph, mut walk) = (None, None);
        let pair = Pair::of(
            || {
                updates(
                    &mut graph,
                    || ours(&workload).with(&workload.hops),
                    &removed,
                    TemporalGraph::remove,
                )
            },
            || {
                updates(
                    &mut walk,
                    || Walk::new(&workload).with(&workload.hops),
                    &removed,
                    Walk::remove,
                )
            },
        );
        // With half the contacts gone, only short journeys are left to check.
        let near: Vec<_> = workload
            .asks(ASKS)
            .into_iter()
            .map(|ask| Ask {
                target: workload.parents[workload.parents[ask.source as usize] as usize],
                ..ask
            })
            .collect();
        check(&graph.unwrap(), &walk.unwrap(), &near);
        report.row(name, [pair.cell(), times(pair.slowdown())]);
    }
}
