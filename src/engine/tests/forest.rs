use std::convert::identity;

use super::oracle::{Oracle, check_queries};
use super::random::Random;
use super::{contact, heights, invariants};
use crate::engine::{BuildError, Cycle, Edge, TemporalForest, Time, TrunkHeight, VertexId};

fn change(forest: &mut TemporalForest, oracle: &mut Oracle, random: &mut Random) {
    let [u, v] = [(); 2].map(|()| random.pick(&oracle.vertices));
    let (a, b) = random.any(&oracle.edges).unwrap_or((u, v));
    let (a, b) = random.pick(&[(a, b), (b, a)]);
    let contact = random.contact();
    match random.below(40) {
        0 => {
            forest.remove_vertex(u);
            oracle.remove_vertex(u);
            oracle.vertices.push(forest.add_vertex());
        }
        1 => assert_eq!(forest.cut(a, b), oracle.cut(a, b)),
        2 => assert_eq!(forest.cut(u, v), oracle.cut(u, v)),
        3..=12 if oracle.has_detour(u, v) => {
            assert_eq!(forest.add_contact(u, v, contact), Err(Cycle))
        }
        3..=8 => assert_eq!(forest.link(u, v), Ok(oracle.link(u, v))),
        9..=12 => {
            assert_eq!(forest.add_contact(u, v, contact), Ok(oracle.add_contact(u, v, contact)))
        }
        13..=20 => {
            let (contact, a, b) = random.any(&oracle.contacts).unwrap_or((contact, a, b));
            assert_eq!(
                forest.remove_contact(a, b, contact),
                oracle.contacts.remove(&(contact, a, b))
            );
        }
        21..=23 => {
            let removed =
                oracle.contacts.remove(&(contact, a, b)) | oracle.contacts.remove(&(contact, b, a));
            assert_eq!(forest.remove_two_way_contact(a, b, contact), removed);
        }
        24..=30 => {
            let added = oracle.add_contact(a, b, contact) | oracle.add_contact(b, a, contact);
            assert_eq!(forest.add_two_way_contact(a, b, contact), Ok(added));
        }
        _ => assert_eq!(forest.add_contact(a, b, contact), Ok(oracle.add_contact(a, b, contact))),
    }
}

#[test]
fn random_updates_agree_with_the_oracle() {
    for height in heights() {
        for seed in 0..2 * Random::KINDS {
            let (mut random, mut oracle) = (Random::new(seed), Oracle::default());
            // Some trees are deep enough to have a trunk at the default height.
            let size = random.pick(&[4, 12, 30, 3 * usize::from(height.0) + 5]);
            oracle.vertices = (0..size).map(VertexId::new).collect();
            for (u, v) in random.tree(size).repeat(4) {
                oracle.add_contact(u, v, random.contact());
                oracle.add_contact(v, u, random.contact());
            }
            let mut forest = TemporalForest::from_edges(size, oracle.edge_list(), height).unwrap();
            if seed >= Random::KINDS {
                forest = TemporalForest::from_edges(size, [], height).unwrap();
                let mut contacts: Vec<_> = oracle.contacts.iter().copied().collect();
                random.shuffle(&mut contacts);
                for (contact, u, v) in contacts {
                    assert_eq!(forest.add_contact(u, v, contact), Ok(true));
                }
            }
            for step in 0..300 {
                if step % 10 == 0 {
                    invariants::check(&forest);
                    check_queries!(forest, identity, oracle, random);
                    let sizes =
                        (forest.vertex_count(), forest.edge_count(), forest.contact_count());
                    assert_eq!(
                        sizes,
                        (oracle.vertices.len(), oracle.edges.len(), oracle.contacts.len())
                    );
                }
                change(&mut forest, &mut oracle, &mut random);
            }
        }
    }
}

#[test]
fn long_timetables_agree_with_the_oracle_as_they_fill_and_drain() {
    for seed in 0..8 {
        let (mut random, mut oracle) = (Random::new(seed), Oracle::default());
        oracle.vertices = (0..5).map(VertexId::new).collect();
        let mut forest = TemporalForest::from_edges(5, [], TrunkHeight(0)).unwrap();
        let edges = random.tree(5);
        for step in 0..2400 {
            if step < 1200 {
                let ((u, v), t) = (random.pick(&edges), random.below(400) as i64 - 200);
                let contact = contact(t, t + random.below(4 << (2 * (seed / 4))).pow(2) as i64);
                assert_eq!(
                    forest.add_contact(u, v, contact),
                    Ok(oracle.add_contact(u, v, contact))
                );
            } else if let Some(stored @ (contact, u, v)) = random.any(&oracle.contacts) {
                assert!(forest.remove_contact(u, v, contact) && oracle.contacts.remove(&stored));
            }
            if step == 1200 {
                forest = TemporalForest::from_edges(5, oracle.edge_list(), TrunkHeight(0)).unwrap();
            }
            if step % 50 == 0 {
                invariants::check(&forest);
                check_queries!(forest, identity, oracle, random);
            }
        }
        assert_eq!(forest.contact_count(), 0);
    }
}

#[test]
fn a_line_of_a_million_vertices_works() {
    const STOPS: usize = 1_000_000;
    let mut forest = TemporalForest::new();
    let stops: Vec<_> = (0..STOPS).map(|_| forest.add_vertex()).collect();
    for (t, &[a, b]) in (0..).zip(stops.array_windows()) {
        assert_eq!(forest.add_contact(a, b, contact(t, t + 1)), Ok(true));
    }
    let (first, last, end) = (stops[0], stops[STOPS - 1], Time(STOPS as i64 - 1));
    assert_eq!(forest.earliest_arrival(first, last, Time::MIN), Some(end));
    assert_eq!(forest.latest_departure(stops[7], last, Time::MAX), Some(Time(7)));
    assert_eq!(forest.earliest_arrival(last, first, Time::MIN), None);
    assert!(forest.cut(stops[500_000], stops[500_001]));
    assert!(!forest.reachable(first, last, Time::MIN, Time::MAX));
}

#[test]
fn an_edge_with_a_million_shuffled_contacts_works() {
    let mut forest = TemporalForest::with_trunk_height(TrunkHeight(0));
    let [a, b] = [(); 2].map(|()| forest.add_vertex());
    let mut times: Vec<i64> = (0..1_000_000).collect();
    Random::new(0).shuffle(&mut times);
    // Each odd departure is overtaken by the next.
    for &t in &times {
        assert_eq!(forest.add_contact(a, b, contact(t, t + 1 + t % 2 * 5)), Ok(true));
    }
    assert_eq!(forest.earliest_arrival(a, b, Time(777)), Some(Time(779)));
    assert!(
        forest.remove_contact(a, b, contact(778, 779))
            && forest.remove_contact(a, b, contact(780, 781))
    );
    assert!(forest.remove_contact(a, b, contact(782, 783)));
    assert_eq!(forest.earliest_arrival(a, b, Time(777)), Some(Time(783)));
    assert_eq!(forest.latest_departure(a, b, Time(783)), Some(Time(777)));
}

#[test]
fn a_bulk_build_names_what_is_wrong() {
    let build = |ends: &[(usize, usize)]| {
        let edges = ends.iter().map(|&(u, v)| Edge {
            source: VertexId::new(u),
            target: VertexId::new(v),
            forward: Vec::new(),
            backward: Vec::new(),
        });
        let graph = crate::TemporalGraph::from_edges(3, edges.clone(), TrunkHeight(0));
        (TemporalForest::from_edges(3, edges, TrunkHeight(0)).err(), graph.err())
    };
    assert_eq!(
        build(&[(0, 3)]),
        (Some(BuildError::UnknownVertex), Some(BuildError::UnknownVertex))
    );
    assert_eq!(build(&[(1, 1)]), (Some(BuildError::Loop), Some(BuildError::Loop)));
    assert_eq!(build(&[(0, 1), (1, 0)]), (Some(BuildError::Cycle), Some(BuildError::RepeatedEdge)));
    assert_eq!(build(&[(0, 1), (1, 2), (2, 0)]), (Some(BuildError::Cycle), None));
}
