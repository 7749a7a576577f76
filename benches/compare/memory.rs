//! Memory for a contact: the growth of resident memory, in a fresh process so that nothing is
//! reused.

use std::process::Command;

use timereach::{TemporalGraph, TrunkHeight};

use crate::contestants::{Contestant, graph};
use crate::links::Network;
use crate::meshes::sets::Set;
use crate::report::{Goal, Report};
use crate::trees::{deep_line, shallow_tree};
use crate::workload::Hop;

/// The argument that makes this program measure one case, and print the result.
pub const CHILD: &str = "memory-of";

const FLAPPING: &str = "Flapping links, for a two-way up or down";

/// Each with its target, and whether that is also for a random order.
const CASES: [(&str, Option<f64>, bool); 10] = [
    ("Shallow tree", Some(48.0), true),
    ("Deep line", Some(110.0), true),
    ("payments, 1M", Some(100.0), false),
    ("payments, 10M", Some(100.0), false),
    ("mathoverflow", None, false),
    ("college", None, false),
    ("islands, 1M", None, false),
    ("hospital", Some(64.0), false),
    ("bart, 100 days", Some(64.0), false),
    (FLAPPING, Some(48.0), false),
];

pub fn run(report: &mut Report) {
    report.table(
        "Memory",
        "Resident bytes for a one-way contact in the engine, with its share of the vertices \
         and edges.",
        &["Graph", "Inserted in order", "Shuffled"],
    );
    let measure = |name, order| {
        let output =
            Command::new(std::env::current_exe().unwrap()).args([CHILD, name, order]).output();
        String::from_utf8(output.unwrap().stdout).unwrap().trim().parse::<f64>().ok()
    };
    for (name, most, counts_shuffled) in CASES {
        let orders = ["in-order", "shuffled"];
        let [Some(in_order), shuffled] =
            orders.map(|order| report.wants(name).then(|| measure(name, order))?)
        else {
            continue;
        };
        report.row(
            name,
            [Some(in_order), shuffled]
                .map(|bytes| bytes.map_or(String::new(), |bytes| format!("{bytes:.0}"))),
        );
        let bytes = shuffled
            .filter(|_| counts_shuffled)
            .map_or(in_order, |shuffled| shuffled.max(in_order));
        if let Some(most) = most {
            report.target(&format!("{name}: memory for each"), Goal::Bytes(most), bytes);
        }
    }
}

pub fn child(name: &str, order: &str) {
    let ordered = |mut hops: Vec<Hop>| {
        if order == "shuffled" {
            fastrand::Rng::with_seed(2).shuffle(&mut hops);
        }
        hops
    };
    match name {
        FLAPPING if order == "shuffled" => {}
        FLAPPING => {
            let switches = Network::new().switches();
            print_growth(|| Network::graph(&switches), |_| switches.len());
        }
        "Deep line" | "Shallow tree" => {
            let mut workload = if name == "Deep line" { deep_line() } else { shallow_tree() };
            let hops = ordered(std::mem::take(&mut workload.hops));
            print_growth(
                || graph(&workload, TrunkHeight::default()).with(&hops),
                TemporalGraph::contact_count,
            );
        }
        _ => {
            let Some(set) = Set::named(name) else { return };
            let hops = ordered(set.hops.clone());
            print_growth(|| set.empty_graph().with(&hops), TemporalGraph::contact_count);
        }
    }
}

fn print_growth(
    build: impl FnOnce() -> TemporalGraph + Send,
    count: impl FnOnce(&TemporalGraph) -> usize,
) {
    // On a thread of its own it has an arena of its own, with nothing freed to reuse.
    let before = resident_bytes("self");
    let graph = std::thread::scope(|scope| scope.spawn(build).join().unwrap());
    println!("{}", (resident_bytes("self") - before) / count(&graph) as f64);
}

pub fn resident_bytes(process: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    1024.0 * line.trim_end_matches("kB").trim().parse::<f64>().unwrap()
}
