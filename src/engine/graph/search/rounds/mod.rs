//! The search in rounds, as in RAPTOR, for a limit on hops or a longest wait.
//!
//! Under those rules a later arrival can be the better one, so a vertex has several labels. Round
//! `k` follows the contacts that the labels with `k - 1` hops can catch. An earlier round has fewer
//! hops behind it, so it serves every later one: no contact is followed twice.
//!
//! With no longest wait, a way between two vertices is searched from both ends, and four hops are two
//! and two. Rounds read only what they reach, but each vertex costs them a few cache misses. So they
//! give up once they have cost, or are about to cost, half as much as a scan of the window.

mod bags;
mod front;

pub(super) use bags::Bags;

use front::Front;

use super::meter::{Halt, Meter};
use super::{Goal, Rules, Trip};
use crate::engine::graph::TemporalGraph;
use crate::engine::time::Step;
use crate::engine::{Direction, Time, VertexId};

/// What a scan costs however short its window is.
const MIN_SCAN_COST: usize = if cfg!(test) { 1500 } else { 4096 };

/// What all rounds of one search have in common.
pub(super) struct Rounds<'a> {
    graph: &'a TemporalGraph,
    rules: &'a Rules,
    /// Sorted.
    avoided: Vec<VertexId>,
    hop_limit: u32,
    /// If not, the search is for the way through one mesh.
    crosses_bridges: bool,
}

/// Tells when a scan would have been cheaper.
struct Allowance<'a> {
    graph: &'a TemporalGraph,
    direction: Direction,
    window: [Time; 2],
    /// What a scan is known to cost at least, besides its contacts and with them.
    overhead: usize,
    known: usize,
    spent: usize,
}

impl<'a> Rounds<'a> {
    /// `hop_limit` takes the place of the one in `rules`.
    pub fn new(
        graph: &'a TemporalGraph,
        rules: &'a Rules,
        hop_limit: Option<u32>,
        crosses_bridges: bool,
    ) -> Self {
        let mut avoided = rules.avoid.clone();
        avoided.sort_unstable();
        Self { graph, rules, avoided, hop_limit: hop_limit.unwrap_or(u32::MAX), crosses_bridges }
    }

    /// The best step to each vertex that is reached from `seeds` in the `window`, by arrival.
    pub fn spread(
        &self,
        direction: Direction,
        seeds: &[VertexId],
        window: [Time; 2],
        meter: &mut Meter<'_>,
    ) -> Result<Vec<Step>, Halt> {
        let mut allowance = Allowance::new(self, direction, window);
        let mut front = Front::new(self, direction, seeds, window, None);
        while front.can_go_on() {
            front.round(None, &mut allowance, meter)?;
        }
        Ok(front.bags.best_steps())
    }

    /// The steps of the best journey, if there is one. For [`Goal::Possible`] they are left out.
    pub fn journey(&self, trip: Trip, meter: &mut Meter<'_>) -> Result<Option<Vec<Step>>, Halt> {
        let Trip { direction, ends: [from, to], start, deadline, goal } = trip;
        let mut allowance = Allowance::new(self, direction, [start, deadline]);
        let mut near = Front::new(self, direction, &[from], [start, deadline], Some(to));
        let is_enough = goal == Goal::Possible;
        let mut far = (self.rules.max_wait.is_none() && self.hop_limit > 1).then(|| {
            let window = [deadline.mirrored(), start.mirrored()];
            Front::new(self, direction.opposite(), &[to], window, None)
        });
        near.stops_at_meeting = is_enough;
        while near.can_go_on() {
            let has_met = match &mut far {
                Some(far) if is_enough && far.settles(near.hops) => return Ok(None),
                Some(far) if !far.settles(near.hops) && far.is_cheaper_than(&near) => {
                    far.stops_at_meeting = is_enough;
                    far.round(Some(&near), &mut allowance, meter)?
                }
                far => near.round(far.as_ref(), &mut allowance, meter)?,
            };
            if has_met {
                return Ok(Some(Vec::new()));
            }
        }
        Ok(near.bags.journey_to(to))
    }

    #[inline]
    fn is_avoided(&self, v: VertexId) -> bool {
        self.avoided.binary_search(&v).is_ok()
    }
}

impl<'a> Allowance<'a> {
    fn new(rounds: &Rounds<'a>, direction: Direction, window: [Time; 2]) -> Self {
        let Rounds { graph, rules, .. } = *rounds;
        // Under a longest wait, a scan reads whole the bridges that it comes to.
        let bridges = rules.max_wait.map_or(0, |_| graph.contact_count() - graph.log.len());
        let overhead = MIN_SCAN_COST + graph.index_limit() / 2 + bridges;
        Self { graph, direction, window, overhead, known: overhead, spent: 0 }
    }

    /// Fails if work that is sure to come would use it up.
    #[inline]
    fn foresee(&mut self, work: usize) -> Result<(), Halt> {
        let wanted = self.spent.saturating_add(work);
        if wanted > self.known {
            let [start, deadline] = self.window;
            let end = Time(deadline.0.saturating_add(1));
            let contacts =
                self.graph.log.count(self.direction, start, end, wanted.saturating_mul(2));
            self.known = self.overhead + contacts;
        }
        if wanted > self.known { Err(Halt::ScanIsCheaper) } else { Ok(()) }
    }

    #[inline]
    fn spend(&mut self, work: usize) -> Result<(), Halt> {
        self.spent += work;
        self.foresee(0)
    }
}
