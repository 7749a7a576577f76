//! What times mean.

use crate::cli::Usage;
use crate::event::{Clock, DateOrder, DecimalMark, TimeUnit};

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
    /// What a file's numbers count, if not the time unit: s reads 1.5 as 1500 ms
    #[arg(long, value_name = "UNIT")]
    number_unit: Option<TimeUnit>,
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
        Clock { number_unit: self.number_unit, ..self.clock_in(self.time_unit.unwrap_or_default()) }
    }

    /// For the times of questions and flags, whose numbers count `unit`.
    pub fn clock_in(&self, unit: TimeUnit) -> Clock {
        Clock { date_order: self.date_order, decimal_mark: self.decimal_mark, ..Clock::new(unit) }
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

    pub fn has_number_unit(&self) -> bool {
        self.number_unit.is_some()
    }
}
