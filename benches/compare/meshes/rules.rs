//! How fast questions with rules are answered.

use timereach::{Direction, Rules, TemporalGraph, Time};

use super::lists::Lists;
use super::scan::Scan;
use super::sets::Set;
use crate::contestants::vertex;
use crate::measure::{Pair, assert_agree, mean};
use crate::report::{Goal, Report};
use crate::searchers::{Question, Searcher};
use crate::workload::{Ask, Kind};

const SETS: [&str; 5] = ["college", "mathoverflow", "wallets, 1M", "line, 300k", "payments, 10M"];
const QUESTIONS: [Question; 3] =
    [Question::Point(Kind::Reach), Question::Point(Kind::Earliest), Question::Spread(0)];
/// Below this, a question is quick enough whatever the baseline takes.
const QUICK_S: f64 = 6e-6;

pub fn rules(report: &mut Report) {
    report.table(
        "Rules",
        "Each cell is timereach / the better baseline. That is plain lists under the same rules, \
         unless it is marked S for the scan, which is spared the rules. The ten busiest vertices are \
         avoided, and a wait is a thousandth of the set's span.",
        &["Set and rules", "Reach", "Earliest", "Spread"],
    );
    for name in SETS {
        let Some(set) = report.wants(name).then(|| Set::named(name)).flatten() else { continue };
        let (graph, scan, mut lists) = (set.graph(), Scan::new(&set), Lists::new(&set));
        let mut asks = set.asks();
        asks.truncate((50_000_000 / set.hops.len()).clamp(16, 200));
        let by_scan = QUESTIONS.map(|question| mean(&|ask| scan.reply(question, ask), &asks));
        let (mut slowest, mut plain) = (0.0_f64, None);
        for (label, rules) in rule_sets(&set) {
            lists.obey(&rules);
            let results = std::array::from_fn::<_, 3, _>(|at| {
                let ours = |ask| ruled(&graph, &rules, QUESTIONS[at], ask);
                let listed = |ask| lists.reply(QUESTIONS[at], ask);
                let scanned = |ask| scan.reply(QUESTIONS[at], ask);
                let answers =
                    |reply: &dyn Fn(Ask) -> _| Vec::from_iter(asks.iter().copied().map(reply));
                assert_agree(&answers(&ours), &answers(&listed));
                let is_scan = by_scan[at] < mean(&listed, &asks);
                let baseline: &dyn Fn(Ask) -> _ = if is_scan { &scanned } else { &listed };
                (Pair::of(|| mean(&ours, &asks), || mean(baseline, &asks)), is_scan)
            });
            let cell =
                |(pair, is_scan): (Pair, bool)| pair.cell() + if is_scan { " S" } else { "" };
            report.row(&format!("{name}: {label}"), results.map(cell));
            let pairs = results.map(|(pair, _)| pair);
            let slow = pairs.iter().filter(|pair| pair.0 > QUICK_S).map(|pair| pair.slowdown());
            slowest = slow.fold(slowest, f64::max);
            let plain = *plain.get_or_insert(pairs);
            let against_none = (pairs[0].0 / plain[0].0).max(pairs[1].0 / plain[1].0);
            match (name, label) {
                ("payments, 10M", "avoiding" | "a least wait")
                | ("line, 300k", "avoiding" | "10,000 hops") => {
                    let measure =
                        format!("{name}: a point question, {label}, against one with no rules");
                    report.target(&measure, Goal::Slowdown(3.0), against_none);
                }
                ("payments, 10M", "4 hops") => {
                    let measure = format!("{name}: reach within four hops, against the baseline");
                    report.target(&measure, Goal::Speedup(10.0), pairs[0].speedup());
                }
                _ => {}
            }
        }
        let measure = format!("{name}: the slowest question with rules, against the baseline");
        report.target(&measure, Goal::Slowdown(2.0), slowest);
    }
}

/// The first has none.
fn rule_sets(set: &Set) -> [(&'static str, Rules); 8] {
    let mut degrees: Vec<_> = (0..set.vertices as u32).map(|v| (0, v)).collect();
    set.hops
        .iter()
        .flat_map(|hop| [hop.source, hop.target])
        .for_each(|v| degrees[v as usize].0 -= 1);
    degrees.sort_unstable();
    let busiest: Vec<_> = degrees[..10].iter().map(|&(_, v)| vertex(v)).collect();
    let wait =
        (set.hops[set.hops.len() - 1].departure - set.hops[0].departure).unsigned_abs() / 1000;
    let rules = |avoids: bool, hop_limit, min_wait, max_wait| {
        let mut rules = Rules::default();
        rules.avoid = if avoids { busiest.clone() } else { Vec::new() };
        (rules.hop_limit, rules.min_wait, rules.max_wait) = (hop_limit, min_wait, max_wait);
        rules
    };
    [
        ("none", Rules::default()),
        ("avoiding", rules(true, None, 0, None)),
        ("2 hops", rules(false, Some(2), 0, None)),
        ("4 hops", rules(false, Some(4), 0, None)),
        ("10,000 hops", rules(false, Some(10_000), 0, None)),
        ("a least wait", rules(false, None, wait, None)),
        ("a longest wait", rules(false, None, 0, Some(wait))),
        ("all four, waiting up to 30", rules(true, Some(4), wait, Some(30 * wait))),
    ]
}

fn ruled(graph: &TemporalGraph, rules: &Rules, question: Question, ask: Ask) -> Option<i64> {
    let mut search = graph.search(|| true).with_rules(rules).unwrap();
    let ([u, v], from, by) =
        ([ask.source, ask.target].map(vertex), Time(ask.depart_from), Time(ask.arrive_by));
    match question {
        Question::Point(Kind::Reach) => search.reachable(u, v, from, by).unwrap().then_some(0),
        Question::Point(Kind::Earliest) => {
            search.earliest_arrival(u, v, from).unwrap().map(|it| it.0)
        }
        Question::Point(Kind::Latest) => search.latest_departure(u, v, by).unwrap().map(|it| it.0),
        Question::Spread(side) => {
            let (direction, seed) = [(Direction::Forward, u), (Direction::Backward, v)][side];
            Some(search.spread(direction, &[seed], from, by, usize::MAX).unwrap().hops.len() as i64)
        }
    }
}
