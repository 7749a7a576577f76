//! Numbers that make no sense as dates in the time unit, and the flag under which they would.

use std::ops::Range;

use jiff::fmt::strtime::BrokenDownTime;

use super::{Clock, DurationUnit, TimeUnit};

/// Seconds since 1970 from 1980 to 2200. In no two units does a number lie in here.
const LIKELY: Range<i128> = 315_532_800..7_258_118_400;
const YEAR_S: i128 = 365 * 86_400;

/// What numbers seem to be instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misfit {
    Unit(TimeUnit),
    /// A `--time-format`.
    Digits(&'static str),
    Days,
}

impl Misfit {
    pub fn of(number: i64, unit: TimeUnit) -> Option<Self> {
        let is_likely = |unit| LIKELY.contains(&seconds(number, unit));
        if is_likely(unit) {
            return None;
        }
        let digits = number.to_string();
        let forms = [(8, "%Y%m%d"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")];
        let form = forms.into_iter().find(|&(len, form)| {
            let date = || BrokenDownTime::parse(form, &digits).and_then(|date| date.to_datetime());
            digits.len() == len && date().is_ok_and(|date| (1900..2100).contains(&date.year()))
        });
        let other = TimeUnit::ALL.into_iter().find(|&unit| is_likely(unit));
        form.map(|(_, form)| Self::Digits(form)).or(other.map(Self::Unit))
    }

    /// The same for a column of a database, where a small number is likely to be a `date`.
    pub(super) fn of_column(number: i64, unit: TimeUnit) -> Option<Self> {
        let is_day = LIKELY.contains(&(i128::from(number) * 86_400));
        is_day.then_some(Self::Days).or_else(|| Self::of(number, unit))
    }

    /// The same for the first and last of some times, if `date` lies far from all of them.
    pub fn beside(date: i64, [first, last]: [i64; 2], unit: TimeUnit) -> Option<Self> {
        let near = seconds(first, unit) - YEAR_S..=seconds(last, unit) + YEAR_S;
        let misfit = Self::of(last, unit).or_else(|| Self::of(first, unit));
        misfit.filter(|_| !near.contains(&seconds(date, unit)))
    }

    /// Ends a sentence like "They look like".
    pub fn likeness(self) -> String {
        match self {
            Self::Unit(unit) => {
                format!("{}seconds since 1970", ["", "milli", "micro", "nano"][unit as usize])
            }
            Self::Digits(_) => "dates written as digits".to_owned(),
            Self::Days => "days since 1970".to_owned(),
        }
    }

    pub fn flag(self) -> String {
        match self {
            Self::Unit(unit) => format!("--time-unit {unit}"),
            Self::Digits(form) => format!("--time-format {form}"),
            Self::Days => "--number-unit d".to_owned(),
        }
    }

    /// Does what its flag does.
    pub(super) fn apply(self, clock: &mut Clock) {
        match self {
            Self::Unit(unit) => clock.unit = unit,
            Self::Digits(form) => clock.format = Some(form),
            Self::Days => clock.number_unit = Some(DurationUnit::D),
        }
    }
}

fn seconds(time: i64, unit: TimeUnit) -> i128 {
    i128::from(time) * unit.nanoseconds() / 1_000_000_000
}
