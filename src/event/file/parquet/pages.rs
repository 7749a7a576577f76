//! The Parquet crate allocates whatever the counts in a page ask for, so those are looked at first.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length, SerializedPageReader};

use super::general;
use crate::event::file::zigzag;

/// Packed or unpacked. Most writers make pages of 1 MiB, and DuckDB up to 100 MiB.
const MAX_PAGE_BYTES: i64 = 128 << 20;

/// Of strings whose lengths are packed as deltas, which are all unpacked at once.
const MAX_DELTA_VALUES: usize = 1 << 25;

/// A file that is asked for a stream only where a page starts.
pub(super) struct Checked<R>(pub R);

impl<R: Length> Length for Checked<R> {
    fn len(&self) -> u64 {
        self.0.len()
    }
}

impl<R: ChunkReader> ChunkReader for Checked<R> {
    type T = R::T;

    fn get_read(&self, start: u64) -> Result<R::T> {
        if start >= self.len() {
            return Err(general("a page lies past the end of the file"));
        }
        // A header starts with three integers in Thrift's compact form: a type and the two sizes.
        let (mut header, mut tag) = (self.0.get_read(start)?, [0]);
        for _ in 0..3 {
            header.read_exact(&mut tag)?;
            if tag != [0x15] {
                return Err(general("a page's header is damaged"));
            } else if zigzag(&mut header)? > MAX_PAGE_BYTES {
                return Err(general(format!(
                    "a page is over the limit of {} MiB",
                    MAX_PAGE_BYTES >> 20
                )));
            }
        }
        self.0.get_read(start)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        self.0.get_bytes(start, length)
    }
}

pub(super) fn open<R: ChunkReader + 'static>(
    file: &Arc<Checked<R>>,
    chunk: &ColumnChunkMetaData,
    rows: usize,
) -> Result<Box<dyn PageReader>> {
    let pages = SerializedPageReader::new(Arc::clone(file), chunk, rows, None)?;
    Ok(Box::new(Pages { pages, has_levels: chunk.column_descr().max_def_level() > 0 }))
}

struct Pages<P> {
    pages: P,
    has_levels: bool,
}

impl<P> Pages<P> {
    /// `None` if the page claims more values than it can have.
    fn check(&self, page: &Page) -> Option<()> {
        let (bytes, count) = (&page.buffer()[..], page.num_values() as usize);
        let lists = match page.encoding() {
            _ if page.is_dictionary_page() => return (count <= bytes.len()).then_some(()),
            Encoding::DELTA_LENGTH_BYTE_ARRAY => 1,
            Encoding::DELTA_BYTE_ARRAY => 2,
            _ => return Some(()),
        };
        let levels = match *page {
            Page::DataPageV2 { def_levels_byte_len: def, rep_levels_byte_len: rep, .. } => {
                def as usize + rep as usize
            }
            _ if self.has_levels => 4 + u32::from_le_bytes(*bytes.first_chunk()?) as usize,
            _ => 0,
        };
        let mut values = bytes.get(levels..)?;
        let lists = if values.is_empty() { 0 } else { lists };
        (0..lists).try_for_each(|_| skip_deltas(&mut values, count.min(MAX_DELTA_VALUES)))
    }
}

/// Passes over a list of up to `most` integers in the encoding `DELTA_BINARY_PACKED`.
fn skip_deltas(bytes: &mut &[u8], most: usize) -> Option<()> {
    let mut number = || prost::decode_length_delimiter(&mut *bytes).ok();
    let (per_block, parts, count, _first) = (number()?, number()?, number()?, number()?);
    let per_part =
        per_block.checked_div(parts).filter(|&per_part| per_part > 0 && count <= most)?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        zigzag(bytes).ok()?;
        // Parts after the last value have a width, and no bytes.
        for &width in bytes.split_off(..parts)?.iter().take(left.div_ceil(per_part)) {
            bytes.split_off(..per_part.checked_mul(width.into())? / 8)?;
            left = left.saturating_sub(per_part);
        }
    }
    Some(())
}

impl<P: PageReader> PageReader for Pages<P> {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        match self.pages.get_next_page()? {
            Some(page) if self.check(&page).is_none() => {
                Err(general("a page claims too many values"))
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }
}

impl<P: PageReader> Iterator for Pages<P> {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}
