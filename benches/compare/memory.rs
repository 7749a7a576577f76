//! Memory for a contact: the growth of resident memory, in a fresh process so that nothing is
//! reused.

use std::process::Command;

use timereach::TrunkHeight;

use crate::contestants::{Contestant, graph};
use crate::report::{Goal, Report};
use crate::trees::{deep_line, shallow_tree};

/// The argument that makes this program measure one case, and print the result.
pub const CHILD: &str = "memory-of";

pub fn run(report: &mut Report) {
    report.table(
        "Memory",
        "Resident bytes for a one-way contact in the engine, with its share of the vertices \
         and edges.",
        &["Tree", "Inserted in order", "Shuffled"],
    );
    for (name, most) in [("Shallow tree", 48.0), ("Deep line", 110.0)] {
        let bytes = ["in-order", "shuffled"].map(|order| {
            let output = Command::new(std::env::current_exe().unwrap())
                .args([CHILD, name, order])
                .output()
                .unwrap();
            String::from_utf8(output.stdout).unwrap().trim().parse::<f64>().unwrap()
        });
        report.row(name, bytes.map(|bytes| format!("{bytes:.0}")));
        report.target(
            &format!("{name}: memory for a one-way contact"),
            Goal::Bytes(most),
            bytes[0].max(bytes[1]),
        );
    }
}

pub fn child(name: &str, order: &str) {
    let mut workload = if name == "Deep line" { deep_line() } else { shallow_tree() };
    if order == "shuffled" {
        fastrand::Rng::with_seed(2).shuffle(&mut workload.hops);
    }
    let before = resident_bytes("self");
    let graph = graph(&workload, TrunkHeight::default()).with(&workload.hops);
    println!("{}", (resident_bytes("self") - before) / graph.contact_count() as f64);
}

pub fn resident_bytes(process: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    1024.0 * line.trim_end_matches("kB").trim().parse::<f64>().unwrap()
}
