//! Journeys under rules against a search that tries every pair of contacts.

use std::collections::BTreeMap;

use super::graph::{SHAPES, change, sample};
use super::oracle::Oracle;
use super::random::Random;
use super::{contact, heights};
use crate::engine::{Contact, Direction, Hop, Rules, TemporalGraph, Time, VertexId};

pub fn draw(random: &mut Random, oracle: &Oracle) -> Rules {
    Rules {
        avoid: (0..random.pick(&[0, 0, 1, 3])).map(|_| random.pick(&oracle.vertices)).collect(),
        hop_limit: random.pick(&[None, None, None, Some(0), Some(1), Some(2), Some(3), Some(5)]),
        min_wait: random.pick(&[0, 0, 0, 1, 3, u64::MAX - 4]),
        max_wait: random.pick(&[None, None, None, Some(0), Some(2), Some(6), Some(u64::MAX)]),
    }
}

fn may_follow(rules: &Rules, first: Hop, second: Hop) -> bool {
    let wait = i128::from(second.contact.departure().0) - i128::from(first.contact.arrival().0);
    first.target == second.source
        && wait >= rules.min_wait.into()
        && rules.max_wait.is_none_or(|most| wait <= most.into())
        && !rules.avoid.contains(&first.target)
}

/// Forward, the earliest arrival at each vertex but the seeds; backward, the latest departure.
pub fn best_times(
    oracle: &Oracle,
    rules: &Rules,
    direction: Direction,
    seeds: &[VertexId],
    [from, by]: [Time; 2],
) -> BTreeMap<VertexId, Time> {
    let is_inside = |contact: Contact| from <= contact.departure() && contact.arrival() <= by;
    let hops =
        oracle.contacts.iter().map(|&(contact, source, target)| Hop { source, target, contact });
    let mut unused: Vec<_> = hops.filter(|hop| is_inside(hop.contact)).collect();
    let (is_forward, mut best) = (direction == Direction::Forward, BTreeMap::new());
    let is_at_seed =
        |hop: &mut Hop| seeds.contains(if is_forward { &hop.source } else { &hop.target });
    let mut layer: Vec<_> = unused.extract_if(.., is_at_seed).collect();
    for _ in 0..rules.hop_limit.unwrap_or(oracle.contacts.len() as u32) {
        for &Hop { source, target, contact } in &layer {
            let (v, time) = if is_forward {
                (target, contact.arrival())
            } else {
                (source, contact.departure())
            };
            let known = best.entry(v).or_insert(time);
            *known = if is_forward { time.min(*known) } else { time.max(*known) };
        }
        let joins = |old: Hop, new: Hop| {
            if is_forward { may_follow(rules, old, new) } else { may_follow(rules, new, old) }
        };
        layer = unused.extract_if(.., |new| layer.iter().any(|&old| joins(old, *new))).collect();
        if layer.is_empty() {
            break;
        }
    }
    best.retain(|v, _| !seeds.contains(v));
    best
}

/// What a spread's hops say, which must be nearest first and each vertex once.
pub fn times_of(oracle: &Oracle, direction: Direction, hops: &[Hop]) -> BTreeMap<VertexId, Time> {
    assert!(hops.iter().all(|hop| oracle.contacts.contains(&(
        hop.contact,
        hop.source,
        hop.target
    ))));
    assert!(hops.is_sorted_by_key(|hop| direction.contact(hop.contact).arrival()));
    let end = |&Hop { source, target, contact }: &Hop| {
        direction.order((target, contact.arrival()), (source, contact.departure())).0
    };
    let times: BTreeMap<_, _> = hops.iter().map(end).collect();
    assert_eq!(times.len(), hops.len());
    times
}

pub fn check(graph: &TemporalGraph, oracle: &Oracle, rules: &Rules, random: &mut Random) {
    let mut search = graph.search(|| true).with_rules(rules).unwrap();
    let seeds = [(); 2].map(|()| random.pick(&oracle.vertices));
    let mut window = [random.bound(), random.bound()];
    window.sort();
    let ([from, by], u, case) = (window, seeds[0], (&random, rules));
    for direction in Direction::BOTH {
        let spread = search.spread(direction, &seeds, from, by, usize::MAX).unwrap();
        let expected = best_times(oracle, rules, direction, &seeds, window);
        assert_eq!(times_of(oracle, direction, &spread.hops), expected, "{case:?}");
        let some = search.spread(direction, &seeds, from, by, 2).unwrap();
        assert_eq!((some.hops.len(), some.truncated), (expected.len().min(2), expected.len() > 2));
    }
    let arrivals = best_times(oracle, rules, Direction::Forward, &[u], [from, Time::MAX]);
    let departures = best_times(oracle, rules, Direction::Backward, &[u], [Time::MIN, by]);
    for &v in oracle.vertices.iter().filter(|&&v| v != u) {
        let (arrival, departure) = (arrivals.get(&v).copied(), departures.get(&v).copied());
        assert_eq!(search.earliest_arrival(u, v, from), Ok(arrival), "{case:?}");
        assert_eq!(search.latest_departure(v, u, by), Ok(departure), "{case:?}");
        assert_eq!(search.reachable(u, v, from, by), Ok(arrival.is_some_and(|time| time <= by)));
        let there = search.journey(Direction::Forward, u, v, from).unwrap().unwrap_or_default();
        let back = search.journey(Direction::Backward, v, u, by).unwrap().unwrap_or_default();
        assert_eq!(arrival.map(|_| oracle.replay(u, v, &there).unwrap().1), arrival);
        assert_eq!(departure.map(|_| oracle.replay(v, u, &back).unwrap().0), departure);
        for hops in [there, back] {
            assert!(hops.array_windows().all(|&[first, second]| may_follow(rules, first, second)));
            assert!(rules.hop_limit.is_none_or(|limit| hops.len() <= limit as usize));
        }
    }
}

#[test]
fn any_mix_of_rules_agrees_with_brute_force_on_trees_and_meshes() {
    for seed in 0..2 * SHAPES * Random::KINDS {
        let mut random = Random::new(seed);
        let (mut graph, mut oracle) = sample(&mut random, seed / Random::KINDS, heights()[1]);
        let edges = oracle.edges.len();
        for _ in 0..12 {
            let rules = draw(&mut random, &oracle);
            check(&graph, &oracle, &rules, &mut random);
            (0..8).for_each(|_| change(&mut graph, &mut oracle, &mut random, edges));
        }
    }
}

/// The only way on from the hub leaves too late, but for a slow trip out to a leaf and back.
#[test]
fn under_a_longest_wait_a_detour_on_a_dominated_contact_can_be_the_only_journey() {
    let mut graph = TemporalGraph::new();
    let [start, hub, leaf, end] = [(); 4].map(|()| graph.add_vertex());
    for (u, v, departure, arrival) in [
        (start, hub, 0, 1),
        (hub, leaf, 2, 3),
        (hub, leaf, 2, 8),
        (leaf, hub, 9, 10),
        (hub, end, 11, 12),
    ] {
        graph.add_contact(u, v, contact(departure, arrival));
    }
    let rules = Rules { max_wait: Some(1), ..Rules::default() };
    let mut search = graph.search(|| true).with_rules(&rules).unwrap();
    let journey = search.journey(Direction::Forward, start, end, Time::MIN).unwrap().unwrap();
    assert!(journey.iter().map(|hop| hop.contact.arrival().0).eq([1, 8, 10, 12]));
}
