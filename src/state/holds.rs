//! Until when edges and vertices stay for the sake of events that have left no contact behind.
//!
//! An edge stays while the horizon has not passed all its events, and a vertex likewise. Mostly its
//! contacts show that. A *hold* is for the rest: the time of a contact that was retracted or cut or
//! went nowhere, or for ever after an `add_vertex` or a `link` with no time.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::engine::{Time, VertexId};

const VERTICES_PER_PAGE: usize = if cfg!(test) { 4 } else { 1024 };

/// A vertex's own hold is that of the edge from it to itself. A clone shares its pages with the
/// original until either changes one.
#[derive(Clone, Debug, Default)]
pub(super) struct Holds {
    /// By the later end, which comes first in a key.
    pages: Vec<Arc<BTreeMap<[VertexId; 2], Time>>>,
}

fn place([a, b]: [VertexId; 2]) -> (usize, [VertexId; 2]) {
    (a.max(b).index() / VERTICES_PER_PAGE, [a.max(b), a.min(b)])
}

impl Holds {
    #[inline]
    pub fn get(&self, ends: [VertexId; 2]) -> Option<Time> {
        let (page, key) = place(ends);
        self.pages.get(page)?.get(&key).copied()
    }

    /// Returns whether the hold is longer than it was.
    pub fn extend(&mut self, ends: [VertexId; 2], until: Time) -> bool {
        let ((page, key), is_longer) = (place(ends), self.get(ends) < Some(until));
        if is_longer {
            self.pages.resize_with(self.pages.len().max(page + 1), Arc::default);
            Arc::make_mut(&mut self.pages[page]).insert(key, until);
        }
        is_longer
    }

    pub fn take(&mut self, ends: [VertexId; 2]) -> Option<Time> {
        let (page, key) = place(ends);
        self.get(ends).and_then(|_| Arc::make_mut(&mut self.pages[page]).remove(&key))
    }

    /// `v` itself and the vertices before it, as far as there is a hold between them and `v`.
    pub fn up_to(&self, v: VertexId) -> impl Iterator<Item = VertexId> {
        let page = self.pages.get(place([v, v]).0).into_iter();
        page.flat_map(move |page| page.range([v, VertexId::new(0)]..=[v, v])).map(|(key, _)| key[1])
    }

    pub fn iter(&self) -> impl Iterator<Item = ([VertexId; 2], Time)> {
        self.pages.iter().flat_map(|page| page.iter()).map(|(&ends, &until)| (ends, until))
    }
}
