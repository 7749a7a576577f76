//! Forgets what lies before the horizon, with the edges and vertices that nothing [holds](super::holds).
//!
//! Answers are exact at once, because queries start no earlier than the horizon. Memory is freed
//! afterwards, by a sweep in small steps: from the front of the log for the meshes, and in passes
//! over the vertices for bridges, links and holds. No event's effect depends on how far it has come.

use super::State;
use crate::engine::{Time, VertexId};

/// As many contacts as the log gives up at once.
const MAX_LOGGED_AT_ONCE: usize = 256;

#[derive(Debug)]
pub(super) struct Expiry {
    /// `Time::MIN` until something expires.
    pub horizon: Time,
    /// A pass finds nothing until the horizon passes this.
    earliest: Time,
    pass: Option<Pass>,
}

/// One visit to every vertex.
#[derive(Debug)]
struct Pass {
    next_index: usize,
    /// What is left of the vertex that is being visited. It may have been removed since.
    edges: Vec<[VertexId; 2]>,
    /// The earliest time seen or added since the pass began.
    earliest: Time,
}

impl Default for Expiry {
    fn default() -> Self {
        Self { horizon: Time::MIN, earliest: Time::MAX, pass: None }
    }
}

impl Expiry {
    /// Asks for a new pass: a rebuild may turn edges into bridges where the last has been.
    pub fn look_again(&mut self) {
        self.note(Time::MIN);
    }

    #[inline]
    fn note(&mut self, time: Time) {
        self.earliest = self.earliest.min(time);
        if let Some(pass) = &mut self.pass {
            pass.earliest = pass.earliest.min(time);
        }
    }

    fn needs_pass(&self) -> bool {
        self.earliest < self.horizon
    }
}

impl State {
    /// Contacts that depart before this have been forgotten.
    #[inline]
    pub fn horizon(&self) -> Option<i64> {
        (self.expiry.horizon > Time::MIN).then_some(self.expiry.horizon.0)
    }

    /// Whether what has expired may still take up memory.
    pub fn needs_sweep(&self) -> bool {
        self.expiry.needs_pass()
            || self.graph.has_logged_before(self.expiry.horizon)
            || self.rows.has_expired(self.expiry.horizon.0)
    }

    /// Frees what has expired, for about this many steps. A step is a vertex, an edge or a contact.
    pub fn sweep(&mut self, mut steps: usize) {
        let (horizon, for_pass) =
            (self.expiry.horizon, steps / 2 * usize::from(self.expiry.needs_pass()));
        self.rows.expire(horizon.0, steps);
        while steps > for_pass && self.graph.has_logged_before(horizon) {
            let (holds, most) = (&self.holds, MAX_LOGGED_AT_ONCE.min(steps - for_pass));
            let (count, cut) =
                self.graph.expire_logged(horizon, most, |u, v| holds.get([u, v]) >= Some(horizon));
            for ends in cut {
                self.holds.take(ends);
                ends.into_iter().for_each(|end| self.release([end; 2]));
            }
            steps -= count;
        }
        if self.expiry.needs_pass() {
            self.continue_pass(steps);
        }
    }

    /// Must be told of everything that is stored.
    #[inline]
    pub(super) fn note(&mut self, departure: Time, end: Time) {
        self.expiry.note(departure);
        self.times.note(departure, end);
    }

    /// Returns whether that may have changed an answer.
    pub(super) fn advance_horizon(&mut self, horizon: Time) -> bool {
        if horizon <= self.expiry.horizon {
            return false;
        }
        self.expiry.horizon = horizon;
        self.times.forget(horizon);
        self.needs_sweep() || self.graph.has_links()
    }

    /// Keeps an edge, or a vertex, until the horizon has passed this time. Returns whether that is
    /// longer than before.
    pub(super) fn hold(&mut self, ends: [VertexId; 2], until: Time) -> bool {
        self.expiry.note(until);
        self.holds.extend(ends, until)
    }

    /// Whether a finished sweep would leave this vertex.
    pub(super) fn outlives_sweep(&self, v: VertexId) -> bool {
        !self.needs_sweep()
            || self.graph.outlives(v, self.expiry.horizon)
            || self.is_held([v; 2])
            || self.graph.neighbours(v).any(|w| self.is_held([v, w]))
    }

    /// Removes an edge that is bare or a vertex that is alone, unless it is held. With an edge go
    /// the ends that this leaves so.
    pub(super) fn release(&mut self, ends @ [u, v]: [VertexId; 2]) {
        if !self.graph.contains(u) || self.is_held(ends) {
            return;
        }
        self.holds.take(ends);
        if u == v && !self.graph.has_edges(v) {
            self.free(v);
        } else if u != v && self.graph.is_bare(u, v) {
            self.graph.drop_edge(u, v);
            ends.into_iter().for_each(|end| self.release([end; 2]));
        }
    }

    fn is_held(&self, ends: [VertexId; 2]) -> bool {
        self.holds.get(ends) >= Some(self.expiry.horizon)
    }

    fn continue_pass(&mut self, mut steps: usize) {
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
            } else if pass.next_index < self.names.by_index.len() {
                let v = VertexId::new(pass.next_index);
                if self.graph.contains(v) {
                    let earlier = self.graph.bridges_and_links(v).filter(|&w| w < v);
                    pass.edges.extend(earlier.chain(self.holds.up_to(v)).map(|w| [v, w]));
                }
                (pass.next_index, steps) = (pass.next_index + 1, left);
            } else {
                self.expiry.earliest = pass.earliest;
                return;
            }
        }
        self.expiry.pass = Some(pass);
    }

    /// Returns the time that the horizon has to pass for there to be more, unless the steps run out
    /// first.
    fn sweep_edge(&mut self, ends: [VertexId; 2], steps: &mut usize) -> Option<Time> {
        if !ends.into_iter().all(|end| self.graph.contains(end)) {
            return Some(Time::MAX);
        }
        let earliest = self.graph.expire_edge(ends, self.expiry.horizon, steps)?;
        self.release(ends);
        Some(earliest.min(self.holds.get(ends).unwrap_or(Time::MAX)))
    }
}
