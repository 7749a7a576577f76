//! A table's layout: its delimiter and the place of each field, found from its first lines.

use std::borrow::Cow;

use super::ReadError;
use super::cells::{Delimiter, split};
use crate::event::fields::Field;
use crate::event::mapping::Plan;
use crate::event::{Change, Clock, Columns, Invalid, Mapper, Mapping, Op, Reason};

type Cells<'a> = Vec<Cow<'a, str>>;

pub(super) struct Table {
    pub delimiter: Delimiter,
    pub plan: Plan,
    /// How many cells the header has, if the columns go by it.
    width: Option<usize>,
}

impl Table {
    /// The table that `line` is the header of, if it is one by its names.
    pub fn from_header(line: &str, mapping: &Mapping) -> Result<Option<Self>, Invalid> {
        for (delimiter, cells) in splits(line).filter(|_| !is_positional(mapping)) {
            let table = Self::headed(&cells, delimiter, mapping)?;
            let is_header = match &mapping.columns {
                Columns::ByPlace(fields) => {
                    let is_field = |(field, _)| field != Field::Graph || mapping.has_graphs;
                    let is_named =
                        cells.iter().any(|cell| Field::named(cell).is_some_and(is_field));
                    let has_number = cells.iter().any(|cell| looks_like_time(cell, mapping));
                    let names_time = table
                        .text(&cells, Field::Departure)
                        .is_none_or(|cell| Field::named(&cell).is_some());
                    cells.len() >= fields.len() && is_named && names_time && !has_number
                }
                columns => {
                    // A title can have "from", "to" and "time" among its words.
                    let is_prose = delimiter == Delimiter::Blanks
                        && *columns == Columns::default()
                        && cells.len() > 2 * table.fields();
                    table.plan.missing(mapping).is_empty() && !is_prose
                }
            };
            if is_header {
                return Ok(Some(table));
            }
        }
        Ok(None)
    }

    /// Columns like `#3` fit any line, so a header shows only by the row under it.
    pub fn under(
        above: Option<&str>,
        row: &str,
        mapping: &Mapping,
    ) -> Result<Option<Self>, Invalid> {
        for (delimiter, names) in
            above.filter(|_| is_positional(mapping)).into_iter().flat_map(splits)
        {
            let table = Self::headed(&names, delimiter, mapping)?;
            let fits =
                |cells: Cells<'_>| cells.len() == names.len() && table.has_time(&cells, mapping);
            if table.plan.missing(mapping).is_empty() && split(row, delimiter).is_ok_and(fits) {
                return Ok(Some(table));
            }
        }
        Ok(None)
    }

    /// The table that `line` is a row of, if the columns go by place and it fits them.
    pub fn from_row(line: &str, mapping: &Mapping) -> Option<Self> {
        splits(line).find_map(|(delimiter, cells)| {
            let width = match &mapping.columns {
                Columns::ByPlace(fields) => fields.len().max(cells.len()),
                _ => is_positional(mapping).then_some(cells.len())?,
            };
            let plan = Plan::of_table(vec![String::new(); width], mapping).ok()?;
            let table = Self { delimiter, plan, width: None };
            let has_op = table.text(&cells, Field::Op).is_some_and(|op| Op::parse(&op).is_ok());
            let fits = cells.len() > 1 && table.plan.missing(mapping).is_empty();
            (fits && (has_op || table.has_time(&cells, mapping))).then_some(table)
        })
    }

    /// The same columns with the delimiter of `row`, if that has a cell for each and a time.
    pub fn fitted_to(self, row: &str, mapping: &Mapping) -> Option<Self> {
        let fits =
            |cells: &Cells<'_>| Some(cells.len()) == self.width && self.has_time(cells, mapping);
        let (delimiter, _) = splits(row).find(|(_, cells)| fits(cells))?;
        Some(Self { delimiter, ..self })
    }

    pub fn has_semicolons(&self) -> bool {
        self.delimiter == Delimiter::Char(';')
    }

    /// Whether `line` has the shape of a row.
    pub fn has_row(&self, line: &str, mapping: &Mapping) -> bool {
        split(line, self.delimiter).is_ok_and(|cells| {
            let op = self.text(&cells, Field::Op).filter(|op| !op.is_empty());
            let is_row =
                op.map_or_else(|| self.has_time(&cells, mapping), |op| Op::parse(&op).is_ok());
            is_row && cells.len() > 1 && self.check_width(&cells).is_ok()
        })
    }

    pub fn read(&self, cells: &Cells<'_>, mapper: &mut Mapper) -> Change {
        match self.check_width(cells) {
            Ok(()) => mapper.row(&self.plan, cells),
            Err(invalid) => mapper.drafted(Err(invalid)),
        }
    }

    fn check_width(&self, cells: &Cells<'_>) -> Result<(), Invalid> {
        match self.width {
            Some(width) if cells.iter().skip(width).any(|cell| !cell.is_empty()) => {
                let message = format!(
                    "it has {} cells and the header {width}; put a cell that holds the delimiter \
                     in quotes",
                    cells.len(),
                );
                Err(Invalid::new(Reason::Undecodable, message))
            }
            _ => Ok(()),
        }
    }

    fn headed(names: &Cells<'_>, delimiter: Delimiter, mapping: &Mapping) -> Result<Self, Invalid> {
        let width = matches!(mapping.columns, Columns::ByHeader(_)).then_some(names.len());
        let names = names.iter().map(|name| name.trim().to_owned()).collect();
        Ok(Self { delimiter, plan: Plan::of_table(names, mapping)?, width })
    }

    fn fields(&self) -> usize {
        Field::ALL.into_iter().filter(|&field| self.plan.has(field)).count()
    }

    fn has_time(&self, cells: &Cells<'_>, mapping: &Mapping) -> bool {
        self.text(cells, Field::Departure).is_some_and(|text| looks_like_time(&text, mapping))
    }

    fn text(&self, cells: &Cells<'_>, field: Field) -> Option<String> {
        let parts: Option<Vec<_>> =
            self.plan.places(field).map(|place| cells.get(place).cloned()).collect();
        parts.filter(|parts| !parts.is_empty()).map(|parts| parts.join(" "))
    }
}

/// Whether the names and the time are all chosen like `source=#1`.
pub(super) fn is_positional(mapping: &Mapping) -> bool {
    let is_place =
        |part: &str| part.trim().strip_prefix('#').is_some_and(|n| n.parse::<usize>().is_ok());
    [Field::Source, Field::Target, Field::Departure].into_iter().all(|field| {
        mapping.columns.choice(field).is_some_and(|text| text.split('+').all(is_place))
    })
}

/// The most cells that a line could be cut into.
pub(super) fn width(line: &str) -> usize {
    splits(line).map(|(_, cells)| cells.len()).max().unwrap_or(0)
}

/// Says why none of these lines starts a table, and which flags would help.
pub(super) fn explain(lines: &[&str], mapper: &Mapper) -> ReadError {
    let mapping = &*mapper.mapping;
    if matches!(mapping.columns, Columns::ByPlace(_)) || is_positional(mapping) {
        let filters = if mapping.filters.is_empty() { "" } else { ", and the columns of --where" };
        return ReadError::layout(format!(
            "no row fits --columns {}: none has a time where the departure should be{filters}",
            mapping.columns
        ));
    }
    // The likeliest header names the most fields, and then has the most cells.
    let candidates =
        (0..lines.len()).rev().flat_map(|at| splits(lines[at]).map(move |split| (at, split)));
    let scored = candidates.filter_map(|(at, (delimiter, cells))| {
        let table = Table::headed(&cells, delimiter, mapping).ok()?;
        let is_words = cells.len() > 1 && !cells.iter().any(|cell| looks_like_time(cell, mapping));
        let is_cut = delimiter != Delimiter::Blanks && cells.len() > 1;
        is_words.then(|| ((is_cut, table.fields(), cells.len()), at, table))
    });
    let Some((_, at, table)) = scored.max_by_key(|candidate| candidate.0) else {
        return ReadError::layout(
            "there is no header, so the order of the columns is unknown. Give it like --columns \
             source,target,departure or --columns departure,source,target",
        );
    };
    let mut rows = lines[at + 1..].iter().filter_map(|row| split(row, table.delimiter).ok());
    let flags = rows.find_map(|cells| mapper.advise_on_row(&table.plan, &cells));
    let mut why = format!("the header {}", table.plan.explain(mapping));
    let needed = [Field::Source, Field::Target, Field::Departure];
    if flags.is_none() && !needed.into_iter().all(|field| table.plan.has(field)) {
        why += ". Name them like --columns source=NAME,target=NAME,departure=NAME";
    }
    ReadError::Layout { why, flags }
}

fn splits(line: &str) -> impl Iterator<Item = (Delimiter, Cells<'_>)> {
    Delimiter::ALL
        .into_iter()
        .filter_map(|delimiter| Some((delimiter, split(line, delimiter).ok()?)))
}

fn looks_like_time(cell: &str, mapping: &Mapping) -> bool {
    let clocks = [Clock::default(), Clock { format: mapping.clock.format, ..Clock::default() }];
    clocks.iter().any(|clock| {
        !clock.time(cell.trim()).is_err_and(|invalid| invalid.reason != Reason::Ambiguous)
    })
}
