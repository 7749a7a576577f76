//! The library as it ships. Its unit tests make nodes narrow, to get tall trees from small inputs.

#[path = "../benches/compare/contestants.rs"]
mod contestants;
#[path = "../benches/compare/searchers.rs"]
#[allow(dead_code, reason = "the benchmark asks more questions")]
mod searchers;
#[path = "../benches/compare/workload.rs"]
#[allow(dead_code, reason = "the benchmark has more shapes")]
mod workload;

use contestants::{Contestant, Walk, graph, heavy_light, vertex};
use searchers::{Dijkstra, Question, Searcher};
use timereach::{TemporalGraph, TrunkHeight};
use workload::{Ask, Hop, Kind, Latency, Shape, Workload};

#[track_caller]
fn assert_agree(ours: &impl Contestant, naive: &impl Contestant, workload: &Workload) {
    let mut journeys = 0;
    for (ask, kind) in workload.asks(300).into_iter().zip(Kind::ALL.into_iter().cycle()) {
        let expected = naive.answer(kind, ask);
        assert_eq!(ours.answer(kind, ask), expected, "{kind:?} {ask:?}");
        journeys += usize::from(expected.is_some());
    }
    assert!(journeys > 100);
}

#[test]
fn large_trees_agree_with_a_walk_as_contacts_come_and_go() {
    for (shape, edges, waves) in
        [(Shape::Line, 3000, 10), (Shape::Caterpillar, 100, 400), (Shape::Stringy(8), 1000, 30)]
    {
        let workload = Workload::new(shape, edges, waves, Latency::Uniform);
        let hops = workload.shuffled();
        let (mut ours, mut walk) = (
            graph(&workload, TrunkHeight::default()).with(&hops),
            Walk::new(&workload).with(&hops),
        );
        assert_agree(&heavy_light(&workload).with(&hops), &walk, &workload);
        for &hop in &hops[..hops.len() / edges] {
            ours.remove(hop);
            walk.remove(hop);
        }
        assert_agree(&ours, &walk, &workload);
    }
}

#[test]
fn a_line_with_loops_agrees_with_dijkstra() {
    let mut workload = Workload::new(Shape::Line, 2000, 10, Latency::Arbitrary);
    workload.add_loops(300);
    let hops = workload.shuffled();
    assert_agree(
        &graph(&workload, TrunkHeight::default()).with(&hops),
        &Dijkstra::new(2001).with(&hops),
        &workload,
    );
}

/// Long lists, busy edges and a log of many chunks, in order and not, with and without ties.
#[test]
fn large_meshes_agree_with_dijkstra_as_contacts_and_edges_come_and_go() {
    const CONTACTS: i64 = 30_000;
    for (seed, vertices, per_instant, latency) in
        [(1, 3000, 1, 3), (2, 3000, 700, 0), (3, 40, 9, 0), (4, 500, 1, 200)]
    {
        let mut rng = fastrand::Rng::with_seed(seed);
        let hop = |number: i64| {
            let [source, target] =
                [2, 3].map(|skew| (f64::from(vertices) * rng.f64().powi(skew)) as u32);
            let departure = number / per_instant;
            Hop { source, target, departure, arrival: departure + latency }
        };
        let mut hops: Vec<_> =
            (0..CONTACTS).map(hop).filter(|hop| hop.source != hop.target).collect();
        rng.shuffle(&mut hops[20_000..]);
        let empty =
            TemporalGraph::from_edges(vertices as usize, [], TrunkHeight::default()).unwrap();
        let (mut ours, mut naive) =
            (empty.with(&hops), Dijkstra::new(vertices as usize).with(&hops));
        let mut journeys = 0;
        for _ in 0..4 {
            for question in Question::ALL.into_iter().cycle().take(100) {
                let [first, last] = [(); 2].map(|()| hops[rng.usize(..hops.len())]);
                let (depart_from, arrive_by) =
                    (first.departure.min(last.departure), first.arrival.max(last.arrival));
                let ask = Ask { source: first.source, target: last.target, depart_from, arrive_by };
                let expected = naive.reply(question, ask);
                assert_eq!(question.put_to(&ours, ask), expected, "{seed} {question:?} {ask:?}");
                journeys += usize::from(expected.is_some());
            }
            rng.shuffle(&mut hops);
            for hop in hops.split_off(hops.len() * 2 / 3) {
                ours.remove(hop);
                naive.remove(hop);
            }
            let ends = |hop: &Hop| [hop.source.min(hop.target), hop.source.max(hop.target)];
            let cut: std::collections::HashSet<_> =
                hops[..hops.len() / 50].iter().map(ends).collect();
            cut.iter().for_each(|&[a, b]| assert!(ours.cut(vertex(a), vertex(b))));
            hops.extract_if(.., |hop| cut.contains(&ends(hop))).for_each(|hop| naive.remove(hop));
        }
        assert!(journeys > 200);
    }
}
