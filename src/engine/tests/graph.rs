use std::collections::BTreeMap;
use std::convert::identity;

use super::oracle::{Oracle, check_queries};
use super::random::Random;
use super::{contact, heights, invariants};
use crate::engine::{Direction, Interrupted, Rules, TemporalGraph, Time, TrunkHeight, VertexId};

/// A random update that keeps the number of edges near `edges`.
pub fn change(graph: &mut TemporalGraph, oracle: &mut Oracle, random: &mut Random, edges: usize) {
    let [u, v] = [(); 2].map(|()| random.pick(&oracle.vertices));
    let (a, b) = random.any(&oracle.edges).unwrap_or((u, v));
    let (a, b) = random.pick(&[(a, b), (b, a)]);
    let contact = random.contact();
    match random.below(40) {
        0 => {
            graph.remove_vertex(u);
            oracle.remove_vertex(u);
            oracle.vertices.push(graph.add_vertex());
        }
        1 => assert_eq!(graph.cut(u, v), oracle.cut(u, v)),
        2..=12 if oracle.edges.len() >= edges => assert_eq!(graph.cut(a, b), oracle.cut(a, b)),
        2..=6 => assert_eq!(graph.link(u, v), oracle.link(u, v)),
        7..=12 => assert_eq!(graph.add_contact(u, v, contact), oracle.add_contact(u, v, contact)),
        13..=16 => {
            let (contact, a, b) = random.any(&oracle.contacts).unwrap_or((contact, a, b));
            assert_eq!(
                graph.remove_contact(a, b, contact),
                oracle.contacts.remove(&(contact, a, b))
            );
        }
        _ => {
            let added = oracle.add_contact(a, b, contact) | oracle.add_contact(b, a, contact);
            assert_eq!(graph.add_two_way_contact(a, b, contact), added);
        }
    }
}

pub fn check_content(graph: &TemporalGraph, oracle: &Oracle) {
    let sizes = (graph.vertex_count(), graph.edge_count(), graph.contact_count());
    assert_eq!(sizes, (oracle.vertices.len(), oracle.edges.len(), oracle.contacts.len()));
    let mut stored = Oracle::default();
    for u in graph.vertices() {
        for v in graph.neighbours(u) {
            stored.link(u, v);
            stored.contacts.extend(graph.contacts(u, v).map(|contact| (contact, u, v)));
            assert_eq!(
                graph.last_departure(u, v),
                graph.contacts(u, v).map(|c| c.departure()).max()
            );
        }
    }
    assert_eq!((&stored.edges, &stored.contacts), (&oracle.edges, &oracle.contacts));

    let (snapshot, log) = (graph.snapshot(), graph.parts().1);
    let mut kept: Vec<_> =
        snapshot.logged().map(|hop| (hop.contact, hop.source, hop.target)).collect();
    assert!(kept.is_sorted() && kept.len() == log.len());
    snapshot.view(graph, |view| {
        for (u, (v, [there, _])) in
            graph.vertices().flat_map(|u| view.bridges(u).map(move |edge| (u, edge)))
        {
            kept.extend(there.contacts().map(|contact| (contact, u, v)));
        }
    });
    kept.sort();
    assert!(kept.iter().eq(&oracle.contacts), "each contact is in the log or on a direct bridge");
}

pub fn check_journeys(graph: &TemporalGraph, oracle: &Oracle, random: &mut Random) {
    let (u, t) = (random.pick(&oracle.vertices), random.bound());
    let (arrivals, departures) =
        (oracle.earliest_arrivals(&[u], t), oracle.latest_departures(&[u], t));
    let mut search = graph.search(|| true);
    for &v in oracle.vertices.iter().filter(|&&v| v != u) {
        let there = search.journey(Direction::Forward, u, v, t).unwrap();
        let there = there.and_then(|hops| oracle.replay(u, v, &hops));
        assert_eq!(there.map(|times| times.1), arrivals.get(&v).copied(), "{random:?}");
        let back = search.journey(Direction::Backward, v, u, t).unwrap();
        let back = back.and_then(|hops| oracle.replay(v, u, &hops));
        assert_eq!(back.map(|times| times.0), departures.get(&v).copied(), "{random:?}");
        assert!(there.is_none_or(|times| times.0 >= t) && back.is_none_or(|times| times.1 <= t));
    }
}

pub fn check_spread(
    graph: &TemporalGraph,
    oracle: &Oracle,
    random: &mut Random,
    direction: Direction,
) {
    let seeds = [(); 2].map(|()| random.pick(&oracle.vertices));
    let [a, b] = [random.bound(), random.bound()];
    let (from, by) = (a.min(b), a.max(b));
    let mut expected = match direction {
        Direction::Forward => oracle.earliest_arrivals(&seeds, from),
        Direction::Backward => oracle.latest_departures(&seeds, by),
    };
    expected.retain(|_, time| (from..=by).contains(time));

    let spread = |limit| graph.search(|| true).spread(direction, &seeds, from, by, limit).unwrap();
    let all = spread(usize::MAX);
    let (start, _) = direction.order(from, by);
    let (mut found, mut latest) = (BTreeMap::from(seeds.map(|seed| (seed, start))), Time::MIN);
    for hop in &all.hops {
        assert!(oracle.contacts.contains(&(hop.contact, hop.source, hop.target)));
        let ((known, new), seen) =
            (direction.order(hop.source, hop.target), direction.contact(hop.contact));
        assert!(direction.time(found[&known]) <= seen.departure() && latest <= seen.arrival());
        latest = seen.arrival();
        assert_eq!(found.insert(new, direction.time(latest)), None);
    }
    assert_eq!((found, all.truncated), (expected, false), "{random:?}");
    let some = spread(2);
    assert_eq!(
        (&some.hops[..], some.truncated),
        (&all.hops[..all.hops.len().min(2)], all.hops.len() > 2)
    );
}

pub const SHAPES: u64 = 4;

/// A tree, a near-tree, a small dense graph with busy edges, or a sparse mesh.
pub fn sample(random: &mut Random, shape: u64, height: TrunkHeight) -> (TemporalGraph, Oracle) {
    let (size, extra, reach, rounds) =
        [(24, 0, 3, 3), (36, 5, 3, 3), (9, 20, 3, 3), (30, 45, 27, 1)][(shape % SHAPES) as usize];
    let mut oracle =
        Oracle { vertices: (0..size).map(VertexId::new).collect(), ..Oracle::default() };
    let mut edges = random.tree(size);
    for _ in 0..extra {
        let u = random.below(size);
        edges.push((VertexId::new(u), VertexId::new((u + 2 + random.below(reach)) % size)));
    }
    for (u, v) in edges.repeat(rounds) {
        oracle.add_contact(u, v, random.contact());
        oracle.add_contact(v, u, random.contact());
    }
    (TemporalGraph::from_edges(size, oracle.edge_list(), height).unwrap(), oracle)
}

#[test]
fn random_updates_agree_with_the_oracle_on_trees_near_trees_and_dense_graphs() {
    for height in heights() {
        for seed in 0..SHAPES * Random::KINDS {
            let mut random = Random::new(seed);
            let (mut graph, mut oracle) = sample(&mut random, seed / Random::KINDS, height);
            let edges = oracle.edges.len();
            for step in 0..300 {
                if step % 100 == 0 {
                    while graph.tidy() {}
                    let on_cycles = oracle.edges.iter().filter(|&&(u, v)| oracle.has_detour(u, v));
                    assert_eq!(graph.mesh_edge_count(), on_cycles.count(), "{random:?}");
                }
                if step % 10 == 0 {
                    invariants::check(graph.parts().0);
                    check_content(&graph, &oracle);
                    check_queries!(graph, identity, oracle, random);
                    check_journeys(&graph, &oracle, &mut random);
                    check_spread(&graph, &oracle, &mut random, Direction::BOTH[step / 10 % 2]);
                }
                change(&mut graph, &mut oracle, &mut random, edges);
            }
        }
    }
}

/// The earliest arrival, given one-way contacts as (source, target, time).
fn earliest(
    contacts: &[(usize, usize, i64)],
    latency: i64,
    source: usize,
    target: usize,
) -> Option<i64> {
    let mut graph = TemporalGraph::from_edges(8, [], TrunkHeight(0)).unwrap();
    for &(u, v, t) in contacts {
        graph.add_contact(VertexId::new(u), VertexId::new(v), contact(t, t + latency));
    }
    graph.earliest_arrival(VertexId::new(source), VertexId::new(target), Time::MIN).map(|t| t.0)
}

#[test]
fn late_improvements_ties_and_negative_times_are_right() {
    assert_eq!(
        earliest(&[(2, 1, 3), (6, 1, 17), (7, 6, 7), (0, 6, 18), (0, 7, 5)], 0, 0, 1),
        Some(17)
    );
    for tie in [[(1, 2, 5), (0, 1, 5)], [(0, 1, 5), (1, 2, 5)]] {
        assert_eq!(earliest(&tie, 0, 0, 2), Some(5));
        assert_eq!(earliest(&tie, 1, 0, 2), None);
    }
    assert_eq!(earliest(&[(0, 1, -5), (1, 2, -3)], 0, 0, 2), Some(-3));
}

/// Each hop of the chain comes before the last in the log, so a scan finds one in a pass.
#[test]
fn a_long_chain_at_one_instant_is_followed_either_way() {
    const LAST: usize = 300;
    let mut graph = TemporalGraph::from_edges(LAST + 1, [], TrunkHeight::default()).unwrap();
    let [first, last] = [0, LAST].map(VertexId::new);
    graph.link(first, last);
    for (u, v) in (1..=LAST).map(|u| (VertexId::new(u), VertexId::new(u - 1))) {
        graph.add_contact(u, v, contact(7, 7));
    }
    let rules = Rules { min_wait: 0, hop_limit: Some(LAST as u32), ..Rules::default() };
    for rules in [Rules::default(), rules] {
        let mut search = graph.search(|| true).with_rules(&rules).unwrap();
        assert_eq!(search.earliest_arrival(last, first, Time::MIN), Ok(Some(Time(7))));
        assert_eq!(search.latest_departure(last, first, Time::MAX), Ok(Some(Time(7))));
        let spread = search.spread(Direction::Forward, &[last], Time(7), Time(7), usize::MAX);
        assert_eq!(spread.unwrap().hops.len(), LAST);
    }
}

#[test]
fn a_loop_on_a_long_line_is_all_that_is_searched_and_its_loss_restores_the_jump() {
    let mut graph = TemporalGraph::new();
    let stops: Vec<_> = (0..=100_000).map(|_| graph.add_vertex()).collect();
    for (t, &[a, b]) in (0..).zip(stops.array_windows()) {
        graph.add_contact(a, b, contact(t, t + 1));
    }
    let (first, last) = (stops[0], stops[100_000]);
    // The answer, unless it takes more than about twenty forest jumps.
    let quickly = |graph: &TemporalGraph| {
        let mut checks = 0..4;
        graph.search(|| checks.next().is_some()).earliest_arrival(first, last, Time(0))
    };
    graph.link(stops[50_000], stops[50_010]);
    assert_eq!((graph.mesh_edge_count(), quickly(&graph)), (11, Ok(Some(Time(100_000)))));

    graph.link(first, last);
    assert_eq!((graph.mesh_edge_count(), quickly(&graph)), (100_002, Err(Interrupted)));
    assert_eq!(graph.earliest_arrival(first, last, Time(0)), Some(Time(100_000)));

    graph.cut(first, last);
    assert!(!graph.is_tidy());
    graph.cut(stops[50_000], stops[50_010]);
    assert_eq!((graph.mesh_edge_count(), quickly(&graph)), (0, Ok(Some(Time(100_000)))));
}
