//! The edges inside meshes, arranged so that a search reads only the contacts in its window.
//!
//! Invariant: an edge is *quiet* or *busy*. Each contact of a quiet edge is a *stub* in two lists:
//! its source's contacts out, and its target's contacts in, both by departure. A quiet edge with no
//! contacts has a placeholder in two lists instead. A busy edge has a timetable for each way, so that a
//! year of trains is not read to its end.
//!
//! Most pairs meet once, so most edges have no record of their own: they are found by reading the
//! lists of an end that has few stubs. A vertex with many stubs or a busy edge is *large*, and only
//! a quiet edge between two large vertices has a [`Tally`], at the smaller one.

use foldhash::HashMap;

use super::Pairs;
use super::stub::{Stub, Tally};
use crate::engine::forest::Timetables;
use crate::engine::timetable::{Timetable, Unindexed};
use crate::engine::tree::{Item, Near, Tree, WIDTH};
use crate::engine::vertex::PerVertex;
use crate::engine::{Contact, Direction, Hop, Time, VertexId, prefetch};

/// Reading this many stubs takes about as long as one look into a timetable.
const MAX_QUIET: usize = if cfg!(test) { 5 } else { 48 };
/// A busy edge turns quiet only well below that, so that none goes back and forth.
const MIN_BUSY: usize = MAX_QUIET / 4 + 1;
/// The most stubs of a vertex that is not large. Its lists are single leaves.
const MAX_SMALL: usize = WIDTH / 2;

#[derive(Debug, Default)]
pub(in crate::engine) struct Arcs {
    nodes: PerVertex<Node>,
    busy: Pairs<Timetable>,
    edges: usize,
    contacts: usize,
    quiet_contacts: usize,
    /// No stub has ever been later.
    latest: Option<Time>,
}

#[derive(Debug, Default)]
struct Node {
    /// What a search in each direction follows from here.
    lists: [Tree<Stub>; 2],
    /// A bit for each neighbour, and perhaps others. Most new pairs are known as such by this alone.
    peers: u64,
    /// Set if it is large.
    tallies: Option<Box<HashMap<VertexId, Tally>>>,
}

enum Found {
    Nothing,
    Quiet(Tally),
    Busy,
}

impl Node {
    #[inline]
    fn len(&self) -> usize {
        self.lists[0].len() + self.lists[1].len()
    }
}

impl Arcs {
    pub fn edge_count(&self) -> usize {
        self.edges
    }

    pub fn busy_edge_count(&self) -> usize {
        self.busy.len()
    }

    pub fn contact_count(&self) -> usize {
        self.contacts
    }

    pub fn quiet_contact_count(&self) -> usize {
        self.quiet_contacts
    }

    /// Readies a vertex for edges.
    pub fn admit(&mut self, v: VertexId) {
        self.nodes.reach(v);
    }

    /// The stubs that a search follows from `v`.
    #[inline]
    pub fn list(&self, v: VertexId, direction: Direction) -> Option<&Tree<Stub>> {
        self.nodes.get(v).map(|node| &node.lists[direction])
    }

    /// For each busy edge of `v`: the other end, the timetable there, and the one back.
    #[inline]
    pub fn busy(&self, v: VertexId) -> impl Iterator<Item = (VertexId, [&Timetable; 2])> {
        self.is_large(v).then(|| self.busy.around(v)).into_iter().flatten()
    }

    #[inline]
    pub fn busy_degree(&self, v: VertexId) -> usize {
        if self.is_large(v) { self.busy.around(v).len() } else { 0 }
    }

    #[inline]
    pub fn has_edges(&self, v: VertexId) -> bool {
        self.nodes.get(v).is_some_and(|node| node.len() > 0) || self.busy_degree(v) > 0
    }

    /// The vertices that share an edge with `v`, in order.
    pub fn heads(&self, v: VertexId) -> Vec<VertexId> {
        let stubs = self.nodes.get(v).into_iter().flat_map(|node| &node.lists).flat_map(Tree::iter);
        let mut heads: Vec<_> = stubs.map(|stub| stub.peer).collect();
        heads.extend(self.busy(v).map(|(w, _)| w));
        heads.sort_unstable();
        heads.dedup();
        heads
    }

    pub fn contains(&self, a: VertexId, b: VertexId) -> bool {
        !matches!(self.find(a, b), Found::Nothing)
    }

    /// How many contacts two vertices have, both ways.
    pub fn weight(&self, a: VertexId, b: VertexId) -> usize {
        match self.find(a, b) {
            Found::Quiet(tally) => tally.contacts as usize,
            _ => self.busy.get(a, b).map_or(0, |[there, back]| there.len() + back.len()),
        }
    }

    /// The contacts from `source` to `target` if their edge is busy.
    pub fn timetable(&self, source: VertexId, target: VertexId) -> Option<&Timetable> {
        self.busy.get(source, target).map(|[there, _]| there)
    }

    /// The contacts from `source` to `target` if their edge is quiet, by departure.
    pub fn quiet_contacts(&self, source: VertexId, target: VertexId) -> Vec<Contact> {
        match self.find(source, target) {
            Found::Quiet(tally) => self.collect(source, target, tally),
            _ => Vec::new(),
        }
    }

    /// Draws the entries of a contact's ends into the cache.
    #[inline]
    pub fn warm_nodes(&self, hop: Hop) {
        [hop.source, hop.target].into_iter().filter_map(|v| self.nodes.get(v)).for_each(prefetch);
    }

    /// The same for what an update of it reads in their lists. All departures lie in `span`.
    #[inline]
    pub fn warm_lists(&self, Hop { source, target, contact }: Hop, span: [Time; 2]) {
        let Some((out, into)) = self.nodes.get(source).zip(self.nodes.get(target)) else { return };
        let may_have_met = out.peers & bit(target) != 0 && into.peers & bit(source) != 0;
        for (node, side) in [(out, 0), (into, 1)] {
            node.lists[side].warm_leaf();
            if node.lists[side].len() > Stub::MAX_BISECTED {
                node.lists[side].warm(Near { time: contact.departure(), span: Some(span) });
            }
            match &node.tallies {
                None if may_have_met => node.lists[1 - side].warm_leaf(),
                Some(tallies) if may_have_met => prefetch(&**tallies),
                _ => {}
            }
        }
    }

    /// Adds a contact, with its edge if need be. Returns whether the contact is new, and whether
    /// the edge is.
    #[inline]
    pub fn insert(&mut self, hop: Hop) -> (bool, bool) {
        let Hop { source, target, .. } = hop;
        let (tally, is_new_edge) = match self.find(source, target) {
            Found::Nothing => (Tally::EMPTY, true),
            Found::Quiet(tally) => (tally, false),
            Found::Busy => return (self.insert_busy(hop), false),
        };
        let Some(stubs) = Stub::both(hop).filter(|_| (tally.contacts as usize) < MAX_QUIET) else {
            let timetables = self.remove_edge(source, target).unwrap_or_default();
            self.insert_busy_edge(source, target, timetables);
            return (self.insert_busy(hop), is_new_edge);
        };
        if !self.insert_stubs(stubs) {
            return (false, false);
        }
        if tally.contacts == 0 && !is_new_edge {
            self.remove_placeholders(source, target, tally);
        }
        self.edges += usize::from(is_new_edge);
        self.contacts += 1;
        self.quiet_contacts += 1;
        let held = if tally.contacts == 0 { Tally::EMPTY } else { tally };
        self.set_tally(source, target, Some(held.with(stubs[0])));
        (true, is_new_edge)
    }

    /// Removes a contact if it is there, and then returns whether its edge is left. An edge that
    /// has lost its last contact is left only if `keeps_edge` says so.
    pub fn remove(&mut self, hop: Hop, keeps_edge: impl FnOnce() -> bool) -> Option<bool> {
        let Hop { source, target, contact } = hop;
        let tally = match self.find(source, target) {
            Found::Nothing => return None,
            Found::Quiet(tally) => Tally { contacts: tally.contacts.checked_sub(1)?, ..tally },
            Found::Busy => {
                let [there, back] = self.busy.get_mut(source, target)?;
                there.remove(contact, &mut Unindexed).then_some(())?;
                let left = there.len() + back.len();
                self.contacts -= 1;
                let stays = left > 0 || keeps_edge();
                if left < MIN_BUSY
                    && let Some(timetables) = self.remove_edge(source, target).filter(|_| stays)
                {
                    self.insert_edge(source, target, timetables);
                }
                return Some(stays);
            }
        };
        let stubs @ [out, _] = Stub::both(hop)?;
        let (stays, held) = if tally.contacts > 0 {
            (self.remove_stubs(stubs).then_some(true)?, tally)
        } else {
            self.nodes[source].lists[0]
                .gap_around(out.departure, |stub| stub < out)
                .after
                .filter(|&found| found == out)?;
            let placeholders = Stub::placeholders(source, target, out.departure);
            let stays = keeps_edge();
            if stays {
                self.nodes[source].lists[0].replace(stubs[0], placeholders[0]);
                self.nodes[target].lists[1].replace(stubs[1], placeholders[1]);
            } else {
                self.remove_stubs(stubs);
                self.edges -= 1;
            }
            (stays, Tally::EMPTY.with(placeholders[0]))
        };
        self.contacts -= 1;
        self.quiet_contacts -= 1;
        self.set_tally(source, target, stays.then_some(held));
        Some(stays)
    }

    /// The edge must not be there yet.
    pub fn insert_edge(&mut self, a: VertexId, b: VertexId, timetables: Timetables) {
        if timetables[0].len() + timetables[1].len() > MAX_QUIET {
            return self.insert_busy_edge(a, b, timetables);
        }
        let mut hops = Hop::along(a, b, timetables.each_ref()).peekable();
        if hops.peek().is_none() {
            let placeholders = Stub::placeholders(a, b, Time::MIN);
            self.insert_stubs(placeholders);
            self.edges += 1;
            self.set_tally(a, b, Some(Tally::EMPTY.with(placeholders[0])));
        }
        hops.for_each(|hop| _ = self.insert(hop));
    }

    pub fn remove_edge(&mut self, a: VertexId, b: VertexId) -> Option<Timetables> {
        let timetables = match self.find(a, b) {
            Found::Nothing => return None,
            Found::Busy => self.busy.remove(a, b)?,
            Found::Quiet(tally) => {
                let timetables = [(a, b), (b, a)].map(|(u, v)| self.collect(u, v, tally).into());
                for stubs in Hop::along(a, b, timetables.each_ref()).filter_map(Stub::both) {
                    self.remove_stubs(stubs);
                }
                if tally.contacts == 0 {
                    self.remove_placeholders(a, b, tally);
                }
                self.quiet_contacts -= tally.contacts as usize;
                self.set_tally(a, b, None);
                timetables
            }
        };
        self.edges -= 1;
        self.contacts -= timetables[0].len() + timetables[1].len();
        Some(timetables)
    }

    /// Frees what is left of a vertex that has no edges.
    pub fn dismiss(&mut self, v: VertexId) {
        self.nodes[v] = Node::default();
    }

    #[inline]
    fn is_large(&self, v: VertexId) -> bool {
        self.nodes.get(v).is_some_and(|node| node.tallies.is_some())
    }

    #[inline]
    fn find(&self, a: VertexId, b: VertexId) -> Found {
        let (a, b) = (a.min(b), a.max(b));
        let (Some(low), Some(high)) = (self.nodes.get(a), self.nodes.get(b)) else {
            return Found::Nothing;
        };
        if low.peers & bit(b) == 0 || high.peers & bit(a) == 0 {
            return Found::Nothing;
        }
        low.lists.iter().chain(&high.lists).for_each(Tree::warm_leaf);
        let (small, peer) = match (&low.tallies, &high.tallies) {
            (Some(tallies), Some(_)) => {
                return match tallies.get(&b) {
                    Some(&tally) => Found::Quiet(tally),
                    None => self.busy.get(a, b).map_or(Found::Nothing, |_| Found::Busy),
                };
            }
            (None, None) if low.len() < high.len() => (low, b),
            (None, Some(_)) => (low, b),
            (_, None) => (high, a),
        };
        let mut found = None;
        for list in &small.lists {
            for stub in list.as_leaf().unwrap_or_default().iter().filter(|stub| stub.peer == peer) {
                found = Some(found.unwrap_or(Tally::EMPTY).with(*stub));
            }
        }
        found.map_or(Found::Nothing, Found::Quiet)
    }

    /// The contacts one way along a quiet edge, from the shorter of the two lists that hold them.
    fn collect(&self, source: VertexId, target: VertexId, tally: Tally) -> Vec<Contact> {
        let (out, into) = (&self.nodes[source].lists[0], &self.nodes[target].lists[1]);
        let (list, peer) = if out.len() < into.len() { (out, target) } else { (into, source) };
        let Tally { first, last, .. } = tally;
        let stubs = list.ascending(first, |stub| stub.departure < first);
        let stubs = stubs.take_while(|stub| stub.departure <= last);
        stubs.filter(|stub| stub.peer == peer).filter_map(Stub::contact).collect()
    }

    #[inline]
    fn insert_stubs(&mut self, [out, into]: [Stub; 2]) -> bool {
        self.acquaint(into.peer, out.peer);
        if self.latest < Some(out.departure) {
            // This reads neither list, so the next update need not wait for them.
            self.latest = Some(out.departure);
            let (Stub { departure, peer: target, latency }, source) = (out, into.peer);
            self.nodes[source].lists[0].push(|| Stub { departure, peer: target, latency });
            self.nodes[target].lists[1].push(|| Stub { departure, peer: source, latency });
            return true;
        }
        self.nodes[out.peer].lists[1].warm(into.departure);
        self.nodes[into.peer].lists[0].insert(out) && self.nodes[out.peer].lists[1].insert(into)
    }

    #[inline]
    fn acquaint(&mut self, a: VertexId, b: VertexId) {
        self.nodes[a].peers |= bit(b);
        self.nodes[b].peers |= bit(a);
    }

    fn remove_stubs(&mut self, [out, into]: [Stub; 2]) -> bool {
        self.nodes[into.peer].lists[0].remove(out).is_some()
            && self.nodes[out.peer].lists[1].remove(into).is_some()
    }

    /// A tally of no contacts says when the placeholders are, but not which way round.
    fn remove_placeholders(&mut self, a: VertexId, b: VertexId, tally: Tally) {
        _ = [(a, b), (b, a)]
            .into_iter()
            .any(|(u, v)| self.remove_stubs(Stub::placeholders(u, v, tally.first)));
    }

    /// Must follow each change to a quiet edge. `None` says that the edge is gone.
    #[inline]
    fn set_tally(&mut self, a: VertexId, b: VertexId, tally: Option<Tally>) {
        if self.is_large(a.max(b))
            && let Some(tallies) = &mut self.nodes[a.min(b)].tallies
        {
            match tally {
                Some(tally) => tallies.insert(a.max(b), tally),
                None => tallies.remove(&a.max(b)),
            };
        }
        for v in [a, b] {
            let node = &mut self.nodes[v];
            if node.tallies.is_none() && node.len() > MAX_SMALL {
                self.enlarge(v);
            } else if node.tallies.is_none() && tally.is_none() {
                let stubs = node.lists.iter().filter_map(Tree::as_leaf).flatten();
                node.peers = stubs.fold(0, |peers, stub| peers | bit(stub.peer));
            }
        }
    }

    #[cold]
    fn enlarge(&mut self, v: VertexId) {
        if self.is_large(v) {
            return;
        }
        self.nodes[v].tallies = Some(Box::default());
        for stub in self.nodes[v].lists.iter().flat_map(Tree::iter).collect::<Vec<_>>() {
            if self.is_large(stub.peer)
                && let Some(tallies) = &mut self.nodes[v.min(stub.peer)].tallies
            {
                let tally = tallies.entry(v.max(stub.peer)).or_insert(Tally::EMPTY);
                *tally = tally.with(stub);
            }
        }
    }

    fn insert_busy_edge(&mut self, a: VertexId, b: VertexId, timetables: Timetables) {
        self.acquaint(a, b);
        self.enlarge(a);
        self.enlarge(b);
        self.edges += 1;
        self.contacts += timetables[0].len() + timetables[1].len();
        self.busy.insert(a, b, timetables);
    }

    fn insert_busy(&mut self, Hop { source, target, contact }: Hop) -> bool {
        let [there, _] = self.busy.get_mut(source, target).expect("the edge is busy");
        let is_new = there.insert(contact, &mut Unindexed);
        self.contacts += usize::from(is_new);
        is_new
    }
}

#[inline]
fn bit(v: VertexId) -> u64 {
    1 << (v.item().wrapping_mul(0x9e37_79b9) >> 26)
}
