//! Events from a file: JSON Lines, or a table as people save it.

mod cells;
mod layout;
mod lines;
mod table;

#[cfg(test)]
mod tests;

pub use cells::{Delimiter, split};
pub use lines::{Line, Lines, Place};

use std::collections::VecDeque;
use std::io::{self, Read};

use cells::BadQuote;
use layout::{Finder, Found, Layout};
use table::Table;
use tracing::{info, warn};

use super::json::Object;
use super::{Clock, Columns, Draft, Invalid, Quoted, Reason};

/// How many lines may stand above a header, and how many one row may span.
const MAX_HELD_LINES: usize = 20;

/// How to read a file.
#[derive(Clone, Debug, Default)]
pub struct Format {
    pub clock: Clock,
    pub columns: Columns,
    pub charset: Option<&'static encoding_rs::Encoding>,
    /// Whether rows that do not say are one-way.
    pub directed: bool,
}

impl Format {
    /// The flags behind it, each with its value, which is empty if it is unset.
    pub fn settings(&self) -> impl Iterator<Item = (&'static str, String)> {
        // Every field is named, so that a new one cannot be forgotten here.
        let Self { clock, columns, charset, directed } = self;
        clock.settings().into_iter().chain([
            ("columns", columns.to_string()),
            ("charset", charset.map_or("", |charset| charset.name()).to_owned()),
            ("directed", directed.to_string()),
        ])
    }
}

pub struct Row {
    pub line: u64,
    pub draft: Result<Draft, Invalid>,
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read it")]
    Io(#[from] io::Error),
    /// The file as a whole cannot be read as events.
    #[error("{0}")]
    Layout(String),
}

/// What starts on the first held line.
enum Next {
    /// A blank line, or a comment.
    Filler,
    /// A row, and how many held lines it takes.
    Row(Result<Draft, Invalid>, usize),
    /// A row whose end is yet to be written.
    Unfinished,
}

pub struct Rows<R> {
    lines: Lines<R>,
    format: Format,
    finder: Finder,
    layout: Option<Layout>,
    /// Lines that are read, and not yet used.
    held: VecDeque<Line>,
    place: Place,
    /// The open quote in the first held line is taken for a stray one.
    has_given_up: bool,
    /// Each warning is given once.
    warned_of_charset: bool,
    warned_of_comment: bool,
    warned_of_keys: bool,
}

impl<R: Read> Rows<R> {
    /// In a `growing` file, the end is only for now, and a half-written row is waited for.
    pub fn new(input: R, format: Format, growing: bool) -> Self {
        Self {
            lines: Lines::new(input, format.charset, growing),
            format,
            finder: Finder::default(),
            layout: None,
            held: VecDeque::new(),
            place: Place::default(),
            has_given_up: false,
            warned_of_charset: false,
            warned_of_comment: false,
            warned_of_keys: false,
        }
    }

    /// Where the rows that have been returned end.
    pub fn place(&self) -> Place {
        self.place
    }

    /// In a growing file, a quote that is still open holds back the lines after it. If any of them
    /// is a row in its own right, this is where they end.
    pub fn held_back(&self) -> Option<u64> {
        let Some(Layout::Table(table)) = &self.layout else { return None };
        let mut later = self.held.iter().skip(1).filter_map(|line| line.text.as_ref().ok());
        let is_row = |text: &String| {
            let cells = split(text, table.delimiter).ok()?;
            table.draft(&cells, &self.format.clock, false).ok()?.validate(0).ok()
        };
        later.find_map(is_row).and(self.held.back()).map(|last| last.end.offset)
    }

    /// Stops waiting for that quote to close, which makes its line a bad row.
    pub fn give_up(&mut self) {
        self.has_given_up = true;
    }

    /// Passes over the lines that start before `offset`, or as many as there are.
    pub fn skip_to(&mut self, offset: u64) -> Result<(), ReadError> {
        if offset > 0 && !self.find_layout()? {
            return Ok(());
        }
        while self.place.offset < offset && self.hold(1)? {
            self.release(1);
        }
        Ok(())
    }

    pub fn next(&mut self) -> Result<Option<Row>, ReadError> {
        while self.find_layout()? && self.hold(1)? {
            let line = self.held[0].number;
            match self.read_row()? {
                Next::Filler => self.release(1),
                Next::Unfinished => break,
                Next::Row(draft, lines) => {
                    self.release(lines);
                    return Ok(Some(Row { line, draft }));
                }
            }
        }
        Ok(None)
    }

    /// Reads until `count` lines are held, and returns whether there were that many.
    fn hold(&mut self, count: usize) -> io::Result<bool> {
        while self.held.len() < count {
            let Some(line) = self.lines.next()? else { return Ok(false) };
            self.held.push_back(line);
            if self.lines.guessed_at().is_some()
                && !std::mem::replace(&mut self.warned_of_charset, true)
            {
                warn!(
                    "the file is not UTF-8, so it is read as Windows-1252; if it is \
                     something else, say so with --charset"
                );
            }
        }
        Ok(true)
    }

    fn release(&mut self, count: usize) {
        if let Some(last) = self.held.drain(..count).next_back() {
            (self.place, self.has_given_up) = (last.end, false);
        }
    }

    /// Reads up to the header or the first row. Returns false if the file has neither so far.
    fn find_layout(&mut self) -> Result<bool, ReadError> {
        if self.layout.is_some() {
            return Ok(true);
        }
        while self.held.len() <= MAX_HELD_LINES && self.hold(self.held.len() + 1)? {
            let line = &self.held[self.held.len() - 1];
            let found = line
                .text
                .as_ref()
                .map_err(Invalid::clone)
                .and_then(|text| self.finder.look_at(text, &self.format.columns));
            let layout = match found
                .map_err(|invalid| ReadError::Layout(format!("line {}: {invalid}", line.number)))?
            {
                Found::Unknown => continue,
                Found::Filler => {
                    self.held.pop_back();
                    continue;
                }
                Found::Row(layout) => layout,
                Found::Header(table) => {
                    for title in self.held.range(..self.held.len() - 1) {
                        info!("line {} stands above the header, and is skipped", title.number);
                    }
                    report_ignored("columns", table.ignored());
                    self.release(self.held.len());
                    Layout::Table(table)
                }
            };
            self.layout = Some(layout);
            return Ok(true);
        }
        let lines: Vec<_> = self.held.iter().filter_map(|line| line.text.as_deref().ok()).collect();
        if lines.is_empty() {
            return Ok(false);
        }
        Err(ReadError::Layout(table::explain(&lines, &self.format.columns)))
    }

    fn read_row(&mut self) -> io::Result<Next> {
        let text = match &self.held[0].text {
            Err(invalid) => return Ok(Next::Row(Err(invalid.clone()), 1)),
            Ok(text) if is_blank(text) => return Ok(Next::Filler),
            Ok(text) => text,
        };
        let Format { clock, columns, directed, .. } = &self.format;
        if is_comment(text) {
            let is_row = |table: &Table| {
                let draft =
                    split(text, table.delimiter).map(|cells| table.draft(&cells, clock, *directed));
                matches!(draft, Ok(Ok(Draft { departure: Some(_), .. })))
            };
            if !self.warned_of_comment
                && matches!(&self.layout, Some(Layout::Table(table)) if is_row(table))
            {
                self.warned_of_comment = true;
                warn!(
                    "line {} is skipped as a comment; if it is a row, put its first cell in quotes",
                    self.held[0].number
                );
            }
            return Ok(Next::Filler);
        }
        let Some(Layout::Table(table)) = &self.layout else {
            let draft = Object::parse(text).and_then(|object| {
                let places = columns.locate(object.keys())?;
                if !self.warned_of_keys {
                    let keys = object
                        .keys()
                        .enumerate()
                        .filter(|&(place, _)| !places.contains(&Some(place)));
                    self.warned_of_keys = report_ignored("keys", keys.map(|(_, key)| key));
                }
                object.draft(places, clock, *directed)
            });
            return Ok(Next::Row(draft, 1));
        };
        match split(text, table.delimiter) {
            Ok(cells) => Ok(Next::Row(table.draft(&cells, clock, *directed), 1)),
            Err(BadQuote::Unclosed) => self.read_long_row(),
            Err(error) => Ok(Next::Row(Err(bad_quote(&error)), 1)),
        }
    }

    /// Reads a row with line breaks inside quotes. If they never close, only its first line is
    /// lost.
    fn read_long_row(&mut self) -> io::Result<Next> {
        let (mut text, mut count) = (self.held[0].text.clone().unwrap_or_default(), 1);
        while self.held[count - 1].number < self.held[0].number + MAX_HELD_LINES as u64 {
            count += 1;
            if !self.hold(count)? {
                if self.lines.is_growing() && !self.has_given_up {
                    return Ok(Next::Unfinished);
                }
                break;
            }
            let (line, previous) = (&self.held[count - 1], &self.held[count - 2]);
            let (Ok(more), Some(Layout::Table(table))) = (&line.text, &self.layout) else { break };
            if line.number > previous.number {
                text.extend(["\n", more]);
            }
            match split(&text, table.delimiter) {
                Ok(cells) => {
                    let Format { clock, directed, .. } = &self.format;
                    return Ok(Next::Row(table.draft(&cells, clock, *directed), count));
                }
                Err(BadQuote::Unclosed) => {}
                Err(BadQuote::TextAfter) => break,
            }
        }
        Ok(Next::Row(Err(bad_quote(&BadQuote::Unclosed)), 1))
    }
}

/// Nothing but padding and delimiters, which is how a spreadsheet saves an empty row.
pub fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '"' | '|'))
}

pub fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(['#', '%'])
}

fn bad_quote(error: &BadQuote) -> Invalid {
    Invalid::new(Reason::Undecodable, error.to_string())
}

/// Returns whether there were any.
fn report_ignored<'a>(what: &str, names: impl Iterator<Item = &'a str>) -> bool {
    let names: Vec<_> = names.take(20).map(|name| Quoted(name).to_string()).collect();
    if !names.is_empty() {
        info!("these {what} are not used: {}", names.join(", "));
    }
    !names.is_empty()
}
