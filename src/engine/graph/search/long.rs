//! A search that can be put aside while the graph changes, and answers for the graph as a
//! snapshot has it.

use super::meter::Metered;
use super::multi_criteria::{Course, MultiCriteriaScan};
use crate::engine::Hop;
use crate::engine::graph::{Snapshot, TemporalGraph};

/// The work between two chances to stop: a few tens of microseconds.
const SLICE: usize = if cfg!(test) { 1 } else { 32_768 };

#[derive(Debug)]
pub(crate) struct LongSearch<'a> {
    snapshot: &'a Snapshot,
    search: MultiCriteriaScan,
}

impl<'a> LongSearch<'a> {
    /// A longest wait leaves out intervals, ups and downs.
    pub fn new(snapshot: &'a Snapshot, course: &Course<'_>) -> Self {
        Self {
            snapshot,
            search: MultiCriteriaScan::new(snapshot.index_limit, course, course.goal.is_some()),
        }
    }

    /// Goes on until it is over, or `proceed` says no. Returns whether it is over.
    pub fn advance(&mut self, graph: &TemporalGraph, mut proceed: impl FnMut() -> bool) -> bool {
        let Self { snapshot, search } = self;
        snapshot.view(graph, |view| {
            while !search.is_over() {
                let outcome =
                    search.advance(&snapshot.log, view, SLICE, &mut Metered::new(|| true));
                if outcome.is_err() || !proceed() {
                    break;
                }
            }
        });
        search.is_over()
    }

    /// The hop to each vertex found so far, nearest first, without the first `skipped`.
    pub fn hops(&self, skipped: usize) -> impl ExactSizeIterator<Item = Hop> {
        self.search.hops(skipped)
    }

    pub fn is_truncated(&self) -> bool {
        self.search.is_truncated()
    }

    pub fn journey(&self) -> Option<Vec<Hop>> {
        self.search.journey()
    }
}
