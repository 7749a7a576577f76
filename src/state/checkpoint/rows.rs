//! The section of keyed rows.

use super::format::{Reader, RestoreError, Writer};
use crate::engine::Time;
use crate::event::{Draft, Name, Op};
use crate::state::keyed::{KeyedRows, Row};

const DIRECTED: u64 = 1;
const INTERVAL: u64 = 2;
const HAS_UNTIL: u64 = 4;

const INVALID: RestoreError = RestoreError::Damaged("a keyed row is invalid or repeated");

pub(super) fn write(file: &mut Writer, row: &Row) {
    let Draft { op, source, target, departure, arrival, until, directed } = row.draft();
    [&row.id, &source, &target].into_iter().for_each(|text| file.bytes(text.as_bytes()));
    let flags =
        [(directed, DIRECTED), (op == Op::Interval, INTERVAL), (until.is_some(), HAS_UNTIL)];
    file.number(flags.into_iter().map(|(is_set, bit)| u64::from(is_set) * bit).sum());
    let mut previous = 0;
    [departure, arrival, until]
        .into_iter()
        .flatten()
        .for_each(|time| file.time(Time(time), &mut previous));
}

pub(super) fn read(mut section: Reader<'_>, rows: &mut KeyedRows) -> Result<(), RestoreError> {
    while !section.is_empty() {
        let mut text = || str::from_utf8(section.bytes()?).map(Name::new).map_err(|_| INVALID);
        let (id, source, target) = (text()?, text()?, text()?);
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
        let row = draft.validate(0).ok().and_then(|event| Row::new(&id, &event)).ok_or(INVALID)?;
        if rows.replace(&id, Some(row)).is_some() {
            return Err(INVALID);
        }
    }
    Ok(())
}
