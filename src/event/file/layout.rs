//! Tells from a file's first lines what kind of file it is.

use super::table::Table;
use super::{is_blank, is_comment};
use crate::event::{Columns, Invalid, Reason};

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
        if line.trim() == "[" || line.trim_start().starts_with("[{") {
            return refuse(
                "this is a JSON array; write one object on each line, as `jq -c '.[]'` does",
            );
        }
        if line.starts_with("PK\u{3}\u{4}") {
            return refuse(
                "this is a ZIP archive or a workbook; unpack it, or save the sheet as CSV",
            );
        }
        if let Some(table) = Table::from_header(line, columns)? {
            return Ok(Found::Header(table));
        }
        let table = Table::from_row(line, columns)
            .or_else(|| self.commented_header.take()?.fitted_to(line));
        Ok(table.map_or(Found::Unknown, |table| Found::Row(Layout::Table(table))))
    }
}

fn refuse(why: &str) -> Result<Found, Invalid> {
    Err(Invalid::new(Reason::Undecodable, why))
}
