//! The tables of a feed, in a folder or in a ZIP archive.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use rawzip::{CompressionMethod, ReaderAt, ZipArchive};

use crate::event::file::cells::{BadQuote, Delimiter, split};
use crate::event::file::text::MAX_HELD_LINES;
use crate::event::file::{Format, Lines, ReadError, is_blank};

/// Real timetables pack to no less than a fiftieth.
const MAX_EXPANSION: u64 = 200;
/// Below this size, a table may pack as well as it likes.
const SMALL_BYTES: u64 = 16 << 20;
const MAX_ROWS: u64 = 100_000_000;

pub enum Archive {
    Folder(PathBuf),
    Zip(ZipArchive<Box<dyn ReaderAt>>),
}

impl Archive {
    pub(in crate::event::file) fn zip(file: File) -> Result<Self, ReadError> {
        let len = file.metadata()?.len();
        Self::locate(Box::new(rawzip::FileReader::from(file)), len)
    }

    pub(in crate::event::file) fn zip_in_memory(bytes: Vec<u8>) -> Result<Self, ReadError> {
        let len = bytes.len() as u64;
        Self::locate(Box::new(bytes), len)
    }

    fn locate(bytes: Box<dyn ReaderAt>, len: u64) -> Result<Self, ReadError> {
        let mut buffer = vec![0; rawzip::RECOMMENDED_BUFFER_SIZE];
        let archive = rawzip::ZipLocator::new().locate_in_reader(bytes, &mut buffer, len);
        archive.map(Self::Zip).map_err(|(_, error)| bad_zip(error))
    }

    /// Hands `each` these columns of every row, with the empty text for a column that the table
    /// lacks. Returns whether there is such a table.
    pub(super) fn read<const N: usize>(
        &self,
        table: &str,
        columns: [&str; N],
        format: &Format,
        mut each: impl FnMut([&str; N]) -> Result<(), String>,
    ) -> Result<bool, ReadError> {
        let Some(input) = self.open(table)? else { return Ok(false) };
        let (mut lines, mut places) = (Lines::new(input, format.charset, false), None);
        let (mut text, mut first) = (String::new(), 0);
        while let Some(line) = lines.next()? {
            first = if text.is_empty() { line.number } else { first };
            let at = |why: &dyn std::fmt::Display| {
                ReadError::Damaged(format!("{table}, line {first}: {why}"))
            };
            text += &line.text.map_err(|invalid| at(&invalid))?;
            match split(&text, Delimiter::Char(',')) {
                _ if first > MAX_ROWS => return Err(at(&"that is over the limit for a table")),
                Err(BadQuote::Unclosed) if line.number < first + MAX_HELD_LINES as u64 => continue,
                Err(error) => return Err(at(&error)),
                Ok(_) if is_blank(&text) => {}
                Ok(cells) => match places {
                    None => {
                        places =
                            Some(columns.map(|name| cells.iter().position(|cell| cell == name)))
                    }
                    Some(places) => {
                        let cell = |place: Option<usize>| cells.get(place?).map(Cow::as_ref);
                        each(places.map(|place| cell(place).unwrap_or_default().trim()))
                            .map_err(|why| at(&why))?;
                    }
                },
            }
            text.clear();
        }
        match text.is_empty() {
            true => Ok(true),
            false => {
                Err(ReadError::Damaged(format!("{table}, line {first}: {}", BadQuote::Unclosed)))
            }
        }
    }

    pub(super) fn open(&self, table: &str) -> Result<Option<Box<dyn Read + '_>>, ReadError> {
        let archive = match self {
            Self::Zip(archive) => archive,
            Self::Folder(folder) => match File::open(folder.join(table)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
                file => return Ok(Some(Box::new(file?))),
            },
        };
        let (mut buffer, mut found) = (vec![0; rawzip::RECOMMENDED_BUFFER_SIZE], None);
        let mut entries = archive.entries(&mut buffer);
        // Feeds are often packed with their folder.
        while let Some(entry) = entries.next_entry().map_err(bad_zip)? {
            if entry.file_path().as_ref().rsplit(|&byte| byte == b'/').next()
                == Some(table.as_bytes())
                && found.replace((entry.wayfinder(), entry.compression_method())).is_some()
            {
                return Err(ReadError::layout(format!(
                    "it has {table} twice; unpack it, and give one feed's folder"
                )));
            }
        }
        let Some((place, method)) = found else { return Ok(None) };
        let (packed, size) = (place.compressed_size_hint(), place.uncompressed_size_hint());
        if size > SMALL_BYTES && size / MAX_EXPANSION > packed {
            return Err(bad_zip(format_args!(
                "{table} unpacks to more than {MAX_EXPANSION} times its size"
            )));
        }
        let entry = archive.get_entry(place).map_err(bad_zip)?;
        let unpacked: Box<dyn Read> = match method {
            CompressionMethod::STORE => Box::new(entry.reader()),
            CompressionMethod::DEFLATE => {
                Box::new(flate2::read::DeflateDecoder::new(entry.reader()))
            }
            other => {
                return Err(bad_zip(format_args!(
                    "{table} is packed with {other}; unpack the archive first"
                )));
            }
        };
        // One byte more than it claims is enough to fail the check.
        Ok(Some(Box::new(entry.verifying_reader(unpacked.take(size.saturating_add(1))))))
    }
}

fn bad_zip(cause: impl std::fmt::Display) -> ReadError {
    ReadError::Damaged(format!("cannot read it as a ZIP archive: {cause}"))
}
