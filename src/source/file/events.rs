//! A file's rows as valid events: what to do about the bad ones, and a tally of both.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::{Context, bail};

use super::Input;
use crate::event::file::{Format, Place, Rows};
use crate::event::{Draft, Event, Invalid, Reason};

#[derive(Clone, Debug)]
pub struct FileOptions {
    /// What messages call the file.
    pub name: String,
    pub format: Format,
    pub latency: i64,
    pub skip_invalid: bool,
}

pub struct EventFile {
    rows: Rows<Input>,
    options: FileOptions,
    read: u64,
    /// For each reason: how many rows, and the first of them.
    skipped: BTreeMap<Reason, (u64, String)>,
}

pub struct EventRow<T> {
    pub line: u64,
    /// Only an error if bad rows are to be skipped.
    pub event: Result<T, Invalid>,
}

impl EventFile {
    pub fn new(input: Input, options: FileOptions, growing: bool) -> Self {
        Self {
            rows: Rows::new(input, options.format.clone(), growing),
            options,
            read: 0,
            skipped: BTreeMap::new(),
        }
    }

    pub fn next(&mut self) -> anyhow::Result<Option<EventRow<Event>>> {
        self.next_as(Draft::validate)
    }

    /// The next row as it was written, once it has been found valid.
    pub fn next_draft(&mut self) -> anyhow::Result<Option<EventRow<Draft>>> {
        self.next_as(|draft, latency| draft.clone().validate(latency).map(|_| draft))
    }

    pub fn summary(&self) -> String {
        let skipped: u64 = self.skipped.values().map(|(count, _)| count).sum();
        let mut summary =
            format!("{}: {} rows read, {skipped} skipped", self.options.name, self.read);
        for (reason, (count, first)) in &self.skipped {
            _ = write!(summary, "; {count} for {} (first on {first})", reason.name());
        }
        summary
    }

    pub(super) fn place(&self) -> Place {
        self.rows.place()
    }

    pub(super) fn held_back(&self) -> Option<u64> {
        self.rows.held_back()
    }

    pub(super) fn give_up(&mut self) {
        self.rows.give_up();
    }

    pub(super) fn skip_to(&mut self, offset: u64) -> anyhow::Result<()> {
        self.rows.skip_to(offset).with_context(|| self.options.name.clone())
    }

    fn next_as<T>(
        &mut self,
        validate: impl Fn(Draft, i64) -> Result<T, Invalid>,
    ) -> anyhow::Result<Option<EventRow<T>>> {
        let FileOptions { name, latency, skip_invalid, .. } = &self.options;
        let Some(row) = self.rows.next().with_context(|| name.clone())? else { return Ok(None) };
        let (line, event) = (row.line, row.draft.and_then(|draft| validate(draft, *latency)));
        self.read += 1;
        match &event {
            Ok(_) => {}
            // Such a row is not bad, and skipping it would lose data that a flag can save.
            Err(invalid) if invalid.reason == Reason::Ambiguous => {
                bail!("{name}, line {line}: {invalid}")
            }
            Err(invalid) if !skip_invalid => {
                bail!("{name}, line {line}: {invalid} (--skip-invalid goes on past bad rows)")
            }
            Err(invalid) => {
                self.skipped
                    .entry(invalid.reason)
                    .or_insert_with(|| (0, format!("line {line}: {invalid}")))
                    .0 += 1
            }
        }
        Ok(Some(EventRow { line, event }))
    }
}
