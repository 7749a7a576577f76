//! What the baselines on graphs with cycles share, and the plainest of them: Dijkstra's search.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use timereach::{Direction, TemporalGraph, Time};

use crate::contestants::{Contestant, Sorted, vertex};
use crate::workload::{Ask, Hop, Kind};

/// The three point questions, and a spread forward (0) or backward (1), whose answer is a count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Question {
    Point(Kind),
    Spread(usize),
}

impl Question {
    pub const ALL: [Self; 5] = [
        Self::Point(Kind::Earliest),
        Self::Point(Kind::Latest),
        Self::Point(Kind::Reach),
        Self::Spread(0),
        Self::Spread(1),
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Point(Kind::Earliest) => "earliest arrival",
            Self::Point(Kind::Latest) => "latest departure",
            Self::Point(Kind::Reach) => "reachability",
            Self::Spread(side) => ["a spread", "a spread backward"][side],
        }
    }

    #[inline]
    pub fn put_to(self, graph: &TemporalGraph, ask: Ask) -> Option<i64> {
        let side = match self {
            Self::Point(kind) => return graph.answer(kind, ask),
            Self::Spread(side) => side,
        };
        let (direction, seed) =
            [(Direction::Forward, ask.source), (Direction::Backward, ask.target)][side];
        let (from, by) = (Time(ask.depart_from), Time(ask.arrive_by));
        let spread = graph.search(|| true).spread(direction, &[vertex(seed)], from, by, usize::MAX);
        Some(spread.unwrap().hops.len() as i64)
    }
}

/// The best arrival at each vertex. Only those that were set are reset.
pub struct Best {
    times: Vec<i64>,
    touched: Vec<u32>,
}

impl Best {
    pub fn new(vertices: usize) -> Self {
        Self { times: vec![i64::MAX; vertices], touched: Vec::new() }
    }

    #[inline]
    pub fn at(&self, v: u32) -> i64 {
        self.times[v as usize]
    }

    #[inline]
    pub fn set(&mut self, v: u32, time: i64) {
        if std::mem::replace(&mut self.times[v as usize], time) == i64::MAX {
            self.touched.push(v);
        }
    }

    /// The vertex that was set first.
    pub fn first(&self) -> u32 {
        self.touched[0]
    }

    /// Dijkstra's search from the one vertex that is set. `relax` offers each way on from a vertex.
    #[inline]
    pub fn settle(
        &mut self,
        mut end: i64,
        goal: Option<(u32, bool)>,
        relax: impl Fn(u32, i64, &mut Offer<'_>),
    ) {
        let mut heap = BinaryHeap::from([Reverse((self.at(self.touched[0]), self.touched[0]))]);
        while let Some(Reverse((time, v))) = heap.pop().filter(|next| next.0.0 <= end) {
            if time == self.at(v) {
                relax(v, time, &mut Offer { best: self, heap: &mut heap, time, end });
            }
            match goal {
                Some((target, true)) if self.at(target) <= end => return,
                Some((target, _)) => end = end.min(self.at(target) - 1),
                None => {}
            }
        }
    }
}

/// Takes the ways on from a vertex that is settled.
pub struct Offer<'a> {
    best: &'a mut Best,
    heap: &'a mut BinaryHeap<Reverse<(i64, u32)>>,
    time: i64,
    end: i64,
}

impl Offer<'_> {
    #[inline]
    pub fn to(&mut self, head: u32, arrival: impl FnOnce() -> Option<i64>) {
        if self.time < self.best.at(head)
            && let Some(arrival) =
                arrival().filter(|&time| time < self.best.at(head) && time <= self.end)
        {
            self.best.set(head, arrival);
            self.heap.push(Reverse((arrival, head)));
        }
    }
}

/// A baseline on graphs with cycles. Side 1 is the mirror image, where a time is its negative.
pub trait Searcher {
    fn best(&self) -> &RefCell<Best>;

    /// Fills in the arrivals up to `end`. A goal is a target, and whether any arrival there will do.
    fn search(&self, best: &mut Best, side: usize, start: i64, end: i64, goal: Option<(u32, bool)>);

    #[inline]
    fn reply(&self, question: Question, ask: Ask) -> Option<i64> {
        let side =
            usize::from(matches!(question, Question::Point(Kind::Latest) | Question::Spread(1)));
        let (from, to, start, end) = [
            (ask.source, ask.target, ask.depart_from, ask.arrive_by),
            (ask.target, ask.source, -ask.arrive_by, -ask.depart_from),
        ][side];
        let (end, goal) = match question {
            Question::Point(Kind::Reach) => (end, Some((to, true))),
            Question::Point(_) => (i64::MAX - 1, Some((to, false))),
            Question::Spread(_) => (end, None),
        };
        let best = &mut *self.best().borrow_mut();
        best.touched.drain(..).for_each(|v| best.times[v as usize] = i64::MAX);
        best.set(from, start);
        self.search(best, side, start, end, goal);
        let arrival = Some(best.at(to)).filter(|&arrival| arrival <= end);
        match question {
            Question::Point(Kind::Reach) => arrival.map(|_| 0),
            Question::Point(_) => arrival.map(|time| [time, -time][side]),
            Question::Spread(_) => Some(best.touched.len() as i64 - 1),
        }
    }
}

/// The same arrays as the walk's, a binary heap, and a stop at the target.
pub struct Dijkstra {
    /// The arcs out of each vertex, and into it.
    arcs: [Vec<Vec<(u32, Sorted)>>; 2],
    places: foldhash::HashMap<(u32, u32), [u32; 2]>,
    best: RefCell<Best>,
}

impl Dijkstra {
    pub fn new(vertices: usize) -> Self {
        Self {
            arcs: [(); 2].map(|()| vec![Vec::new(); vertices]),
            places: Default::default(),
            best: Best::new(vertices).into(),
        }
    }

    fn update(&mut self, hop: Hop, change: fn(&mut Sorted, Hop)) {
        let ends = [hop.source, hop.target];
        let places = *self.places.entry(ends.into()).or_insert_with(|| {
            [0, 1].map(|side| {
                let arcs = &mut self.arcs[side][ends[side] as usize];
                arcs.push((ends[1 - side], Sorted::default()));
                arcs.len() as u32 - 1
            })
        });
        for side in [0, 1] {
            change(&mut self.arcs[side][ends[side] as usize][places[side] as usize].1, hop);
        }
    }
}

impl Searcher for Dijkstra {
    fn best(&self) -> &RefCell<Best> {
        &self.best
    }

    #[inline]
    fn search(&self, best: &mut Best, side: usize, _: i64, end: i64, goal: Option<(u32, bool)>) {
        best.settle(end, goal, |v, time, offer| {
            for (head, array) in &self.arcs[side][v as usize] {
                offer.to(*head, || match side {
                    0 => array.earliest(time),
                    _ => array.latest(-time).map(|time| -time),
                });
            }
        });
    }
}

impl Contestant for Dijkstra {
    fn add(&mut self, hop: Hop) {
        self.update(hop, Sorted::add);
    }

    fn remove(&mut self, hop: Hop) {
        self.update(hop, Sorted::remove);
    }

    fn answer(&self, kind: Kind, ask: Ask) -> Option<i64> {
        self.reply(Question::Point(kind), ask)
    }
}
