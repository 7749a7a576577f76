//! The graph as it was at one moment, for a long search or a checkpoint to read in slices while the
//! writer goes on.
//!
//! Invariant: every contact is in the log or on a direct bridge. A snapshot shares the log's chunks.
//! Direct edges are not copied until they are about to change, and are read from the graph until
//! then. So a snapshot costs a pointer for each chunk, and then as much as the changes touch.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::TemporalGraph;
use crate::engine::link::Link;
use crate::engine::store::{Log, Pairs};
use crate::engine::timetable::Timetable;
use crate::engine::{Contact, Hop, Time, VertexId};

/// How many contacts of a bridge are read to compare it with what it was.
const MAX_COMPARED: usize = if cfg!(test) { 4 } else { 32 };

#[derive(Debug)]
pub(crate) struct Snapshot {
    pub(super) log: Log,
    /// Every vertex had an index below this.
    pub(super) index_limit: usize,
    past: Arc<Mutex<Past>>,
}

/// What the direct edges that have changed were before.
#[derive(Debug, Default)]
struct Past {
    bridges: Pairs<Timetable>,
    links: Pairs<Link>,
    /// Edges between vertices below this index will not be read again.
    read_below: usize,
}

/// Those that a graph has handed out.
#[derive(Debug, Default)]
pub(super) struct Snapshots(Mutex<Vec<Weak<Mutex<Past>>>>);

/// The direct edges of a graph, now or as a snapshot has them.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    graph: &'a TemporalGraph,
    past: Option<&'a Past>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whether a timetable is sure to have a contact.
fn has(timetable: &Timetable, contact: Contact) -> bool {
    timetable.contacts().take(MAX_COMPARED).any(|other| other == contact)
}

impl Snapshot {
    /// `graph` must be the one that it was taken from.
    pub fn view<R>(&self, graph: &TemporalGraph, read: impl FnOnce(View<'_>) -> R) -> R {
        read(View { graph, past: Some(&lock(&self.past)) })
    }

    /// Says that the edges between vertices below this index are no longer of interest.
    pub fn has_read_below(&self, index: usize) {
        lock(&self.past).read_below = index;
    }

    /// Whether the graph is sure to still have every way that departed from `from` to `by`.
    pub fn is_within(&self, graph: &TemporalGraph, [from, by]: [Time; 2]) -> bool {
        let past = lock(&self.past);
        let is_there = |hop @ Hop { source, target, contact }| {
            graph.log.contains(hop)
                || graph.contains(source)
                    && graph.contains(target)
                    && graph.forest.timetable(source, target).is_some_and(|now| has(now, contact))
        };
        let is_outside = |timetable: &Timetable| {
            timetable.last_departure() < Some(from)
                || timetable.first().is_some_and(|first| by < first.departure())
        };
        let is_kept = |([a, b], then): ([VertexId; 2], [&Timetable; 2])| {
            let is_inside = |hop: &Hop| (from..=by).contains(&hop.contact.departure());
            then.into_iter().all(is_outside)
                || then[0].len() + then[1].len() <= MAX_COMPARED
                    && Hop::along(a, b, then).filter(is_inside).all(is_there)
        };
        past.links.is_empty()
            && graph.log.includes(&self.log, [from, by])
            && past.bridges.iter().all(is_kept)
    }

    /// Whether it is sure to have a hop that the graph has now.
    pub fn had(&self, graph: &TemporalGraph, hop @ Hop { source, target, contact }: Hop) -> bool {
        let past = lock(&self.past);
        self.log.contains(hop)
            || match past.bridges.get(source, target) {
                Some([then, _]) => has(then, contact),
                None => !graph.log.contains(hop) && past.links.get(source, target).is_none(),
            }
    }

    /// The contacts that are not on direct bridges, by departure.
    pub fn logged(&self) -> impl Iterator<Item = Hop> {
        self.log.hops()
    }
}

impl<'a> View<'a> {
    /// For each direct bridge of `v`: the other end, the timetable there, and the one back. Any may
    /// be empty.
    pub fn bridges(self, v: VertexId) -> impl Iterator<Item = (VertexId, [&'a Timetable; 2])> {
        as_before(v, self.graph.direct_bridges(v), self.past.map(|past| &past.bridges))
    }

    /// The same for its links.
    pub fn links(self, v: VertexId) -> impl Iterator<Item = (VertexId, [&'a Link; 2])> {
        as_before(v, self.graph.links.around(v), self.past.map(|past| &past.links))
    }

    /// The vertices to which a link from `v` is open for ever from some time on.
    pub fn endless_from(self, v: VertexId) -> impl Iterator<Item = VertexId> {
        self.links(v).filter(|(_, [there, _])| there.is_endless()).map(|(w, _)| w)
    }

    /// Rules out most vertices of meshes, and the leaves around them.
    #[inline]
    pub fn may_have_edges(self, v: VertexId) -> bool {
        self.graph.has_direct_bridges(v)
            || self.graph.has_links()
            || self.past.is_some_and(|past| past.bridges.around(v).len() + past.links.len() > 0)
    }
}

fn as_before<'a, T>(
    v: VertexId,
    now: impl Iterator<Item = (VertexId, [&'a T; 2])>,
    past: Option<&'a Pairs<T>>,
) -> impl Iterator<Item = (VertexId, [&'a T; 2])> {
    let unchanged = now.filter(move |&(w, _)| past.is_none_or(|past| past.get(v, w).is_none()));
    unchanged.chain(past.into_iter().flat_map(move |past| past.around(v)))
}

impl Snapshots {
    #[inline]
    pub fn may_exist(&mut self) -> bool {
        !self.0.get_mut().unwrap_or_else(PoisonError::into_inner).is_empty()
    }

    /// Has `remember` called for each snapshot that may yet read this edge.
    #[inline]
    fn each(&mut self, a: VertexId, b: VertexId, remember: impl Fn(&mut Past)) {
        let pasts = self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        if pasts.is_empty() || a == b {
            return;
        }
        pasts.retain(|past| {
            let Some(past) = past.upgrade() else { return false };
            let mut past = lock(&past);
            if past.read_below <= a.max(b).index() {
                remember(&mut past);
            }
            true
        });
    }
}

impl TemporalGraph {
    pub(crate) fn snapshot(&self) -> Snapshot {
        let (past, mut pasts) = (Arc::default(), lock(&self.snapshots.0));
        pasts.retain(|past| past.strong_count() > 0);
        pasts.push(Arc::downgrade(&past));
        Snapshot { log: self.log.clone(), index_limit: self.index_limit(), past }
    }

    /// Every vertex has an index below this.
    pub(super) fn index_limit(&self) -> usize {
        self.forest.topology.index_limit()
    }

    pub(crate) fn view(&self) -> View<'_> {
        View { graph: self, past: None }
    }

    /// False if none of them has a contact.
    #[inline]
    pub(super) fn has_direct_bridges(&self, v: VertexId) -> bool {
        (self.log.len() < self.contact_count() || self.is_reshaping)
            && self.hub(v).is_none()
            && self.forest.topology.neighbours(v).any(|w| self.hub(w).is_none())
    }

    #[inline]
    pub(super) fn direct_bridges(
        &self,
        v: VertexId,
    ) -> impl Iterator<Item = (VertexId, [&Timetable; 2])> {
        let edges = (self.hub(v).is_none() && self.contains(v)).then(|| self.forest.edges(v));
        edges.into_iter().flatten().filter(|&(w, _)| self.hub(w).is_none())
    }

    /// Must come before a direct bridge changes, goes, or enters the log. It does nothing for any
    /// other edge.
    #[inline]
    pub(super) fn remember_bridge(&mut self, a: VertexId, b: VertexId) {
        if !self.is_logged(a, b) {
            self.snapshots.each(a, b, |past| {
                if let (None, Some(now)) = (past.bridges.get(a, b), self.forest.timetables(a, b)) {
                    past.bridges.insert(a, b, now.map(Timetable::clone));
                }
            });
        }
    }

    /// Must come before a bridge leaves the log, where the snapshots have its contacts.
    pub(super) fn remember_logged(&mut self, a: VertexId, b: VertexId) {
        self.snapshots.each(a, b, |past| {
            if past.bridges.get(a, b).is_none() {
                past.bridges.insert(a, b, Default::default());
            }
        });
    }

    /// Must come before a link changes or goes.
    #[inline]
    pub(super) fn remember_link(&mut self, a: VertexId, b: VertexId) {
        self.snapshots.each(a, b, |past| {
            if let (None, Some(now)) = (past.links.get(a, b), self.links.get(a, b)) {
                past.links.insert(a, b, now.map(Link::clone));
            }
        });
    }
}
