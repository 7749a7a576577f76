//! Events from a file, in any of the formats that people have them in.

mod avro;
mod cells;
mod document;
mod gtfs;
mod layout;
mod lines;
mod parquet;
mod table;
mod text;

#[cfg(test)]
mod tests;

pub use cells::{Delimiter, split};
pub use gtfs::{Archive, ServiceDates};
pub use lines::{Line, Lines, Place};
pub use text::TextRows;

use std::fs::File;
use std::io::{self, Read};

use super::mapping::Setting;
use super::{Change, Mapper, Mapping};

/// Parquet and ZIP are read from their end, so from a pipe they must fit in memory.
const MAX_PIPED_BYTES: u64 = 1 << 30;

pub type Input = Box<dyn Read + Send>;

/// How to read a file.
#[derive(Clone, Debug, Default)]
pub struct Format {
    pub mapping: Mapping,
    pub charset: Option<&'static encoding_rs::Encoding>,
    /// Where a JSON document has its rows.
    pub rows: Option<String>,
    pub service_dates: Option<ServiceDates>,
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read it")]
    Io(#[from] io::Error),
    /// It breaks the rules of its format, or a limit.
    #[error("{0}")]
    Damaged(String),
    /// It cannot be read as events with the flags that were given.
    #[error("{why}{}", .flags.as_ref().map(|flags| format!(". These flags may fit: {flags}")).unwrap_or_default())]
    Layout { why: String, flags: Option<String> },
}

/// The rows of a format that has no lines.
pub trait Rows: Send {
    fn next(&mut self, mapper: &mut Mapper) -> Result<Option<Change>, ReadError>;
}

pub enum Reader {
    Text(Box<TextRows<Input>>),
    Other(Box<dyn Rows>),
}

impl Format {
    /// The flags behind it, which must not change under a checkpoint.
    pub fn settings(&self) -> impl Iterator<Item = Setting> + use<> {
        // Every field is named, so that a new one cannot be forgotten here.
        let Self { mapping, charset, rows, service_dates } = self;
        mapping.settings().chain([
            // For a file, the first release wrote this one out in any case.
            ("directed", (mapping.directed == Some(true)).to_string()),
            ("charset", charset.map_or("", |charset| charset.name()).to_owned()),
            ("rows", rows.clone().unwrap_or_default()),
            ("service-dates", service_dates.map(|dates| dates.to_string()).unwrap_or_default()),
        ])
    }
}

impl Reader {
    /// Tells the format by the first bytes. `file` is the same bytes, if they can be had in any
    /// order. `is_lenient` says that bad rows are skipped, so that a bad first line proves nothing.
    pub fn open(
        mut input: Input,
        file: Option<File>,
        format: &Format,
        is_lenient: bool,
        mapper: &mut Mapper,
    ) -> Result<Self, ReadError> {
        let mut start = Vec::new();
        input.by_ref().take(4).read_to_end(&mut start)?;
        let input: Input = Box::new(io::Cursor::new(start.clone()).chain(input));
        if start.starts_with(b"PK\x03\x04") {
            let archive = match file {
                Some(file) => Archive::zip(file),
                None => Archive::zip_in_memory(piped(input)?),
            };
            return Self::gtfs(archive?, format, mapper);
        }
        refuse(format.service_dates.is_some(), "--service-dates is for a GTFS feed")?;
        let is_typed = matches!(&start[..], b"PAR1" | b"Obj\x01");
        refuse(is_typed && format.rows.is_some(), "--rows is for a JSON document")?;
        Ok(Self::Other(match (&start[..], file) {
            (b"PAR1", Some(file)) => parquet::open(file, mapper)?,
            (b"PAR1", None) => parquet::open(bytes::Bytes::from(piped(input)?), mapper)?,
            (b"Obj\x01", _) => Box::new(avro::Container::open(input)?),
            _ => match document::sniff(input, format, is_lenient, mapper)? {
                (input, true) => Box::new(document::Document::new(input, format)),
                (input, false) => {
                    return Ok(Self::Text(Box::new(TextRows::new(input, format, false))));
                }
            },
        }))
    }

    pub fn gtfs(archive: Archive, format: &Format, mapper: &mut Mapper) -> Result<Self, ReadError> {
        Ok(Self::Other(Box::new(gtfs::Feed::open(&archive, format, mapper)?)))
    }
}

impl ReadError {
    fn layout(why: impl Into<String>) -> Self {
        Self::Layout { why: why.into(), flags: None }
    }
}

fn refuse(is_wrong: bool, why: &str) -> Result<(), ReadError> {
    if is_wrong { Err(ReadError::layout(why)) } else { Ok(()) }
}

fn piped(input: Input) -> Result<Vec<u8>, ReadError> {
    let mut bytes = Vec::new();
    if input.take(MAX_PIPED_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_PIPED_BYTES {
        let why =
            "Parquet or ZIP of more than 1 GiB must be a plain file, neither piped nor gzipped";
        return Err(ReadError::Damaged(why.to_owned()));
    }
    Ok(bytes)
}

/// Nothing but padding and delimiters, which is how a spreadsheet saves an empty row.
pub fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '"' | '|'))
}

pub fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(['#', '%'])
}

/// A signed varint, as Avro and Parquet's headers have them.
fn zigzag(input: &mut impl Read) -> io::Result<i64> {
    let (mut number, mut byte) = (0_u64, [0]);
    for shift in (0..64).step_by(7) {
        input.read_exact(&mut byte)?;
        number |= u64::from(byte[0] & 0x7f) << shift;
        if byte[0] < 0x80 {
            return Ok((number >> 1).cast_signed() ^ -(number & 1).cast_signed());
        }
    }
    Err(io::Error::new(io::ErrorKind::InvalidData, "a number is too long"))
}
