//! A file as a log: partition 0, with offsets counted in bytes.

mod events;
mod tail;

pub use events::{EventFile, FileOptions};
pub use tail::Tail;

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::log_end::Ticket;
use super::{Batch, Feed, HistoryLost, MAX_BATCH_RECORDS, Origin, Record, Rejection, Source};
use crate::event::file::Place;
use crate::state::{Bookmark, Offsets, Witness};

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How long an open quote may hold back lines that are rows in their own right.
const QUOTE_PATIENCE: Duration = Duration::from_secs(2);

pub type Input = Box<dyn Read + Send>;

pub struct FileSource {
    pub input: Input,
    /// Opens the file anew, for when it has been replaced.
    pub reopen: Box<dyn Fn() -> anyhow::Result<Input> + Send>,
    pub options: FileOptions,
    /// Its path, if it is to be read on as it grows.
    pub followed: Option<PathBuf>,
}

impl Source for FileSource {
    fn read(self: Box<Self>, mut from: Option<Bookmark>, feed: Feed) -> anyhow::Result<()> {
        let Self { mut input, reopen, options, followed } = *self;
        metrics::gauge!("timereach_source_up").set(1);
        loop {
            let mut file = EventFile::new(input, options.clone(), followed.is_some());
            let resumed = from.take().map_or(Ok(()), |from| resume(&mut file, &from));
            let Err(error) =
                resumed.and_then(|()| feed_from(&mut file, &feed, followed.as_deref()))
            else {
                return Ok(());
            };
            let lost = match error.chain().any(Tail::is_lost) {
                true => HistoryLost(
                    "the file was truncated or replaced while it was being read".to_owned(),
                ),
                false => error.downcast()?,
            };
            feed.tolerate(lost)?;
            feed.send(Batch {
                bookmark: bookmark(Place::default()),
                follows_gap: true,
                ..Batch::default()
            });
            input = reopen()?;
        }
    }

    fn may_mix_logs(&self) -> bool {
        false
    }
}

/// Passes over what the checkpoint holds, and checks that the file still begins with it.
fn resume(file: &mut EventFile, from: &Bookmark) -> anyhow::Result<()> {
    let offset = from.offsets.get(0).unwrap_or(0);
    if let Some(witness) = from.witnesses.get(&0) {
        file.skip_to(witness.offset.unsigned_abs())?;
    }
    let is_same = from
        .witnesses
        .get(&0)
        .is_none_or(|witness| bookmark(file.place()).witnesses[&0] == *witness);
    file.skip_to(offset.unsigned_abs())?;
    if !is_same || file.place().offset != offset.unsigned_abs() {
        let lost = format!(
            "the file no longer begins with the {offset} bytes that the checkpoint was made from"
        );
        return Err(HistoryLost(lost).into());
    }
    Ok(())
}

fn feed_from(file: &mut EventFile, feed: &Feed, followed: Option<&Path>) -> anyhow::Result<()> {
    let (mut ticket, mut sent, mut has_caught_up) = (Ticket::default(), None, false);
    let (mut presence, mut held_since) = (Presence { path: followed, is_there: true }, None);
    while !feed.stop.is_cancelled() {
        let (mut records, was_there) = (Vec::new(), presence.look());
        let outcome = match followed.is_some() || !has_caught_up {
            true => fill(&mut records, file, feed),
            false => Ok(()),
        };
        let (place, held_back) = (file.place(), file.held_back());
        if let Err(error) = outcome {
            // What was read before the file was lost can be read nowhere else.
            if error.chain().any(Tail::is_lost) {
                feed.send(Batch { records, bookmark: bookmark(place), ..Batch::default() });
            }
            return Err(error);
        }
        let is_idle = records.len() < MAX_BATCH_RECORDS;
        let at_end = is_idle && held_back.is_none() && was_there && presence.look();
        if !at_end && let Some(Ok(metadata)) = followed.map(Path::metadata) {
            // It may end in half a line, so this is good for the lag and serves no request.
            feed.end.report(Ticket::default(), Offsets([(0, metadata.len().cast_signed())].into()));
        }
        if at_end && !has_caught_up {
            info!("{}", file.summary());
            has_caught_up = true;
        }
        if sent.replace((place, has_caught_up)) != Some((place, has_caught_up))
            && !feed.send(Batch {
                records,
                bookmark: bookmark(place),
                caught_up: has_caught_up,
                ..Batch::default()
            })
        {
            break;
        }
        held_since = held_back.map(|_| {
            held_since.filter(|&(held, _)| held == place).unwrap_or((place, Instant::now()))
        });
        if held_since.is_some_and(|(_, since)| since.elapsed() > QUOTE_PATIENCE) {
            file.give_up();
        }
        if at_end {
            feed.end.report(ticket, bookmark(place).offsets);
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
        && let Some(row) = file.next()?
    {
        let origin = Origin::Line(row.line);
        let event =
            feed.screened(row.event).map_err(|invalid| Box::new(Rejection { origin, invalid }));
        let next_offset = file.place().offset.cast_signed();
        records.push(Record { partition: 0, next_offset, timestamp_ms: None, event });
    }
    Ok(())
}

/// Reports when a followed file goes away, and when it comes back.
struct Presence<'a> {
    path: Option<&'a Path>,
    is_there: bool,
}

impl Presence<'_> {
    fn look(&mut self) -> bool {
        let is_there = self.path.is_none_or(Path::exists);
        if std::mem::replace(&mut self.is_there, is_there) != is_there {
            metrics::gauge!("timereach_source_up").set(u8::from(is_there));
            if is_there {
                info!("the file is back");
            } else {
                warn!("the file was removed or renamed; waiting for it to come back");
            }
        }
        is_there
    }
}

fn bookmark(Place { offset, checksum }: Place) -> Bookmark {
    let offset = offset.cast_signed();
    Bookmark {
        offsets: Offsets([(0, offset)].into()),
        witnesses: [(0, Witness { offset, checksum })].into(),
        ..Bookmark::default()
    }
}

/// Unpacks `input` if it is gzipped.
pub fn unpacked(mut input: impl Read + Send + 'static) -> io::Result<Input> {
    let mut start = Vec::new();
    input.by_ref().take(2).read_to_end(&mut start)?;
    let is_gzip = start == GZIP_MAGIC;
    let input = io::Cursor::new(start).chain(input);
    Ok(if is_gzip { Box::new(flate2::read::MultiGzDecoder::new(input)) } else { Box::new(input) })
}

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
