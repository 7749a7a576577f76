//! A table's layout: its delimiter and the place of each field, found from its first lines.

use std::borrow::Cow;

use super::cells::{Delimiter, split};
use crate::event::fields::{self, Field, PerField};
use crate::event::number::without_zero_fraction;
use crate::event::{Clock, Columns, Draft, Invalid, Quoted, Reason};

pub(super) struct Table {
    pub delimiter: Delimiter,
    places: PerField<usize>,
    /// The header's cells, if the columns go by them.
    header: Option<Vec<String>>,
}

impl Table {
    /// The table that `line` is the header of, if it is one.
    pub fn from_header(line: &str, columns: &Columns) -> Result<Option<Self>, Invalid> {
        for (delimiter, cells) in splits(line) {
            let table = match columns {
                Columns::ByPlace(fields) => {
                    let table = Self::by_place(fields, delimiter);
                    let is_named = cells.iter().any(|cell| Field::named(cell).is_some());
                    let has_number = cells.iter().any(|cell| looks_like_time(cell));
                    let names_time = table
                        .value(&cells, Field::Departure)
                        .is_none_or(|cell| Field::named(cell).is_some());
                    (cells.len() >= fields.len() && is_named && names_time && !has_number)
                        .then_some(table)
                }
                Columns::ByHeader(_) => {
                    let places = columns.locate(cells.iter().map(|cell| cell.trim()))?;
                    let header = Some(cells.iter().map(|cell| cell.to_string()).collect());
                    // A title can have "from", "to" and "time" among its words.
                    let is_prose = delimiter == Delimiter::Blanks
                        && *columns == Columns::default()
                        && cells.len() > 2 * places.iter().flatten().count();
                    (missing(&places, columns).is_empty() && !is_prose).then_some(Self {
                        delimiter,
                        places,
                        header,
                    })
                }
            };
            if table.is_some() {
                return Ok(table);
            }
        }
        Ok(None)
    }

    /// The table that `line` is a row of, if the columns go by place and it fits them.
    pub fn from_row(line: &str, columns: &Columns) -> Option<Self> {
        let Columns::ByPlace(fields) = columns else { return None };
        splits(line).find_map(|(delimiter, cells)| {
            let table = Self::by_place(fields, delimiter);
            let has_op = table
                .value(&cells, Field::Op)
                .is_some_and(|op| crate::event::Op::parse(op).is_ok());
            let has_time = table.value(&cells, Field::Departure).is_some_and(looks_like_time);
            (cells.len() > 1 && (has_op || has_time)).then_some(table)
        })
    }

    /// The same columns with the delimiter of `row`, if that has a cell for each and a time.
    pub fn fitted_to(self, row: &str) -> Option<Self> {
        let width = self.header.as_ref()?.len();
        let fits = |cells: &[Cow<'_, str>]| {
            cells.len() == width && self.value(cells, Field::Departure).is_some_and(looks_like_time)
        };
        let (delimiter, _) = splits(row).find(|(_, cells)| fits(cells))?;
        Some(Self { delimiter, ..self })
    }

    /// The columns of the header that are no field.
    pub fn ignored(&self) -> impl Iterator<Item = &str> {
        let names = self.header.iter().flatten().enumerate();
        names
            .filter(|&(place, name)| !name.is_empty() && !self.places.contains(&Some(place)))
            .map(|(_, name)| &**name)
    }

    pub fn draft(
        &self,
        cells: &[Cow<'_, str>],
        clock: &Clock,
        directed: bool,
    ) -> Result<Draft, Invalid> {
        if let Some(header) = &self.header
            && cells.iter().skip(header.len()).any(|cell| !cell.is_empty())
        {
            let message = format!(
                "it has {} cells and the header {}; put a cell that holds the delimiter in quotes",
                cells.len(),
                header.len()
            );
            return Err(Invalid::new(Reason::Undecodable, message));
        }
        let values = Field::ALL.map(|field| {
            let value = self.value(cells, field)?;
            Some(Cow::Borrowed(match field {
                Field::Source | Field::Target => without_zero_fraction(value),
                _ => value.trim(),
            }))
        });
        fields::draft(
            &values,
            &Clock { doubt_points: self.delimiter == Delimiter::Char(';'), ..*clock },
            directed,
        )
    }

    fn by_place(fields: &[Option<Field>], delimiter: Delimiter) -> Self {
        let places = Field::ALL.map(|field| fields.iter().position(|&other| other == Some(field)));
        Self { delimiter, places, header: None }
    }

    fn value<'a>(&self, cells: &'a [Cow<'_, str>], field: Field) -> Option<&'a str> {
        cells.get(self.places[field as usize]?).map(|cell| &**cell)
    }
}

/// Says why none of these lines starts a table, and which flag would help.
pub(super) fn explain(lines: &[&str], columns: &Columns) -> String {
    // The likeliest header names the most fields, and then has the most cells.
    let candidates = lines.iter().rev().flat_map(|line| splits(line));
    let scored = candidates.map(|(delimiter, cells)| {
        let places = columns.locate(cells.iter().map(|cell| cell.trim())).unwrap_or_default();
        let is_words = !cells.iter().any(|cell| looks_like_time(cell));
        let score = (
            is_words && cells.len() > 1,
            places.iter().flatten().count(),
            delimiter != Delimiter::Blanks && cells.len() > 1,
            cells.len(),
        );
        (score, places, cells)
    });
    match (columns, scored.max_by_key(|candidate| candidate.0)) {
        (Columns::ByPlace(_), _) => {
            format!(
                "no row fits --columns {columns}: none has a time where the departure should be"
            )
        }
        (_, Some(((true, ..), places, cells))) => {
            let names: Vec<_> =
                cells.iter().take(40).map(|cell| Quoted(cell).to_string()).collect();
            format!(
                "the header has no column for {}; it has {}. Name them like --columns \
                 source=NAME,target=NAME,departure=NAME",
                missing(&places, columns).join(" or "),
                names.join(", "),
            )
        }
        _ => "there is no header, so the order of the columns is unknown. \
              Give it like --columns source,target,departure or --columns departure,source,target"
            .to_owned(),
    }
}

/// What a header must have and this one lacks.
fn missing(places: &PerField<usize>, columns: &Columns) -> Vec<String> {
    let chosen = |field| match columns {
        Columns::ByHeader(chosen) => {
            chosen.iter().find(|(other, name)| *other == field && name != "_")
        }
        Columns::ByPlace(_) => None,
    };
    let has_op = places[Field::Op as usize].is_some();
    let absent = Field::ALL.into_iter().filter(|&field| places[field as usize].is_none());
    let described = absent.filter_map(|field| match (chosen(field), field) {
        (Some((_, name)), _) => Some(format!("the {} ({})", field.name(), Quoted(name))),
        (None, Field::Source) => Some("the source".to_owned()),
        (None, Field::Target | Field::Departure) if !has_op => {
            Some(format!("the {}", field.name()))
        }
        _ => None,
    });
    described.collect()
}

fn splits(line: &str) -> impl Iterator<Item = (Delimiter, Vec<Cow<'_, str>>)> {
    Delimiter::ALL
        .into_iter()
        .filter_map(|delimiter| Some((delimiter, split(line, delimiter).ok()?)))
}

fn looks_like_time(cell: &str) -> bool {
    !Clock::default().time(cell.trim()).is_err_and(|invalid| invalid.reason != Reason::Ambiguous)
}
