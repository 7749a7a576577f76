//! The connection scan: every contact in order of departure, until none can help.

use std::cell::RefCell;

use super::sets::Set;
use crate::searchers::{Best, Searcher};
use crate::workload::Hop;

pub struct Scan {
    /// As they are, and in the mirror.
    hops: [Vec<Hop>; 2],
    best: RefCell<Best>,
}

impl Scan {
    pub fn new(set: &Set) -> Self {
        let mirrored = |hop: &Hop| Hop {
            source: hop.target,
            target: hop.source,
            departure: -hop.arrival,
            arrival: -hop.departure,
        };
        let mut mirrored: Vec<_> = set.hops.iter().rev().map(mirrored).collect();
        mirrored.sort_by_key(|hop| (hop.departure, hop.arrival));
        Self { hops: [set.hops.clone(), mirrored], best: Best::new(set.vertices).into() }
    }
}

impl Searcher for Scan {
    fn best(&self) -> &RefCell<Best> {
        &self.best
    }

    #[inline]
    fn search(
        &self,
        best: &mut Best,
        side: usize,
        start: i64,
        mut end: i64,
        goal: Option<(u32, bool)>,
    ) {
        let hops = &self.hops[side];
        let mut at = hops.partition_point(|hop| hop.departure < start);
        let is_useful = |best: &Best, hop: &Hop| {
            best.at(hop.source) <= hop.departure && hop.arrival < best.at(hop.target)
        };
        while let Some(passed) =
            hops[at..].iter().position(|hop| hop.departure > end || is_useful(best, hop))
            && let hop = hops[at + passed]
            && hop.departure <= end
        {
            at += passed + 1;
            if hop.arrival > end {
                continue;
            }
            best.set(hop.target, hop.arrival);
            if hop.arrival == hop.departure {
                // Contacts that take no time chain in any order.
                let is_tied =
                    |other: &&Hop| (other.departure, other.arrival) == (hop.departure, hop.arrival);
                let first = at - hops[..at].iter().rev().take_while(is_tied).count();
                if first + 1 < at {
                    at += hops[at..].iter().take_while(is_tied).count();
                    let mut pass = || {
                        hops[first..at].iter().fold(false, |any, hop| {
                            is_useful(best, hop)
                                .then(|| best.set(hop.target, hop.arrival))
                                .is_some()
                                | any
                        })
                    };
                    while pass() {}
                }
            }
            match goal {
                Some((target, true)) if best.at(target) <= end => return,
                Some((target, _)) => end = end.min(best.at(target) - 1),
                None => {}
            }
        }
    }
}
