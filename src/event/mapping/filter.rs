//! The `--where` flag.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use super::connect::may_be_decimal;
use crate::event::clock::Seen;
use crate::event::number::Decimal;
use crate::event::value::{Scalar, stands_for_nothing};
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
    pub(super) fn keeps(
        &self,
        value: &Scalar<'_>,
        clock: &Clock,
        is_from_database: bool,
    ) -> Result<bool, Invalid> {
        let (text, is_equality) = (value.text(), self.holds[0] == self.holds[2]);
        let order = if value.is_empty() && !is_equality {
            return Ok(false);
        } else if *value == Scalar::Nested && (self.number.is_some() || !is_equality) {
            let advice = "name one of its parts, or for Debezium's numeric, set \
                          decimal.handling.mode=string on the connector";
            return Err(self.unreadable("an object or a list is no single value", advice));
        } else if value.is_empty() || *value == Scalar::Nested {
            text.as_ref().cmp(&self.literal)
        } else if let Some(literal) = self.number.filter(|_| !(is_equality && is_padded(&text))) {
            match clock.decimal(&exact(value))? {
                Some(number) => number.compare(literal),
                None if is_equality && !(is_from_database && text.ends_with('=')) => Ordering::Less,
                None => return Err(self.no_number(&text, is_from_database)),
            }
        } else if self.is_date {
            match clock.or_infinite(value.clone()) {
                Scalar::Infinite { is_past: true } => Ordering::Less,
                Scalar::Infinite { is_past: false } => Ordering::Greater,
                _ => clock.time_of(value, &mut Seen::default())?.cmp(&self.date(clock)?),
            }
        } else if matches!(value, Scalar::Bool(_)) {
            text.as_ref().cmp(&self.literal.to_lowercase())
        } else {
            text.as_ref().cmp(&self.literal)
        };
        Ok(self.holds[(order as i8 + 1) as usize])
    }

    fn no_number(&self, text: &str, is_from_database: bool) -> Invalid {
        const MISSING: &str = "if it stands for none, say so with --missing";
        const BASE64: &str = "if it is a decimal in base64, have the converter write schemas, or \
                              set decimal.handling.mode=string on the connector";
        let advice = match may_be_decimal(text) && !stands_for_nothing(text) {
            true if is_from_database => BASE64.to_owned(),
            true => format!("{MISSING}; {BASE64}"),
            false => MISSING.to_owned(),
        };
        self.unreadable(&format!("{} is no number", Quoted(text)), &advice)
    }

    fn unreadable(&self, problem: &str, advice: &str) -> Invalid {
        let message =
            format!("{problem}, as --where {} needs; {advice}", Quoted(&self.to_string()));
        Invalid::new(Reason::Undecodable, message)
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
