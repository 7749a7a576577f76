//! The labels of a search in rounds, in its own time. Each vertex has a *bag* of them: the Pareto set
//! of its arrivals and hops, and under a longest wait all its other arrivals too.

use crate::engine::graph::search::pool::Tables;
use crate::engine::time::Step;
use crate::engine::{Time, VertexId};

/// A place in `Bags::all`.
pub(super) type LabelId = u32;

#[derive(Clone, Copy, Debug)]
pub(super) struct Label {
    pub step: Step,
    pub hops: u32,
    /// The label that the step went on from. A seed's is itself.
    pub parent: LabelId,
    /// The best that the vertex had before this, which arrives later with fewer hops.
    pub beaten: Option<LabelId>,
}

#[derive(Debug, Default)]
pub(in crate::engine::graph::search) struct Bags {
    /// By index: how long before `Time::MAX` the vertex is first reached, or 0 if it is not.
    earliness: Vec<u64>,
    /// By index, for those that are reached: the label that gets there first.
    best: Vec<LabelId>,
    /// By their hops.
    all: Vec<Label>,
    /// Under a longest wait: for some vertices, the stretches of time in which the contacts that
    /// leave them have been followed. They are disjoint, and in order. The first `claims` are in use,
    /// and the others are kept for their room.
    followed: Vec<(VertexId, Vec<[Time; 2]>)>,
    claims: usize,
    /// By index: the place in `followed`, if that is in use and has this vertex.
    places: Vec<u32>,
}

impl Tables for Bags {
    fn capacity(&self) -> usize {
        self.best.len()
    }

    fn reallocate(&mut self, vertices: usize) {
        self.earliness = vec![0; vertices];
        self.best = vec![0; vertices];
        self.places = vec![0; vertices];
    }

    fn reset(&mut self) {
        self.all.drain(..).for_each(|label| self.earliness[label.step.to.index()] = 0);
        self.claims = 0;
    }
}

#[inline(always)]
fn earliness(arrival: Time) -> u64 {
    arrival.0.abs_diff(i64::MAX)
}

impl Bags {
    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    #[inline]
    pub(super) fn get(&self, id: LabelId) -> Label {
        self.all[id as usize]
    }

    /// Whether no label gets to the step's vertex as early.
    #[inline(always)]
    pub(super) fn is_improved_by(&self, step: Step) -> bool {
        earliness(step.arrival()) > self.earliness[step.to.index()]
    }

    /// The label that gets to `v` first with at most this many hops.
    #[inline(always)]
    pub(super) fn best_within(&self, v: VertexId, hops: u32) -> Option<Label> {
        let best = self.best_id(v).map(|id| self.get(id));
        let mut labels = std::iter::successors(best, |label| label.beaten.map(|id| self.get(id)));
        labels.find(|label| label.hops <= hops)
    }

    /// Adds the best label of its vertex. It takes the place of one with as many hops, unless that
    /// `stays_useful`.
    #[inline(always)]
    pub(super) fn improve(&mut self, step: Step, hops: u32, parent: LabelId, stays_useful: bool) {
        let (index, beaten) = (step.to.index(), self.best_id(step.to));
        self.earliness[index] = earliness(step.arrival());
        match beaten.map(|id| &mut self.all[id as usize]) {
            Some(old) if old.hops == hops && !stays_useful => {
                (old.step, old.parent) = (step, parent)
            }
            _ => self.best[index] = self.push(Label { step, hops, parent, beaten }),
        }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, label: Label) -> LabelId {
        // More labels than can be numbered would not fit in memory.
        let id = LabelId::try_from(self.all.len()).expect("too many labels");
        self.all.push(label);
        id
    }

    /// Notes that the contacts that leave `v` in a stretch are followed, and adds to `new` the parts
    /// of it in which they were not yet.
    pub(super) fn claim(
        &mut self,
        v: VertexId,
        [first, last]: [Time; 2],
        new: &mut Vec<[Time; 2]>,
    ) {
        let stretches = self.followed_at(v);
        let start = stretches.partition_point(|it| it[1].0.saturating_add(1) < first.0);
        let count =
            stretches[start..].iter().take_while(|it| it[0].0 <= last.0.saturating_add(1)).count();
        let (mut open, mut merged) = (first, [first, last]);
        for &[from, to] in &stretches[start..start + count] {
            if open < from {
                new.push([open, Time(from.0 - 1)]);
            }
            open = open.max(Time(to.0 + 1));
            merged = [merged[0].min(from), merged[1].max(to)];
        }
        if open <= last {
            new.push([open, last]);
        }
        match count {
            0 => stretches.insert(start, merged),
            1 => stretches[start] = merged,
            _ => _ = stretches.splice(start..start + count, [merged]),
        }
    }

    /// The best step to each vertex, seeds aside, by arrival. Of two that tie, the one with fewer
    /// hops comes first, so a vertex comes before those that are reached from it.
    pub(super) fn best_steps(&self) -> Vec<Step> {
        let is_best = |id, step: Step| self.best[step.to.index()] == id && !step.is_start();
        let best = (0..).zip(&self.all).filter(|&(id, label)| is_best(id, label.step));
        let mut order: Vec<_> = best.map(|(id, label)| (label.step.arrival(), id)).collect();
        order.sort_unstable();
        order.into_iter().map(|(_, id)| self.get(id).step).collect()
    }

    pub(super) fn journey_to(&self, v: VertexId) -> Option<Vec<Step>> {
        let labels =
            std::iter::successors(Some(self.get(self.best_id(v)?)), |it| Some(self.get(it.parent)));
        let mut steps: Vec<_> =
            labels.map(|label| label.step).take_while(|it| !it.is_start()).collect();
        steps.reverse();
        Some(steps)
    }

    #[inline]
    fn followed_at(&mut self, v: VertexId) -> &mut Vec<[Time; 2]> {
        let mut place = self.places[v.index()] as usize;
        if self.followed[..self.claims].get(place).is_none_or(|(owner, _)| *owner != v) {
            place = self.claims;
            self.claims += 1;
            self.places[v.index()] = place as u32;
            if place == self.followed.len() {
                self.followed.push((v, Vec::new()));
            }
            self.followed[place].0 = v;
            self.followed[place].1.clear();
        }
        &mut self.followed[place].1
    }

    #[inline(always)]
    fn best_id(&self, v: VertexId) -> Option<LabelId> {
        (self.earliness[v.index()] > 0).then(|| self.best[v.index()])
    }
}

#[test]
fn each_instant_is_claimed_once() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut bags = Bags::default();
    bags.reallocate(1);
    for _ in 0..200 {
        let mut is_claimed = [false; 40];
        bags.reset();
        for _ in 0..12 {
            let (first, mut new) = (rng.i64(0..32), Vec::new());
            let last = first + rng.i64(0..8);
            bags.claim(VertexId::new(0), [Time(first), Time(last)], &mut new);
            let expected =
                (first..=last).filter(|&at| !std::mem::replace(&mut is_claimed[at as usize], true));
            assert!(new.iter().flat_map(|[from, to]| from.0..=to.0).eq(expected));
        }
    }
}
