//! The shape of a rooted forest: who is whose parent, and which edges are twigs and which trunks.
//!
//! Invariant: each vertex has a height of at most H. At H it is a *trunk* vertex, and so is its
//! parent; below H it is a *twig* vertex, and its parent is higher. An edge is what its child is.
//! So a walk upwards meets the trunk within H steps, and only the trunk needs Euler tours.
//!
//! A link raises heights exactly. A cut lowers them only where that is cheap, and a trunk vertex
//! turns twig only below H / 2, so that an edge on the border is not indexed again and again. A
//! height that is too large costs speed and memory, never an answer.

use std::collections::VecDeque;
use std::hint::select_unpredictable;

use arrayvec::ArrayVec;

use super::VertexId;
use super::tour::{Place, Tours};
use super::vertex::PerVertex;

/// A cut does not lower a vertex with more children than this, since it would have to visit them.
const MAX_CHILDREN_TO_LOWER: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Topology {
    trunk_height: u8,
    vertices: PerVertex<Vertex>,
    families: PerVertex<Family>,
    vacant: Vec<VertexId>,
    /// The trunk.
    trunk: Tours,
    /// The trunk without the edges from a hub to its children, so each root marks the next hub.
    runs: Tours,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Kind {
    #[default]
    Vacant,
    Plain,
    /// Stands for a mesh, and has an edge without contacts to each of its vertices.
    Hub,
}

#[derive(Clone, Copy, Debug, Default)]
struct Vertex {
    parent: Option<VertexId>,
    height: u8,
    kind: Kind,
}

/// Children are a doubly linked list, kept apart from what a query reads.
#[derive(Clone, Copy, Debug, Default)]
struct Family {
    first_child: Option<VertexId>,
    previous: Option<VertexId>,
    next: Option<VertexId>,
}

/// The trunk's part of a path: `rise` edges up from `from`, then `fall` edges down to `to`.
#[derive(Clone, Copy)]
pub(super) struct Jump {
    pub from: VertexId,
    pub rise: u32,
    pub fall: u32,
    pub to: VertexId,
}

/// The twigs at each end of a path, from that end inwards. There are at most H at either.
pub(super) type Twigs = [ArrayVec<VertexId, { u8::MAX as usize }>; 2];

impl Topology {
    /// A forest with these vertices and (child, parent) edges, where children come before parents.
    pub fn build(trunk_height: u8, kinds: &[Kind], edges: &[(VertexId, VertexId)]) -> Self {
        let mut topology = Self {
            trunk_height,
            vertices: PerVertex::filled(kinds.len(), Vertex::default),
            families: PerVertex::filled(kinds.len(), Family::default),
            vacant: Vec::new(),
            trunk: Tours::default(),
            runs: Tours::default(),
        };
        for (v, &kind) in topology.vertices.keys().zip(kinds) {
            topology.vertices[v].kind = kind;
        }
        for &(child, parent) in edges {
            topology.attach(child, parent);
            let height = topology.height_above(child);
            topology.vertices[parent].height = topology.vertices[parent].height.max(height);
        }
        topology.trunk = topology.tours(|_| true);
        topology.runs = topology.tours(|parent| !topology.is_hub(parent));
        topology
    }

    pub fn add(&mut self, kind: Kind) -> VertexId {
        let v = self.vacant.pop().unwrap_or_else(|| VertexId::new(self.vertices.len()));
        *self.vertices.reach(v) = Vertex { parent: None, height: 0, kind };
        self.families.reach(v);
        if self.is_trunk(v) {
            self.enter_trunk(v);
        }
        v
    }

    /// Removes a vertex that has no edges.
    pub fn remove(&mut self, v: VertexId) {
        if self.is_trunk(v) {
            self.leave_trunk(v);
        }
        self.vertices[v] = Vertex::default();
        self.vacant.push(v);
    }

    pub fn len(&self) -> usize {
        self.vertices.len() - self.vacant.len()
    }

    /// Every vertex has an index below this.
    pub fn index_limit(&self) -> usize {
        self.vertices.len()
    }

    pub fn vertices(&self) -> impl Iterator<Item = VertexId> {
        self.vertices.keys().filter(|&v| self.kind(v) == Kind::Plain)
    }

    #[inline]
    pub fn kind(&self, v: VertexId) -> Kind {
        self.vertices.get(v).map_or(Kind::Vacant, |vertex| vertex.kind)
    }

    #[inline]
    pub fn is_hub(&self, v: VertexId) -> bool {
        self.vertices[v].kind == Kind::Hub
    }

    #[inline]
    pub fn is_trunk(&self, v: VertexId) -> bool {
        self.vertices[v].height == self.trunk_height
    }

    #[inline]
    pub fn parent(&self, v: VertexId) -> Option<VertexId> {
        self.vertices[v].parent
    }

    /// The parent of `v`, if the edge to it is a trunk.
    #[inline]
    pub fn trunk_parent(&self, v: VertexId) -> Option<VertexId> {
        self.parent(v).filter(|_| self.is_trunk(v))
    }

    /// `v`, its parent, and so on up to the root.
    pub fn lineage(&self, v: VertexId) -> impl Iterator<Item = VertexId> {
        std::iter::successors(Some(v), |&v| self.parent(v))
    }

    /// The parent first, then the children.
    #[inline]
    pub fn neighbours(&self, v: VertexId) -> impl Iterator<Item = VertexId> {
        let (mut parent, mut children) = (self.parent(v), self.children(v));
        std::iter::from_fn(move || parent.take().or_else(|| children.next()))
    }

    /// The trunk's edges as (child, parent), the deepest first, with siblings side by side.
    pub fn trunk_edges(&self) -> Vec<(VertexId, VertexId)> {
        let is_top = |&v: &VertexId| self.parent(v).is_none();
        let mut parents: VecDeque<_> =
            self.vertices.keys().filter(|&v| self.is_trunk(v)).filter(is_top).collect();
        let mut edges = Vec::new();
        while let Some(parent) = parents.pop_front() {
            for child in self.children(parent).filter(|&child| self.is_trunk(child)) {
                edges.push((child, parent));
                parents.push_back(child);
            }
        }
        edges.reverse();
        edges
    }

    /// Follows the path from `from` to `to` inwards from both ends, collecting its twigs, and
    /// returns what is left for the trunk. `None` if there is no path.
    #[inline]
    pub fn path(&self, mut from: VertexId, mut to: VertexId, twigs: &mut Twigs) -> Option<Jump> {
        while from != to {
            let (a, b) = (self.vertices[from], self.vertices[to]);
            if a.height.min(b.height) == self.trunk_height {
                let (rise, fall) = self.trunk.rises(from.item(), to.item())?;
                return Some(Jump { from, rise, fall, to });
            }
            // A twig vertex is no ancestor of one that is at least as high. Which end moves is
            // as good as random, so this is written to need no branch.
            let is_far = b.height < a.height;
            let parent = select_unpredictable(is_far, b.parent, a.parent)?;
            twigs[usize::from(is_far)].push(select_unpredictable(is_far, to, from));
            (from, to) = select_unpredictable(is_far, (from, parent), (parent, to));
        }
        Some(Jump { from, rise: 0, fall: 0, to })
    }

    /// How many edges the path from `from` to `to` goes up, and how many down.
    pub fn rise_and_fall(&self, from: VertexId, to: VertexId) -> Option<(u32, u32)> {
        let mut twigs = Twigs::default();
        let jump = self.path(from, to, &mut twigs)?;
        Some((twigs[0].len() as u32 + jump.rise, twigs[1].len() as u32 + jump.fall))
    }

    /// The vertex that is so many edges above `v`.
    pub fn ancestor(&self, mut v: VertexId, mut edges: u32) -> Option<VertexId> {
        while edges > 0 && !self.is_trunk(v) {
            (v, edges) = (self.parent(v)?, edges - 1);
        }
        match edges {
            0 => Some(v),
            _ => self.trunk.ancestor(v.item(), edges).map(|item| VertexId::new(item as usize)),
        }
    }

    /// The nearest hub among the first `limit` proper ancestors of `v`: its child on the way, the
    /// hub, and how many edges above `v` it is.
    pub fn next_hub(&self, mut v: VertexId, limit: u32) -> Option<(VertexId, VertexId, u32)> {
        let mut edges = 0;
        while edges < limit {
            let parent = self.parent(v)?;
            if self.is_hub(parent) {
                return Some((v, parent, edges + 1));
            }
            let (top, rise) =
                if self.is_trunk(v) { self.runs.root(v.item()) } else { (parent.item(), 1) };
            (v, edges) = (VertexId::new(top as usize), edges + rise);
        }
        None
    }

    /// Hangs a root under a vertex of another tree. Returns the vertices that have become trunk,
    /// from the top down.
    pub fn link(&mut self, child: VertexId, parent: VertexId) -> Vec<VertexId> {
        self.attach(child, parent);
        let (mut promoted, mut below) = (Vec::new(), child);
        while let Some(v) = self.parent(below)
            && self.vertices[v].height < self.height_above(below)
        {
            self.vertices[v].height = self.height_above(below);
            if self.is_trunk(v) {
                promoted.push(v);
            }
            below = v;
        }
        promoted.reverse();
        for &v in &promoted {
            self.enter_trunk(v);
        }
        if self.is_trunk(child) {
            self.move_subtree(child, parent, Place::Under(parent.item()));
        }
        promoted
    }

    /// Takes a child from its parent. Returns the vertices that have become twig, from the bottom
    /// up.
    pub fn cut(&mut self, child: VertexId, parent: VertexId) -> Vec<VertexId> {
        if self.is_trunk(child) {
            self.move_subtree(child, parent, Place::Alone);
        }
        self.detach(child, parent);
        let (mut demoted, mut above) = (Vec::new(), Some(parent));
        while let Some(v) = above
            && let Some(height) = self.lower_height(v)
        {
            if self.is_trunk(v) {
                if height >= self.trunk_height.div_ceil(2) {
                    break;
                }
                self.leave_trunk(v);
                demoted.push(v);
            }
            self.vertices[v].height = height;
            above = self.parent(v);
        }
        demoted
    }

    #[inline]
    fn children(&self, v: VertexId) -> impl Iterator<Item = VertexId> {
        std::iter::successors(self.families[v].first_child, |&child| self.families[child].next)
    }

    /// The least height that the parent of `child` may have.
    fn height_above(&self, child: VertexId) -> u8 {
        self.vertices[child].height.saturating_add(1).min(self.trunk_height)
    }

    /// The least height that `v` may have, if that is less than it has, and it has few enough
    /// children to tell.
    fn lower_height(&self, v: VertexId) -> Option<u8> {
        let (mut children, now) = (self.children(v).enumerate(), self.vertices[v].height);
        let least = children.try_fold(0, |height: u8, (count, child)| {
            let height = height.max(self.height_above(child));
            (count < MAX_CHILDREN_TO_LOWER && height < now).then_some(height)
        });
        least.filter(|&least| least < now)
    }

    fn attach(&mut self, child: VertexId, parent: VertexId) {
        self.vertices[child].parent = Some(parent);
        let next = self.families[parent].first_child.replace(child);
        (self.families[child].previous, self.families[child].next) = (None, next);
        if let Some(next) = next {
            self.families[next].previous = Some(child);
        }
    }

    fn detach(&mut self, child: VertexId, parent: VertexId) {
        self.vertices[child].parent = None;
        let Family { previous, next, .. } = self.families[child];
        match previous {
            Some(previous) => self.families[previous].next = next,
            None => self.families[parent].first_child = next,
        }
        if let Some(next) = next {
            self.families[next].previous = previous;
        }
    }

    fn enter_trunk(&mut self, v: VertexId) {
        let under =
            |parent: Option<VertexId>| parent.map_or(Place::Alone, |p| Place::Under(p.item()));
        let parent = self.parent(v);
        self.trunk.add(v.item(), None, under(parent));
        self.runs.add(v.item(), None, under(parent.filter(|&parent| !self.is_hub(parent))));
    }

    fn leave_trunk(&mut self, v: VertexId) {
        self.trunk.remove(v.item());
        self.runs.remove(v.item());
    }

    /// Links or cuts, as `place` says, the trunk edge between `child` and `parent`.
    fn move_subtree(&mut self, child: VertexId, parent: VertexId, place: Place) {
        let in_runs = !self.is_hub(parent);
        for tours in [&mut self.trunk].into_iter().chain(in_runs.then_some(&mut self.runs)) {
            let subtree = tours.take_subtree(child.item());
            tours.put(subtree, place);
        }
    }

    /// The tours of the trunk, without the edges below any parent that `joins` refuses.
    fn tours(&self, joins: impl Fn(VertexId) -> bool) -> Tours {
        let (mut tours, mut tour, mut pending) = (Tours::default(), Vec::new(), Vec::new());
        let trunk = self.vertices.keys().filter(|&v| self.is_trunk(v));
        for root in trunk.filter(|&v| !self.parent(v).is_some_and(&joins)) {
            pending.push((root, 0));
            while let Some((v, depth)) = pending.pop() {
                tour.push((v.item(), depth));
                let children = self.children(v).filter(|&child| self.is_trunk(child) && joins(v));
                pending.extend(children.map(|child| (child, depth + 1)));
            }
            // Parents first, read backwards, is parents last.
            tour.reverse();
            tours.add_tour(&tour);
            tour.clear();
        }
        tours
    }

    #[cfg(test)]
    pub fn check(&self) {
        let present = || self.vertices.keys().filter(|&v| self.kind(v) != Kind::Vacant);
        for v in present() {
            assert!(self.children(v).all(|child| self.parent(child) == Some(v)));
            if let Some(parent) = self.parent(v) {
                assert!(self.vertices[parent].height >= self.height_above(v));
                assert!(self.children(parent).any(|child| child == v));
            }
        }
        for (tours, cut_at_hubs) in [(&self.trunk, false), (&self.runs, true)] {
            let items = tours.check().concat();
            assert_eq!(items.len(), present().filter(|&v| self.is_trunk(v)).count());
            for (item, _) in items {
                let parent = self.parent(VertexId::new(item as usize));
                let parent = parent.filter(|&parent| !(cut_at_hubs && self.is_hub(parent)));
                assert_eq!(tours.ancestor(item, 1), parent.map(VertexId::item));
            }
        }
    }
}
