//! Readers in the middle of a change of shape, and changes in the middle of a long search.

use std::collections::BTreeMap;
use std::convert::identity;
use std::ops::{Deref, DerefMut};

use super::graph::{SHAPES, change, check_content, check_journeys, check_spread, sample};
use super::oracle::{Oracle, check_queries};
use super::random::Random;
use super::{heights, rules};
use crate::engine::{
    Course, Direction, Lease, LongSearch, Snapshot, TemporalGraph, Time, VertexId,
};

/// A long search, and what it has to find.
struct Running {
    search: LongSearch<'static>,
    snapshot: &'static Snapshot,
    direction: Direction,
    oracle: Oracle,
    expected: BTreeMap<VertexId, Time>,
}

impl Running {
    fn begin(graph: &TemporalGraph, oracle: &Oracle, random: &mut Random) -> Self {
        let (direction, seeds) = (random.pick(&Direction::BOTH), &[random.pick(&oracle.vertices)]);
        let drawn = rules::draw(random, oracle);
        let rules = &if random.below(2) == 0 { drawn } else { Default::default() };
        let window @ [depart_from, arrive_by] = [Time::MIN, Time::MAX];
        let course = Course {
            direction,
            seeds,
            goal: None,
            limit: usize::MAX,
            depart_from,
            arrive_by,
            rules,
        };
        let snapshot = &*Box::leak(Box::new(graph.snapshot()));
        let expected = rules::best_times(oracle, rules, direction, seeds, window);
        Self {
            search: LongSearch::new(snapshot, &course),
            snapshot,
            direction,
            oracle: oracle.clone(),
            expected,
        }
    }

    /// Returns whether it is over, and then it has been checked.
    fn advance(&mut self, graph: &TemporalGraph) -> bool {
        let is_over = self.search.advance(graph, || false);
        if is_over {
            self.snapshot.has_read_below(usize::MAX);
            let hops: Vec<_> = self.search.hops(0).collect();
            assert_eq!(rules::times_of(&self.oracle, self.direction, &hops), self.expected);
        }
        is_over
    }
}

/// A lease that asks questions wherever it may.
struct Inquisitive<'a> {
    graph: &'a mut TemporalGraph,
    oracle: &'a Oracle,
    random: &'a mut Random,
    running: &'a mut Vec<Running>,
    pauses: &'a mut usize,
}

impl Deref for Inquisitive<'_> {
    type Target = TemporalGraph;

    fn deref(&self) -> &TemporalGraph {
        self.graph
    }
}

impl DerefMut for Inquisitive<'_> {
    fn deref_mut(&mut self) -> &mut TemporalGraph {
        self.graph
    }
}

impl Lease for Inquisitive<'_> {
    fn pause(&mut self) {
        let Self { graph, oracle, random, running, pauses } = self;
        if random.below(12) == 0 {
            **pauses += 1;
            check_queries!(graph, identity, oracle, random);
            check_journeys(graph, oracle, random);
            let direction = random.pick(&Direction::BOTH);
            check_spread(graph, oracle, random, direction);
            running.push(Running::begin(graph, oracle, random));
        }
    }

    fn share(&mut self) {
        self.pause();
    }
}

#[test]
fn answers_hold_in_the_middle_of_a_change_of_shape_and_a_long_search_sees_no_change() {
    let (mut pauses, mut slices) = (0, 0);
    for seed in 0..SHAPES * Random::KINDS {
        let (mut random, mut running) = (Random::new(seed), Vec::new());
        let (mut graph, mut oracle) =
            sample(&mut random, seed / Random::KINDS, heights()[seed as usize % 3]);
        let edges = oracle.edges.len();
        for _ in 0..12 {
            running.push(Running::begin(&graph, &oracle, &mut random));
            let [u, v] = [(); 2].map(|()| random.pick(&oracle.vertices));
            let (a, b) = random.any(&oracle.edges).unwrap_or((u, v));
            assert_eq!(graph.drop_edge(a, b), oracle.cut(a, b));
            let (random, running, pauses) = (&mut random, &mut running, &mut pauses);
            let lease =
                &mut Inquisitive { graph: &mut graph, oracle: &oracle, random, running, pauses };
            while TemporalGraph::rebuild_any(lease) {}
            TemporalGraph::connect(lease, u, v);
            graph.link(u, v);
            oracle.link(u, v);
            check_content(&graph, &oracle);
            for _ in 0..6 {
                change(&mut graph, &mut oracle, random, edges);
                running.retain_mut(|running| !running.advance(&graph));
                slices += running.len();
            }
        }
        running.iter_mut().for_each(|running| while !running.advance(&graph) {});
    }
    assert!(pauses > 1000 && slices > 10_000, "{pauses} {slices}");
}
