//! Reads a file that is still being written.

use std::error::Error;
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// How many of the last bytes read are compared before each read.
const OVERLAP_BYTES: usize = 1024;
/// After an audit, the next waits this many times as long as it took.
const AUDIT_REST: u32 = 50;
/// Two changes may get the same timestamp if they lie this close together.
const TIMESTAMP_GRAIN: Duration = Duration::from_secs(2);

/// Opens its path for every read, so it follows a file that is saved by renaming another over it,
/// for as long as that begins with all that has been read.
///
/// An *audit* reads that part again. Another file under the same name gets one at once. A change in
/// place looks like an append, so audits follow every change, as often as their cost allows.
pub struct Tail {
    path: PathBuf,
    offset: u64,
    overlap: Vec<u8>,
    checksum: crc32fast::Hasher,
    stamp: Stamp,
    /// When a change was last seen, unless an audit has covered it.
    changed: Option<Instant>,
    next_audit: Instant,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Stamp {
    identity: [u64; 2],
    changed: [i64; 2],
}

#[derive(Debug, thiserror::Error)]
#[error("the file was truncated or replaced")]
struct Lost;

impl Tail {
    pub fn new(path: PathBuf) -> Self {
        Self {
            path,
            offset: 0,
            overlap: Vec::new(),
            checksum: crc32fast::Hasher::new(),
            stamp: Stamp::default(),
            changed: None,
            next_audit: Instant::now(),
        }
    }

    pub(super) fn is_lost(error: &(dyn Error + 'static)) -> bool {
        error
            .downcast_ref::<io::Error>()
            .and_then(io::Error::get_ref)
            .is_some_and(|inner| inner.is::<Lost>())
    }

    /// Whether `file` begins with what has been read. If so, it is left at the end of that.
    fn continues(&mut self, file: &mut File) -> io::Result<bool> {
        let (stamp, now) = (Stamp::of(&file.metadata()?), Instant::now());
        let before = std::mem::replace(&mut self.stamp, stamp);
        if stamp != before {
            self.changed = Some(now);
        }
        if stamp.identity != before.identity || self.changed.is_some() && self.next_audit <= now {
            self.changed.take_if(|changed| now - *changed > TIMESTAMP_GRAIN);
            let checksum = checksum(file.take(self.offset))?;
            self.next_audit = now + now.elapsed() * AUDIT_REST;
            return Ok(checksum == self.checksum.clone().finalize());
        }
        let mut overlap = Vec::with_capacity(self.overlap.len());
        file.seek(SeekFrom::Start(self.offset - self.overlap.len() as u64))?;
        file.take(self.overlap.len() as u64).read_to_end(&mut overlap)?;
        Ok(overlap == self.overlap)
    }
}

impl Read for Tail {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = match File::open(&self.path) {
            // The source reports that, and waits for it to come back.
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(0),
            file => file?,
        };
        if !self.continues(&mut file)? {
            return Err(io::Error::other(Lost));
        }
        let read = file.read(buffer)?;
        if self.offset == 0 && buffer[..read].starts_with(&super::GZIP_MAGIC) {
            return Err(io::Error::other("a gzipped file cannot be followed"));
        }
        self.offset += read as u64;
        self.checksum.update(&buffer[..read]);
        self.overlap.extend(&buffer[read.saturating_sub(OVERLAP_BYTES)..read]);
        self.overlap.drain(..self.overlap.len().saturating_sub(OVERLAP_BYTES));
        Ok(read)
    }
}

impl Stamp {
    fn of(file: &Metadata) -> Self {
        Self { identity: [file.dev(), file.ino()], changed: [file.ctime(), file.ctime_nsec()] }
    }
}

fn checksum(mut input: impl Read) -> io::Result<u32> {
    let (mut checksum, mut chunk) = (crc32fast::Hasher::new(), vec![0; 64 * 1024]);
    loop {
        match input.read(&mut chunk)? {
            0 => return Ok(checksum.finalize()),
            read => checksum.update(&chunk[..read]),
        }
    }
}
