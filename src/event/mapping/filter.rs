//! The `--where` flag.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use crate::event::clock::Seen;
use crate::event::number::Decimal;
use crate::event::value::Scalar;
use crate::event::{Clock, Invalid, Quoted, Reason};

/// Longer signs first, each with whether it holds for less, equal and greater.
const SIGNS: [(&str, [bool; 3]); 7] = [
    ("!=", [true, false, true]),
    ("<=", [true, true, false]),
    (">=", [false, true, true]),
    ("==", [false, true, false]),
    ("=", [false, true, false]),
    ("<", [true, false, false]),
    (">", [false, false, true]),
];

#[derive(Clone, Debug)]
pub struct Filter {
    column: String,
    sign: &'static str,
    holds: [bool; 3],
    literal: String,
    number: Option<Decimal>,
    is_date: bool,
}

impl Filter {
    pub(super) fn column(&self) -> &str {
        &self.column
    }

    pub(super) fn check(&self, clock: &Clock) -> Result<(), Invalid> {
        if self.is_date { self.date(clock).map(drop) } else { Ok(()) }
    }

    fn date(&self, clock: &Clock) -> Result<i64, Invalid> {
        Clock { format: None, ..*clock }.time(&self.literal).map(|moment| moment.time)
    }

    /// Compares numbers as numbers, dates as times, and all else as text. No value is equal to
    /// nothing but the empty text, and is neither less nor greater than anything.
    pub(super) fn keeps(&self, value: &Scalar<'_>, clock: &Clock) -> Result<bool, Invalid> {
        let (text, is_equality) = (value.text(), self.holds[0] == self.holds[2]);
        let order = if value.is_empty() && !is_equality {
            return Ok(false);
        } else if value.is_empty() || matches!(value, Scalar::Nested) {
            text.as_ref().cmp(&self.literal)
        } else if let Some(literal) = self.number.filter(|_| !(is_equality && is_padded(&text))) {
            match clock.decimal(&exact(value))? {
                Some(number) => number.compare(literal),
                None if is_equality => Ordering::Less,
                None => {
                    let message = format!(
                        "{} is no number, as --where {} needs; if it stands for none, say so with \
                         --missing",
                        Quoted(&text),
                        Quoted(&self.to_string())
                    );
                    return Err(Invalid::new(Reason::Undecodable, message));
                }
            }
        } else if self.is_date {
            clock.time_of(value, &mut Seen::default())?.cmp(&self.date(clock)?)
        } else if matches!(value, Scalar::Bool(_)) {
            text.as_ref().cmp(&self.literal.to_lowercase())
        } else {
            text.as_ref().cmp(&self.literal)
        };
        Ok(self.holds[(order as i8 + 1) as usize])
    }
}

/// `007` is a code, and not the same as `7`.
fn is_padded(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..])
}

/// A comparison needs no last digits, so `1e6` will do in a table too.
fn exact<'a>(value: &Scalar<'a>) -> Scalar<'a> {
    match value {
        Scalar::Cell(cell) => Scalar::Text(cell.trim().into()),
        other => other.clone(),
    }
}

impl FromStr for Filter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a column, one of = != < <= > >=, and a value, like \
                                'amount>=100'; a shell needs the quotes";
        let (column, rest) = text.split_at(text.find(['=', '!', '<', '>']).ok_or(EXPECTED)?);
        let found = SIGNS.into_iter().find(|(sign, _)| rest.starts_with(sign));
        let (sign, holds) = found.filter(|_| !column.trim().is_empty()).ok_or(EXPECTED)?;
        let literal = rest[sign.len()..].trim();
        if literal.starts_with(['=', '<', '>']) {
            return Err(EXPECTED);
        }
        let (clock, is_code) = (Clock::default(), holds[0] == holds[2] && is_padded(literal));
        let number = clock.decimal(&Scalar::Number(literal.into())).ok().flatten();
        let date = Clock::new(crate::event::TimeUnit::Us).time(literal);
        Ok(Self {
            column: column.trim().to_owned(),
            sign,
            holds,
            literal: literal.to_owned(),
            number: number.filter(|_| !is_code),
            is_date: number.is_none()
                && date.map_or_else(|invalid| invalid.reason == Reason::Ambiguous, |_| true),
        })
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}{}", self.column, self.sign, self.literal)
    }
}
