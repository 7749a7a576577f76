//! Appendix A: a fixed forest, cut into heavy chains that are each a temporal path.
//!
//! The chains lie end to end on one path, each from its leaf up to its top and then one stop more
//! for the top's parent. A route climbs O(log n) chains, and never crosses from one to the next.

use super::TemporalPath;
use crate::engine::{BuildError, Contact, Direction, Time};

/// A forest of fixed shape on the vertices `0, 1, 2, …` that answers in O(log n · log M).
///
/// ```
/// use timereach::{Contact, HeavyLightForest, Time};
///
/// let mut fork = HeavyLightForest::new(&[None, Some(0), Some(0)])?;
/// fork.add_contact(1, 0, Contact::new(Time(1), Time(2))?);
/// fork.add_contact(0, 2, Contact::new(Time(2), Time(5))?);
/// assert_eq!(fork.latest_departure(1, 2, Time(9)), Some(Time(1)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Panics
/// If a vertex is not in the forest, or no edge joins the two vertices of a contact.
#[derive(Clone, Debug)]
pub struct HeavyLightForest {
    vertices: Vec<Vertex>,
    chains: TemporalPath,
}

#[derive(Clone, Copy, Debug, Default)]
struct Vertex {
    parent: Option<usize>,
    stop: usize,
    /// The highest vertex of its chain.
    top: usize,
    /// How many chains lie above its own.
    level: u32,
}

impl HeavyLightForest {
    /// A forest with no contacts, in which vertex `v` has the parent `parents[v]`.
    ///
    /// # Errors
    /// If a parent is not a vertex, or the parents form a cycle.
    pub fn new(parents: &[Option<usize>]) -> Result<Self, BuildError> {
        let order = children_first(parents)?;
        let (mut sizes, mut heavy) = (vec![1; parents.len()], vec![None; parents.len()]);
        for (v, parent) in order.iter().filter_map(|&v| Some((v, parents[v]?))) {
            sizes[parent] += sizes[v];
            if heavy[parent].is_none_or(|other: usize| sizes[other] < sizes[v]) {
                heavy[parent] = Some(v);
            }
        }
        let (mut vertices, mut stops) = (vec![Vertex::default(); parents.len()], 0);
        for &top in order.iter().rev().filter(|&&v| parents[v].is_none_or(|p| heavy[p] != Some(v)))
        {
            let level = parents[top].map_or(0, |parent| vertices[parent].level + 1);
            let chain = std::iter::successors(Some(top), |&v| heavy[v]);
            stops += chain.clone().count() + 1;
            for (below_top, v) in chain.enumerate() {
                vertices[v] =
                    Vertex { parent: parents[v], stop: stops - 2 - below_top, top, level };
            }
        }
        Ok(Self { vertices, chains: TemporalPath::new(stops) })
    }

    /// Adds a one-way contact, and returns whether it is new.
    pub fn add_contact(&mut self, source: usize, target: usize, contact: Contact) -> bool {
        let (source, target) = self.stops(source, target);
        self.chains.add_contact(source, target, contact)
    }

    /// Removes a one-way contact, and returns whether it was there.
    pub fn remove_contact(&mut self, source: usize, target: usize, contact: Contact) -> bool {
        let (source, target) = self.stops(source, target);
        self.chains.remove_contact(source, target, contact)
    }

    /// How early something that leaves `source` at `depart_from` or later can be at `target`.
    pub fn earliest_arrival(
        &self,
        source: usize,
        target: usize,
        depart_from: Time,
    ) -> Option<Time> {
        self.travel(Direction::Forward, source, target, depart_from)
    }

    /// How late something can leave `source` and still be at `target` by `arrive_by`.
    pub fn latest_departure(&self, source: usize, target: usize, arrive_by: Time) -> Option<Time> {
        self.travel(Direction::Backward, target, source, arrive_by.mirrored()).map(Time::mirrored)
    }

    /// Whether a journey leaves `source` at `depart_from` or later and is at `target` by
    /// `arrive_by`.
    pub fn reachable(
        &self,
        source: usize,
        target: usize,
        depart_from: Time,
        arrive_by: Time,
    ) -> bool {
        self.earliest_arrival(source, target, depart_from).is_some_and(|time| time <= arrive_by)
    }

    fn travel(&self, direction: Direction, from: usize, to: usize, mut time: Time) -> Option<Time> {
        let (mut from, mut to) = (self.vertices[from], self.vertices[to]);
        let mut descents = arrayvec::ArrayVec::<_, 32>::new();
        while from.top != to.top {
            if from.level >= to.level {
                let top = self.vertices[from.top];
                time = self.chains.travel(direction, from.stop, top.stop + 1, time)?;
                from = self.vertices[top.parent?];
            } else {
                let top = self.vertices[to.top];
                descents.push((top.stop + 1, to.stop));
                to = self.vertices[top.parent?];
            }
        }
        descents.push((from.stop, to.stop));
        descents
            .iter()
            .rev()
            .try_fold(time, |time, &(from, to)| self.chains.travel(direction, from, to, time))
    }

    fn stops(&self, source: usize, target: usize) -> (usize, usize) {
        let (from, to) = (self.vertices[source], self.vertices[target]);
        if from.parent == Some(target) {
            return (from.stop, from.stop + 1);
        }
        assert_eq!(to.parent, Some(source), "no edge joins {source} and {target}");
        (to.stop + 1, to.stop)
    }
}

fn children_first(parents: &[Option<usize>]) -> Result<Vec<usize>, BuildError> {
    let mut waiting = vec![0; parents.len()];
    for &parent in parents.iter().flatten() {
        *waiting.get_mut(parent).ok_or(BuildError::UnknownVertex)? += 1;
    }
    let mut ready: Vec<_> = (0..parents.len()).filter(|&v| waiting[v] == 0).collect();
    let mut order = Vec::with_capacity(parents.len());
    while let Some(v) = ready.pop() {
        order.push(v);
        if let Some(parent) = parents[v] {
            waiting[parent] -= 1;
            ready.extend((waiting[parent] == 0).then_some(parent));
        }
    }
    if order.len() == parents.len() { Ok(order) } else { Err(BuildError::Cycle) }
}
