//! What times mean.

use jiff::fmt::strtime;
use jiff::tz::TimeZone;

use crate::cli::Usage;
use crate::event::{Clock, DateOrder, DecimalMark, DurationUnit, TimeUnit};

#[derive(clap::Args)]
#[command(next_help_heading = "Times")]
pub struct TimeArgs {
    /// What integers count. Only matters beside dates or durations [default: ms]
    #[arg(long, value_name = "UNIT")]
    pub time_unit: Option<TimeUnit>,
    /// Added to a departure that has no arrival: a number, or a duration like 90s. 1 gives strict
    /// journeys [default: 0]
    #[arg(long, value_name = "N")]
    latency: Option<String>,
    /// What the numbers in rows count, if not the time unit: s reads 1.5 as 1500 ms, and d reads days
    #[arg(long, value_name = "UNIT")]
    number_unit: Option<DurationUnit>,
    /// What the numbers in a duration column count
    #[arg(long, value_name = "UNIT")]
    duration_unit: Option<DurationUnit>,
    /// How times are written, like %Y%m%d or '%d %b %Y %H:%M'
    #[arg(long, value_name = "FORMAT", value_parser = time_format)]
    time_format: Option<&'static str>,
    /// The zone of dates that give none, like Europe/Berlin or +01:00 [default: UTC]
    #[arg(long, value_parser = zone, allow_hyphen_values = true)]
    zone: Option<&'static TimeZone>,
    /// How to read a date like 01/02/2024
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// How to read a number like 1,200
    #[arg(long, value_name = "MARK")]
    decimal_mark: Option<DecimalMark>,
}

impl TimeArgs {
    /// For the times of events.
    pub fn clock(&self) -> Clock {
        let Self { number_unit, duration_unit, time_unit, .. } = *self;
        Clock { number_unit, duration_unit, ..self.clock_in(time_unit.unwrap_or_default()) }
    }

    /// For the times of questions and flags, whose numbers count `unit`.
    pub fn clock_in(&self, unit: TimeUnit) -> Clock {
        let Self { date_order, decimal_mark, time_format: format, zone, .. } = *self;
        Clock { date_order, decimal_mark, format, zone, ..Clock::new(unit) }
    }

    /// `None` if it is not given.
    pub fn latency(&self) -> Result<Option<i64>, Usage> {
        let clock = self.clock_in(self.clock().unit);
        let latency = self.latency.as_deref().map(|text| match clock.duration(text) {
            Ok(latency @ 0..) => Ok(latency),
            Ok(_) => Err(Usage("--latency must not be negative".to_owned())),
            Err(invalid) => Err(Usage(format!("--latency: {invalid}"))),
        });
        latency.transpose()
    }
}

// A flag's value lasts as long as the process, so leaking it costs nothing and keeps a clock `Copy`.

fn time_format(text: &str) -> Result<&'static str, String> {
    let example = jiff::Timestamp::UNIX_EPOCH.to_zoned_datetime(TimeZone::UTC);
    let parsed = strtime::format(text, &example).and_then(|date| strtime::parse(text, date));
    match parsed.map_err(|error| error.to_string())? {
        parsed if parsed.timestamp().is_some() || parsed.to_datetime().is_ok() => {
            Ok(text.to_owned().leak())
        }
        _ => Err("expected a whole date, like %Y%m%d or '%d %b %Y %H:%M'".to_owned()),
    }
}

fn zone(name: &str) -> Result<&'static TimeZone, &'static str> {
    let zone = jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(name);
    let zone = zone.map_err(|_| "expected a name like Europe/Berlin, or an offset like +01:00")?;
    Ok(Box::leak(Box::new(zone)))
}
