//! Other libraries, run by `peers.py` under the Python that `BENCH_TGLIB`, `BENCH_RETICULA` or
//! `BENCH_RAPHTORY` names. Each gets the contacts in a form whose meaning it shares.

use std::fmt::Write;
use std::process::Command;

use timereach::TrunkHeight;

use crate::contestants::{Contestant, graph};
use crate::measure::{Pair, assert_agree, percentiles, queries};
use crate::meshes::sets::Set;
use crate::real::DataSet;
use crate::report::{Goal, Report, times};
use crate::support::{Scratch, output};
use crate::trees::{ASKS, deep_line};
use crate::workload::{Ask, Hop, Kind};

/// How many questions a slow peer gets.
const FEW: usize = 12;

/// A peer's mean time for an earliest arrival, and its answers. `None` if it is not installed.
fn peer(
    name: &str,
    hops: impl Iterator<Item = Hop>,
    asks: &[Ask],
) -> Option<(f64, Vec<Option<i64>>)> {
    let variable = format!("BENCH_{}", name.to_uppercase());
    let python = std::env::var(&variable)
        .inspect_err(|_| eprintln!("{variable} is not set, so {name} is left out"))
        .ok()?;
    let (scratch, mut contacts, mut questions) = (Scratch::new(), String::new(), String::new());
    hops.for_each(|hop| {
        _ = writeln!(
            contacts,
            "{} {} {} {}",
            hop.source,
            hop.target,
            hop.departure,
            hop.arrival - hop.departure
        )
    });
    asks.iter().for_each(|ask| {
        _ = writeln!(questions, "{} {} {}", ask.source, ask.target, ask.depart_from)
    });
    let mut command = Command::new(python);
    command.args(["benches/peers.py", &name.to_lowercase(), &scratch.write("contacts", contacts)]);
    let printed = output(command, questions).ok();
    let mut lines = printed.lines();
    Some((lines.next()?.parse().unwrap(), lines.map(|line| line.parse().ok()).collect()))
}

/// Our mean time, as the median of a few rounds, and our answers.
fn ours(graph: &impl Contestant, kind: Kind, asks: &[Ask]) -> (f64, Vec<Option<i64>>) {
    let mut answers = Vec::new();
    (percentiles((0..5).map(|_| queries(graph, kind, asks, &mut answers)).collect())[0], answers)
}

pub fn run(report: &mut Report) {
    report.table(
        "Peers",
        "The time is timereach / the peer. A peer finds the arrivals at all vertices, since \
         none can stop at one.",
        &["Data and query", "Peer", "Time", "Ratio", "Same answers"],
    );
    line(report);
    for name in ["college", "hospital", "bart", "citibike", "mathoverflow"] {
        // Reticula's journeys are strict, TGLib's scan is exact only for those, and Raphtory's are
        // not.
        for (peer_name, latency, least, count) in
            [("TGLib", 1, 5.0, 200), ("Reticula", 1, 100.0, FEW), ("Raphtory", 0, 100.0, FEW)]
        {
            let Some(mut set) = DataSet::load(name) else { return };
            if peer_name != "TGLib" && !["college", "hospital"].contains(&name) {
                continue;
            } else if set.asks[0].is_empty() {
                set.asks[0] = Set::new(set.hops.clone()).asks();
            }
            set.hops
                .iter_mut()
                .for_each(|hop| hop.arrival = hop.arrival.max(hop.departure + latency));
            let asks = &set.asks[Kind::Earliest as usize][..count];
            let Some((seconds, expected)) = peer(peer_name, set.hops.iter().copied(), asks) else {
                continue;
            };
            let (time, found) = ours(&set.graph(), Kind::Earliest, asks);
            // Raphtory is known to miss journeys where there are cycles. It must not find more.
            if peer_name == "Raphtory" {
                assert!(
                    found
                        .iter()
                        .zip(&expected)
                        .all(|(ours, theirs)| theirs.is_none() || ours.is_some() && ours <= theirs)
                );
            } else {
                assert_agree(&found, &expected);
            }
            let same = found.iter().zip(&expected).filter(|(a, b)| a == b).count();
            row(
                report,
                &format!("{name}: earliest arrival"),
                peer_name,
                Pair(time, seconds),
                least,
                [same, count],
            );
        }
    }
}

fn line(report: &mut Report) {
    let line = deep_line();
    let (graph, end) = (graph(&line, TrunkHeight::default()).with(&line.hops), 1 << 30);
    // Each way in turn, so that the peer's few questions have both.
    let (up, down): (Vec<_>, Vec<_>) =
        line.asks(2 * ASKS).into_iter().partition(|ask| ask.source > ask.target);
    let few: Vec<_> = up.iter().zip(&down).flat_map(|(&up, &down)| [up, down]).take(FEW).collect();
    for (query, kind) in [("earliest arrival", Kind::Earliest), ("latest departure", Kind::Latest)]
    {
        let result = if kind == Kind::Earliest {
            peer("TGLib", line.hops.iter().copied(), &few)
        } else {
            // TGLib's own latest departure returns nothing, so it gets the mirror image.
            let hops = line.hops.iter().map(|h| Hop {
                source: h.target,
                target: h.source,
                departure: end - h.arrival,
                arrival: end - h.departure,
            });
            let asks: Vec<_> = few
                .iter()
                .map(|a| Ask {
                    source: a.target,
                    target: a.source,
                    depart_from: end - a.arrive_by,
                    ..*a
                })
                .collect();
            peer("TGLib", hops, &asks).map(|(seconds, found)| {
                (seconds, found.into_iter().map(|time| Some(end - time?)).collect())
            })
        };
        let Some((seconds, expected)) = result else { return };
        assert_agree(&ours(&graph, kind, &few).1, &expected);
        let slower_way = ours(&graph, kind, &up).0.max(ours(&graph, kind, &down).0);
        row(
            report,
            &format!("Deep line: {query}, our slower way"),
            "TGLib",
            Pair(slower_way, seconds),
            300.0,
            [FEW; 2],
        );
        if kind == Kind::Earliest {
            report.chart.line.push(("TGLib", seconds));
        }
    }
}

fn row(
    report: &mut Report,
    name: &str,
    peer: &str,
    pair: Pair,
    least: f64,
    [same, asked]: [usize; 2],
) {
    report.row(
        name,
        [peer.to_owned(), pair.cell(), times(pair.speedup()), format!("{same} of {asked}")],
    );
    report.target(&format!("{name}, against {peer}"), Goal::Speedup(least), pair.speedup());
}
