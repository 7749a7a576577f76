//! A value for each way along some edges, found by the edge or by either end.
//!
//! Invariant: an edge is listed at both its ends, and knows its place in both lists, so it comes
//! and goes in O(1). Vertices with no such edge take no room.

use foldhash::HashMap;

use crate::engine::VertexId;

#[derive(Debug)]
pub(in crate::engine) struct Pairs<T> {
    /// By their ends, the smaller first.
    slots: HashMap<[VertexId; 2], u32>,
    pairs: Vec<Pair<T>>,
    /// The other end and the slot of each edge of a vertex.
    around: HashMap<VertexId, Vec<(VertexId, u32)>>,
}

#[derive(Debug)]
struct Pair<T> {
    /// From the smaller end, and from the larger.
    ways: [T; 2],
    ends: [VertexId; 2],
    places: [u32; 2],
}

impl<T> Default for Pairs<T> {
    fn default() -> Self {
        Self { slots: HashMap::default(), pairs: Vec::new(), around: HashMap::default() }
    }
}

/// Turns what is ordered by the ends' numbers into what is ordered from `a` to `b`, or back.
#[inline]
fn facing<T>(a: VertexId, b: VertexId, [first, second]: [T; 2]) -> [T; 2] {
    if a < b { [first, second] } else { [second, first] }
}

impl<T> Pairs<T> {
    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    /// The way from `a` to `b`, and the way back.
    #[inline]
    pub fn get(&self, a: VertexId, b: VertexId) -> Option<[&T; 2]> {
        Some(facing(a, b, self.pairs[self.slot(a, b)?].ways.each_ref()))
    }

    #[inline]
    pub fn get_mut(&mut self, a: VertexId, b: VertexId) -> Option<[&mut T; 2]> {
        let slot = self.slot(a, b)?;
        Some(facing(a, b, self.pairs[slot].ways.each_mut()))
    }

    /// For each edge of `v`: the other end, the way there, and the way back.
    #[inline]
    pub fn around(&self, v: VertexId) -> impl ExactSizeIterator<Item = (VertexId, [&T; 2])> {
        let edges = self.around.get(&v).map_or(&[][..], Vec::as_slice).iter();
        edges.map(move |&(w, slot)| (w, facing(v, w, self.pairs[slot as usize].ways.each_ref())))
    }

    pub fn iter(&self) -> impl Iterator<Item = ([VertexId; 2], [&T; 2])> {
        self.pairs.iter().map(|pair| (pair.ends, pair.ways.each_ref()))
    }

    /// The edge must not be there yet.
    pub fn insert(&mut self, a: VertexId, b: VertexId, ways: [T; 2]) {
        let (ends, slot) = (facing(a, b, [a, b]), self.pairs.len() as u32);
        let places = [0, 1].map(|side| {
            let list = self.around.entry(ends[side]).or_default();
            list.push((ends[1 - side], slot));
            list.len() as u32 - 1
        });
        self.slots.insert(ends, slot);
        self.pairs.push(Pair { ways: facing(a, b, ways), ends, places });
    }

    pub fn remove(&mut self, a: VertexId, b: VertexId) -> Option<[T; 2]> {
        let slot = self.slots.remove(&facing(a, b, [a, b]))?;
        let Pair { ends, places, .. } = self.pairs[slot as usize];
        for (v, place) in ends.into_iter().zip(places) {
            let list = self.around.get_mut(&v).expect("an edge is listed at its ends");
            list.swap_remove(place as usize);
            crate::engine::trim(list);
            if let Some(&(w, moved)) = list.get(place as usize) {
                self.pairs[moved as usize].places[usize::from(w < v)] = place;
            } else if list.is_empty() {
                self.around.remove(&v);
            }
        }
        let removed = self.pairs.swap_remove(slot as usize);
        if let Some(&Pair { ends, places, .. }) = self.pairs.get(slot as usize) {
            self.slots.insert(ends, slot);
            for (v, place) in ends.into_iter().zip(places) {
                self.around.entry(v).and_modify(|list| list[place as usize].1 = slot);
            }
        }
        Some(facing(a, b, removed.ways))
    }

    #[inline]
    fn slot(&self, a: VertexId, b: VertexId) -> Option<usize> {
        self.slots.get(&facing(a, b, [a, b])).map(|&slot| slot as usize)
    }
}
