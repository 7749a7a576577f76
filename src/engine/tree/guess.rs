//! Finds a time in a sorted slice by guessing where it is.
//!
//! Events come about evenly. So a search that starts where its time would be if they came quite
//! evenly reads a few cache lines, where bisecting reads many in turn. A bad guess costs at most
//! twice the probes of bisecting.

use crate::engine::Time;

/// Where `time` would be among `len` items that run evenly from the first time to the second.
#[inline]
pub fn place(len: usize, span: [Time; 2], time: Time) -> usize {
    let ([first, last], time) = (span.map(|time| time.0 as f64), time.0 as f64);
    (((time - first) / (last - first) * len as f64) as usize).min(len)
}

/// How many of the first `len` places `is_before` holds for, by steps that double from a guess.
#[inline]
pub fn partition(len: usize, guess: usize, is_before: impl Fn(usize) -> bool) -> usize {
    let (mut low, mut high, mut step) = (guess, guess, 1);
    while low > 0 && !is_before(low - 1) {
        (low, high, step) = (low.saturating_sub(step), low - 1, 2 * step);
    }
    while high < len && is_before(high) {
        (low, high, step) = (high + 1, len.min(high + step), 2 * step);
    }
    while low < high {
        let middle = low.midpoint(high);
        (low, high) = if is_before(middle) { (middle + 1, high) } else { (low, middle) };
    }
    low
}

#[test]
fn any_guess_finds_the_place() {
    for (len, end, guess) in (0..20).flat_map(|len| {
        (0..=len).flat_map(move |end| (0..=len).map(move |guess| (len, end, guess)))
    }) {
        assert_eq!(partition(len, guess, |at| (at < len).then_some(at < end).unwrap()), end);
    }
}
