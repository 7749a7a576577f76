//! A file's rows as changes: what to do about the bad ones, and how far the file has been read.

use anyhow::{Context, bail};
use tracing::{info, warn};

use crate::event::file::{Place, ReadError, Reader};
use crate::event::{Change, Draft, Effect, Mapper, Reason};
use crate::source::{Origin, Tally};

pub struct EventFile {
    /// What messages call the file.
    name: String,
    reader: Reader,
    pub mapper: Mapper,
    skip_invalid: bool,
    pub tally: Tally,
    rows: RowLog,
}

/// What a format that has no lines has given so far.
#[derive(Default)]
struct RowLog {
    count: u64,
    /// Of the rows' events. It takes them in bulk, which is many times as fast.
    checksum: crc32fast::Hasher,
    pending: Vec<u8>,
}

impl RowLog {
    fn add(&mut self, id: Option<&str>, draft: Option<&Draft>) {
        self.count += 1;
        self.pending.extend(id.unwrap_or_default().as_bytes());
        if let Some(Draft { op, source, target, departure, arrival, until, directed }) = draft {
            let times =
                [departure, arrival, until].map(|time| time.unwrap_or(i64::MIN).to_le_bytes());
            let marks = [*op as u8, (*directed).into(), source.len() as u8];
            for bytes in [times.as_flattened(), &marks, source.as_bytes(), target.as_bytes()] {
                self.pending.extend(bytes);
            }
        }
        if self.pending.len() > 4096 {
            self.checksum.update(&self.pending);
            self.pending.clear();
        }
    }

    fn place(&self) -> Place {
        let mut checksum = self.checksum.clone();
        checksum.update(&self.pending);
        Place { offset: self.count, checksum: checksum.finalize() }
    }
}

impl EventFile {
    pub fn new(name: String, reader: Reader, mapper: Mapper, skip_invalid: bool) -> Self {
        Self {
            name,
            reader,
            mapper,
            skip_invalid,
            tally: Tally::default(),
            rows: RowLog::default(),
        }
    }

    /// Holds the mapping against a table's header, before any row is asked for.
    pub fn check(&mut self) -> anyhow::Result<()> {
        if let Reader::Text(text) = &mut self.reader {
            text.find_layout(&mut self.mapper).with_context(|| self.name.clone())?;
        }
        Ok(())
    }

    /// The next row, which is only rejected if bad rows are to be skipped.
    pub fn next(&mut self) -> anyhow::Result<Option<(Origin, Change)>> {
        let row = self.next_of_any_kind().with_context(|| self.name.clone())?;
        let Some((origin, change)) = row else { return Ok(None) };
        if let Effect::Rejected(invalid) = &change.effect {
            let name = &self.name;
            match &self.mapper.advice {
                // Such a row is not bad, and skipping it would lose data that a flag can save.
                _ if invalid.reason == Reason::Ambiguous => bail!("{name}, {origin}: {invalid}"),
                _ if self.skip_invalid => {}
                Some(flags) => bail!("{name}, {origin}: {invalid}. These flags may fit: {flags}"),
                None => bail!("{name}, {origin}: {invalid} (--skip-invalid goes on past bad rows)"),
            }
        }
        self.tally.count(origin, &change.effect);
        Ok(Some((origin, change)))
    }

    /// The next row, good or bad, and not counted.
    pub fn next_of_any_kind(&mut self) -> Result<Option<(Origin, Change)>, ReadError> {
        self.mapper.draft = None;
        let rows = match &mut self.reader {
            Reader::Text(text) => {
                let row = text.next(&mut self.mapper)?;
                return Ok(row.map(|(line, change)| (Origin::Line(line), change)));
            }
            Reader::Other(rows) => rows,
        };
        let Some(change) = rows.next(&mut self.mapper)? else { return Ok(None) };
        self.rows.add(change.id.as_deref(), self.mapper.draft.as_ref());
        Ok(Some((Origin::Row(self.rows.count), change)))
    }

    /// Logs what became of the rows so far.
    pub fn report(&self) {
        info!("{}: {}", self.name, self.tally);
        if let Some(trouble) = self.mapper.findings().trouble.filter(|_| self.tally.skipped() > 0) {
            warn!("every row was skipped: {trouble}");
        }
    }

    /// In bytes, or in a format that has no lines, in rows.
    pub(super) fn offset(&self) -> u64 {
        match &self.reader {
            Reader::Text(text) => text.place().offset,
            Reader::Other(_) => self.rows.count,
        }
    }

    pub(super) fn place(&self) -> Place {
        match &self.reader {
            Reader::Text(text) => text.place(),
            Reader::Other(_) => self.rows.place(),
        }
    }

    pub(super) fn unit(&self) -> &'static str {
        if matches!(self.reader, Reader::Text(_)) { "bytes" } else { "rows" }
    }

    pub(super) fn holds_back_rows(&self) -> bool {
        matches!(&self.reader, Reader::Text(text) if text.holds_back_rows(&self.mapper))
    }

    pub(super) fn give_up(&mut self) {
        if let Reader::Text(text) = &mut self.reader {
            text.give_up();
        }
    }

    pub(super) fn skip_to(&mut self, offset: u64) -> anyhow::Result<()> {
        let name = self.name.clone();
        if let Reader::Text(text) = &mut self.reader {
            return text.skip_to(offset, &mut self.mapper).context(name);
        }
        while self.rows.count < offset
            && self.next_of_any_kind().with_context(|| name.clone())?.is_some()
        {}
        Ok(())
    }
}
