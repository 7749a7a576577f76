//! Tells from a text file's first lines what kind of file it is.

use super::table::{self, Table};
use super::{is_blank, is_comment};
use crate::event::fields::Field;
use crate::event::mapping::Topic;
use crate::event::{Columns, Invalid, Mapper, Mapping, Reason};

#[expect(clippy::large_enum_variant, reason = "a file has one")]
pub(super) enum Layout {
    Json,
    Table(Table),
}

/// What a line turns out to be.
pub(super) enum Found {
    /// Blank, or a comment.
    Filler,
    /// A title if a header follows, and a bad row if a good one does.
    Unknown,
    Header(Table),
    Row(Layout),
    /// A row, which shows that the line before it was the header.
    RowUnderHeader(Table),
}

#[derive(Default)]
pub(super) struct Finder {
    /// Edge lists often have their header in a comment.
    commented_header: Option<Table>,
    /// The last line that was neither a header nor a row.
    unknown: Option<String>,
    is_konect: bool,
}

impl Finder {
    pub fn look_at(&mut self, line: &str, mapper: &mut Mapper) -> Result<Found, Invalid> {
        if is_blank(line) || is_comment(line) {
            let comment = line.trim_start_matches([' ', '#', '%']);
            if let Ok(Some(table)) = Table::from_header(comment, &mapper.mapping) {
                self.commented_header = Some(table);
            }
            if line.starts_with('%') {
                self.note_konect(comment, mapper);
            }
            return Ok(Found::Filler);
        }
        if line.trim_start().starts_with('{') {
            return Ok(Found::Row(Layout::Json));
        }
        if line.trim() == "["
            || ["[{", "PK\u{3}\u{4}", "PAR1\u{15}", "Obj\u{1}"]
                .iter()
                .any(|start| line.starts_with(start))
        {
            return refuse(
                "only a table or JSON Lines can be followed, or have comments at the top",
            );
        }
        if line.contains("trip_id")
            && line.contains("stop_sequence")
            && mapper.mapping.columns == Columns::default()
        {
            return refuse(
                "this is one table of a GTFS feed; give the feed's folder or ZIP archive as the file",
            );
        }
        if let Some(table) = Table::from_header(line, &mapper.mapping)? {
            return Ok(Found::Header(table));
        }
        let above = self.unknown.replace(line.to_owned());
        if let Some(table) = Table::under(above.as_deref(), line, &mapper.mapping)? {
            return Ok(Found::RowUnderHeader(table));
        }
        let table = Table::from_row(line, &mapper.mapping)
            .or_else(|| self.commented_header.take()?.fitted_to(line, &mapper.mapping));
        let table = if self.is_konect { konect(table, line, mapper)? } else { table };
        Ok(table.map_or(Found::Unknown, |table| Found::Row(Layout::Table(table))))
    }

    /// KONECT's files start like `% asym positive`: the kind of edges, and the kind of weights.
    fn note_konect(&mut self, comment: &str, mapper: &mut Mapper) {
        let (kind @ ("sym" | "asym" | "bip"), 1..=2) = (
            comment.split_whitespace().next().unwrap_or_default(),
            comment.split_whitespace().count(),
        ) else {
            return;
        };
        (self.is_konect, mapper.directed) = (true, Some(kind == "asym"));
        if kind == "bip" {
            let text = "this KONECT network numbers its two sides apart, and the same number on \
                        both is read as one vertex; give one side other names";
            mapper.notices.say(Topic::Konect, text.to_owned(), None);
        }
    }
}

/// KONECT's columns are the source, the target, a weight and the time.
fn konect(named: Option<Table>, line: &str, mapper: &mut Mapper) -> Result<Option<Table>, Invalid> {
    const COLUMNS: &str = "source,target,_,departure";
    if mapper.mapping.columns != Columns::default() || named.is_some() {
        if named.as_ref().is_some_and(|table| table.plan.places(Field::Departure).eq([2])) {
            let flags = format!("--columns {COLUMNS}");
            let text = format!(
                "in a KONECT file the third column is a weight; for the time, pass {flags}"
            );
            mapper.notices.say(Topic::Konect, text, Some(flags));
        }
        return Ok(named);
    }
    let columns = COLUMNS.parse().expect("these are valid columns");
    match Table::from_row(line, &Mapping { columns, ..Mapping::clone(&mapper.mapping) }) {
        None if table::width(line) < 4 => {
            refuse("this KONECT network has no times, which would be its fourth column")
        }
        table => Ok(table),
    }
}

fn refuse<T>(why: &str) -> Result<T, Invalid> {
    Err(Invalid::new(Reason::Undecodable, why))
}
