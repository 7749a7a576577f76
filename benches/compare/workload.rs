//! Trees with trains that go the distance, and questions about them.
//!
//! A *wave* runs from every leaf up to the root and back down, so it connects all pairs. On a line
//! that is one train each way. Waves start one headway apart, and on a long line they overlap.

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Line,
    Caterpillar,
    Star,
    /// Each vertex hangs on a random earlier one, so the depth is about ln n.
    Random,
    /// Each vertex hangs on one of the last so many, which sets the depth.
    Stringy(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Latency {
    Zero,
    Uniform,
    /// Waves differ in speed and overtake. Every fifth is freight, with latencies of up to three
    /// headways.
    Arbitrary,
}

#[derive(Clone, Copy, Debug)]
pub struct Hop {
    pub source: u32,
    pub target: u32,
    pub departure: i64,
    pub arrival: i64,
}

#[derive(Clone, Copy, Debug)]
pub struct Ask {
    pub source: u32,
    pub target: u32,
    pub depart_from: i64,
    pub arrive_by: i64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Earliest,
    Latest,
    Reach,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Earliest, Self::Latest, Self::Reach];
}

pub struct Workload {
    /// A parent comes before its children. The root is its own.
    pub parents: Vec<u32>,
    pub depths: Vec<i64>,
    /// In order of departure.
    pub hops: Vec<Hop>,
    /// Each wave's start, and its time for one edge.
    waves: Vec<(i64, i64)>,
    headway: i64,
    height: i64,
}

impl Workload {
    pub fn new(shape: Shape, edges: usize, waves: usize, latency: Latency) -> Self {
        let mut rng = Rng::with_seed(1);
        let parents: Vec<_> = (0..=edges)
            .map(|v| match shape {
                _ if v == 0 => 0,
                Shape::Line => v - 1,
                Shape::Caterpillar => (v - 1) & !1,
                Shape::Star => 0,
                Shape::Random => rng.usize(..v),
                Shape::Stringy(reach) => rng.usize(v.saturating_sub(reach)..v),
            } as u32)
            .collect();
        let mut depths = vec![0; parents.len()];
        (1..parents.len()).for_each(|v| depths[v] = depths[parents[v] as usize] + 1);
        let height = depths.iter().copied().max().unwrap_or(0);
        let headway = (height * 10 / waves as i64).max(40);
        let pace = |rng: &mut Rng| if latency == Latency::Arbitrary { rng.i64(9..12) } else { 10 };
        let waves: Vec<_> =
            (0..waves as i64).map(|wave| (wave * headway, pace(&mut rng))).collect();
        let mut workload = Self {
            parents,
            depths,
            hops: Vec::with_capacity(2 * edges * waves.len()),
            waves,
            headway,
            height,
        };
        for wave in 0..workload.waves.len() {
            for v in 1..=edges as u32 {
                let parent = workload.parents[v as usize];
                for (source, target) in [(v, parent), (parent, v)] {
                    let departure = workload.passes(wave, source, source == v) + rng.i64(0..3);
                    let latency = match latency {
                        Latency::Zero => 0,
                        Latency::Uniform => 5,
                        Latency::Arbitrary if wave % 5 == 4 => rng.i64(0..3 * headway),
                        Latency::Arbitrary => rng.i64(0..7),
                    };
                    workload.hops.push(Hop {
                        source,
                        target,
                        departure,
                        arrival: departure + latency,
                    });
                }
            }
        }
        workload.hops.sort_by_key(|hop| hop.departure);
        workload
    }

    pub fn shuffled(&self) -> Vec<Hop> {
        let mut hops = self.hops.clone();
        Rng::with_seed(2).shuffle(&mut hops);
        hops
    }

    /// Adds loops of four edges, evenly spaced. Each has a bypass that no train is sure to gain
    /// from.
    pub fn add_loops(&mut self, count: usize) {
        for v in (1..=count).map(|i| (i * self.parents.len() / (count + 1)) as u32) {
            for (wave, (source, target)) in
                (0..self.waves.len()).flat_map(|wave| [(wave, (v, v - 3)), (wave, (v - 3, v))])
            {
                let departure = self.passes(wave, source, source == v) + 1;
                self.hops.push(Hop {
                    source,
                    target,
                    departure,
                    arrival: departure + 20 + 5 * (wave as i64 % 4),
                });
            }
        }
    }

    /// Random pairs, each with a window around the run of a random wave between them.
    pub fn asks(&self, count: usize) -> Vec<Ask> {
        // A subtree is a range of these numbers.
        let (mut sizes, mut starts) = (vec![1; self.parents.len()], vec![0; self.parents.len()]);
        for v in (1..self.parents.len()).rev() {
            starts[v] = sizes[self.parents[v] as usize];
            sizes[self.parents[v] as usize] += sizes[v];
        }
        (1..self.parents.len()).for_each(|v| starts[v] += starts[self.parents[v] as usize]);
        let is_above = |a: u32, b: u32| {
            (starts[a as usize]..starts[a as usize] + sizes[a as usize])
                .contains(&starts[b as usize])
        };

        let mut rng = Rng::with_seed(3);
        let asks = std::iter::repeat_with(|| {
            let [source, target] = [(); 2].map(|()| rng.u32(..self.parents.len() as u32));
            let wave = rng.usize(..self.waves.len());
            let depart_from =
                self.passes(wave, source, !is_above(source, target)) - rng.i64(0..self.headway);
            let arrive_by = self.passes(wave, target, is_above(target, source))
                + rng.i64(-self.headway / 4..self.headway);
            Ask { source, target, depart_from, arrive_by }
        });
        asks.filter(|ask| ask.source != ask.target && ask.depart_from <= ask.arrive_by)
            .take(count)
            .collect()
    }

    /// When a wave is at `v`, on its way up or down.
    fn passes(&self, wave: usize, v: u32, upwards: bool) -> i64 {
        let ((start, pace), depth) = (self.waves[wave], self.depths[v as usize]);
        start + pace * (self.height + if upwards { -depth } else { depth })
    }
}
