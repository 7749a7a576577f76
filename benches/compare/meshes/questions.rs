//! How fast questions are answered.

use super::scan::Scan;
use super::sets::Set;
use crate::contestants::Contestant;
use crate::measure::race_all;
use crate::report::{Goal, Report};
use crate::searchers::{Dijkstra, Question, Searcher};
use crate::workload::Ask;

/// With how many times as fast as the baseline the three point questions are to be.
const SETS: [(&str, Option<[f64; 3]>); 11] = [
    ("bart", None),
    ("citibike", None),
    ("hospital", None),
    ("college", Some([1.5; 3])),
    ("mathoverflow", Some([3.0; 3])),
    ("bart, 100 days", None),
    ("islands, 1M", None),
    ("wallets, 1M", None),
    ("dated records, 1M", None),
    ("payments, 1M", Some([3.0; 3])),
    ("payments, 10M", Some([10.0, 10.0, 40.0])),
];

pub fn questions(report: &mut Report) {
    report.table(
        "Meshes",
        "Each cell is timereach / the better baseline, which is the scan unless it is marked D for \
         Dijkstra.",
        &["Set", "Earliest", "Latest", "Reach", "Spread", "Spread backward"],
    );
    for (name, least) in SETS {
        let Some(set) = report.wants(name).then(|| Set::named(name)).flatten() else { continue };
        let (graph, scan, asks) = (set.graph(), Scan::new(&set), set.asks());
        let dijkstra = Dijkstra::new(set.vertices).with(&set.hops);
        let results = Question::ALL.map(|question| {
            let is_spread = matches!(question, Question::Spread(_));
            let asks = &asks[..if is_spread { asks.len() / 4 } else { asks.len() }];
            let baselines: [&dyn Fn(Ask) -> Option<i64>; 2] =
                [&|ask| scan.reply(question, ask), &|ask| dijkstra.reply(question, ask)];
            race_all(&|ask| question.put_to(&graph, ask), &baselines, asks)
        });
        report.row(name, results.map(|(pair, baseline)| pair.cell() + ["", " D"][baseline]));
        if name == "payments, 10M" {
            let [(earliest, baseline), _, (reach, _), ..] = results;
            report.chart.mesh = vec![
                ("timereach, reachability", reach.0),
                ("timereach, earliest arrival", earliest.0),
                (["plain scan", "Dijkstra"][baseline], earliest.1),
            ];
        }
        let slowest = results.iter().map(|result| result.0.slowdown()).fold(0.0, f64::max);
        report.target(
            &format!("{name}: the slowest question, against the baseline"),
            Goal::Slowdown(2.0),
            slowest,
        );
        for ((question, result), least) in
            Question::ALL.iter().zip(results).zip(least.into_iter().flatten())
        {
            let measure = format!("{name}: {}, against the baseline", question.name());
            report.target(&measure, Goal::Speedup(least), result.0.speedup());
        }
    }
}
