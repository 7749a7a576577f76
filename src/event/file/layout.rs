//! Tells from a file's first lines what kind of file it is.

use super::table::{self, Table};
use super::{is_blank, is_comment};
use crate::event::{Columns, Invalid};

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
}

#[derive(Default)]
pub(super) struct Finder {
    /// Edge lists often have their header in a comment.
    commented_header: Option<Table>,
}

impl Finder {
    pub fn look_at(&mut self, line: &str, columns: &Columns) -> Result<Found, Invalid> {
        if is_blank(line) || is_comment(line) {
            if let Ok(Some(table)) =
                Table::from_header(line.trim_start_matches([' ', '#', '%']), columns)
            {
                self.commented_header = Some(table);
            }
            return Ok(Found::Filler);
        }
        if line.trim_start().starts_with('{') {
            return Ok(Found::Row(Layout::Json));
        }
        if line.trim_start().starts_with("[{") {
            return Ok(Found::Unknown);
        }
        if let Some(table) = Table::from_header(line, columns)? {
            return Ok(Found::Header(table));
        }
        let table = Table::from_row(line, columns)
            .or_else(|| self.commented_header.take()?.fitted_to(line));
        Ok(table.map_or(Found::Unknown, |table| Found::Row(Layout::Table(table))))
    }
}

/// Says why these lines, if there are any, do not start a file of events.
pub(super) fn explain(lines: &[&str], columns: &Columns) -> Option<String> {
    let first = lines.first()?.trim_start();
    Some(if first.starts_with('[') {
        "this is a JSON array; write one object on each line, as `jq -c '.[]'` does".to_owned()
    } else if first.starts_with("PK\u{3}\u{4}") {
        "this is a ZIP archive or a workbook; unpack it, or save the sheet as CSV".to_owned()
    } else {
        table::explain(lines.iter().copied(), columns)
    })
}
