//! The two sections of keyed rows.

use super::format::{Reader, RestoreError, Section, Sections, Writer};
use crate::engine::Time;
use crate::event::{Draft, Name, Op, TableId};
use crate::state::keyed::{Extra, KeyedRows, Row};

const DIRECTED: u64 = 1;
const INTERVAL: u64 = 2;
const HAS_UNTIL: u64 = 4;
/// The table is in the flags from this bit on, where a release that knows no tables overlooks it.
const TABLE_SHIFT: u32 = 8;

const INVALID: RestoreError = RestoreError::Damaged("a keyed row is invalid or repeated");

/// A row's key and count come first, if it has either.
pub(super) fn write(file: &mut Writer, row: &Row) {
    if let Some(extra) = row.extra.as_deref() {
        let (key, count) = match extra {
            Extra::Key(key) => (key.as_str(), 0),
            Extra::Count(count) => ("", *count),
        };
        file.bytes(key.as_bytes());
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

pub(super) fn read(sections: &mut Sections<'_>, rows: &mut KeyedRows) -> Result<(), RestoreError> {
    read_section(sections.take(Section::Rows), false, rows)?;
    read_section(sections.take(Section::ExtraRows), true, rows)
}

fn read_section(
    mut section: Reader<'_>,
    has_extra: bool,
    rows: &mut KeyedRows,
) -> Result<(), RestoreError> {
    while !section.is_empty() {
        let extra = has_extra.then(|| read_extra(&mut section).map(Box::new)).transpose()?;
        let (id, source, target) = (text(&mut section)?, text(&mut section)?, text(&mut section)?);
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

fn read_extra(section: &mut Reader<'_>) -> Result<Extra, RestoreError> {
    let key = text(section)?;
    Ok(match section.number()?.cast_signed() {
        0 => Extra::Key(key),
        count => Extra::Count(count),
    })
}

fn text(section: &mut Reader<'_>) -> Result<Name, RestoreError> {
    str::from_utf8(section.bytes()?).map(Name::new).map_err(|_| INVALID)
}
