//! What one end of a search has reached, in its own time.
//!
//! With no longest wait and no limit on hops, getting somewhere earlier is never worse. So a vertex
//! has one label, and is *settled* once the clock has come to when that can be left: its arrival,
//! plus the least wait.

use super::pool::Tables;
use super::queue::Queue;
use crate::engine::time::Step;
use crate::engine::{Time, VertexId};

const REACHED: u8 = 1;
const AVOIDED: u8 = 2;
const SETTLED: u8 = 0x40;
/// It is settled, and journeys go on from it.
const OPEN: u8 = 0x80;

#[derive(Debug, Default)]
pub(super) struct Labels {
    /// By index. It is all that a scan reads of most vertices, so it is small.
    states: Vec<u8>,
    /// By index, for those that are reached: the place in `steps`.
    places: Vec<u32>,
    /// The best step to each vertex that is reached.
    steps: Vec<Step>,
    /// When those that are not settled can be left, with their places, and some that have been beaten.
    pending: Queue<u32>,
    /// The places of the others, by arrival.
    settled: Vec<u32>,
    /// When the last of them could be left.
    last_ready: Option<Time>,
    avoided: Vec<VertexId>,
    min_wait: u64,
}

impl Tables for Labels {
    fn capacity(&self) -> usize {
        self.states.len()
    }

    fn reallocate(&mut self, vertices: usize) {
        (self.states, self.places) = (vec![0; vertices], vec![0; vertices]);
    }

    fn reset(&mut self) {
        self.avoided.drain(..).for_each(|v| self.states[v.index()] = 0);
        self.clear();
    }
}

impl Labels {
    /// Sets the rules, while it is empty.
    pub fn obey(&mut self, avoided: impl Iterator<Item = VertexId>, min_wait: u64) {
        self.avoided.extend(avoided.filter(|v| v.index() < self.states.len()));
        self.avoided.iter().for_each(|v| self.states[v.index()] = AVOIDED);
        self.min_wait = min_wait;
    }

    /// Forgets what it has reached, and keeps the rules.
    pub fn clear(&mut self) {
        if self.steps.len() > self.states.len() / 32 {
            self.states.fill(0);
            self.avoided.iter().for_each(|v| self.states[v.index()] = AVOIDED);
        } else {
            self.steps.iter().for_each(|step| self.states[step.to.index()] &= AVOIDED);
        }
        self.steps.clear();
        self.pending.clear();
        self.settled.clear();
    }

    /// Reaches a vertex from the start, which is never avoided.
    pub fn seed(&mut self, v: VertexId, time: Time) {
        self.states[v.index()] &= !AVOIDED;
        self.offer(Step::start(v, time));
    }

    #[inline]
    pub fn is_settled(&self, v: VertexId) -> bool {
        self.states[v.index()] & SETTLED != 0
    }

    #[inline]
    pub fn is_avoided(&self, v: VertexId) -> bool {
        self.states[v.index()] & AVOIDED != 0
    }

    /// Tests whether a step leads from a vertex that can be left to one that is not settled.
    #[inline]
    pub fn filter(&self) -> impl Fn(VertexId, VertexId) -> bool {
        let states = self.states.as_slice();
        // Only those two states lie so far apart.
        move |from, to| {
            u32::from(states[from.index()]) > u32::from(states[to.index()]) + u32::from(OPEN)
        }
    }

    /// The best step to `v` so far.
    #[inline]
    pub fn step_to(&self, v: VertexId) -> Option<Step> {
        (self.states[v.index()] & REACHED != 0).then(|| self.steps[self.places[v.index()] as usize])
    }

    /// When a journey may go on after this step.
    #[inline(always)]
    pub fn ready(&self, step: Step) -> Time {
        step.ready(self.min_wait)
    }

    /// Whether a vertex that is settled could be left by `time`.
    #[inline]
    pub fn was_ready_by(&self, v: VertexId, time: Time) -> bool {
        self.last_ready <= Some(time)
            || self.step_to(v).is_some_and(|step| self.ready(step) <= time)
    }

    /// The steps to `v`, the last first.
    pub fn trail(&self, v: VertexId) -> impl Iterator<Item = Step> {
        let steps = std::iter::successors(self.step_to(v), |step| self.step_to(step.from));
        steps.take_while(|step| !step.is_start())
    }

    /// The steps to the settled vertices, by arrival, without the first `skipped`.
    #[inline]
    pub fn settled(&self, skipped: usize) -> impl ExactSizeIterator<Item = Step> {
        self.settled[skipped..].iter().map(|&place| self.steps[place as usize])
    }

    /// The steps to the other vertices that are reached, by arrival.
    pub fn unsettled(&self) -> Vec<Step> {
        if self.settled.len() == self.steps.len() {
            return Vec::new();
        }
        let mut steps: Vec<_> =
            self.steps.iter().filter(|it| !self.is_settled(it.to)).copied().collect();
        steps.sort_unstable_by_key(|step| step.arrival());
        steps
    }

    pub fn reached_count(&self) -> usize {
        self.steps.len()
    }

    #[inline]
    pub fn settled_count(&self) -> usize {
        self.settled.len()
    }

    /// Returns whether the step is the best to its vertex so far.
    #[inline(always)]
    pub fn offer(&mut self, step: Step) -> bool {
        let index = step.to.index();
        let state = self.states[index];
        let place = if state & REACHED == 0 {
            let place = self.steps.len() as u32;
            (self.states[index], self.places[index]) = (state | REACHED, place);
            self.steps.push(step);
            place
        } else if state & SETTLED == 0 {
            let place = self.places[index];
            let best = &mut self.steps[place as usize];
            if best.arrival() <= step.arrival() {
                return false;
            }
            *best = step;
            place
        } else {
            return false;
        };
        self.pending.push(self.ready(step), place);
        true
    }

    /// No vertex is left to settle before this.
    #[inline]
    pub fn due(&self) -> Time {
        self.pending.due()
    }

    /// Takes what is due. Returns the vertex that this settles, if any and if it can be left.
    #[inline(always)]
    pub fn settle(&mut self) -> Option<(VertexId, Time)> {
        let (time, place) = self.pending.pop()?;
        let step = Some(self.steps[place as usize]).filter(|&step| self.ready(step) == time)?;
        let state = &mut self.states[step.to.index()];
        let is_open = *state & AVOIDED == 0;
        *state |= if is_open { SETTLED | OPEN } else { SETTLED };
        self.settled.push(place);
        self.last_ready = Some(time);
        is_open.then_some((step.to, time))
    }
}
