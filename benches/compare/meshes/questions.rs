//! How fast questions are answered.

use timereach::{Direction, Rules, TemporalGraph, Time};

use super::scan::Scan;
use super::sets::Set;
use crate::contestants::{Contestant, vertex};
use crate::measure::{Pair, mean, race_all};
use crate::report::{Goal, Report, duration, times};
use crate::searchers::{Dijkstra, Question, Searcher};
use crate::workload::{Ask, Kind};

/// With how many times as fast as the baseline the three point questions are to be.
const SETS: [(&str, Option<[f64; 3]>); 10] = [
    ("bart", None),
    ("citibike", None),
    ("hospital", None),
    ("college", Some([1.5; 3])),
    ("mathoverflow", Some([3.0; 3])),
    ("bart, 100 days", None),
    ("islands, 1M", None),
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

pub fn rules(report: &mut Report) {
    report.table(
        "Rules",
        "Each cell is the question under the rules, and its ratio to a scan of the whole window with \
         none. The busiest hundredth of the vertices is avoided, and waits are in hundredths of the \
         set's span.",
        &["Set and rules", "Reach", "Spread", "Spread backward"],
    );
    for name in ["mathoverflow", "payments, 1M"] {
        let Some(set) = report.wants(name).then(|| Set::named(name)).flatten() else { continue };
        let (graph, scan, mut asks) = (set.graph(), Scan::new(&set), set.asks());
        asks.truncate(20_000_000_usize.div_ceil(set.hops.len()).max(12));
        let mut slowest = 0.0_f64;
        for (label, rules) in rule_sets(&set) {
            let pairs = [Question::Point(Kind::Reach), Question::Spread(0), Question::Spread(1)]
                .map(|question| {
                    let window = if question == Question::Spread(1) {
                        question
                    } else {
                        Question::Spread(0)
                    };
                    Pair::of(
                        || mean(&|ask| ruled(&graph, &rules, question, ask), &asks),
                        || mean(&|ask| scan.reply(window, ask), &asks),
                    )
                });
            slowest = pairs.iter().map(|pair| pair.slowdown()).fold(slowest, f64::max);
            let cell = |pair: Pair| format!("{}, {}", duration(pair.0), times(pair.slowdown()));
            report.row(&format!("{name}: {label}"), pairs.map(cell));
        }
        let measure =
            format!("{name}: the slowest question with rules, against a scan of its window");
        report.target(&measure, Goal::Slowdown(3.0), slowest);
    }
}

fn rule_sets(set: &Set) -> [(&'static str, Rules); 5] {
    let mut degrees: Vec<_> = (0..set.vertices as u32).map(|v| (0, v)).collect();
    set.hops
        .iter()
        .flat_map(|hop| [hop.source, hop.target])
        .for_each(|v| degrees[v as usize].0 -= 1);
    degrees.sort_unstable();
    let busiest: Vec<_> = degrees[..set.vertices / 100].iter().map(|&(_, v)| vertex(v)).collect();
    let unit =
        (set.hops[set.hops.len() - 1].departure - set.hops[0].departure).unsigned_abs() / 100;
    let rules = |avoids: bool, hop_limit, min_wait, max_wait| {
        let mut rules = Rules::default();
        rules.avoid = if avoids { busiest.clone() } else { Vec::new() };
        (rules.hop_limit, rules.min_wait, rules.max_wait) = (hop_limit, min_wait, max_wait);
        rules
    };
    [
        ("avoiding", rules(true, None, 0, None)),
        ("4 hops", rules(false, Some(4), 0, None)),
        ("waiting at least 1", rules(false, None, unit, None)),
        ("waiting at most 3", rules(false, None, 0, Some(3 * unit))),
        ("all four", rules(true, Some(4), unit, Some(3 * unit))),
    ]
}

fn ruled(graph: &TemporalGraph, rules: &Rules, question: Question, ask: Ask) -> Option<i64> {
    let mut search = graph.search(|| true).with_rules(rules).unwrap();
    let (ends, from, by) =
        ([ask.source, ask.target].map(vertex), Time(ask.depart_from), Time(ask.arrive_by));
    let Question::Spread(side) = question else {
        return search.reachable(ends[0], ends[1], from, by).unwrap().then_some(0);
    };
    let direction = [Direction::Forward, Direction::Backward][side];
    Some(search.spread(direction, &[ends[side]], from, by, usize::MAX).unwrap().hops.len() as i64)
}
