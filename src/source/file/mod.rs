//! A file as a log: partition 0, with offsets counted in bytes, or in rows if it has no lines.

mod events;
mod tail;

pub use events::EventFile;
pub use tail::Tail;

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::log_end::Ticket;
use super::{Batch, Feed, HistoryLost, LogEnd, MAX_BATCH_RECORDS, Record, Source};
use crate::event::file::{Input, Place};
use crate::state::{Bookmark, Offsets, Witness};

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How long an open quote may hold back lines that are rows in their own right.
const QUOTE_PATIENCE: Duration = Duration::from_secs(2);

/// How many rows are looked at for one that the first release misread.
const ROWS_TO_RECHECK: usize = 10_000;

pub struct FileSource {
    pub file: EventFile,
    /// Opens the file anew.
    pub reopen: Box<dyn Fn() -> anyhow::Result<EventFile> + Send>,
    /// Its path, if it is to be read on as it grows.
    pub followed: Option<PathBuf>,
}

impl Source for FileSource {
    fn read(self: Box<Self>, mut from: Option<Bookmark>, feed: Feed) -> anyhow::Result<()> {
        let Self { mut file, reopen, followed } = *self;
        feed.end.set_up(true);
        feed.end.set_measurer(std::thread::current());
        if let Some(Bookmark { findings, .. }) = &from {
            file.mapper.resume(findings);
            if !findings.is_corrected && was_misread(reopen()?) {
                warn!(
                    "the checkpoint began with the first release, which misread the direction or the \
                     columns of this file, so answers may be wrong; to rebuild, empty --data-dir"
                );
            }
        }
        loop {
            let resumed = from.take().map_or(Ok(()), |from| resume(&mut file, &from));
            let Err(error) =
                resumed.and_then(|()| feed_from(&mut file, &feed, followed.as_deref()))
            else {
                return Ok(());
            };
            let lost = match error.chain().any(Tail::is_lost) {
                true => HistoryLost::new(
                    "the file was truncated or replaced while it was being read".to_owned(),
                ),
                false => error.downcast()?,
            };
            feed.tolerate(lost)?;
            let start = bookmark(Place::default(), &file);
            file = reopen()?;
            file.mapper.resume(&start.findings);
            feed.send(Batch { bookmark: start, follows_gap: true, ..Batch::default() });
        }
    }
}

fn was_misread(mut file: EventFile) -> bool {
    file.mapper.notices.kept = Some(Vec::new());
    let rows = std::iter::from_fn(|| file.next_of_any_kind().ok()?);
    rows.take(ROWS_TO_RECHECK).for_each(drop);
    file.mapper.has_corrected
}

/// Passes over what the checkpoint holds, and checks that the file still begins with it.
fn resume(file: &mut EventFile, from: &Bookmark) -> anyhow::Result<()> {
    let (offset, mut is_same) = (from.offsets.get(0).unwrap_or(0).unsigned_abs(), true);
    if let Some(&Witness { offset: seen @ 1.., checksum }) = from.witnesses.get(&0) {
        file.skip_to(seen.unsigned_abs())?;
        is_same = file.place() == Place { offset: seen.unsigned_abs(), checksum };
    }
    file.skip_to(offset)?;
    if !is_same || offset > 0 && file.offset() != offset {
        let unit = file.unit();
        let lost = format!(
            "the file no longer begins with the {offset} {unit} that the checkpoint was made from"
        );
        return Err(HistoryLost::new(lost).into());
    }
    Ok(())
}

fn feed_from(file: &mut EventFile, feed: &Feed, followed: Option<&Path>) -> anyhow::Result<()> {
    let (mut ticket, mut sent, mut has_caught_up) = (Ticket::default(), None, false);
    let (presence, mut held_since) = (Presence { path: followed, end: &feed.end }, None);
    while !feed.stop.is_cancelled() {
        let (mut records, was_there) = (Vec::new(), presence.look());
        let outcome = match followed.is_some() || !has_caught_up {
            true => fill(&mut records, file, feed),
            false => Ok(()),
        };
        let (place, held_back) = (file.place(), file.holds_back_rows());
        if let Err(error) = outcome {
            // What was read before the file was lost can be read nowhere else.
            if error.chain().any(Tail::is_lost) {
                feed.send(Batch { records, bookmark: bookmark(place, file), ..Batch::default() });
            }
            return Err(error);
        }
        let is_idle = records.len() < MAX_BATCH_RECORDS;
        let at_end = is_idle && !held_back && was_there && presence.look();
        if !at_end && let Some(Ok(metadata)) = followed.map(Path::metadata) {
            // It may end in half a line, so this is good for the lag and serves no request.
            feed.end.report(Ticket::default(), Offsets([(0, metadata.len().cast_signed())].into()));
        }
        if at_end && !has_caught_up {
            file.report();
            has_caught_up = true;
        }
        if sent.replace((place, has_caught_up)) != Some((place, has_caught_up))
            && !feed.send(Batch {
                records,
                bookmark: bookmark(place, file),
                caught_up: has_caught_up,
                ..Batch::default()
            })
        {
            break;
        }
        held_since = held_back.then(|| {
            held_since.filter(|&(held, _)| held == place).unwrap_or((place, Instant::now()))
        });
        if held_since.is_some_and(|(_, since)| since.elapsed() > QUOTE_PATIENCE) {
            file.give_up();
        }
        if at_end {
            feed.end.report(ticket, bookmark(place, file).offsets);
        }
        if is_idle {
            ticket = feed.end.wait(ticket, POLL_INTERVAL);
        }
    }
    Ok(())
}

/// Reads a batch, or as many rows as there are for now.
fn fill(records: &mut Vec<Record>, file: &mut EventFile, feed: &Feed) -> anyhow::Result<()> {
    while records.len() < MAX_BATCH_RECORDS
        && let Some((origin, change)) = file.next()?
    {
        let (next_offset, change) = (file.offset().cast_signed(), feed.screened(change));
        records.push(Record { partition: 0, next_offset, timestamp_ms: None, origin, change });
    }
    Ok(())
}

/// Reports when a followed file goes away, and when it comes back.
struct Presence<'a> {
    path: Option<&'a Path>,
    end: &'a LogEnd,
}

impl Presence<'_> {
    fn look(&self) -> bool {
        let is_there = self.path.is_none_or(Path::exists);
        if self.end.is_up() != is_there {
            self.end.set_up(is_there);
            if is_there {
                info!("the file is back");
            } else {
                warn!("the file was removed or renamed; waiting for it to come back");
            }
        }
        is_there
    }
}

fn bookmark(Place { offset, checksum }: Place, file: &EventFile) -> Bookmark {
    let offset = offset.cast_signed();
    Bookmark {
        offsets: Offsets([(0, offset)].into()),
        witnesses: [(0, Witness { offset, checksum })].into(),
        findings: file.mapper.findings(),
        ..Bookmark::default()
    }
}

/// Unpacks `input` if it is gzipped, and says whether it is.
pub fn unpacked(mut input: impl Read + Send + 'static) -> io::Result<(Input, bool)> {
    let mut start = Vec::new();
    input.by_ref().take(2).read_to_end(&mut start)?;
    let is_gzip = start == GZIP_MAGIC;
    let input = io::Cursor::new(start).chain(input);
    Ok(match is_gzip {
        true => (Box::new(flate2::read::MultiGzDecoder::new(input)), true),
        false => (Box::new(input), false),
    })
}

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
