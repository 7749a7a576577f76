//! Dates as people and programs write them, and the instants that they stand for.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::strtime::BrokenDownTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};

use super::clock::{Seen, ambiguous, invalid};
use super::mapping::shell_word;
use super::value::stands_for_nothing;
use super::{Clock, DateOrder, Invalid};

impl Clock {
    /// Reads ISO 8601, and the forms that can be rewritten as that.
    pub(super) fn date(&self, text: &str, seen: &mut Seen) -> Result<Timestamp, Invalid> {
        // By far the most usual form needs no rewriting.
        if text.as_bytes().get(10) == Some(&b'T')
            && text.ends_with('Z')
            && let Ok(instant) = text.parse()
        {
            return Ok(instant);
        }
        let iso = self.iso_date(text)?;
        let no_date = |_| no_date(text);
        let pieces = Pieces::parse(&iso).map_err(no_date)?;
        let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
            (Some(offset), _) => offset.to_timestamp(civil).map_err(no_date),
            (None, None) => self.in_zone(civil, seen).map_err(no_date),
            (None, Some(_)) => Err(invalid(text, "names a zone; give its offset, like +01:00")),
        }
    }

    /// Reads a date in the form of `--time-format`.
    pub(super) fn formatted(&self, text: &str, seen: &mut Seen) -> Option<Timestamp> {
        let parsed = BrokenDownTime::parse(self.format?, text).ok()?;
        if let Some(instant) = parsed.timestamp() {
            return Some(instant);
        }
        let civil = parsed.to_datetime().ok()?;
        match (parsed.offset(), parsed.iana_time_zone()) {
            (Some(offset), _) => offset.to_timestamp(civil).ok(),
            (None, Some(zone)) => {
                TimeZone::get(zone).and_then(|zone| zone.to_timestamp(civil)).ok()
            }
            (None, None) => self.in_zone(civil, seen).ok(),
        }
    }

    /// When the clocks of `--zone` show this. Around a change of the clocks, the offset from before
    /// the change applies.
    pub(super) fn in_zone(
        &self,
        civil: DateTime,
        seen: &mut Seen,
    ) -> Result<Timestamp, jiff::Error> {
        let Some(zone) = self.zone else { return Offset::UTC.to_timestamp(civil) };
        let instant = zone.to_ambiguous_timestamp(civil);
        seen.change_of_clocks |= instant.is_ambiguous();
        instant.compatible()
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

/// Names the flag under which `text` would be read, where only one reading is likely.
fn no_date(text: &str) -> Invalid {
    const DAYS: [&str; 7] =
        ["%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%a, %d %b %Y", "%Y-%b-%d"];
    const HOURS: [&str; 5] = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S %z", " %I:%M %p"];
    let mut forms = DAYS.iter().flat_map(|day| HOURS.map(|hour| format!("{day}{hour}")));
    let fits =
        |form: &String| BrokenDownTime::parse(form, text).is_ok_and(|date| date.year() > Some(999));
    let may_be_date = text.contains(char::is_alphabetic) && text.contains(char::is_numeric);
    let advice = if stands_for_nothing(text) {
        format!("if it stands for none, pass --missing {}", shell_word(text))
    } else if let Some(form) = may_be_date.then(|| forms.find(fits)).flatten() {
        format!("pass --time-format {}", shell_word(&form))
    } else {
        "for another form, give --time-format".to_owned()
    };
    invalid(text, &format!("is neither a number nor a date like 2024-02-01T08:30:00Z; {advice}"))
}
