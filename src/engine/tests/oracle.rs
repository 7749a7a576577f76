//! The definitions, with no index, no mirror and no heap.

use std::collections::{BTreeMap, BTreeSet};

use crate::engine::{Contact, Edge, Hop, Time, VertexId};

#[derive(Clone, Default)]
pub struct Oracle {
    pub vertices: Vec<VertexId>,
    /// Each with its smaller end first.
    pub edges: BTreeSet<(VertexId, VertexId)>,
    pub contacts: BTreeSet<(Contact, VertexId, VertexId)>,
}

impl Oracle {
    pub fn link(&mut self, u: VertexId, v: VertexId) -> bool {
        u != v && self.edges.insert((u.min(v), u.max(v)))
    }

    pub fn cut(&mut self, u: VertexId, v: VertexId) -> bool {
        self.contacts.retain(|&(_, a, b)| (a, b) != (u, v) && (a, b) != (v, u));
        self.edges.remove(&(u.min(v), u.max(v)))
    }

    pub fn add_contact(&mut self, u: VertexId, v: VertexId, contact: Contact) -> bool {
        self.link(u, v);
        u != v && self.contacts.insert((contact, u, v))
    }

    pub fn remove_vertex(&mut self, v: VertexId) {
        self.vertices.retain(|&w| w != v);
        self.edges.retain(|&(a, b)| a != v && b != v);
        self.contacts.retain(|&(_, a, b)| a != v && b != v);
    }

    pub fn timetable(&self, u: VertexId, v: VertexId) -> Vec<Contact> {
        self.contacts.iter().filter(|c| (c.1, c.2) == (u, v)).map(|c| c.0).collect()
    }

    pub fn edge_list(&self) -> impl Iterator<Item = Edge> {
        self.edges.iter().map(|&(source, target)| Edge {
            source,
            target,
            forward: self.timetable(source, target),
            backward: self.timetable(target, source).repeat(2),
        })
    }

    /// Whether a path other than a direct edge joins two different vertices.
    pub fn has_detour(&self, u: VertexId, v: VertexId) -> bool {
        let (mut seen, mut pending) = (BTreeSet::from([u]), vec![u]);
        while let Some(at) = pending.pop() {
            for (a, b) in self.edges.iter().flat_map(|&(a, b)| [(a, b), (b, a)]) {
                if a == at && (a, b) != (u, v) && seen.insert(b) {
                    pending.push(b);
                }
            }
        }
        u != v && seen.contains(&v)
    }

    pub fn earliest_arrivals(&self, seeds: &[VertexId], time: Time) -> BTreeMap<VertexId, Time> {
        let mut best: BTreeMap<_, _> = seeds.iter().map(|&seed| (seed, time)).collect();
        loop {
            let before = best.clone();
            for &(contact, u, v) in &self.contacts {
                if best.get(&u).is_some_and(|&t| t <= contact.departure()) {
                    let t = best.entry(v).or_insert(contact.arrival());
                    *t = contact.arrival().min(*t);
                }
            }
            if best == before {
                return best;
            }
        }
    }

    pub fn latest_departures(&self, seeds: &[VertexId], time: Time) -> BTreeMap<VertexId, Time> {
        let mut best: BTreeMap<_, _> = seeds.iter().map(|&seed| (seed, time)).collect();
        loop {
            let before = best.clone();
            for &(contact, u, v) in self.contacts.iter().rev() {
                if best.get(&v).is_some_and(|&t| contact.arrival() <= t) {
                    let t = best.entry(u).or_insert(contact.departure());
                    *t = contact.departure().max(*t);
                }
            }
            if best == before {
                return best;
            }
        }
    }

    /// Checks that `hops` is a journey of stored contacts, and returns when it leaves and arrives.
    pub fn replay(&self, source: VertexId, target: VertexId, hops: &[Hop]) -> Option<(Time, Time)> {
        let (mut at, mut now) = (source, Time::MIN);
        for hop in hops {
            assert!(self.contacts.contains(&(hop.contact, hop.source, hop.target)));
            assert!(hop.source == at && hop.contact.departure() >= now);
            (at, now) = (hop.target, hop.contact.arrival());
        }
        assert_eq!(at, target);
        Some((hops.first()?.contact.departure(), now))
    }
}

/// Compares the three queries of `$structure`, from one vertex to all and from all to it, with the
/// oracle's answers. `$id` turns a `VertexId` into what the structure takes.
macro_rules! check_queries {
    ($structure:expr, $id:expr, $oracle:expr, $random:expr) => {{
        let (u, t, t2) = ($random.pick(&$oracle.vertices), $random.bound(), $random.bound());
        let arrivals = $oracle.earliest_arrivals(&[u], t);
        let departures = $oracle.latest_departures(&[u], t2);
        for &v in &$oracle.vertices {
            let (arrival, departure) = (arrivals.get(&v).copied(), departures.get(&v).copied());
            let (a, b) = ($id(u), $id(v));
            let case = (&$random, u, v, t, t2);
            assert_eq!($structure.earliest_arrival(a, b, t), arrival, "{case:?}");
            assert_eq!($structure.latest_departure(b, a, t2), departure, "{case:?}");
            for by in [t2, arrival.unwrap_or(Time::MAX)] {
                let expected = arrival.is_some_and(|arrival| arrival <= by);
                assert_eq!($structure.reachable(a, b, t, by), expected, "{case:?}");
            }
        }
    }};
}
pub(super) use check_queries;
