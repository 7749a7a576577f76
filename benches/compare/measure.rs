//! Stopwatches.

use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::contestants::Contestant;
use crate::report::duration;
use crate::workload::{Ask, Hop, Kind};

/// Divides the size of what the daemon reads. A debug build only checks that those parts run.
pub const SCALE: usize = if cfg!(debug_assertions) { 100 } else { 1 };
/// A slow contestant gets through as many questions as fit in this time, but at least `MIN_ASKS`.
const ASK_BUDGET: Duration = Duration::from_millis(200);
const MIN_ASKS: usize = 50;
const MAX_ROUNDS: usize = 9;
/// After this long, rounds stop at the next odd count.
const ROUNDS_BUDGET: Duration = Duration::from_secs(3);

/// A mean time of ours and the baseline's, in seconds.
#[derive(Clone, Copy)]
pub struct Pair(pub f64, pub f64);

impl Pair {
    /// Lets both take turns, so that a busy machine slows them alike, and keeps the round with the
    /// median ratio.
    pub fn of(mut ours: impl FnMut() -> f64, mut baseline: impl FnMut() -> f64) -> Self {
        let start = Instant::now();
        let rounds =
            (0..MAX_ROUNDS).take_while(|round| round % 2 == 0 || start.elapsed() < ROUNDS_BUDGET);
        let mut rounds: Vec<_> = rounds.map(|_| Self(ours(), baseline())).collect();
        rounds.sort_by(|a, b| a.slowdown().total_cmp(&b.slowdown()));
        rounds[rounds.len() / 2]
    }

    pub fn speedup(self) -> f64 {
        self.1 / self.0
    }

    pub fn slowdown(self) -> f64 {
        self.0 / self.1
    }

    pub fn cell(self) -> String {
        format!("{} / {}", duration(self.0), duration(self.1))
    }
}

/// Times one kind of query, and stops the benchmark unless both agree on every question that both
/// were asked. Also returns the share of questions that have a journey.
pub fn race(
    ours: &impl Contestant,
    baseline: &impl Contestant,
    kind: Kind,
    asks: &[Ask],
) -> (Pair, f64) {
    let (mut found, mut expected) = (Vec::new(), Vec::new());
    let pair = Pair::of(
        || queries(ours, kind, asks, &mut found),
        || queries(baseline, kind, asks, &mut expected),
    );
    assert_agree(&found, &expected);
    (pair, found.iter().flatten().count() as f64 / found.len() as f64)
}

/// Times one question against the fastest of some baselines, and says which that was. One that has
/// lost is cut short. It stops the benchmark unless all agree on what they were asked.
pub fn race_all(
    ours: &dyn Fn(Ask) -> Option<i64>,
    baselines: &[&dyn Fn(Ask) -> Option<i64>],
    asks: &[Ask],
) -> (Pair, usize) {
    let found: Vec<_> = asks.iter().map(|&ask| ours(ask)).collect();
    let mut winner = (Duration::MAX, 0);
    for (number, baseline) in baselines.iter().enumerate() {
        let start = Instant::now();
        let in_time = asks.iter().take_while(|_| start.elapsed() < winner.0);
        assert_agree(&found, &in_time.map(|&ask| baseline(ask)).collect::<Vec<_>>());
        winner = winner.min((start.elapsed(), number));
    }
    (Pair::of(|| mean(ours, asks), || mean(baselines[winner.1], asks)), winner.1)
}

/// The mean time of a reply.
pub fn mean(reply: &dyn Fn(Ask) -> Option<i64>, asks: &[Ask]) -> f64 {
    timed(|| asks.iter().for_each(|&ask| _ = black_box(reply(black_box(ask))))) / asks.len() as f64
}

/// The mean time of a query. No question comes twice.
pub fn queries(
    contestant: &impl Contestant,
    kind: Kind,
    asks: &[Ask],
    answers: &mut Vec<Option<i64>>,
) -> f64 {
    answers.clear();
    answers.reserve(asks.len());
    let start = Instant::now();
    for chunk in asks.chunks(MIN_ASKS).take_while(|_| start.elapsed() < ASK_BUDGET) {
        answers.extend(chunk.iter().map(|&ask| contestant.answer(kind, black_box(ask))));
    }
    start.elapsed().as_secs_f64() / answers.len() as f64
}

pub fn check(ours: &impl Contestant, baseline: &impl Contestant, asks: &[Ask]) {
    for (kind, &ask) in Kind::ALL.into_iter().cycle().zip(asks) {
        assert_eq!(ours.answer(kind, ask), baseline.answer(kind, ask), "{kind:?} {ask:?}");
    }
}

#[track_caller]
pub fn assert_agree(found: &[Option<i64>], expected: &[Option<i64>]) {
    let wrong = found.iter().zip(expected).position(|(a, b)| a != b);
    assert!(
        wrong.is_none() && found.len().min(expected.len()) > 0,
        "the contestants differ on question {wrong:?}"
    );
}

/// The mean time of `update` over `hops`, on a fresh contestant that is left in `slot`.
pub fn updates<C>(
    slot: &mut Option<C>,
    fresh: impl Fn() -> C,
    hops: &[Hop],
    update: impl Fn(&mut C, Hop),
) -> f64 {
    *slot = None;
    let contestant = slot.insert(fresh());
    timed(|| hops.iter().for_each(|&hop| update(contestant, hop))) / hops.len() as f64
}

pub fn timed(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// p50, p99 and the largest.
pub fn percentiles(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_unstable_by(f64::total_cmp);
    [0.5, 0.99, 1.0].map(|share| values[((values.len() - 1) as f64 * share) as usize])
}
