//! Times and durations as text: numbers, dates, and the unit that relates them.

use std::fmt;
use std::time::Duration;

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
use jiff::{Span, SpanRelativeTo, Timestamp};

use super::number::{self, Decimal, DecimalMark, Unreadable};
use super::{Invalid, Quoted, Reason};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum TimeUnit {
    S,
    #[default]
    Ms,
    Us,
    Ns,
}

impl TimeUnit {
    fn nanoseconds(self) -> i128 {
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    /// 01/02/2024 is the first of February
    Dmy,
    /// 01/02/2024 is the second of January
    Mdy,
}

/// How to read times.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    pub unit: TimeUnit,
    /// What numbers count, if it is not `unit`.
    pub number_unit: Option<TimeUnit>,
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<DecimalMark>,
    /// Whether `1.200` may mean twelve hundred.
    pub doubt_points: bool,
    /// Whether `1.7e12` is exact, as in JSON, and not what a spreadsheet has left of a number.
    pub trust_exponents: bool,
}

/// A time, and how it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Moment {
    pub time: i64,
    pub is_date: bool,
}

impl Clock {
    pub fn new(unit: TimeUnit) -> Self {
        Self { unit, ..Self::default() }
    }

    /// The flags behind it, each with its value, which is empty if it is unset.
    pub fn settings(&self) -> [(&'static str, String); 4] {
        // Every field is named, so that a new one cannot be forgotten here.
        let Self {
            unit,
            number_unit,
            date_order,
            decimal_mark,
            doubt_points: _,
            trust_exponents: _,
        } = self;
        [
            ("time-unit", unit.to_string()),
            ("number-unit", word(number_unit)),
            ("date-order", word(date_order)),
            ("decimal-mark", word(decimal_mark)),
        ]
    }

    /// Reads a number or a date. A date with no zone is in UTC.
    #[inline]
    pub fn time(&self, text: &str) -> Result<Moment, Invalid> {
        if let Some(time) = self.number(text)? {
            return Ok(Moment { time, is_date: false });
        }
        let iso = self.iso_date(text)?;
        let no_date = |_| invalid(text, "is neither a number nor a date like 2024-02-01T08:30:00Z");
        let pieces = Pieces::parse(&iso).map_err(no_date)?;
        let offset = match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
            (None, Some(_)) => {
                return Err(invalid(text, "names a zone; give its offset, like +01:00"));
            }
            (offset, _) => offset.unwrap_or(Offset::UTC),
        };
        let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        let date = offset.to_timestamp(civil).map_err(no_date)?;
        Ok(Moment {
            time: self.units(text, Some(date.as_nanosecond()), 0, String::new)?,
            is_date: true,
        })
    }

    /// Reads a number, or a duration like `90s`, `1h 30m` or `01:30:00`.
    pub fn duration(&self, text: &str) -> Result<i64, Invalid> {
        if let Some(duration) = self.number(text)? {
            return Ok(duration);
        }
        let duration = parse_duration(text)
            .map_err(|_| invalid(text, "is neither a number nor a duration like 90s"))?;
        self.units(text, Some(duration.as_nanos() as i128), 0, String::new)
    }

    #[inline]
    fn number(&self, text: &str) -> Result<Option<i64>, Invalid> {
        if let (Ok(number), None) = (text.parse(), self.number_unit) {
            return Ok(Some(number));
        }
        let decimal = match number::parse(text, self.decimal_mark, self.doubt_points) {
            Err(Unreadable::Rounded(digits)) if self.trust_exponents => {
                Ok(Decimal { digits: digits.unwrap_or(i128::MAX), places: 0 })
            }
            decimal => decimal,
        };
        match decimal {
            Ok(Decimal { digits, places }) => {
                let counted = self.number_unit.unwrap_or(self.unit).nanoseconds();
                let advice = || advice_on_number(digits / 10_i128.saturating_pow(places));
                self.units(text, digits.checked_mul(counted), places, advice).map(Some)
            }
            Err(Unreadable::NoNumber) => Ok(None),
            Err(Unreadable::Rounded(_)) => {
                Err(invalid(text, "may have lost digits; save the number in full"))
            }
            Err(Unreadable::FractionOrThousands) => Err(ambiguous(
                text,
                "may have a fraction or thousands; say which with --decimal-mark point or \
                 --decimal-mark comma",
            )),
        }
    }

    /// `nanoseconds` × 10^−`places` as a whole number of units.
    fn units(
        &self,
        text: &str,
        nanoseconds: Option<i128>,
        places: u32,
        advice: impl FnOnce() -> String,
    ) -> Result<i64, Invalid> {
        let out_of_range =
            || invalid(text, &format!("is out of range in the time unit {}", self.unit));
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

    /// Rewrites what spreadsheets and databases make of a date, like `1/2/2024 8:30 PM`, as ISO
    /// 8601.
    fn iso_date(&self, text: &str) -> Result<String, Invalid> {
        let (date, time) = text.split_once([' ', 'T']).unwrap_or((text, ""));
        let parts: Vec<_> = date.trim_end_matches(',').split(['-', '/', '.']).collect();
        let numbers: Vec<u16> = parts.iter().map_while(|part| part.parse().ok()).collect();
        let (year, month, day) = match (&parts[..], &numbers[..]) {
            ([first, _, _], &[year, month, day]) if first.len() == 4 => (year, month, day),
            ([_, _, last], &[a, b, year]) if last.len() == 4 => match self.date_order {
                Some(DateOrder::Mdy) => (year, a, b),
                Some(DateOrder::Dmy) => (year, b, a),
                None if a > 12 || a == b || date.contains('.') => (year, b, a),
                None if b > 12 => (year, a, b),
                None => {
                    return Err(ambiguous(
                        text,
                        "may have the day or the month first; say which with --date-order \
                         dmy or --date-order mdy",
                    ));
                }
            },
            _ => return Ok(text.to_owned()),
        };
        let date = format!("{year:04}-{month:02}-{day:02}");
        let time =
            time.replace([' ', '\u{a0}', '\u{202f}'], "").replace("UTC", "").replace("GMT", "");
        let Some((hour, rest)) = time.split_once(':').filter(|(hour, _)| hour.len() <= 2) else {
            return Ok(if time.is_empty() { date } else { format!("{date}T{time}") });
        };
        let rest = rest.to_uppercase();
        let hour = match (hour.parse::<u8>(), rest.contains("AM"), rest.contains("PM")) {
            (Ok(hour @ 1..=12), true, false) => hour % 12,
            (Ok(hour @ 1..=12), false, true) => hour % 12 + 12,
            _ => return Ok(format!("{date}T{hour:0>2}:{rest}")),
        };
        Ok(format!("{date}T{hour:02}:{}", rest.replace("AM", "").replace("PM", "")))
    }
}

/// Reads a duration like `30s` or `14d`. A day has 24 hours.
pub fn parse_duration(text: &str) -> Result<Duration, jiff::Error> {
    text.parse::<Span>()?.to_duration(SpanRelativeTo::days_are_24_hours())?.try_into()
}

fn word(choice: &Option<impl fmt::Debug>) -> String {
    choice.as_ref().map_or_else(String::new, |choice| format!("{choice:?}").to_lowercase())
}

/// What else to do about a number with this whole part, whose fraction is too fine.
fn advice_on_number(whole: i128) -> String {
    let mut advice = ", and what the numbers count with --number-unit".to_owned();
    // A spreadsheet counts days from 1900, so these are the years 1954 to 2064.
    if (20_000..60_000).contains(&whole) {
        advice += ". If they are a spreadsheet's dates, save them as dates instead";
    }
    advice
}

fn invalid(text: &str, problem: &str) -> Invalid {
    Invalid::new(Reason::InvalidTime, format!("{} {problem}", Quoted(text)))
}

fn ambiguous(text: &str, problem: &str) -> Invalid {
    Invalid::new(Reason::Ambiguous, format!("{} {problem}", Quoted(text)))
}
