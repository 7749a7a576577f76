//! Single updates, each timed on its own: how bad the worst one is.

use fastrand::Rng;
use timereach::{TemporalGraph, TrunkHeight};

use crate::contestants::{Contestant, graph, vertex};
use crate::measure::{self, percentiles, timed};
use crate::report::{Report, duration};
use crate::searchers::Dijkstra;
use crate::trees::{deep_line, shallow_tree};
use crate::workload::{Hop, Workload};

pub fn run(report: &mut Report) {
    report.table(
        "Single updates",
        "Each is timed on its own, which adds the clock's 20 ns or so.",
        &["Update", "Count", "p50", "p99", "Worst"],
    );
    let mut row = |name: &str, times: Vec<f64>| {
        report.row(
            name,
            [times.len().to_string()].into_iter().chain(percentiles(times).map(duration)),
        )
    };
    let each = |graph: &mut TemporalGraph, hops: &[Hop], update: fn(&mut TemporalGraph, Hop)| {
        hops.iter().map(|&hop| timed(|| update(graph, hop))).collect::<Vec<_>>()
    };
    for (name, workload) in [("Shallow tree", shallow_tree()), ("Deep line", deep_line())] {
        let (fresh, shuffled) = (|| graph(&workload, TrunkHeight::default()), workload.shuffled());
        row(
            &format!("{name}: insert in order"),
            each(&mut fresh(), &workload.hops, TemporalGraph::add),
        );
        let mut graph =
            TemporalGraph::from_edges(workload.parents.len(), [], TrunkHeight::default()).unwrap();
        row(
            &format!(
                "{name}: insert shuffled, edges appearing as they come (links, re-rooting, \
                 promotion)"
            ),
            each(&mut graph, &shuffled, TemporalGraph::add),
        );
        row(
            &format!("{name}: remove shuffled"),
            each(&mut graph, &shuffled, TemporalGraph::remove),
        );

        let mut graph = fresh().with(&workload.hops);
        row(
            &format!("{name}: cut an edge, or link it again with its contacts"),
            churn(&mut graph, &workload),
        );
        check(&graph, &workload);
        if name == "Deep line" {
            let loops: Vec<_> =
                (10..100_000).step_by(100).map(|v| [vertex(v), vertex(v + 3)]).collect();
            row(
                "Deep line: close a loop of 4 edges",
                loops.iter().map(|&[a, b]| timed(|| _ = graph.link(a, b))).collect(),
            );
            row(
                "Deep line: open it again",
                loops.iter().map(|&[a, b]| timed(|| _ = graph.cut(a, b))).collect(),
            );
            let [first, middle, last] = [0, 50_000, 100_000].map(vertex);
            row("Deep line: close it into one ring", vec![timed(|| _ = graph.link(first, last))]);
            row("Deep line: open the ring again", vec![timed(|| _ = graph.cut(first, last))]);
            check(&graph, &workload);
            graph.cut(middle, vertex(50_001));
            row(
                "Deep line: link its halves the other way round (re-rooting)",
                vec![timed(|| _ = graph.link(vertex(25_000), vertex(75_000)))],
            );
        }
    }
}

fn churn(graph: &mut TemporalGraph, workload: &Workload) -> Vec<f64> {
    let (mut rng, mut times) = (Rng::with_seed(4), Vec::new());
    for _ in 0..10_000 {
        let child = rng.usize(1..workload.parents.len());
        let (a, b) = (vertex(child as u32), vertex(workload.parents[child]));
        let contacts: Vec<_> = [(a, b), (b, a)]
            .into_iter()
            .flat_map(|(u, v)| graph.contacts(u, v).map(move |contact| (u, v, contact)))
            .collect();
        times.push(timed(|| _ = graph.cut(a, b)));
        times.push(timed(|| {
            contacts.iter().for_each(|&(u, v, contact)| _ = graph.add_contact(u, v, contact))
        }));
    }
    times
}

fn check(graph: &TemporalGraph, workload: &Workload) {
    measure::check(
        graph,
        &Dijkstra::new(workload.parents.len()).with(&workload.hops),
        &workload.asks(30),
    );
}
