//! An axis of time: where a time lies on it, and round times to mark.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;

use super::CHAR_WIDTH;
use crate::event::TimeUnit;

/// Keeps a bowed arrow at the first time clear of the names.
const INSET: f64 = 10.0;

const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;
const MONTH: i128 = 30 * DAY;
/// In seconds, between decimal fractions of a second and whole months.
const CLOCK_STEPS: [i128; 21] = [
    1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400,
    172_800, 604_800, 1_209_600,
];

pub(super) struct Axis {
    first: i128,
    last: i128,
    pub left: f64,
    pub right: f64,
}

pub(super) struct Tick {
    pub x: f64,
    pub label: String,
    /// Under a time of day, the date wherever it changes.
    pub date: Option<String>,
}

impl Axis {
    /// Wide enough for `times`, with a little room at both ends.
    pub fn new(times: impl Iterator<Item = i64> + Clone, left: f64, right: f64) -> Self {
        let [first, last]: [i128; 2] =
            [times.clone().min(), times.max()].map(|time| time.unwrap_or(0).into());
        let margin = if first == last { 1 } else { (last - first) / 40 };
        Self { first: first - margin, last: last + margin, left, right }
    }

    /// Subtracts first, since an `f64` cannot tell neighbouring nanoseconds apart.
    pub fn x(&self, time: impl Into<i128>) -> f64 {
        let share = (time.into() - self.first) as f64 / (self.last - self.first) as f64;
        let x = self.left + INSET + share * (self.right - self.left - INSET);
        (x * 10.0).round() / 10.0
    }

    /// As dates if `dates` says what times count, and the calendar reaches that far.
    pub fn ticks(&self, dates: Option<TimeUnit>) -> Vec<Tick> {
        dates.and_then(|unit| self.date_ticks(unit)).unwrap_or_else(|| {
            let digits = self.first.to_string().len().max(self.last.to_string().len());
            let step = round_step(self.least_step(digits));
            let tick = |time| Tick { x: self.x(time), label: format!("{time}"), date: None };
            multiples(self.first, self.last, step).map(tick).collect()
        })
    }

    /// The step at which labels of this many characters stand clear of each other.
    fn least_step(&self, characters: usize) -> i128 {
        let room = (self.right - self.left - INSET) / ((characters.max(6) + 3) as f64 * CHAR_WIDTH);
        (self.last - self.first) / room as i128 + 1
    }

    fn date_ticks(&self, unit: TimeUnit) -> Option<Vec<Tick>> {
        let per_unit = SECOND / 1000_i128.pow(unit as u32);
        let (first, last) = (self.first * per_unit, self.last * per_unit);
        let (start, _) = (civil(first)?, civil(last)?);
        let least = self.least_step(10) * per_unit;
        let step = match CLOCK_STEPS.iter().find(|&&step| step * SECOND >= least) {
            _ if least < SECOND / 4 => round_step(self.least_step(18) * per_unit),
            Some(step) => step * SECOND,
            None => [1, 3, 6].into_iter().find(|months| months * MONTH >= least).map_or_else(
                || round_step(least / (12 * MONTH) + 1) * 12 * MONTH,
                |months| months * MONTH,
            ),
        };
        let times: Vec<_> = if step < MONTH {
            multiples(first, last, step).collect()
        } else {
            let month = i128::from(start.year()) * 12 + i128::from(start.month()) - 1;
            let starts = multiples(month, i128::MAX, step / MONTH).map_while(start_of_month);
            starts.skip_while(|&time| time < first).take_while(|&time| time <= last).collect()
        };
        let mut shown = None;
        let tick = |time: i128| {
            let moment = civil(time)?;
            let pattern = match step {
                DAY.. => "%Y-%m-%d",
                _ if step >= 60 * SECOND => "%H:%M",
                _ => "%H:%M:%S%.f",
            };
            let is_new_day = step < DAY && shown.replace(moment.date()) != Some(moment.date());
            let (label, date) = (moment.strftime(pattern).to_string(), moment.date().to_string());
            Some(Tick { x: self.x(time / per_unit), label, date: is_new_day.then_some(date) })
        };
        times.into_iter().map(tick).collect()
    }
}

/// The first of 1, 2, 5, 10, 20 and so on that is at least `least`.
pub(super) fn round_step(least: i128) -> i128 {
    let steps = (0..).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_i128.pow(power)));
    steps.into_iter().find(|&step| step >= least).expect("they grow without end")
}

fn multiples(first: i128, last: i128, step: i128) -> impl Iterator<Item = i128> {
    let start = first + (-first).rem_euclid(step);
    (0..).map(move |index| start + index * step).take_while(move |&time| time <= last)
}

fn civil(nanoseconds: i128) -> Option<DateTime> {
    let seconds = i64::try_from(nanoseconds / SECOND).ok()?;
    Some(Offset::UTC.to_datetime(Timestamp::new(seconds, (nanoseconds % SECOND) as i32).ok()?))
}

/// Months count from the start of the year 0.
fn start_of_month(month: i128) -> Option<i128> {
    let date = Date::new(month.div_euclid(12).try_into().ok()?, month.rem_euclid(12) as i8 + 1, 1);
    Some(Offset::UTC.to_timestamp(date.ok()?.into()).ok()?.as_nanosecond())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(first: i64, last: i64, dates: Option<TimeUnit>) -> Vec<Tick> {
        Axis::new([first, last].into_iter(), 0.0, 600.0).ticks(dates)
    }

    #[test]
    fn ticks_are_round_times() {
        let labels = |first, last, dates| {
            let label =
                |tick: Tick| tick.label + &tick.date.map_or(String::new(), |d| format!("@{d}"));
            ticks(first, last, dates).into_iter().map(label).collect::<Vec<_>>().join(" ")
        };
        let (seconds, day) = (Some(TimeUnit::S), 86_400);
        assert_eq!(labels(-13, 42, None), "-10 0 10 20 30 40");
        assert_eq!(
            labels(day - 4000, day + 4000, seconds),
            "23:00@1970-01-01 23:30 00:00@1970-01-02 00:30 01:00"
        );
        assert_eq!(labels(0, 100 * day, seconds), "1970-01-01 1970-02-01 1970-03-01 1970-04-01");
    }

    #[test]
    fn any_span_has_ticks_that_stand_apart() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let first = rng.i64(..) >> rng.u32(..64);
            let last = first.saturating_add(rng.i64(0..) >> rng.u32(..64));
            let dates = [None, Some(TimeUnit::S), Some(TimeUnit::Ms), Some(TimeUnit::Ns)];
            let ticks = ticks(first, last, rng.choice(dates).unwrap());
            let is_clear = |[a, b]: &[Tick; 2]| b.x - a.x > a.label.len() as f64 * CHAR_WIDTH;
            assert!(!ticks.is_empty() && ticks.array_windows().all(is_clear), "{first} {last}");
            assert!(ticks.iter().all(|tick| (0.0..=600.0).contains(&tick.x)), "{first} {last}");
        }
    }
}
