//! Random shapes and contacts. The seed picks the kind of each, so a range of seeds covers them
//! all.

use std::fmt;

use super::contact;
use crate::engine::{Contact, Time, VertexId};

pub struct Random {
    seed: u64,
    rng: fastrand::Rng,
    /// If set, all times are within `NEAR` of this, so that an oracle can visit each.
    centre: Option<i64>,
}

impl fmt::Debug for Random {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "seed {}", self.seed)
    }
}

impl Random {
    /// How many seeds it takes to pair every shape with every kind of time.
    pub const KINDS: u64 = 4 * 5;

    pub fn new(seed: u64) -> Self {
        Self { seed, rng: fastrand::Rng::with_seed(seed), centre: None }
    }

    pub const NEAR: i64 = 12;

    pub fn around(seed: u64, centre: i64) -> Self {
        Self { centre: Some(centre), ..Self::new(seed) }
    }

    pub fn below(&mut self, end: usize) -> usize {
        self.rng.usize(..end)
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    pub fn any<T: Copy>(&mut self, items: &std::collections::BTreeSet<T>) -> Option<T> {
        self.rng.choice(items).copied()
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        self.rng.shuffle(items);
    }

    /// The edges, as (child, parent), of a line, a star, a caterpillar or a random tree.
    pub fn tree(&mut self, size: usize) -> Vec<(VertexId, VertexId)> {
        let edges = (1..size).map(|v| {
            let parent = match self.seed % 4 {
                0 => v - 1,
                1 => 0,
                2 => (v - 1) & !1,
                _ => v - 1 - self.below(v.min(6)),
            };
            (VertexId::new(v), VertexId::new(parent))
        });
        edges.collect()
    }

    pub fn contact(&mut self) -> Contact {
        if let Some(centre) = self.centre {
            let departure = centre + self.rng.i64(1 - Self::NEAR..Self::NEAR);
            let latency = [0, 1, self.pick(&[0, 1, 4])][(self.seed / 4 % 3) as usize];
            return contact(departure, departure.saturating_add(latency).min(i64::MAX - 1));
        }
        let t = self.rng.i64(-20..20);
        match self.seed / 4 % 5 {
            // So few instants that ties carry journeys along whole lines.
            0 => contact(t / 8, t / 8),
            1 => contact(t, t),
            2 => contact(t, t + 1),
            // Overtaking.
            3 => contact(t, t + self.pick(&[0, 0, 0, 1, 2, 5, 20])),
            _ => {
                let times = [i64::MIN + 1, i64::MIN + 2, -1, 0, i64::MAX - 2, i64::MAX - 1];
                let a = self.pick(&times);
                let b = if self.rng.bool() { a } else { self.pick(&times) };
                contact(a.min(b), a.max(b))
            }
        }
    }

    /// A bound for a query.
    pub fn bound(&mut self) -> Time {
        let near = self.contact().departure().0;
        let last = self.centre.map_or(i64::MAX, |centre| centre + Self::NEAR);
        Time(self.pick(&[i64::MIN, last, near - 1, near, near, near + 1]))
    }
}
