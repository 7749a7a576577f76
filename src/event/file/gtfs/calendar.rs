//! On which days each service runs.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use foldhash::HashMap;
use jiff::ToSpan;
use jiff::civil::Date;

use super::Archive;
use crate::event::Quoted;
use crate::event::file::{Format, ReadError};

/// The `--service-dates` flag. Both ends are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServiceDates([Date; 2]);

impl FromStr for ServiceDates {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (first, last) = text.split_once("..").unwrap_or((text, text));
        let end = |text: &str, open| if text.is_empty() { Some(open) } else { text.parse().ok() };
        match (end(first, Date::MIN), end(last, Date::MAX)) {
            (Some(first), Some(last)) if first <= last => Ok(Self([first, last])),
            _ => Err("expected a first and a last day, like 2024-03-01..2024-03-07"),
        }
    }
}

impl fmt::Display for ServiceDates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}..{}", self.0[0], self.0[1])
    }
}

#[derive(Default)]
pub(super) struct Service {
    /// First and last day, and the weekdays from Monday on.
    weeks: Vec<([Date; 2], [bool; 7])>,
    /// Whether it runs on a day, whatever its weeks say.
    exceptions: BTreeMap<Date, bool>,
}

impl Service {
    pub fn read_all(
        archive: &Archive,
        format: &Format,
    ) -> Result<HashMap<String, Self>, ReadError> {
        let mut services = HashMap::<String, Self>::default();
        let columns = [
            "service_id",
            "start_date",
            "end_date",
            "monday",
            "tuesday",
            "wednesday",
            "thursday",
            "friday",
            "saturday",
            "sunday",
        ];
        let has_weeks =
            archive.read("calendar.txt", columns, format, |[id, first, last, days @ ..]| {
                let week = ([date(first)?, date(last)?], days.map(|runs| runs == "1"));
                services.entry(id.to_owned()).or_default().weeks.push(week);
                Ok(())
            })?;
        let columns = ["service_id", "date", "exception_type"];
        let has_days = archive.read("calendar_dates.txt", columns, format, |[id, day, kind]| {
            if !matches!(kind, "1" | "2") {
                return Err(format!("the exception_type {} is neither 1 nor 2", Quoted(kind)));
            }
            services.entry(id.to_owned()).or_default().exceptions.insert(date(day)?, kind == "1");
            Ok(())
        })?;
        let none = || {
            ReadError::Damaged(
                "the feed has neither calendar.txt nor calendar_dates.txt".to_owned(),
            )
        };
        (has_weeks || has_days).then_some(services).ok_or_else(none)
    }

    /// In no order, and perhaps more than once.
    pub fn days(&self, within: Option<ServiceDates>) -> impl Iterator<Item = Date> {
        let [from, to] = within.map_or([Date::MIN, Date::MAX], |dates| dates.0);
        let regular = self.weeks.iter().flat_map(move |&([first, last], weekdays)| {
            let days = first.max(from).series(1.day()).take_while(move |&day| day <= last.min(to));
            days.filter(move |day| weekdays[day.weekday().to_monday_zero_offset() as usize])
        });
        let added =
            self.exceptions.range(from..=to).filter(|(_, runs)| **runs).map(|(day, _)| *day);
        regular.filter(|day| !self.exceptions.contains_key(day)).chain(added)
    }
}

fn date(text: &str) -> Result<Date, String> {
    text.parse().map_err(|_| format!("{} is no date like 20240301", Quoted(text)))
}
