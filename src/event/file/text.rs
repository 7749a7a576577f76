//! JSON Lines, or a table as people save it.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::cells::{BadQuote, split};
use super::layout::{Finder, Found, Layout};
use super::lines::{Line, Lines, Place};
use super::table;
use super::{Format, ReadError, is_blank, is_comment};
use crate::event::mapping::Topic;
use crate::event::value::{Scalar, Value};
use crate::event::{Change, Invalid, Mapper, Meta, Reason, json};

/// How many lines may stand above a header, and how many one row may span.
pub(super) const MAX_HELD_LINES: usize = 20;

/// What starts on the first held line.
enum Next {
    /// A blank line, or a comment.
    Filler,
    /// A row, and how many held lines it takes.
    Row(Change, usize),
    /// A row whose end is yet to be written.
    Unfinished,
}

pub struct TextRows<R> {
    lines: Lines<R>,
    finder: Finder,
    layout: Option<Layout>,
    /// Lines that are read, and not yet used.
    held: VecDeque<Line>,
    place: Place,
    /// The open quote in the first held line is taken for a stray one.
    has_given_up: bool,
}

impl<R: Read> TextRows<R> {
    /// In a `growing` file, the end is only for now, and a half-written row is waited for.
    pub fn new(input: R, format: &Format, growing: bool) -> Self {
        Self {
            lines: Lines::new(input, format.charset, growing),
            finder: Finder::default(),
            layout: None,
            held: VecDeque::new(),
            place: Place::default(),
            has_given_up: false,
        }
    }

    /// Where the rows that have been returned end.
    pub fn place(&self) -> Place {
        self.place
    }

    /// In a growing file, a quote that is still open holds back the lines after it. Whether any of
    /// them is a row in its own right.
    pub fn holds_back_rows(&self, mapper: &Mapper) -> bool {
        let Some(Layout::Table(table)) = &self.layout else { return false };
        let mut later = self.held.iter().skip(1).filter_map(|line| line.text.as_ref().ok());
        later.any(|text| table.has_row(text, &mapper.mapping))
    }

    /// Stops waiting for that quote to close, which makes its line a bad row.
    pub fn give_up(&mut self) {
        self.has_given_up = true;
    }

    /// Passes over the lines that start before `offset`, or as many as there are.
    pub fn skip_to(&mut self, offset: u64, mapper: &mut Mapper) -> Result<(), ReadError> {
        if offset > 0 && !self.find_layout(mapper)? {
            return Ok(());
        }
        while self.place.offset < offset && self.hold(1)? {
            self.release(1);
        }
        Ok(())
    }

    /// The next row, with its line.
    pub fn next(&mut self, mapper: &mut Mapper) -> Result<Option<(u64, Change)>, ReadError> {
        while self.find_layout(mapper)? && self.hold(1)? {
            if self.lines.guessed_at().is_some() && mapper.notices.is_open(Topic::Charset) {
                let text = "the file is not UTF-8, so it is read as Windows-1252; if it is \
                            something else, say so with --charset";
                mapper.notices.say(Topic::Charset, text.to_owned(), None);
            }
            let line = self.held[0].number;
            match self.read_row(mapper)? {
                Next::Filler => self.release(1),
                Next::Unfinished => break,
                Next::Row(change, lines) => {
                    self.release(lines);
                    return Ok(Some((line, change)));
                }
            }
        }
        Ok(None)
    }

    /// Reads up to the header or the first row. Returns false if the file has neither so far.
    pub fn find_layout(&mut self, mapper: &mut Mapper) -> Result<bool, ReadError> {
        if self.layout.is_some() {
            return Ok(true);
        }
        while self.held.len() <= MAX_HELD_LINES && self.hold(self.held.len() + 1)? {
            let line = &self.held[self.held.len() - 1];
            let text = line.text.as_ref().map_err(Invalid::clone);
            let found = text.and_then(|text| self.finder.look_at(text, mapper));
            let refuse = |invalid| ReadError::layout(format!("line {}: {invalid}", line.number));
            let (layout, rows) = match found.map_err(refuse)? {
                Found::Unknown => continue,
                Found::Filler => {
                    self.held.pop_back();
                    continue;
                }
                Found::Row(layout) => (layout, self.held.len()),
                Found::Header(table) => (Layout::Table(table), 0),
                Found::RowUnderHeader(table) => (Layout::Table(table), 1),
            };
            let above = self.held.len() - rows;
            if above > 1 {
                let text = format!(
                    "the lines above the header, in line {}, are skipped",
                    self.held[above - 1].number
                );
                mapper.notices.say(Topic::Title, text, None);
            }
            self.release(above);
            mapper.doubt_points = matches!(&layout, Layout::Table(table) if table.has_semicolons());
            self.layout = Some(layout);
            return Ok(true);
        }
        let lines: Vec<_> = self.held.iter().filter_map(|line| line.text.as_deref().ok()).collect();
        let awaits_row = lines.len() == 1 && table::is_positional(&mapper.mapping);
        if lines.is_empty() || awaits_row && self.lines.is_growing() {
            return Ok(false);
        }
        mapper.show(lines.join("\n"));
        Err(table::explain(&lines, mapper))
    }

    /// Reads until `count` lines are held, and returns whether there were that many.
    fn hold(&mut self, count: usize) -> io::Result<bool> {
        while self.held.len() < count {
            let Some(line) = self.lines.next()? else { return Ok(false) };
            self.held.push_back(line);
        }
        Ok(true)
    }

    fn release(&mut self, count: usize) {
        if let Some(last) = self.held.drain(..count).next_back() {
            (self.place, self.has_given_up) = (last.end, false);
        }
    }

    fn read_row(&mut self, mapper: &mut Mapper) -> io::Result<Next> {
        let Line { text, number, .. } = &self.held[0];
        mapper.show(text.as_deref().unwrap_or_default());
        let text = match text {
            Err(invalid) => return Ok(Next::Row(mapper.drafted(Err(invalid.clone())), 1)),
            Ok(text) if is_blank(text) => return Ok(Next::Filler),
            Ok(text) => text,
        };
        if is_comment(text) {
            if mapper.notices.is_open(Topic::Comment)
                && matches!(&self.layout, Some(Layout::Table(table)) if table.has_row(text, &mapper.mapping))
            {
                let text = format!(
                    "line {number} is skipped as a comment; if it is a row, put its first cell in quotes"
                );
                mapper.notices.say(Topic::Comment, text, None);
            }
            return Ok(Next::Filler);
        }
        let change = match &self.layout {
            Some(Layout::Table(table)) => match split(text, table.delimiter) {
                Ok(cells) => table.read(&cells, mapper),
                Err(BadQuote::Unclosed) => return self.read_long_row(mapper),
                Err(error) => bad_quote(&error, mapper),
            },
            _ if text.trim() == "null" => {
                mapper.value(Value::Scalar(Scalar::Null), Meta::default())
            }
            _ => match json::object(text) {
                Ok(object) => mapper.value(Value::Object(object), Meta::default()),
                Err(invalid) => mapper.drafted(Err(invalid)),
            },
        };
        Ok(Next::Row(change, 1))
    }

    /// Reads a row with line breaks inside quotes. If they never close, only its first line is
    /// lost.
    fn read_long_row(&mut self, mapper: &mut Mapper) -> io::Result<Next> {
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
                    mapper.show(&text);
                    return Ok(Next::Row(table.read(&cells, mapper), count));
                }
                Err(BadQuote::Unclosed) => {}
                Err(BadQuote::TextAfter) => break,
            }
        }
        Ok(Next::Row(bad_quote(&BadQuote::Unclosed, mapper), 1))
    }
}

fn bad_quote(error: &BadQuote, mapper: &mut Mapper) -> Change {
    mapper.drafted(Err(Invalid::new(Reason::Undecodable, error.to_string())))
}
