//! Times and durations as text: numbers, dates, and the unit that relates them.

use std::fmt;
use std::time::Duration;

use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Span, SpanRelativeTo, Timestamp};

use super::number::{self, Decimal, DecimalMark, Unreadable};
use super::value::Scalar;
use super::{Invalid, Misfit, Quoted, Reason};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TimeUnit {
    S,
    #[default]
    Ms,
    Us,
    Ns,
}

impl TimeUnit {
    pub const ALL: [Self; 4] = [Self::S, Self::Ms, Self::Us, Self::Ns];

    pub(super) fn nanoseconds(self) -> i128 {
        1000_i128.pow(3 - self as u32)
    }

    /// How many whole units have passed since 1970, `ago` before now.
    pub fn before_now(self, ago: Duration) -> i64 {
        let nanoseconds = Timestamp::now().as_nanosecond() - ago.as_nanos() as i128;
        i64::try_from(nanoseconds.div_euclid(self.nanoseconds())).unwrap_or(i64::MIN)
    }

    /// The date in UTC, or the bare number if the calendar does not reach that far.
    pub fn date(self, time: i64) -> String {
        let nanoseconds = i128::from(time) * self.nanoseconds();
        let seconds = i64::try_from(nanoseconds / 1_000_000_000).unwrap_or(i64::MAX);
        let date = Timestamp::new(seconds, (nanoseconds % 1_000_000_000) as i32);
        date.map_or_else(|_| time.to_string(), |date| date.to_string())
    }
}

impl fmt::Display for TimeUnit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["s", "ms", "us", "ns"][*self as usize])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DurationUnit {
    Ns,
    Us,
    Ms,
    S,
    Min,
    H,
    D,
}

impl From<TimeUnit> for DurationUnit {
    fn from(unit: TimeUnit) -> Self {
        [Self::S, Self::Ms, Self::Us, Self::Ns][unit as usize]
    }
}

impl DurationUnit {
    fn nanoseconds(self) -> i128 {
        const S: i128 = 1_000_000_000;
        [1, 1000, 1_000_000, S, 60 * S, 3600 * S, 86_400 * S][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    Dmy,
    Mdy,
}

/// How to read times.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    pub unit: TimeUnit,
    /// What numbers count, if it is not `unit`.
    pub number_unit: Option<DurationUnit>,
    /// What numbers count as durations, if it is not what they count as times.
    pub duration_unit: Option<DurationUnit>,
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
    /// How dates are written, as for `strptime`.
    pub format: Option<&'static str>,
    /// For dates that give none. By default UTC.
    pub zone: Option<&'static TimeZone>,
    /// Whether `1.200` may mean twelve hundred.
    pub doubt_points: bool,
}

/// A time, and how it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Moment {
    pub time: i64,
    pub is_date: bool,
}

/// How times have been written so far, where that may be worth a notice.
#[derive(Clone, Copy, Debug, Default)]
pub struct Seen {
    /// The last of each kind.
    pub date: Option<i64>,
    pub number: Option<i64>,
    /// A duration that was a number, with no flag to say what it counts.
    pub bare_duration: bool,
    /// A duration in a record that is read with no mapping.
    pub ignored_duration: bool,
    /// A unit that would hold a typed time that was finer than the graph's.
    pub rounded: Option<TimeUnit>,
    /// A local time that occurs twice, or never.
    pub change_of_clocks: bool,
}

impl Clock {
    pub fn new(unit: TimeUnit) -> Self {
        Self { unit, ..Self::default() }
    }

    /// The flags behind it, each with its value, which is empty if it is unset.
    pub fn settings(&self) -> [(&'static str, String); 7] {
        // Every field is named, so that a new one cannot be forgotten here.
        let Self {
            unit,
            number_unit,
            duration_unit,
            date_order,
            decimal_mark,
            format,
            zone,
            doubt_points: _,
        } = self;
        let zone = zone.map(|zone| match zone.iana_name() {
            Some(name) => name.to_owned(),
            None => zone.to_offset(Timestamp::UNIX_EPOCH).to_string(),
        });
        [
            ("time-unit", unit.to_string()),
            ("number-unit", word(number_unit)),
            ("duration-unit", word(duration_unit)),
            ("date-order", word(date_order)),
            ("decimal-mark", word(decimal_mark)),
            ("time-format", format.unwrap_or_default().to_owned()),
            ("zone", zone.unwrap_or_default()),
        ]
    }

    /// The unit of numbers, unless it is longer than a second.
    pub(super) fn unit_of_numbers(&self) -> Option<TimeUnit> {
        let Some(counted) = self.number_unit else { return Some(self.unit) };
        TimeUnit::ALL.into_iter().find(|&unit| counted == unit.into())
    }

    /// Reads a number or a date.
    pub fn time(&self, text: &str) -> Result<Moment, Invalid> {
        let mut seen = Seen::default();
        let time = self.time_of(&Scalar::Cell(text), &mut seen)?;
        Ok(Moment { time, is_date: seen.date.is_some() })
    }

    /// Reads a number, or a duration like `90s`, `1h 30m` or `01:30:00`.
    pub fn duration(&self, text: &str) -> Result<i64, Invalid> {
        self.duration_of(&Scalar::Cell(text), &mut Seen::default())
    }

    #[inline]
    pub(super) fn time_of(&self, value: &Scalar<'_>, seen: &mut Seen) -> Result<i64, Invalid> {
        if self.format.is_none()
            && let Some(time) =
                self.number(value, self.number_unit.map(DurationUnit::nanoseconds))?
        {
            return Ok(*seen.number.insert(time));
        }
        let time = self.date_of(value, seen)?;
        Ok(*seen.date.insert(time))
    }

    fn date_of(&self, value: &Scalar<'_>, seen: &mut Seen) -> Result<i64, Invalid> {
        if let Scalar::Instant { since_epoch, is_local } = *value {
            if !is_local || self.zone.is_none() {
                return self.rounded(value, since_epoch, seen);
            }
            let civil =
                Timestamp::from_duration(since_epoch).map(|local| Offset::UTC.to_datetime(local));
            let instant = civil.and_then(|civil| self.in_zone(civil, seen));
            let instant = instant.map_err(|_| self.out_of_range(&value.text()))?;
            return self.rounded(value, instant.as_duration(), seen);
        }
        let text = value.text();
        if matches!(value, Scalar::Infinite { .. }) {
            let problem = "is no instant; only a link that is up for a while can begin or end \
                           there, with --intervals";
            return Err(invalid(&text, problem));
        }
        let date = match (self.formatted(&text, seen), self.format) {
            (Some(date), _) => date,
            (None, None) => self.date(&text, seen)?,
            // ISO 8601 stays readable, unless the form could give its digits another meaning.
            (None, Some(format)) => {
                let is_iso = text.as_bytes().get(4) == Some(&b'-') && !format.starts_with("%Y-%d");
                is_iso.then(|| self.date(&text, seen).ok()).flatten().ok_or_else(|| {
                    invalid(&text, &format!("does not fit --time-format {}", Quoted(format)))
                })?
            }
        };
        match value {
            Scalar::Zoned(_) => self.rounded(value, date.as_duration(), seen),
            _ => self.units(&text, Some(date.as_nanosecond()), 0, String::new),
        }
    }

    /// Recognises PostgreSQL's `infinity` and `-infinity`, in words or in Debezium's numbers.
    #[inline]
    pub(super) fn or_infinite<'a>(&self, value: Scalar<'a>) -> Scalar<'a> {
        /// For microseconds or nanoseconds, and for milliseconds.
        const NUMBERS: &[i64] =
            &[i64::MAX, i64::MIN, 9_223_372_036_825_200_000, -9_223_372_036_832_400_000];
        const DAYS: &[i64] = &[2_146_033_979, -2_147_472_691];
        /// The nearest to 1970 that any of them comes, nanoseconds aside: 292,000 years.
        const FAR_S: u64 = 9_223_372_036_825;
        let counts_days = self.number_unit == Some(DurationUnit::D);
        let sign = |number: i64, marks: &[i64]| marks.contains(&number).then_some(number < 0);
        let marks = if counts_days { DAYS } else { NUMBERS };
        let is_past = match &value {
            Scalar::Integer(number) => sign(*number, marks),
            Scalar::Number(text) if text.len() >= 19 || counts_days => {
                text.parse().ok().and_then(|number| sign(number, marks))
            }
            Scalar::Instant { since_epoch, .. } => match i64::try_from(since_epoch.as_nanos()) {
                Ok(nanoseconds) => sign(nanoseconds, NUMBERS),
                Err(_) => (since_epoch.as_secs().unsigned_abs() >= FAR_S)
                    .then_some(since_epoch.is_negative()),
            },
            Scalar::Text(_) | Scalar::Zoned(_) | Scalar::Cell(_) => match &*value.text() {
                "infinity" => Some(false),
                "-infinity" => Some(true),
                _ => None,
            },
            _ => None,
        };
        is_past.map_or(value, |is_past| Scalar::Infinite { is_past })
    }

    pub(super) fn duration_of(&self, value: &Scalar<'_>, seen: &mut Seen) -> Result<i64, Invalid> {
        let counted = self.duration_unit.or(self.number_unit).map(DurationUnit::nanoseconds);
        if let Some(duration) = self.number(value, counted)? {
            seen.bare_duration |= counted.is_none() && duration != 0;
            return Ok(duration);
        }
        if let Scalar::Span(span) = value {
            return self.rounded(value, *span, seen);
        }
        let text = value.text();
        let duration = parse_duration(&text)
            .map_err(|_| invalid(&text, "is neither a number nor a duration like 90s"))?;
        self.units(&text, Some(duration.as_nanos() as i128), 0, String::new)
    }

    /// The value in the time unit if it is a number, which counts this many nanoseconds if not that
    /// unit.
    #[inline]
    fn number(&self, value: &Scalar<'_>, counted: Option<i128>) -> Result<Option<i64>, Invalid> {
        let whole = match value {
            Scalar::Integer(number) => Some(*number),
            Scalar::Number(text) | Scalar::Text(text) => text.parse().ok(),
            Scalar::Cell(text) => text.parse().ok(),
            _ => return Ok(None),
        };
        if whole.is_some() && counted.is_none() {
            return Ok(whole);
        }
        let Some(Decimal { digits, places }) = self.decimal(value)? else { return Ok(None) };
        let nanoseconds = digits.checked_mul(counted.unwrap_or(self.unit.nanoseconds()));
        let advice = || advice_on_number(digits / 10_i128.saturating_pow(places), places);
        self.units(&value.text(), nanoseconds, places, advice).map(Some)
    }

    /// `None` if it is no number.
    pub(super) fn decimal(&self, value: &Scalar<'_>) -> Result<Option<Decimal>, Invalid> {
        let mark = match value {
            Scalar::Integer(number) => {
                return Ok(Some(Decimal { digits: (*number).into(), places: 0 }));
            }
            Scalar::Number(_) => Some(DecimalMark::Point),
            _ => self.decimal_mark,
        };
        let text = value.text();
        match number::parse(&text, mark, self.doubt_points) {
            Ok(decimal) => Ok(Some(decimal)),
            Err(Unreadable::NoNumber) => Ok(None),
            Err(Unreadable::Rounded(_)) if matches!(value, Scalar::Cell(_)) => {
                Err(invalid(&text, "may have lost digits; save the number in full"))
            }
            Err(Unreadable::Rounded(digits)) => {
                Ok(Some(Decimal { digits: digits.unwrap_or(i128::MAX), places: 0 }))
            }
            Err(Unreadable::FractionOrThousands) => Err(ambiguous(
                &text,
                "may have a fraction or thousands; say which with --decimal-mark point or \
                 --decimal-mark comma",
            )),
        }
    }

    /// A time that brings its own unit is read under any flags, so it is rounded down if need be.
    fn rounded(
        &self,
        value: &Scalar<'_>,
        exact: SignedDuration,
        seen: &mut Seen,
    ) -> Result<i64, Invalid> {
        let (unit, fraction) = (self.unit.nanoseconds() as i32, exact.subsec_nanos());
        if fraction % unit != 0 && seen.rounded != Some(TimeUnit::Ns) {
            // Nanoseconds only reach from 1677 to 2262, so they are not advised without need.
            seen.rounded = Some(if fraction % 1000 == 0 { TimeUnit::Us } else { TimeUnit::Ns });
        }
        let whole = exact.as_secs().checked_mul((1_000_000_000 / unit).into());
        let time = whole.and_then(|whole| whole.checked_add(fraction.div_euclid(unit).into()));
        time.ok_or_else(|| self.out_of_range(&value.text()))
    }

    fn out_of_range(&self, text: &str) -> Invalid {
        invalid(text, &format!("is out of range in the time unit {}", self.unit))
    }

    /// `nanoseconds` × 10^−`places` as a whole number of units.
    fn units(
        &self,
        text: &str,
        nanoseconds: Option<i128>,
        places: u32,
        advice: impl FnOnce() -> String,
    ) -> Result<i64, Invalid> {
        let out_of_range = || self.out_of_range(text);
        let divisor = 10_i128
            .checked_pow(places)
            .and_then(|scale| scale.checked_mul(self.unit.nanoseconds()));
        let (nanoseconds, divisor) = nanoseconds.zip(divisor).ok_or_else(out_of_range)?;
        if nanoseconds % divisor != 0 {
            let problem = format!(
                "is finer than the time unit {}; give a finer one with --time-unit{}",
                self.unit,
                advice()
            );
            return Err(ambiguous(text, &problem));
        }
        i64::try_from(nanoseconds / divisor).map_err(|_| out_of_range())
    }
}

/// Reads a duration like `30s` or `14d`. A day has 24 hours.
pub fn parse_duration(text: &str) -> Result<Duration, jiff::Error> {
    text.parse::<Span>()?.to_duration(SpanRelativeTo::days_are_24_hours())?.try_into()
}

pub(super) fn word(choice: &Option<impl fmt::Debug>) -> String {
    choice.as_ref().map_or_else(String::new, |choice| format!("{choice:?}").to_lowercase())
}

/// What else to do about a number with this whole part, whose fraction is too fine.
fn advice_on_number(whole: i128, places: u32) -> String {
    let mut advice = ", and what the numbers count with --number-unit".to_owned();
    if Misfit::of(whole.try_into().unwrap_or(0), TimeUnit::Ns) == Some(Misfit::Unit(TimeUnit::S)) {
        let unit = if places <= 3 { TimeUnit::Ms } else { TimeUnit::Ns };
        advice += &format!(". For seconds since 1970, that is --number-unit s --time-unit {unit}");
    }
    // A spreadsheet counts days from 1900, so these are the years 1954 to 2064.
    if (20_000..60_000).contains(&whole) {
        advice += ". If they are a spreadsheet's dates, save them as dates instead";
    }
    advice
}

pub(super) fn invalid(text: &str, problem: &str) -> Invalid {
    Invalid::new(Reason::InvalidTime, format!("{} {problem}", Quoted(text)))
}

pub(super) fn ambiguous(text: &str, problem: &str) -> Invalid {
    Invalid::new(Reason::Ambiguous, format!("{} {problem}", Quoted(text)))
}
