//! What every format decodes to, so that one mapping serves them all.

use std::borrow::Cow;
use std::fmt::{self, Write};

use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::number::without_zero_fraction;
use super::{Invalid, json};

/// In one row that has a schema, where a value may take no bytes at all.
pub(super) const MAX_VALUES: usize = 1 << 18;

/// Debezium's names for `timestamptz`, and for `numeric` with no scale.
pub(super) const ZONED: &str = "io.debezium.time.ZonedTimestamp";
pub(super) const VARIABLE_DECIMAL: &str = "io.debezium.data.VariableScaleDecimal";

/// What can be the value of a field.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Scalar<'a> {
    #[default]
    Null,
    Bool(bool),
    Integer(i64),
    /// As a program writes it: `-1.5e3`.
    Number(Cow<'a, str>),
    Text(Cow<'a, str>),
    /// From a table, where a spreadsheet or a data frame may have been at it.
    Cell(&'a str),
    /// Since 1970: on the clocks of some zone that it does not name if `is_local`, or else in UTC.
    Instant {
        since_epoch: SignedDuration,
        is_local: bool,
    },
    /// Text that a schema says is a date with its offset.
    Zoned(Cow<'a, str>),
    /// A database's time before or after all others.
    Infinite {
        is_past: bool,
    },
    /// A length of time, or a time of day.
    Span(SignedDuration),
    /// An object or a list.
    Nested,
}

#[derive(Clone, Debug)]
pub enum Value<'a> {
    Scalar(Scalar<'a>),
    /// Valid JSON, which is read only if a field asks for it.
    Json(&'a str),
    Object(Object<'a>),
    List(Vec<Value<'a>>),
}

#[derive(Clone, Debug, Default)]
pub struct Object<'a>(pub Vec<(Cow<'a, str>, Value<'a>)>);

/// The values of a row, by the place of their column.
pub trait Cells {
    /// What `path` leads to inside a column, or with no path its own value. Null if there is none.
    fn at(&self, place: usize, path: &str) -> Result<Scalar<'_>, Invalid>;

    /// The paths to all scalars inside a column.
    fn paths(&self, _place: usize) -> Vec<String> {
        vec![String::new()]
    }
}

impl<'a> Scalar<'a> {
    /// Text if it is that, and otherwise in hex.
    pub fn of_bytes(bytes: &'a [u8]) -> Self {
        match str::from_utf8(bytes) {
            Ok(text) if !text.contains('\0') => Self::Text(text.into()),
            _ => Self::Text(hex(bytes).into()),
        }
    }

    /// Data frames write NaN for a missing number.
    pub fn of_float(number: impl Into<f64> + Copy + fmt::Display) -> Self {
        if number.into().is_nan() { Self::Null } else { Self::Number(number.to_string().into()) }
    }

    /// `digits` × 10^−`scale`.
    pub fn of_decimal(digits: i128, scale: i32) -> Self {
        let Ok(places @ 1..=76) = usize::try_from(scale) else {
            return Self::Number(digits.to_string().into());
        };
        let sign = if digits < 0 { "-" } else { "" };
        let digits = format!("{:01$}", digits.unsigned_abs(), places + 1);
        let (whole, fraction) = digits.split_at(digits.len() - places);
        let number = format!("{sign}{whole}.{fraction}");
        Self::Number(number.trim_end_matches('0').trim_end_matches('.').to_owned().into())
    }

    /// The same, with the digits in big-endian two's complement.
    pub fn of_decimal_bytes(bytes: &[u8], scale: i32) -> Self {
        let start = -i128::from(bytes.first().is_some_and(|&byte| byte >= 0x80));
        let digits = bytes
            .iter()
            .try_fold(start, |sum, &byte| sum.checked_mul(256).map(|sum| sum | i128::from(byte)));
        digits.map_or(Self::Nested, |digits| Self::of_decimal(digits, scale))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Text(text) => text.is_empty(),
            Self::Cell(cell) => cell.trim().is_empty(),
            _ => false,
        }
    }

    /// As a word or a number, with no padding.
    #[inline]
    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Text(text) | Self::Number(text) | Self::Zoned(text) => Cow::Borrowed(text),
            Self::Cell(cell) => cell.trim().into(),
            other => other.to_string().into(),
        }
    }

    /// As a name, in which padding counts and `12.0` is `12`.
    #[inline]
    pub fn name(&self) -> Cow<'_, str> {
        match self {
            Self::Number(text) => without_zero_fraction(text).into(),
            Self::Cell(cell) => without_zero_fraction(cell).into(),
            other => other.text(),
        }
    }

    pub fn into_owned(self) -> Scalar<'static> {
        match self {
            Self::Null => Scalar::Null,
            Self::Bool(truth) => Scalar::Bool(truth),
            Self::Integer(number) => Scalar::Integer(number),
            Self::Number(text) => Scalar::Number(text.into_owned().into()),
            Self::Text(text) => Scalar::Text(text.into_owned().into()),
            Self::Cell(cell) => Scalar::Text(cell.to_owned().into()),
            Self::Instant { since_epoch, is_local } => Scalar::Instant { since_epoch, is_local },
            Self::Zoned(text) => Scalar::Zoned(text.into_owned().into()),
            Self::Infinite { is_past } => Scalar::Infinite { is_past },
            Self::Span(span) => Scalar::Span(span),
            Self::Nested => Scalar::Nested,
        }
    }

    fn borrowed(&self) -> Scalar<'_> {
        match self {
            Self::Text(text) => Scalar::Text(Cow::Borrowed(text)),
            Self::Number(text) => Scalar::Number(Cow::Borrowed(text)),
            other => other.clone(),
        }
    }
}

impl fmt::Display for Scalar<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => Ok(()),
            Self::Bool(truth) => write!(f, "{truth}"),
            Self::Integer(number) => write!(f, "{number}"),
            Self::Number(text) | Self::Text(text) | Self::Zoned(text) => f.write_str(text),
            Self::Infinite { is_past } => {
                f.write_str(if *is_past { "-infinity" } else { "infinity" })
            }
            Self::Cell(cell) => f.write_str(cell),
            Self::Instant { since_epoch, is_local } => match Timestamp::from_duration(*since_epoch)
            {
                Ok(instant) if *is_local => f.write_str(
                    Offset::UTC.to_datetime(instant).to_string().trim_end_matches("T00:00:00"),
                ),
                Ok(instant) => write!(f, "{instant}"),
                Err(_) => write!(f, "{since_epoch:#} after 1970"),
            },
            Self::Span(span) => match jiff::civil::Time::midnight().checked_add(*span) {
                Ok(time) => write!(f, "{time}"),
                Err(_) => write!(f, "{span:#}"),
            },
            Self::Nested => f.write_str("{...}"),
        }
    }
}

impl<'a> Value<'a> {
    /// What `path` leads to, such as `from.id` or `stops.0`.
    #[inline]
    pub fn at(&self, path: &str) -> Result<Scalar<'_>, Invalid> {
        match self {
            Self::Json(json) => json::at(json, path),
            Self::Scalar(scalar) if path.is_empty() => Ok(scalar.borrowed()),
            Self::Scalar(_) => Ok(Scalar::Null),
            _ if path.is_empty() => Ok(Scalar::Nested),
            Self::Object(object) => object.find(path),
            Self::List(items) => {
                index(path, items).map_or(Ok(Scalar::Null), |(item, rest)| item.at(rest))
            }
        }
    }

    pub fn into_object(self) -> Option<Object<'a>> {
        match self {
            Self::Object(object) => Some(object),
            Self::Json(json) if json.starts_with('{') => json::members(json).ok(),
            _ => None,
        }
    }

    /// The paths to its scalars, lists aside.
    pub fn paths(&self) -> Vec<String> {
        let Some(object) = self.clone().into_object() else { return vec![String::new()] };
        let inside = |(key, value): &(Cow<'_, str>, Value<'_>)| {
            value.paths().iter().map(|path| joined(key, path)).collect::<Vec<_>>()
        };
        object.0.iter().flat_map(inside).collect()
    }
}

/// Much as JSON would have it.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Json(json) => f.write_str(json),
            Self::Scalar(Scalar::Null) => f.write_str("null"),
            Self::Scalar(Scalar::Text(text) | Scalar::Zoned(text)) => write!(f, "{text:?}"),
            Self::Scalar(scalar) => write!(f, "{scalar}"),
            Self::Object(object) => write!(f, "{object}"),
            Self::List(items) => {
                let items: Vec<_> = items.iter().map(Self::to_string).collect();
                write!(f, "[{}]", items.join(", "))
            }
        }
    }
}

impl<'a> Object<'a> {
    pub fn keys(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.0.iter().map(|(key, _)| &**key)
    }

    pub fn get(&self, key: &str) -> Option<&Value<'a>> {
        self.0.iter().find(|member| member.0 == key).map(|(_, value)| value)
    }

    pub fn take(&mut self, key: &str) -> Option<Value<'a>> {
        let place = self.keys().position(|other| other == key)?;
        Some(self.0.remove(place).1)
    }

    pub fn find(&self, path: &str) -> Result<Scalar<'_>, Invalid> {
        step(self.keys(), path).map_or(Ok(Scalar::Null), |(place, rest)| self.0[place].1.at(rest))
    }
}

impl fmt::Display for Object<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let members: Vec<_> =
            self.0.iter().map(|(key, value)| format!("{key:?}: {value}")).collect();
        write!(f, "{{{}}}", members.join(", "))
    }
}

impl Cells for Object<'_> {
    #[inline]
    fn at(&self, place: usize, path: &str) -> Result<Scalar<'_>, Invalid> {
        self.0.get(place).map_or(Ok(Scalar::Null), |(_, value)| value.at(path))
    }

    fn paths(&self, place: usize) -> Vec<String> {
        self.0[place].1.paths()
    }
}

impl Cells for Vec<Cow<'_, str>> {
    #[inline]
    fn at(&self, place: usize, _path: &str) -> Result<Scalar<'_>, Invalid> {
        Ok(self.get(place).map_or(Scalar::Null, |cell| Scalar::Cell(cell)))
    }
}

/// The key that `path` starts with, and the rest of the path. The longest such key wins, so one
/// that has dots is found as it is spelled. Letter case counts only if that finds one.
pub(super) fn step<'k, 'p>(
    keys: impl Iterator<Item = &'k str> + Clone,
    path: &'p str,
) -> Option<(usize, &'p str)> {
    let find = |is_same: fn(&str, &str) -> bool| {
        let cuts = path.rmatch_indices('.').map(|(dot, _)| (&path[..dot], &path[dot + 1..]));
        let mut cuts = [(path, "")].into_iter().chain(cuts);
        cuts.find_map(|(head, rest)| Some((keys.clone().position(|key| is_same(key, head))?, rest)))
    };
    find(|key, head| key == head).or_else(|| find(str::eq_ignore_ascii_case))
}

/// The item that `path` starts with, counting from 0, and the rest of the path.
pub(super) fn index<'i, 'p, T>(path: &'p str, items: &'i [T]) -> Option<(&'i T, &'p str)> {
    let (head, rest) = path.split_once('.').unwrap_or((path, ""));
    Some((items.get(head.parse::<usize>().ok()?)?, rest))
}

/// What R, databases, spreadsheets and data frames write for a missing value.
#[inline]
pub(super) fn stands_for_nothing(text: &str) -> bool {
    matches!(text, "NA" | "N/A" | "#N/A" | "n/a" | "NULL" | "null" | "NaN" | "nan" | "NaT" | "\\N")
}

pub(super) fn joined(key: &str, path: &str) -> String {
    let dot = if key.is_empty() || path.is_empty() { "" } else { "." };
    format!("{key}{dot}{path}")
}

pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut hex, byte| {
        _ = write!(hex, "{byte:02x}");
        hex
    })
}

/// 16 bytes as a UUID is written.
pub(super) fn uuid(bytes: &[u8]) -> String {
    let mut text = hex(bytes);
    if bytes.len() == 16 {
        [20, 16, 12, 8].into_iter().for_each(|place| text.insert(place, '-'));
    }
    text
}

/// What a schema says that an integer counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counts {
    Instant { unit_ns: i64, is_local: bool },
    Span { unit_ns: i64 },
}

impl Counts {
    pub const MS: Self = Self::Instant { unit_ns: 1_000_000, is_local: false };
    pub const DAYS: Self = Self::Instant { unit_ns: 86_400_000_000_000, is_local: true };

    /// By the name of a logical type in Avro, Kafka Connect or Debezium.
    pub fn named(name: &str) -> Option<Self> {
        const MS: i64 = 1_000_000;
        let instant = |unit_ns, is_local| Self::Instant { unit_ns, is_local };
        Some(match name {
            "timestamp-millis" | "org.apache.kafka.connect.data.Timestamp" => instant(MS, false),
            "timestamp-micros" => instant(1000, false),
            "timestamp-nanos" => instant(1, false),
            "local-timestamp-millis" | "io.debezium.time.Timestamp" => instant(MS, true),
            "local-timestamp-micros" | "io.debezium.time.MicroTimestamp" => instant(1000, true),
            "local-timestamp-nanos" | "io.debezium.time.NanoTimestamp" => instant(1, true),
            "date" | "org.apache.kafka.connect.data.Date" | "io.debezium.time.Date" => Self::DAYS,
            "time-millis" | "org.apache.kafka.connect.data.Time" | "io.debezium.time.Time" => {
                Self::Span { unit_ns: MS }
            }
            "time-micros" | "io.debezium.time.MicroTime" | "io.debezium.time.MicroDuration" => {
                Self::Span { unit_ns: 1000 }
            }
            "io.debezium.time.NanoTime" | "io.debezium.time.NanoDuration" => {
                Self::Span { unit_ns: 1 }
            }
            _ => return None,
        })
    }

    #[inline]
    pub fn of(self, count: i64) -> Scalar<'static> {
        const SECOND: i64 = 1_000_000_000;
        let times = |unit_ns: i64| match SECOND / unit_ns {
            0 => SignedDuration::from_secs(count.saturating_mul(unit_ns / SECOND)),
            each => SignedDuration::new(count / each, (count % each * unit_ns) as i32),
        };
        match self {
            Self::Instant { unit_ns, is_local } => {
                Scalar::Instant { since_epoch: times(unit_ns), is_local }
            }
            Self::Span { unit_ns } => Scalar::Span(times(unit_ns)),
        }
    }
}
