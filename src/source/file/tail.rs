//! Reads a file that is still being written.

use std::error::Error;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::PathBuf;

/// How many of the last bytes read must still be there for the file to count as the same.
const OVERLAP_BYTES: usize = 1024;

/// Opens its path for every read, so it follows a file that is saved by renaming a longer one over
/// it, and notices one that was truncated or rotated, even if that has since grown past the old
/// end.
pub struct Tail {
    path: PathBuf,
    offset: u64,
    overlap: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
#[error("the file was truncated or replaced")]
struct Lost;

impl Tail {
    pub fn new(path: PathBuf) -> Self {
        Self { path, offset: 0, overlap: Vec::new() }
    }

    pub(super) fn is_lost(error: &(dyn Error + 'static)) -> bool {
        error
            .downcast_ref::<io::Error>()
            .and_then(io::Error::get_ref)
            .is_some_and(|inner| inner.is::<Lost>())
    }
}

impl Read for Tail {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = match File::open(&self.path) {
            // In the middle of a rotation.
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(0),
            file => file?,
        };
        let mut overlap = Vec::with_capacity(self.overlap.len());
        file.seek(SeekFrom::Start(self.offset - self.overlap.len() as u64))?;
        file.by_ref().take(self.overlap.len() as u64).read_to_end(&mut overlap)?;
        if overlap != self.overlap {
            return Err(io::Error::other(Lost));
        }
        let read = file.read(buffer)?;
        if self.offset == 0 && buffer[..read].starts_with(&super::GZIP_MAGIC) {
            return Err(io::Error::other("a gzipped file cannot be followed"));
        }
        self.offset += read as u64;
        self.overlap.extend(&buffer[read.saturating_sub(OVERLAP_BYTES)..read]);
        self.overlap.drain(..self.overlap.len().saturating_sub(OVERLAP_BYTES));
        Ok(read)
    }
}
