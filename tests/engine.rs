//! The library as it ships. Its unit tests make nodes narrow, to get tall trees from small inputs.

#[path = "../benches/compare/contestants.rs"]
mod contestants;
#[path = "../benches/compare/searchers.rs"]
#[allow(dead_code, reason = "the benchmark asks more questions")]
mod searchers;
#[path = "../benches/compare/workload.rs"]
#[allow(dead_code, reason = "the benchmark has more shapes")]
mod workload;

use contestants::{Contestant, Walk, graph, heavy_light};
use searchers::Dijkstra;
use timereach::TrunkHeight;
use workload::{Kind, Latency, Shape, Workload};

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
