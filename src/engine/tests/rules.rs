//! Journeys under rules against a search that tries every pair of contacts.

use std::collections::BTreeMap;

use super::graph::{SHAPES, change, sample};
use super::oracle::Oracle;
use super::random::Random;
use super::{contact, heights};
use crate::engine::{Contact, Direction, Hop, Interrupted, Rules, TemporalGraph, Time, VertexId};

pub fn draw(random: &mut Random, oracle: &Oracle) -> Rules {
    Rules {
        avoid: (0..random.pick(&[0, 0, 1, 3])).map(|_| random.pick(&oracle.vertices)).collect(),
        hop_limit: (random.below(2) == 0).then(|| random.pick(&[0, 1, 2, 3, 4, 5, 9, 20])),
        min_wait: random.pick(&[0, 0, 0, 1, 3, u64::MAX - 4]),
        max_wait: (random.below(3) == 0).then(|| random.pick(&[0, 2, 6, u64::MAX])),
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
    for seed in 0..3 * SHAPES * Random::KINDS {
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

/// An earliest arrival, unless it takes more than about forty forest jumps.
fn quickly(
    graph: &TemporalGraph,
    rules: &Rules,
    [u, v]: [VertexId; 2],
) -> Result<Option<i64>, Interrupted> {
    let mut checks = 0..10;
    let mut search = graph.search(|| checks.next().is_some()).with_rules(rules).unwrap();
    Ok(search.earliest_arrival(u, v, Time::MIN)?.map(|time| time.0))
}

#[test]
fn on_a_long_line_the_index_still_answers_unless_waits_matter() {
    let mut graph = TemporalGraph::new();
    let stops: Vec<_> = (0..=20_000).map(|_| graph.add_vertex()).collect();
    for (t, &[a, b]) in (0..).zip(stops.array_windows()) {
        graph.add_two_way_contact(a, b, contact(2 * t, 2 * t + 1));
    }
    let (ends, none) = ([stops[100], stops[19_900]], Rules::default());
    let avoiding =
        |at: &[usize]| Rules { avoid: at.iter().map(|&at| stops[at]).collect(), ..none.clone() };
    for (rules, expected) in [
        (avoiding(&[99, 100, 19_900, 19_901]), Ok(Some(39_799))),
        (avoiding(&[0, 101]), Ok(None)),
        (avoiding(&[19_899]), Ok(None)),
        (Rules { hop_limit: Some(19_800), ..none.clone() }, Ok(Some(39_799))),
        (Rules { hop_limit: Some(19_799), ..none.clone() }, Ok(None)),
        (Rules { min_wait: 2, ..none.clone() }, Ok(None)),
        (Rules { min_wait: 1, ..none.clone() }, Err(Interrupted)),
    ] {
        assert_eq!(quickly(&graph, &rules, ends), expected, "{rules:?}");
    }
}

/// Nearly all contacts are far from the question, and within its window.
#[test]
fn in_a_large_mesh_a_question_with_any_rule_reads_only_what_it_reaches() {
    let mut graph = TemporalGraph::new();
    let ring: Vec<_> = (0..1000).map(|_| graph.add_vertex()).collect();
    graph.link(ring[999], ring[0]);
    for (at, &[a, b]) in ring.array_windows().enumerate() {
        graph.link(a, b);
        for t in (0..100).filter(|_| at > 10) {
            graph.add_contact(a, b, contact(t, t + 1));
        }
    }
    for (t, &[a, b]) in (10..).step_by(30).zip(ring[..4].array_windows()) {
        graph.add_contact(a, b, contact(t, t + 1));
    }
    let none = Rules::default();
    for rules in [
        Rules { avoid: vec![ring[500]], ..none.clone() },
        Rules { hop_limit: Some(3), ..none.clone() },
        Rules { min_wait: 29, ..none.clone() },
        Rules { max_wait: Some(29), ..none.clone() },
    ] {
        assert_eq!(quickly(&graph, &rules, [ring[0], ring[3]]), Ok(Some(71)), "{rules:?}");
    }
}
