//! Cuts a row into cells.
//!
//! CSV parsers take a quote after padding for text, and cannot split at runs of blanks. Saved files
//! have both.

use std::borrow::Cow;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delimiter {
    Char(char),
    /// Any run of spaces and tabs.
    Blanks,
}

impl Delimiter {
    /// Those that are rarer inside a cell come first.
    pub const ALL: [Self; 5] =
        [Self::Char('\t'), Self::Char(';'), Self::Char(','), Self::Char('|'), Self::Blanks];

    fn ends_cell(self, c: char) -> bool {
        match self {
            Self::Char(delimiter) => c == delimiter,
            Self::Blanks => c == ' ' || c == '\t',
        }
    }

    fn pads(self, c: char) -> bool {
        c.is_whitespace() && self != Self::Char(c)
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadQuote {
    #[error("a quote is never closed")]
    Unclosed,
    #[error("there is text after a closing quote")]
    TextAfter,
}

pub fn split(row: &str, delimiter: Delimiter) -> Result<Vec<Cow<'_, str>>, BadQuote> {
    let pads = |c| delimiter.pads(c);
    let (mut cells, mut rest) = (Vec::with_capacity(8), row.trim_matches(pads));
    loop {
        let (cell, after) = if let Some(quoted) = rest.strip_prefix('"') {
            unquote(quoted)?
        } else {
            let (cell, after) = rest.split_at(bare_len(rest, delimiter));
            (cell.trim_end_matches(pads).into(), after)
        };
        cells.push(cell);
        rest = match (after.trim_start_matches(pads), delimiter) {
            ("", _) => return Ok(cells),
            (next, Delimiter::Char(c)) => {
                next.strip_prefix(c).ok_or(BadQuote::TextAfter)?.trim_start_matches(pads)
            }
            (next, Delimiter::Blanks) if next.len() < after.len() => next,
            _ => return Err(BadQuote::TextAfter),
        };
    }
}

/// Reads up to the closing quote, and returns the rest as well.
fn unquote(text: &str) -> Result<(Cow<'_, str>, &str), BadQuote> {
    let mut end = 0;
    loop {
        end += text[end..].find('"').ok_or(BadQuote::Unclosed)?;
        if !text[end + 1..].starts_with('"') {
            let cell = &text[..end];
            let cell =
                if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() };
            return Ok((cell, &text[end + 1..]));
        }
        end += 2;
    }
}

/// How long the unquoted cell at the start of `text` is. Between blanks, a date keeps its time of
/// day and its zone, which would otherwise pass for further columns and be dropped.
fn bare_len(text: &str, delimiter: Delimiter) -> usize {
    let word_end = |start: usize| {
        text[start..].find(|c| delimiter.ends_cell(c)).map_or(text.len(), |len| start + len)
    };
    let mut end = word_end(0);
    let starts_with_digit = |word: &str| word.starts_with(|c: char| c.is_ascii_digit());
    if delimiter != Delimiter::Blanks
        || !starts_with_digit(text)
        || text[..end].matches(['-', '/', '.']).count() != 2
    {
        return end;
    }
    let is_time = |word: &str| {
        starts_with_digit(word) && word.get(..3).is_some_and(|start| start.contains(':'))
    };
    let is_zone = |word: &str| {
        ["AM", "PM", "am", "pm", "UTC", "GMT", "Z"].contains(&word)
            || word.starts_with(['+', '-']) && (5..=6).contains(&word.len())
    };
    for belongs in [&is_time as &dyn Fn(&str) -> bool, &is_zone, &is_zone] {
        let start = text.len() - text[end..].trim_start().len();
        if !belongs(&text[start..word_end(start)]) {
            break;
        }
        end = word_end(start);
    }
    end
}
