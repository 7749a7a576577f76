//! The library's structures, and the walk, behind one interface.

use std::cell::RefCell;

use timereach::{
    Contact, HeavyLightForest, TemporalGraph, TemporalPath, Time, TrunkHeight, VertexId,
};

use crate::workload::{Ask, Hop, Kind, Workload};

pub trait Contestant {
    fn add(&mut self, hop: Hop);
    fn remove(&mut self, hop: Hop);
    /// The time, or for reachability 0, if there is a journey.
    fn answer(&self, kind: Kind, ask: Ask) -> Option<i64>;

    fn with(mut self, hops: &[Hop]) -> Self
    where
        Self: Sized,
    {
        hops.iter().for_each(|&hop| self.add(hop));
        self
    }
}

pub fn vertex(v: u32) -> VertexId {
    VertexId::new(v as usize)
}

pub fn contact(hop: Hop) -> Contact {
    Contact::new(Time(hop.departure), Time(hop.arrival)).unwrap()
}

/// A graph with the workload's tree and no contacts yet.
pub fn graph(workload: &Workload, height: TrunkHeight) -> TemporalGraph {
    let mut graph = TemporalGraph::from_edges(workload.parents.len(), [], height).unwrap();
    for (v, &parent) in (0..).zip(&workload.parents).skip(1) {
        graph.link(vertex(v), vertex(parent));
    }
    graph
}

pub fn heavy_light(workload: &Workload) -> HeavyLightForest {
    let parents =
        workload.parents.iter().enumerate().map(|(v, &parent)| (v > 0).then_some(parent as usize));
    HeavyLightForest::new(&parents.collect::<Vec<_>>()).unwrap()
}

macro_rules! contestant {
    ($type:ty, $id:expr) => {
        impl Contestant for $type {
            #[inline]
            fn add(&mut self, hop: Hop) {
                self.add_contact($id(hop.source), $id(hop.target), contact(hop));
            }

            fn remove(&mut self, hop: Hop) {
                self.remove_contact($id(hop.source), $id(hop.target), contact(hop));
            }

            #[inline]
            fn answer(&self, kind: Kind, ask: Ask) -> Option<i64> {
                let (u, v, from, by) =
                    ($id(ask.source), $id(ask.target), Time(ask.depart_from), Time(ask.arrive_by));
                match kind {
                    Kind::Earliest => self.earliest_arrival(u, v, from).map(|time| time.0),
                    Kind::Latest => self.latest_departure(u, v, by).map(|time| time.0),
                    Kind::Reach => self.reachable(u, v, from, by).then_some(0),
                }
            }
        }
    };
}

contestant!(TemporalGraph, vertex);
contestant!(TemporalPath, |v| v as usize);
contestant!(HeavyLightForest, |v| v as usize);

/// A sorted array of departures and arrivals. It drops dominated contacts for good, which saves the
/// baselines work and makes them wrong after a removal unless latencies are uniform.
#[derive(Clone, Default)]
pub struct Sorted(Vec<(i64, i64)>);

impl Sorted {
    #[inline]
    pub fn add(&mut self, Hop { departure, arrival, .. }: Hop) {
        if self.0.last().is_none_or(|last| last.0 < departure && last.1 < arrival) {
            return self.0.push((departure, arrival));
        }
        let at = self.0.partition_point(|other| other.0 < departure);
        if self.0.get(at).is_none_or(|next| next.1 > arrival) {
            let start =
                at - self.0[..at].iter().rev().take_while(|other| other.1 >= arrival).count();
            let end = at + usize::from(self.0.get(at).is_some_and(|next| next.0 == departure));
            self.0.drain(start..end);
            self.0.insert(start, (departure, arrival));
        }
    }

    pub fn remove(&mut self, hop: Hop) {
        if let Ok(at) = self.0.binary_search(&(hop.departure, hop.arrival)) {
            self.0.remove(at);
        }
    }

    #[inline]
    pub fn earliest(&self, time: i64) -> Option<i64> {
        self.0.get(self.0.partition_point(|contact| contact.0 < time)).map(|contact| contact.1)
    }

    #[inline]
    pub fn earliest_by(&self, time: i64, deadline: i64) -> Option<i64> {
        self.earliest(time).filter(|&arrival| arrival <= deadline)
    }

    #[inline]
    pub fn latest(&self, time: i64) -> Option<i64> {
        self.0[..self.0.partition_point(|contact| contact.1 <= time)]
            .last()
            .map(|contact| contact.0)
    }
}

/// The baseline on trees: one binary search for each hop of the path. Its shape is fixed.
pub struct Walk {
    /// Parent and depth.
    vertices: Vec<(u32, u32)>,
    up: Vec<Sorted>,
    down: Vec<Sorted>,
    far: RefCell<Vec<u32>>,
}

impl Walk {
    pub fn new(workload: &Workload) -> Self {
        let vertices: Vec<_> = workload
            .parents
            .iter()
            .zip(&workload.depths)
            .map(|(&parent, &depth)| (parent, depth as u32))
            .collect();
        let empty = vec![Sorted::default(); vertices.len()];
        Self { vertices, up: empty.clone(), down: empty, far: RefCell::default() }
    }

    #[inline]
    fn array(&mut self, hop: Hop) -> &mut Sorted {
        let is_up = self.vertices[hop.source as usize].0 == hop.target;
        if is_up { &mut self.up[hop.source as usize] } else { &mut self.down[hop.target as usize] }
    }

    #[inline]
    fn walk(
        &self,
        [mut from, mut to]: [u32; 2],
        mut time: i64,
        [near, away]: [&[Sorted]; 2],
        step: impl Fn(&Sorted, i64) -> Option<i64>,
    ) -> Option<i64> {
        let mut far = self.far.borrow_mut();
        far.clear();
        while from != to {
            let (a, b) = (self.vertices[from as usize], self.vertices[to as usize]);
            if a.1 >= b.1 {
                (time, from) = (step(&near[from as usize], time)?, a.0);
            } else {
                far.push(to);
                to = b.0;
            }
        }
        far.iter().rev().try_fold(time, |time, &v| step(&away[v as usize], time))
    }
}

impl Contestant for Walk {
    #[inline]
    fn add(&mut self, hop: Hop) {
        self.array(hop).add(hop);
    }

    fn remove(&mut self, hop: Hop) {
        self.array(hop).remove(hop);
    }

    #[inline]
    fn answer(
        &self,
        kind: Kind,
        Ask { source, target, depart_from, arrive_by }: Ask,
    ) -> Option<i64> {
        let in_time = |array: &Sorted, time| array.earliest_by(time, arrive_by);
        match kind {
            Kind::Earliest => {
                self.walk([source, target], depart_from, [&self.up, &self.down], Sorted::earliest)
            }
            Kind::Latest => {
                self.walk([target, source], arrive_by, [&self.down, &self.up], Sorted::latest)
            }
            Kind::Reach => {
                self.walk([source, target], depart_from, [&self.up, &self.down], in_time).map(|_| 0)
            }
        }
    }
}
