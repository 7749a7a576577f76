//! Roughly which times the graph holds, to tell a user that a horizon or a question is far off.
//! Removals are not taken into account, and no answer depends on this.

use super::State;
use crate::engine::Time;

const MAX_SAMPLES: usize = 128;

#[derive(Debug, Default)]
pub(super) struct Times {
    span: Option<[Time; 2]>,
    /// Each stands for 2 to the power of `doublings` departures.
    samples: Vec<Time>,
    doublings: u32,
    seen: u64,
}

impl Times {
    /// Must be told of everything that is stored.
    #[inline]
    pub fn note(&mut self, departure: Time, end: Time) {
        let [first, last] = self.span.unwrap_or([departure, end]);
        self.span = Some([first.min(departure), last.max(end)]);
        self.seen += 1;
        if self.seen.trailing_zeros() >= self.doublings {
            self.sample(departure);
        }
    }

    pub fn forget(&mut self, horizon: Time) {
        self.samples.retain(|&departure| horizon <= departure);
        while self.doublings > 0 && self.samples.len() < MAX_SAMPLES / 8 {
            self.samples = self.samples.iter().flat_map(|&departure| [departure; 2]).collect();
            self.doublings -= 1;
        }
    }

    fn sample(&mut self, departure: Time) {
        self.samples.push(departure);
        if self.samples.len() == MAX_SAMPLES {
            self.samples = self.samples.iter().copied().step_by(2).collect();
            self.doublings += 1;
        }
    }
}

impl State {
    /// About what share of the contacts, intervals, ups and downs begin before `time`.
    pub fn share_before(&self, time: Time) -> f64 {
        let samples = &self.times.samples;
        samples.iter().filter(|&&departure| departure < time).count() as f64
            / samples.len().max(1) as f64
    }

    /// The first and the last time that is held. After removals it may be too wide.
    pub fn span(&self) -> Option<[i64; 2]> {
        let [first, last] = self.times.span?;
        let first = first.max(self.expiry.horizon);
        (first <= last).then_some([first.0, last.0])
    }
}

#[test]
fn the_share_before_a_time_follows_the_horizon() {
    let mut state = State::default();
    (0..100_000).for_each(|time| state.times.note(Time(time), Time(time + 5)));
    assert!((0.7..0.8).contains(&state.share_before(Time(75_000))));
    state.apply(&crate::event::Event::Expire(Time(50_000)));
    (100_000..150_000).for_each(|time| state.times.note(Time(time), Time(time)));
    assert!((0.2..0.3).contains(&state.share_before(Time(75_000))));
    assert_eq!(state.span(), Some([50_000, 149_999]));
}
