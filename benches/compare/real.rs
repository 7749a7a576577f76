//! The public data sets in the folder that `BENCH_DATA` names, beside a plain Dijkstra.

use std::collections::HashMap;
use std::fs;
use std::io::Read;

use timereach::{TemporalGraph, TrunkHeight};

use crate::contestants::Contestant;
use crate::measure::race;
use crate::report::{Report, percent};
use crate::searchers::Dijkstra;
use crate::workload::{Ask, Hop, Kind};

/// Name, file, the columns of the source, target, departure and arrival, and whether contacts go
/// both ways.
const SETS: [(&str, &str, [usize; 4], bool); 7] = [
    ("kochi", "kochi-weekday.csv", [0, 1, 2, 3], false),
    ("rabies", "rabies_cases_anonymized.csv", [1, 0, 8, 8], false),
    ("bart", "bart-weekday.csv", [0, 1, 2, 3], false),
    ("hospital", "hospital_lyon_contacts.dat.gz", [1, 2, 0, 0], true),
    ("college", "CollegeMsg.txt", [0, 1, 2, 2], false),
    ("citibike", "JC-202102-citibike-tripdata.csv", [5, 7, 2, 3], false),
    ("mathoverflow", "sx-mathoverflow.txt.gz", [0, 1, 2, 2], false),
];

pub struct DataSet {
    pub vertices: usize,
    pub hops: Vec<Hop>,
    /// For each kind of query, if the set comes with any.
    pub asks: [Vec<Ask>; 3],
}

impl DataSet {
    /// `None` unless `BENCH_DATA` is set.
    pub fn load(name: &str) -> Option<Self> {
        let folder = std::env::var("BENCH_DATA").ok()?;
        let (_, file, columns, both_ways) = SETS.into_iter().find(|set| set.0 == name)?;
        let (bytes, mut text) = (fs::read(format!("{folder}/{file}")).unwrap(), String::new());
        let mut input: Box<dyn Read> = if file.ends_with(".gz") {
            Box::new(flate2::read::GzDecoder::new(&bytes[..]))
        } else {
            Box::new(&bytes[..])
        };
        input.read_to_string(&mut text).unwrap();

        let (mut ids, mut hops) = (HashMap::new(), Vec::new());
        for line in text.lines() {
            let cells: Vec<_> = if file.ends_with(".csv") {
                line.split(',').collect()
            } else {
                line.split_whitespace().collect()
            };
            let [source, target, departure, arrival] = columns.map(|column| cells[column]);
            let times = seconds(departure).zip(seconds(arrival)).filter(|times| times.0 <= times.1);
            let Some((departure, arrival)) =
                times.filter(|_| !source.is_empty() && !target.is_empty())
            else {
                continue;
            };
            let [source, target] = [source, target].map(|name| {
                let next = ids.len() as u32;
                *ids.entry(name).or_insert(next)
            });
            let ends = [(source, target), (target, source)]
                .into_iter()
                .take(1 + usize::from(both_ways))
                .filter(|(u, v)| u != v);
            hops.extend(ends.map(|(source, target)| Hop { source, target, departure, arrival }));
        }
        let queries = fs::read_to_string(format!("{folder}/{name}.queries")).unwrap_or_default();
        let asks = ["ea", "ld", "reach"].map(|kind| {
            let lines = queries
                .lines()
                .map(|line| line.split(' ').collect::<Vec<_>>())
                .filter(|words| words[0] == kind);
            let ask = |words: Vec<&str>| Ask {
                source: ids[words[1]],
                target: ids[words[2]],
                depart_from: words[3].parse().unwrap(),
                arrive_by: words[words.len() - 1].parse().unwrap(),
            };
            lines.map(ask).collect()
        });
        Some(Self { vertices: ids.len(), hops, asks })
    }

    pub fn graph(&self) -> TemporalGraph {
        TemporalGraph::from_edges(self.vertices, [], TrunkHeight::default())
            .unwrap()
            .with(&self.hops)
    }
}

fn seconds(text: &str) -> Option<i64> {
    let date =
        || jiff::tz::Offset::UTC.to_timestamp(text.parse().ok()?).ok().map(|date| date.as_second());
    text.parse().ok().or_else(date)
}

pub fn run(report: &mut Report) {
    let sets: Vec<_> = SETS.iter().filter_map(|set| Some((set.0, DataSet::load(set.0)?))).collect();
    if sets.is_empty() {
        return eprintln!("BENCH_DATA is not set, so the public data sets are left out");
    }
    report.table(
        "Public data",
        "Each set's own 200 questions of a kind. Each cell is timereach / Dijkstra.",
        &["Set", "Edges", "In meshes", "Earliest", "Latest", "Reach", "With a journey"],
    );
    for (name, set) in sets.into_iter().filter(|set| !set.1.asks[0].is_empty()) {
        let (graph, dijkstra) = (set.graph(), Dijkstra::new(set.vertices).with(&set.hops));
        let results = Kind::ALL.map(|kind| race(&graph, &dijkstra, kind, &set.asks[kind as usize]));
        let sizes = [graph.edge_count(), graph.mesh_edge_count()].map(|count| count.to_string());
        let reachable = results.map(|result| percent(result.1)).join(", ");
        report.row(
            name,
            sizes.into_iter().chain(results.map(|result| result.0.cell())).chain([reachable]),
        );
    }
}
