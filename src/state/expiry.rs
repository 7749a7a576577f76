//! Forgets contacts that depart before the horizon, with the edges that this empties and the
//! vertices that it leaves alone.
//!
//! Answers are exact at once, because queries start no earlier than the horizon. Memory is freed
//! afterwards, by a sweep in small steps. An event whose effect would depend on how far the sweep
//! has come sweeps its own vertices first.

use super::State;
use crate::engine::{Contact, Time, VertexId};

#[derive(Debug)]
pub(super) struct Expiry {
    /// `Time::MIN` until something expires.
    horizon: Time,
    /// No stored contact departs before this, so there is nothing to sweep until the horizon passes
    /// it.
    earliest: Time,
    /// By index: a horizon up to which the vertex is known to be swept.
    swept_to: Vec<Time>,
    pass: Option<Pass>,
}

/// One visit to every edge.
#[derive(Debug)]
struct Pass {
    next_index: usize,
    /// The edges of the vertex that is being visited. They may have been removed since.
    edges: Vec<[VertexId; 2]>,
    /// The earliest departure seen or added since the pass began.
    earliest: Time,
}

impl Default for Expiry {
    fn default() -> Self {
        Self { horizon: Time::MIN, earliest: Time::MAX, swept_to: Vec::new(), pass: None }
    }
}

impl Expiry {
    pub fn horizon(&self) -> Option<Time> {
        (self.horizon > Time::MIN).then_some(self.horizon)
    }

    #[inline]
    pub fn covers(&self, contact: Contact) -> bool {
        contact.departure() < self.horizon
    }

    /// Must be told of every stored departure.
    #[inline]
    pub fn note(&mut self, departure: Time) {
        self.earliest = self.earliest.min(departure);
        if let Some(pass) = &mut self.pass {
            pass.earliest = pass.earliest.min(departure);
        }
    }

    /// Moves the horizon on, and returns whether that may have expired anything.
    pub fn advance(&mut self, horizon: Time) -> bool {
        let moves = self.horizon < horizon;
        self.horizon = self.horizon.max(horizon);
        moves && self.is_pending()
    }

    fn is_pending(&self) -> bool {
        self.earliest < self.horizon
    }

    fn is_swept(&self, v: VertexId) -> bool {
        !self.is_pending() || self.swept_to.get(v.index()) == Some(&self.horizon)
    }
}

impl State {
    /// Contacts that depart before this have been forgotten.
    #[inline]
    pub fn horizon(&self) -> Option<i64> {
        self.expiry.horizon().map(|horizon| horizon.0)
    }

    /// Whether expired contacts may still take up memory.
    pub fn needs_sweep(&self) -> bool {
        self.expiry.is_pending()
    }

    /// Frees expired contacts, for about this many steps. A step is a vertex, an edge or a contact.
    pub fn sweep(&mut self, mut steps: usize) {
        if !self.needs_sweep() {
            return;
        }
        let fresh = Pass { next_index: 0, edges: Vec::new(), earliest: Time::MAX };
        let mut pass = self.expiry.pass.take().unwrap_or(fresh);
        while let Some(left) = steps.checked_sub(1) {
            if let Some(&ends) = pass.edges.last() {
                // An edge that is not finished has used up the steps, and stays for the next call.
                if let Some(earliest) = self.sweep_edge(ends, &mut steps) {
                    pass.earliest = pass.earliest.min(earliest);
                    pass.edges.pop();
                }
                steps = steps.min(left);
            } else if pass.next_index < self.names.index_limit() {
                let v = VertexId::new(pass.next_index);
                if self.graph.contains(v) {
                    pass.edges.extend(self.graph.neighbours(v).filter(|&w| w < v).map(|w| [v, w]));
                }
                (pass.next_index, steps) = (pass.next_index + 1, left);
            } else {
                self.expiry.earliest = pass.earliest;
                return;
            }
        }
        self.expiry.pass = Some(pass);
    }

    /// Whether a finished sweep would leave this vertex.
    pub(super) fn outlives_sweep(&self, v: VertexId) -> bool {
        let survives = |w| {
            let last = self.graph.last_departure(v, w).max(self.graph.last_departure(w, v));
            last.is_none_or(|last| last >= self.expiry.horizon)
        };
        self.expiry.is_swept(v)
            || self.graph.neighbours(v).next().is_none()
            || self.graph.neighbours(v).any(survives)
    }

    /// Sweeps all edges of one vertex now. That may free it.
    pub(super) fn sweep_vertex(&mut self, v: VertexId) {
        if self.expiry.is_swept(v) {
            return;
        }
        for w in self.graph.neighbours(v).collect::<Vec<_>>() {
            self.sweep_edge([v, w], &mut { usize::MAX });
        }
        // This also holds for the next vertex with this index: it cannot get an expired contact.
        self.expiry.swept_to.resize(self.names.index_limit(), Time::MIN);
        self.expiry.swept_to[v.index()] = self.expiry.horizon;
    }

    /// Returns the earliest departure that is left, unless the steps run out first.
    fn sweep_edge(&mut self, [u, v]: [VertexId; 2], steps: &mut usize) -> Option<Time> {
        let (mut earliest, mut has_lost) = (Time::MAX, false);
        if !self.graph.contains(u) || !self.graph.contains(v) {
            return Some(earliest);
        }
        for (source, target) in [(u, v), (v, u)] {
            // In this order a contact goes before any that hides it, so none is ever brought back.
            while let Some(first) = { self.graph.contacts(source, target).next() } {
                if !self.expiry.covers(first) {
                    earliest = earliest.min(first.departure());
                    break;
                }
                *steps = steps.checked_sub(1)?;
                self.touch(u);
                self.touch(v);
                has_lost |= self.graph.remove_contact(source, target, first);
            }
        }
        if has_lost && earliest == Time::MAX {
            self.graph.cut(u, v);
            for end in [u, v] {
                if self.graph.neighbours(end).next().is_none() {
                    self.free(end);
                }
            }
        }
        Some(earliest)
    }
}
