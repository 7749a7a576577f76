//! Every comparison in `docs/results.md`. Contestants must agree on the answers.
//!
//! `cargo bench` runs all parts, and `cargo bench -- trees memory` only those. `kafka` stands for
//! all parts that read from Kafka, and `--set=payments` picks data sets. `--write` puts the results
//! into the docs, in place of those that the same parts gave before.

mod chart;
mod contestants;
mod daemon;
mod groups;
mod headlines;
mod links;
mod measure;
mod memory;
mod meshes;
mod peers;
mod real;
mod report;
mod searchers;
mod spikes;
#[path = "../../tests/daemon/support/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the benchmark needs a part of the tests' support")]
mod support;
mod trees;
mod workload;

use std::fs;

use report::Report;

type Part = fn(&mut Report);

const PARTS: &[(&str, Part)] = &[
    ("trees", trees::targets),
    ("shapes", trees::shapes),
    ("removals", trees::removals),
    ("near-tree", trees::near_tree),
    ("real", real::run),
    ("meshes", meshes::questions),
    ("mesh-updates", meshes::updates),
    ("links", links::run),
    ("rules", meshes::rules),
    ("peers", peers::run),
    ("fixed", trees::fixed),
    ("heights", trees::heights),
    ("spikes", spikes::run),
    ("memory", memory::run),
];

const KAFKA_PARTS: &[(&str, Part)] = &[
    ("ingest", daemon::ingest),
    ("formats", daemon::formats),
    ("watches", daemon::watches),
    ("calls", daemon::calls),
    ("load", daemon::load),
    ("mesh-ingest", daemon::meshes),
    ("groups", groups::run),
];

const HEADLINES: [&str; 2] = ["<!-- `cargo bench -- --write` writes this table. -->\n\n", "\n## "];
const RESULTS: &str = "# Benchmark results\n\n`cargo bench -- --write` writes this page. \
    [Performance](performance.md) has the method, and says where the time goes.\n";

fn main() {
    let (flags, names): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|arg| arg.starts_with("--"));
    if let [memory::CHILD, name, order] = names.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        return memory::child(name, order);
    }
    // `cargo test --all-targets` runs this too, without the flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return;
    }
    let parts = || PARTS.iter().chain(KAFKA_PARTS);
    let write = flags.iter().any(|flag| flag == "--write");
    assert!(!write || flags.len() == 2, "--write needs all sets");
    assert!(!write || measure::SCALE == 1, "--write needs an optimised build");
    assert!(
        names.iter().all(|name| name == "kafka" || parts().any(|part| part.0 == name)),
        "the parts are {:?}",
        parts().map(|part| part.0).collect::<Vec<_>>()
    );
    let is_named = |part: &str| names.is_empty() || names.iter().any(|name| name == part);
    let kafka_parts: Vec<_> =
        KAFKA_PARTS.iter().filter(|part| is_named("kafka") || is_named(part.0)).collect();
    if !kafka_parts.is_empty() {
        // They come last, and should not fail for this after all the others have run.
        let jars = std::env::var_os("TEST_KAFKA_LIBS");
        assert!(jars.is_some(), "set TEST_KAFKA_LIBS, as docs/performance.md says");
    }

    let mut report = Report::default();
    report.only = flags.iter().find_map(|flag| Some(flag.strip_prefix("--set=")?.to_owned()));
    for (_, part) in PARTS.iter().filter(|part| is_named(part.0)).chain(kafka_parts) {
        part(&mut report);
    }
    print!("{}", report.targets());
    if write {
        if names.is_empty() {
            fs::write("docs/speed.svg", report.chart.svg()).unwrap();
        } else {
            report.fill_in_from(&fs::read_to_string("docs/results.md").unwrap());
        }
        let page = fs::read_to_string("docs/performance.md").unwrap();
        let (before, rest) = page.split_once(HEADLINES[0]).unwrap();
        let (table, after) =
            (headlines::markdown(&report), rest.split_once(HEADLINES[1]).unwrap().1);
        fs::write(
            "docs/performance.md",
            [before, HEADLINES[0], &table, HEADLINES[1], after].concat(),
        )
        .unwrap();
        fs::write("docs/results.md", RESULTS.to_owned() + &report.markdown()).unwrap();
    }
}
