//! The section of keyed rows.

use super::format::{Reader, RestoreError, Writer};
use crate::engine::Time;
use crate::event::{Draft, Name, Op, TableId};
use crate::state::keyed::{Extra, KeyedRows, Row};

const DIRECTED: u64 = 1;
const INTERVAL: u64 = 2;
const HAS_UNTIL: u64 = 4;
/// The table is in the flags from this bit on, where a release that knows no tables overlooks it.
const TABLE_SHIFT: u32 = 8;

const INVALID: RestoreError = RestoreError::Damaged("a keyed row is invalid or repeated");

/// A row's key or count comes first, as an entry with no source. A release that cannot keep it
/// refuses that.
pub(super) fn write(file: &mut Writer, row: &Row) {
    if let Some(extra) = row.extra.as_deref() {
        let (key, count) = match extra {
            Extra::Key(key) => (key.as_str(), 0),
            Extra::Count(count) => ("", *count),
        };
        [key, ""].into_iter().for_each(|text| file.bytes(text.as_bytes()));
        file.number(count.cast_unsigned());
    }
    let Draft { op, source, target, departure, arrival, until, directed } = row.draft();
    [&row.id, &source, &target].into_iter().for_each(|text| file.bytes(text.as_bytes()));
    let flags =
        [(directed, DIRECTED), (op == Op::Interval, INTERVAL), (until.is_some(), HAS_UNTIL)];
    let flags: u64 = flags.into_iter().map(|(is_set, bit)| u64::from(is_set) * bit).sum();
    file.number(flags | u64::from(row.table.0) << TABLE_SHIFT);
    let mut previous = 0;
    [departure, arrival, until]
        .into_iter()
        .flatten()
        .for_each(|time| file.time(Time(time), &mut previous));
}

pub(super) fn read(mut section: Reader<'_>, rows: &mut KeyedRows) -> Result<(), RestoreError> {
    while !section.is_empty() {
        let (mut id, mut source, mut extra) = (text(&mut section)?, text(&mut section)?, None);
        if source.is_empty() {
            extra = Some(Box::new(match section.number()?.cast_signed() {
                0 => Extra::Key(id),
                count => Extra::Count(count),
            }));
            (id, source) = (text(&mut section)?, text(&mut section)?);
        }
        let target = text(&mut section)?;
        let (flags, mut previous) = (section.number()?, 0);
        let mut time = || section.time(&mut previous).map(|time| Some(time.0));
        let draft = Draft {
            op: if flags & INTERVAL > 0 { Op::Interval } else { Op::Contact },
            source,
            target,
            departure: time()?,
            arrival: time()?,
            until: if flags & HAS_UNTIL > 0 { time()? } else { None },
            directed: flags & DIRECTED > 0,
        };
        let mut row =
            draft.validate(0).ok().and_then(|event| Row::new(&id, &event)).ok_or(INVALID)?;
        (row.table, row.extra) = (TableId((flags >> TABLE_SHIFT) as u32), extra);
        if rows.replace(&id, Some(row)).is_some() {
            return Err(INVALID);
        }
    }
    Ok(())
}

fn text(section: &mut Reader<'_>) -> Result<Name, RestoreError> {
    str::from_utf8(section.bytes()?).map(Name::new).map_err(|_| INVALID)
}
