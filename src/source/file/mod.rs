//! A file as a log: partition 0, with offsets counted in bytes.

mod events;
mod tail;

pub use events::{EventFile, FileOptions};
pub use tail::Tail;

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tracing::info;

use super::log_end::Ticket;
use super::{Batch, Feed, HistoryLost, MAX_BATCH_RECORDS, Origin, Record, Rejection, Source};
use crate::event::file::Place;
use crate::state::{Bookmark, Offsets, Witness};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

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
    while !feed.stop.is_cancelled() {
        let mut records = Vec::new();
        while records.len() < MAX_BATCH_RECORDS
            && (followed.is_some() || !has_caught_up)
            && let Some(row) = file.next()?
        {
            let origin = Origin::Line(row.line);
            let event = row.event.map_err(|invalid| Box::new(Rejection { origin, invalid }));
            records.push(Record {
                partition: 0,
                next_offset: file.place().offset.cast_signed(),
                timestamp_ms: None,
                event,
            });
        }
        let (at_end, place) = (records.len() < MAX_BATCH_RECORDS, file.place());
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
        if at_end {
            feed.end.report(ticket, bookmark(place).offsets);
            ticket = feed.end.wait(ticket, POLL_INTERVAL);
        }
    }
    Ok(())
}

fn bookmark(Place { offset, checksum }: Place) -> Bookmark {
    let offset = offset.cast_signed();
    Bookmark {
        offsets: Offsets([(0, offset)].into()),
        cluster_id: None,
        witnesses: [(0, Witness { offset, checksum })].into(),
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
