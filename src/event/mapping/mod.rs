//! One mapping turns a row into an event, whether the row came from a topic or from a file.
//!
//! ```text
//! flags → Mapping ─with a row's column names→ Plan ─with its values→ Draft → Change
//! ```

mod changelog;
mod columns;
mod connect;
mod debezium;
mod filter;
mod mapper;
mod mongodb;
mod notices;
mod plan;
mod select;
mod suggest;
mod table;

#[cfg(test)]
mod tests;

pub use columns::Columns;
pub use debezium::Envelope;
pub(super) use debezium::HEADERS as DEBEZIUM_HEADERS;
pub use filter::Filter;
pub use mapper::{Findings, Mapper};
pub use notices::{Notice, Topic};
pub use plan::Plan;
pub use select::{Headers, Meta};
pub(super) use suggest::{flags_between, shell_word};
pub(super) use table::{Sighting, Stream};

use super::Clock;
use super::clock::word;
use super::fields::Field;

/// A flag's name and its value, which is empty if it is unset.
pub type Setting = (&'static str, String);

#[derive(Clone, Debug, Default)]
pub struct Mapping {
    pub clock: Clock,
    /// Added to a departure that has no arrival.
    pub latency: i64,
    pub columns: Columns,
    /// Whether rows that do not say are one-way, if a flag tells.
    pub directed: Option<bool>,
    /// Whether a row with no op is an interval.
    pub intervals: bool,
    pub envelope: Option<Envelope>,
    pub filters: Vec<Filter>,
    /// Texts that are no name.
    pub missing: Vec<String>,
    pub fold_case: bool,
    /// Whether each row has to name its graph.
    pub has_graphs: bool,
}

impl Mapping {
    /// The flags behind it, which must not change under a checkpoint.
    pub fn settings(&self) -> impl Iterator<Item = Setting> + use<> {
        // Every field is named, so that a new one cannot be forgotten here.
        let Self {
            clock,
            latency,
            columns,
            directed,
            intervals,
            envelope,
            filters,
            missing,
            fold_case,
            // It comes with --group, which is a setting of its own.
            has_graphs: _,
        } = self;
        let columns = if *intervals { columns.clone() } else { columns.for_trips() };
        clock.settings().into_iter().chain([
            ("latency", latency.to_string()),
            ("columns", columns.to_string()),
            ("directed", switch(*directed == Some(true))),
            ("undirected", switch(*directed == Some(false))),
            ("intervals", switch(*intervals)),
            ("envelope", word(envelope)),
            ("where", set(filters.iter().map(Filter::to_string))),
            ("missing", set(missing.iter().cloned())),
            ("fold-case", switch(*fold_case)),
        ])
    }

    /// The flags that are set, but for those that only say what the times of plain events mean.
    pub fn flags(&self) -> impl Iterator<Item = &'static str> + use<> {
        const PLAIN: [&str; 4] = ["time-unit", "latency", "date-order", "decimal-mark"];
        let set = self.settings().filter(|(_, value)| !value.is_empty());
        set.map(|(flag, _)| flag).filter(|flag| !PLAIN.contains(flag))
    }

    /// Finds what is wrong whatever the rows are.
    pub fn check(&self) -> Result<(), String> {
        for part in self.parts() {
            let is_known = part == plan::TIMESTAMP
                || part.split('.').next() == Some(plan::KEY)
                || part.strip_prefix("kafka:header:").is_some_and(|name| !name.is_empty());
            if part.starts_with("kafka:") && !is_known {
                return Err(format!(
                    "{} is none of kafka:timestamp, kafka:key and kafka:header:NAME",
                    super::Quoted(part)
                ));
            }
        }
        self.filters.iter().try_for_each(|filter| {
            filter.check(&self.clock).map_err(|invalid| format!("--where: {invalid}"))
        })
    }

    pub fn is_keyed(&self) -> bool {
        self.envelope.is_some() || self.columns.has(Field::Id)
    }

    /// Whether anything may be taken from a record's key.
    pub(super) fn needs_key(&self) -> bool {
        self.envelope.is_some() || self.parts().any(|part| part.contains(plan::KEY))
    }

    /// The names of the headers that it reads.
    pub(super) fn headers(&self) -> impl Iterator<Item = &str> {
        self.parts().filter_map(|part| part.trim().strip_prefix("kafka:header:"))
    }

    /// All that `--columns` and `--where` name.
    fn parts(&self) -> impl Iterator<Item = &str> {
        let filters = self.filters.iter().map(Filter::column);
        let texts = self.columns.chosen().iter().map(|(_, text)| &**text).chain(filters);
        texts.flat_map(|text| text.split('+'))
    }
}

pub fn switch(is_on: bool) -> String {
    if is_on { "true" } else { "" }.to_owned()
}

/// Values whose order does not matter.
fn set(values: impl Iterator<Item = String>) -> String {
    let values: std::collections::BTreeSet<_> = values.collect();
    if values.is_empty() { String::new() } else { format!("{values:?}") }
}
