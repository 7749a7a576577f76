//! Decimal numbers as people write them, read exactly: `12`, `12.0`, `12,5`, `1,200,000`, `1.25e2`.

/// What separates a number's whole part from its fraction. The other mark then groups thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// `digits` × 10^−`places`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Decimal {
    pub digits: i128,
    pub places: u32,
}

impl Decimal {
    pub fn compare(self, other: Self) -> std::cmp::Ordering {
        // Only one is scaled, and if that overflows it is the larger in size.
        let places = self.places.max(other.places);
        let scaled = |n: Self| n.digits.saturating_mul(10_i128.saturating_pow(places - n.places));
        scaled(self).cmp(&scaled(other))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Unreadable {
    NoNumber,
    /// Like `1,200`.
    FractionOrThousands,
    /// Like `1.6E+09`, which is how a spreadsheet drops digits. With its value if it dropped none.
    Rounded(Option<i128>),
}

/// Spaces and apostrophes that group thousands.
const SPACERS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];

/// `doubt_points` says that `1.200` may mean twelve hundred, as in a file with semicolons.
pub(super) fn parse(
    text: &str,
    mark: Option<DecimalMark>,
    doubt_points: bool,
) -> Result<Decimal, Unreadable> {
    let negative = text.starts_with(['-', '\u{2212}']);
    let text = text.strip_prefix(['-', '\u{2212}', '+']).unwrap_or(text);
    let (text, exponent) = match text.split_once(['e', 'E']) {
        Some((text, exponent)) => (text, exponent.parse::<i8>().map_err(|_| Unreadable::NoNumber)?),
        None => (text, 0),
    };
    let mark = match (mark, text.rmatches(['.', ',']).next()) {
        (Some(DecimalMark::Point), _) | (None, None) => ".",
        (Some(DecimalMark::Comma), _) => ",",
        (None, Some(last)) if text.matches(last).count() > 1 => {
            if last == "." {
                ","
            } else {
                "."
            }
        }
        (None, Some(last)) => {
            let could_group = is_grouped(text, |c| last.starts_with(c)) && exponent == 0;
            if could_group && (last == "," || doubt_points) {
                return Err(Unreadable::FractionOrThousands);
            }
            last
        }
    };
    let (whole, fraction) = text.split_once(mark).unwrap_or((text, ""));
    let is_spacer = |c| SPACERS.contains(&c) || c == '.' || c == ',';
    if !(is_digits(whole) || is_grouped(whole, is_spacer))
        || !(fraction.is_empty() || is_digits(fraction))
    {
        return Err(Unreadable::NoNumber);
    }
    let mut digits = whole.chars().chain(fraction.chars()).filter_map(|c| c.to_digit(10));
    let digits =
        digits.try_fold(0_i128, |sum, digit| sum.checked_mul(10)?.checked_add(digit.into()));
    let digits = digits.ok_or(Unreadable::NoNumber)? * if negative { -1 } else { 1 };
    let places = fraction.len() as i64 - i64::from(exponent);
    u32::try_from(places).map(|places| Decimal { digits, places }).map_err(|_| {
        let scale = 10_i128.checked_pow(places.unsigned_abs() as u32);
        Unreadable::Rounded(scale.and_then(|scale| digits.checked_mul(scale)))
    })
}

/// `12` for `12.0`, which is what a data frame makes of a column of numeric names.
pub(super) fn without_zero_fraction(text: &str) -> &str {
    match text.strip_suffix(".0") {
        Some(whole) if is_digits(whole.strip_prefix('-').unwrap_or(whole)) => whole,
        _ => text,
    }
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_grouped(text: &str, is_spacer: impl Fn(char) -> bool) -> bool {
    let mut groups = text.split(is_spacer);
    let leads = |group: &str| is_digits(group) && group.len() <= 3 && !group.starts_with('0');
    groups.next().is_some_and(leads) && groups.all(|group| is_digits(group) && group.len() == 3)
}
