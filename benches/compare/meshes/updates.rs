//! How fast a mesh changes.

use fastrand::Rng;
use timereach::TemporalGraph;

use super::sets::Set;
use crate::contestants::{Contestant, vertex};
use crate::measure::{Pair, timed, updates as mean_time};
use crate::report::{Goal, Report, duration};
use crate::workload::Hop;

/// The baseline: a log, two lists for each vertex, and the set of edges. It only appends.
struct Lists {
    log: Vec<Hop>,
    lists: Vec<[Vec<(i64, u32, u32)>; 2]>,
    edges: foldhash::HashSet<[u32; 2]>,
}

impl Lists {
    fn new(vertices: usize) -> Self {
        Self {
            log: Vec::new(),
            lists: vec![Default::default(); vertices],
            edges: Default::default(),
        }
    }

    #[inline]
    fn add(&mut self, hop @ Hop { source, target, departure, arrival }: Hop) {
        self.log.push(hop);
        for (side, (v, peer)) in [(source, target), (target, source)].into_iter().enumerate() {
            self.lists[v as usize][side].push((departure, (arrival - departure) as u32, peer));
        }
        self.edges.insert([source.min(target), source.max(target)]);
    }
}

pub fn updates(report: &mut Report) {
    report.table(
        "Updates in a mesh",
        "A cell with two times is timereach / plain lists in order. A late contact is held back by up \
         to a tenth of the stream. A random tenth of the contacts is retracted, and the edges of \
         another are cut.",
        &["Set", "In order", "A tenth late", "Shuffled", "Retract", "Cut"],
    );
    let [small, large] = ["payments, 1M", "payments, 10M"].map(|name| {
        let set = Set::named(name).unwrap();
        let (mut rng, mut graph, count) = (Rng::with_seed(8), None, set.hops.len());
        let mut late: Vec<_> = set.hops.iter().copied().enumerate().collect();
        late.iter_mut()
            .for_each(|(at, _)| *at += usize::from(rng.u8(..10) == 0) * rng.usize(..count / 10));
        late.sort_by_key(|&(at, _)| at);
        let late: Vec<_> = late.into_iter().map(|(_, hop)| hop).collect();
        let mut shuffled = set.hops.clone();
        rng.shuffle(&mut shuffled);

        let mut insert =
            |hops: &[Hop]| mean_time(&mut graph, || set.empty_graph(), hops, TemporalGraph::add);
        let plain = || mean_time(&mut None, || Lists::new(set.vertices), &set.hops, Lists::add);
        let unordered = insert(&shuffled);
        let pairs = [&late, &set.hops].map(|hops| Pair::of(|| insert(hops), plain));
        let graph = graph.as_mut().unwrap();
        let mut tenths = shuffled.chunks(count / 10);
        let mut remove = |update: fn(&mut TemporalGraph, Hop)| {
            let hops = tenths.next().unwrap();
            timed(|| hops.iter().for_each(|&hop| update(graph, hop))) / hops.len() as f64
        };
        let retract = remove(TemporalGraph::remove);
        let cut = remove(|graph, hop| _ = graph.cut(vertex(hop.source), vertex(hop.target)));

        let others = [unordered, retract, cut];
        report
            .row(name, [pairs[1].cell(), pairs[0].cell()].into_iter().chain(others.map(duration)));
        for (pair, how, most) in [(pairs[1], "in order", 2.0), (pairs[0], "with a tenth late", 3.0)]
        {
            report.target(
                &format!("{name}: insert {how}, against plain lists"),
                Goal::Slowdown(most),
                pair.slowdown(),
            );
        }
        others
    });
    for (at, update) in ["a shuffled insert", "a retract", "a cut"].into_iter().enumerate() {
        report.target(
            &format!("Ten times the payments: {update}"),
            Goal::Slowdown(2.0),
            large[at] / small[at],
        );
    }
}
