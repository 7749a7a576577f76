//! The Parquet crate allocates whatever a page's header asks for, so those are looked at first.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length, SerializedPageReader};

use super::general;
use crate::event::file::zigzag;

/// Packed or unpacked. Most writers make pages of 1 MiB, and DuckDB up to 100 MiB.
const MAX_PAGE_BYTES: i64 = 128 << 20;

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
    Ok(Box::new(Pages(SerializedPageReader::new(Arc::clone(file), chunk, rows, None)?)))
}

struct Pages<P>(P);

impl<P: PageReader> PageReader for Pages<P> {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        match self.0.get_next_page()? {
            Some(Page::DictionaryPage { buf, num_values, .. })
                if num_values as usize > buf.len() =>
            {
                Err(general("a dictionary has more entries than bytes"))
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.skip_next_page()
    }
}

impl<P: PageReader> Iterator for Pages<P> {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}
