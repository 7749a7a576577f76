//! The graphs, and questions about them.

use fastrand::Rng;
use timereach::{TemporalGraph, TrunkHeight};

use crate::contestants::Contestant;
use crate::real::DataSet;
use crate::workload::{Ask, Hop, Latency, Shape, Workload};

const DAY_S: i64 = 86_400;

pub struct Set {
    pub vertices: usize,
    /// By departure, each once.
    pub hops: Vec<Hop>,
}

impl Set {
    /// A made-up set, or a public one if `BENCH_DATA` is set.
    pub fn named(name: &str) -> Option<Self> {
        let hops = match name {
            "payments, 1M" => payments(1_000_000, 100_000),
            "payments, 10M" => payments(10_000_000, 1_000_000),
            "islands, 1M" => islands(1_000_000),
            "wallets, 1M" => wallets(1_000_000),
            "line, 300k" => Workload::new(Shape::Line, 15_000, 10, Latency::Uniform).hops,
            "dated records, 1M" => {
                let day = |hop: Hop| hop.departure / 400_000 * DAY_S;
                let hops = payments(1_000_000, 100_000).into_iter();
                hops.map(|hop| Hop { departure: day(hop), arrival: day(hop), ..hop }).collect()
            }
            "bart, 100 days" => {
                let day = DataSet::load("bart")?.hops;
                let later = |by: i64| {
                    day.iter().map(move |h| Hop {
                        departure: h.departure + by,
                        arrival: h.arrival + by,
                        ..*h
                    })
                };
                (0..100).flat_map(|days| later(days * DAY_S)).collect()
            }
            public => DataSet::load(public)?.hops,
        };
        Some(Self::new(hops))
    }

    pub fn new(mut hops: Vec<Hop>) -> Self {
        hops.retain(|hop| hop.source != hop.target);
        // Within an instant they stay in the order in which they came.
        hops.sort_by_key(|hop| (hop.departure, hop.arrival));
        let (mut seen, mut now) = (std::collections::BTreeSet::new(), None);
        hops.retain(|hop| {
            if now.replace(hop.departure) != Some(hop.departure) {
                seen.clear();
            }
            seen.insert((hop.arrival, hop.source, hop.target))
        });
        let last = hops.iter().map(|hop| hop.source.max(hop.target)).max().unwrap();
        Self { vertices: last as usize + 1, hops }
    }

    pub fn empty_graph(&self) -> TemporalGraph {
        TemporalGraph::from_edges(self.vertices, [], TrunkHeight::default()).unwrap()
    }

    pub fn graph(&self) -> TemporalGraph {
        self.empty_graph().with(&self.hops)
    }

    /// Each runs from the start of a random contact to the end of a later one, so that both of its
    /// vertices are active in its window.
    pub fn asks(&self) -> Vec<Ask> {
        let mut rng = Rng::with_seed(5);
        let asks = std::iter::repeat_with(|| {
            let mut places = [(); 2].map(|()| rng.usize(..self.hops.len()));
            places.sort_unstable();
            let [first, last] = places.map(|at| self.hops[at]);
            Ask {
                source: first.source,
                target: last.target,
                depart_from: first.departure,
                arrive_by: last.arrival,
            }
        });
        let count = (200_000_000 / self.hops.len()).clamp(80, 1000);
        asks.filter(|ask| ask.source != ask.target).take(count).collect()
    }
}

fn transfer(number: usize, source: u32, target: u32) -> Hop {
    let departure = 100 * number as i64;
    Hop { source, target, departure, arrival: departure + 1 }
}

/// A few accounts are busy, more so as payees, and few pairs meet twice.
pub fn payments(count: usize, accounts: usize) -> Vec<Hop> {
    let (mut rng, accounts) = (Rng::with_seed(6), accounts as f64);
    let payment = |number| {
        let [payer, payee] = [2, 3].map(|skew| (accounts * rng.f64().powi(skew)) as u32);
        transfer(number, payer, payee)
    };
    (0..count).map(payment).collect()
}

/// As in a public ledger, a wallet has about two contacts, close together in time. They are mostly
/// with its own exchange and towards it, and a few exchanges have most of the wallets.
fn wallets(count: usize) -> Vec<Hop> {
    let (mut rng, wallets, exchanges) = (Rng::with_seed(9), count / 2, count / 60);
    let popular = |rng: &mut Rng| (exchanges as f64 * rng.f64().powi(4)) as u32;
    let homes: Vec<_> = (0..wallets).map(|_| popular(&mut rng)).collect();
    let contact = |number: usize| {
        let wallet = (number / 2 + rng.usize(..wallets / 10)) % wallets;
        let exchange = if rng.u8(..12) > 0 { homes[wallet] } else { popular(&mut rng) };
        let mut ends = [(exchanges + wallet) as u32, exchange];
        ends.rotate_left(usize::from(rng.u8(..6) == 0));
        transfer(number, ends[0], ends[1])
    };
    (0..count).map(contact).collect()
}

/// A ring of groups of 50 with 2,000 contacts each, of which about one goes to the next group. Few
/// contacts matter to any one question, which is the scan's worst case.
fn islands(count: usize) -> Vec<Hop> {
    let (mut rng, groups) = (Rng::with_seed(7), count as u32 / 2000);
    let contact = |number: usize| {
        let (group, is_ferry) = match number as u32 {
            first if first < groups => (first, true),
            _ => (rng.u32(..groups), rng.u32(..2000) == 0),
        };
        let ends = [group, (group + u32::from(is_ferry)) % groups];
        let [source, target] = ends.map(|group| group * 50 + rng.u32(..50));
        transfer(number, source, target)
    };
    (0..count).map(contact).collect()
}
