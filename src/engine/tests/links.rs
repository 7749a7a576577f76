//! Intervals, ups and downs against an oracle that has a contact for each of their instants.

use std::collections::BTreeSet;
use std::convert::identity;

use super::graph::{check_journeys, check_spread};
use super::oracle::{Oracle, check_queries};
use super::random::Random;
use super::{contact, heights, invariants, rules};
use crate::engine::{
    Contact, Direction, Interval, InvalidInterval, Rules, Switch, TemporalGraph, Time, VertexId,
    WaitOnLinks,
};

type Ends = (VertexId, VertexId);

#[derive(Default)]
struct Model {
    oracle: Oracle,
    intervals: BTreeSet<(Ends, Interval)>,
    /// In the order in which they came.
    switches: Vec<(Ends, Switch)>,
}

impl Model {
    /// Removes the up or the down at this time.
    fn unswitch(&mut self, ends: Ends, time: Time, is_up: bool) -> bool {
        let is_it = |&mut (at, switch): &mut (Ends, Switch)| {
            (at, switch.time(), matches!(switch, Switch::Up(_))) == (ends, time, is_up)
        };
        self.switches.extract_if(.., is_it).count() > 0
    }

    fn forget(&mut self, is_gone: impl Fn(Ends) -> bool) {
        self.intervals.retain(|&(ends, _)| !is_gone(ends));
        self.switches.retain(|&(ends, _)| !is_gone(ends));
    }

    /// With a contact for each instant up to `end` at which a link is open.
    fn expanded(&self, end: i64) -> Oracle {
        let mut oracle = self.oracle.clone();
        let mut open = |(u, v): Ends, first: Contact, is_open: &dyn Fn(Time) -> bool| {
            let start = first.departure();
            for time in (start.0..=end).map(Time).filter(|&time| time == start || is_open(time)) {
                let arrival = Time(time.0.saturating_add_unsigned(first.latency()));
                oracle.contacts.extend(Contact::new(time, arrival).map(|contact| (contact, u, v)));
            }
        };
        for &(ends, interval) in &self.intervals {
            open(ends, interval.first(), &|time| interval.until().is_none_or(|until| time < until));
        }
        for &(ends, switch) in &self.switches {
            let Switch::Up(first) = switch else { continue };
            let holds = |time| {
                let so_far = self.switches.iter().filter(|s| s.0 == ends && s.1.time() <= time);
                so_far.max_by_key(|s| s.1.time()).is_some_and(|last| last.1 == switch)
            };
            open(ends, first, &holds);
        }
        oracle
    }

    fn change(&mut self, graph: &mut TemporalGraph, random: &mut Random, pairs: &mut [Ends]) {
        let (a, b) = random.pick(pairs);
        let (ends @ (u, v), first) = (random.pick(&[(a, b), (b, a)]), random.contact());
        match random.below(32) {
            0 => {
                assert_eq!(graph.cut(u, v), self.oracle.cut(u, v));
                self.forget(|other| other == (u, v) || other == (v, u));
            }
            1 if random.below(4) == 0 => {
                graph.remove_vertex(u);
                self.oracle.remove_vertex(u);
                self.forget(|(a, b)| a == u || b == u);
                let new = graph.add_vertex();
                self.oracle.vertices.push(new);
                let ends = pairs.iter_mut().flat_map(|(a, b)| [a, b]);
                ends.filter(|end| **end == u).for_each(|end| *end = new);
            }
            1..=5 => {
                assert_eq!(graph.add_contact(u, v, first), self.oracle.add_contact(u, v, first))
            }
            6..=12 => {
                let until = first.departure().0.saturating_add(random.pick(&[0, 1, 2, 3, 9, 99]));
                let interval = Interval::new(
                    first,
                    Some(Time(until)).filter(|t| t.0 < i64::MAX && random.below(12) > 0),
                );
                let interval = interval.unwrap();
                self.oracle.link(u, v);
                assert_eq!(
                    graph.add_interval(u, v, interval),
                    self.intervals.insert((ends, interval))
                );
            }
            13..=16 => {
                let Some(((u, v), interval)) = random.any(&self.intervals) else { return };
                assert!(
                    graph.remove_interval(u, v, interval) && !graph.remove_interval(u, v, interval)
                );
                self.intervals.remove(&((u, v), interval));
            }
            17..=27 => {
                let switch = random.pick(&[Switch::Up(first), Switch::Down(first.departure())]);
                let before: Vec<_> = graph.switches(u, v).collect();
                let has_changed = graph.add_switch(u, v, switch);
                assert_eq!(has_changed, !graph.switches(u, v).eq(before));
                self.oracle.link(u, v);
                self.unswitch(ends, switch.time(), switch == Switch::Up(first));
                self.switches.push((ends, switch));
            }
            _ if self.switches.is_empty() => {}
            _ => {
                let (ends @ (u, v), switch) = random.pick(&self.switches);
                let (time, is_up) = (switch.time(), random.below(2) == 0);
                let remove =
                    if is_up { TemporalGraph::remove_up } else { TemporalGraph::remove_down };
                assert_eq!(remove(graph, u, v, time), self.unswitch(ends, time, is_up));
            }
        }
    }

    fn check_content(&self, graph: &TemporalGraph, pairs: &[Ends]) {
        let counts = (graph.edge_count(), graph.interval_count(), graph.switch_count());
        assert_eq!(counts, (self.oracle.edges.len(), self.intervals.len(), self.switches.len()));
        for ends @ (u, v) in pairs.iter().flat_map(|&(a, b)| [(a, b), (b, a)]) {
            let intervals = self.intervals.iter().filter(|held| held.0 == ends).map(|held| held.1);
            let mut switches: Vec<_> =
                self.switches.iter().filter(|s| s.0 == ends).map(|s| s.1).collect();
            switches.sort_by_key(|switch| switch.time());
            assert!(graph.intervals(u, v).eq(intervals) && graph.switches(u, v).eq(switches));
        }
    }
}

#[test]
fn links_agree_with_their_instants_on_trees_and_meshes_and_at_the_ends_of_time() {
    let centres = [0, i64::MIN + Random::NEAR, i64::MAX - Random::NEAR];
    for seed in 0..108 {
        let (centre, height) = (centres[seed / 12 % 3], heights()[seed % 3]);
        let (size, extra) = [(2, 0), (10, 0), (10, 6)][seed / 36];
        let mut random = Random::around(seed as u64, centre);
        let (mut graph, mut model) =
            (TemporalGraph::from_edges(size, [], height).unwrap(), Model::default());
        model.oracle.vertices = graph.vertices().collect();
        let mut pairs = random.tree(size);
        pairs
            .extend((0..extra).map(|u| (VertexId::new(u), VertexId::new(u + 2 + random.below(3)))));
        for step in 0..160 {
            model.change(&mut graph, &mut random, &mut pairs);
            if step % 40 == 20 {
                while graph.tidy() {}
            }
            if step % 16 == 3 {
                model.check_content(&graph, &pairs);
                invariants::check(graph.parts().0);
                let oracle = model.expanded(centre.saturating_add(Random::NEAR + 6 * size as i64));
                check_queries!(graph, identity, oracle, random);
                check_journeys(&graph, &oracle, &mut random);
                check_spread(&graph, &oracle, &mut random, Direction::BOTH[step / 16 % 2]);
                if step < 60 {
                    let (drawn, min_wait) =
                        (rules::draw(&mut random, &oracle), random.pick(&[0, 1, 2]));
                    let rules = Rules { min_wait, max_wait: None, ..drawn };
                    rules::check(&graph, &oracle, &rules, &mut random);
                }
            }
        }
    }
}

#[test]
fn it_pays_to_wait_for_a_faster_link_and_no_latency_overflows() {
    let mut graph = TemporalGraph::new();
    let [a, b] = [(); 2].map(|()| graph.add_vertex());
    let (first, last) = (i64::MIN + 1, i64::MAX - 1);
    graph.add_switch(a, b, Switch::Up(contact(first, last - 1)));
    assert_eq!(graph.earliest_arrival(a, b, Time(first + 1)), Some(Time(last)));
    assert_eq!(graph.earliest_arrival(a, b, Time(first + 2)), None);
    assert_eq!(graph.latest_departure(a, b, Time::MAX), Some(Time(first + 1)));
    assert_eq!(graph.latest_departure(a, b, Time(0)), None);

    graph.add_interval(a, b, Interval::new(contact(0, 50), Some(Time(100))).unwrap());
    graph.add_interval(a, b, Interval::new(contact(20, 21), Some(Time(20))).unwrap());
    let arrivals = [0, 20, 21, 99, 100].map(|time| graph.earliest_arrival(a, b, Time(time)));
    assert_eq!(
        arrivals,
        [Some(21), Some(21), Some(71), Some(149), None].map(|time| time.map(Time))
    );

    let rules = Rules { max_wait: Some(1), ..Rules::default() };
    assert_eq!(graph.search(|| true).with_rules(&rules).err(), Some(WaitOnLinks));
    assert_eq!(
        Interval::new(contact(1, 1), Some(Time(0))),
        Err(InvalidInterval::UntilBeforeDeparture)
    );
    assert_eq!(Interval::new(contact(1, 1), Some(Time::MAX)), Err(InvalidInterval::ReservedTime));
}

#[test]
fn a_bridge_with_an_interval_is_all_that_is_searched_until_the_interval_goes() {
    let mut graph = TemporalGraph::new();
    let stops: Vec<_> = (0..100).map(|_| graph.add_vertex()).collect();
    stops.array_windows().for_each(|&[a, b]| _ = graph.add_contact(a, b, contact(1, 1)));
    let interval = Interval::new(contact(0, 0), None).unwrap();
    graph.add_interval(stops[50], stops[51], interval);
    assert_eq!((graph.tidy(), graph.mesh_edge_count()), (false, 1));
    graph.remove_interval(stops[50], stops[51], interval);
    assert_eq!((graph.tidy(), graph.mesh_edge_count()), (true, 0));
}
