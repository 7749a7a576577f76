//! JSON documents: one array of rows, or arrays somewhere inside objects.
//!
//! A document may be larger than memory, so it is only cut into rows here, by its brackets. Each
//! row is then parsed like a line of JSON Lines.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;

use encoding_rs::{Decoder, Encoding, UTF_8};

use super::{Format, Input, ReadError, Rows};
use crate::event::fields::Field;
use crate::event::json::{self, MAX_NESTING};
use crate::event::mapping::{Plan, shell_word};
use crate::event::record::{MAX_RECORD_BYTES, oversized};
use crate::event::topic::MAX_ROW_BYTES;
use crate::event::value::{Object, Scalar, Value, joined};
use crate::event::{Change, Mapper, Meta, Quoted};

const MAX_LISTED_ARRAYS: usize = 10;

/// Whether the input is a document and not lines. Reads no further than it must, since a pipe may
/// take its time, and hands back all of it.
pub(super) fn sniff(
    input: Input,
    format: &Format,
    is_lenient: bool,
    mapper: &mut Mapper,
) -> io::Result<(Input, bool)> {
    let (mut input, mut head) = (BufReader::new(input), Vec::new());
    let is_document = loop {
        let before = head.len();
        input.by_ref().take((MAX_RECORD_BYTES - before) as u64).read_until(b'\n', &mut head)?;
        let text = UTF_8.decode(&head).0;
        let text = text.trim_start().trim_end_matches('\u{fffd}');
        let second = text.get(1..).unwrap_or_default().trim_start();
        match text.as_bytes().first() {
            _ if format.rows.is_some() => break true,
            None | Some(b'[') if second.is_empty() && head.len() > before => {}
            Some(b'[') => break second.starts_with(['{', ']']),
            Some(b'{') => break is_wrapper(text.trim_end(), is_lenient, mapper),
            _ => break false,
        }
    };
    let charset = Encoding::for_bom(&head).map(|(charset, _)| charset).or(format.charset);
    let input: Input = Box::new(io::Cursor::new(head).chain(input));
    Ok(match charset.filter(|_| is_document) {
        Some(charset) => {
            let decoder = charset.new_decoder_with_bom_removal();
            (Box::new(Transcoded { input: BufReader::new(input), decoder }), true)
        }
        None => (input, is_document),
    })
}

/// Whether a first line that opens an object is something around rows, and no row itself.
fn is_wrapper(line: &str, is_lenient: bool, mapper: &mut Mapper) -> bool {
    let has_array = line.split('[').skip(1).any(|rest| rest.trim_start().starts_with('{'));
    match json::object(line) {
        _ if line.ends_with(['{', '[']) => true,
        Err(_) => !is_lenient && (has_array || line.ends_with(',')),
        // Connect's wrapper has an array in its schema.
        Ok(object) if object.get("payload").is_some() || mapper.mapping.envelope.is_some() => false,
        Ok(object) => {
            has_array && {
                let mut inside =
                    Document::new(Box::new(io::Cursor::new(line.to_owned())), &Format::default());
                _ = inside.next(mapper);
                let own = Fit::of(object, mapper);
                own == Fit::None && !is_lenient || inside.others.iter().any(|(_, fit)| *fit > own)
            }
        }
    }
}

/// How much an object looks like a row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    None,
    WithOtherFlags,
    AsItIs,
}

impl Fit {
    fn of(object: Object<'_>, mapper: &mut Mapper) -> Self {
        let has_ends = |plan: Arc<Plan>| {
            plan.has(Field::Source) && (plan.has(Field::Target) || plan.has(Field::Op))
        };
        if mapper.plan(object.keys(), false).is_ok_and(has_ends) {
            return Self::AsItIs;
        }
        mapper
            .advise_on_object(object, Meta::default())
            .map_or(Self::None, |_| Self::WithOtherFlags)
    }
}

pub(super) struct Document {
    input: BufReader<Input>,
    /// The path of the arrays that hold rows.
    wanted: String,
    /// The paths of the objects that are open.
    open: Vec<String>,
    is_in_rows: bool,
    /// Whether the next member or element is the first of its object or array.
    is_first: bool,
    has_found_rows: bool,
    /// Other arrays of objects, and how well the first of each fits.
    others: Vec<(String, Fit)>,
    text: Vec<u8>,
}

impl Document {
    pub fn new(input: Input, format: &Format) -> Self {
        Self {
            input: BufReader::with_capacity(64 * 1024, input),
            wanted: format.rows.as_deref().unwrap_or_default().trim_start_matches('.').to_owned(),
            open: Vec::new(),
            is_in_rows: false,
            is_first: true,
            has_found_rows: false,
            others: Vec::new(),
            text: Vec::new(),
        }
    }

    /// The next byte that is not white space.
    fn peek(&mut self) -> io::Result<Option<u8>> {
        loop {
            match self.input.fill_buf()?.first() {
                Some(byte) if byte.is_ascii_whitespace() => self.input.consume(1),
                byte => return Ok(byte.copied()),
            }
        }
    }

    fn take(&mut self, byte: u8) -> io::Result<bool> {
        let is_next = self.peek()? == Some(byte);
        self.input.consume(is_next.into());
        Ok(is_next)
    }

    fn expect(&mut self, byte: u8) -> Result<(), ReadError> {
        match (self.take(byte)?, self.peek()?) {
            (true, _) => Ok(()),
            (false, None) => Err(ends_early()),
            (false, Some(other)) => {
                let (byte, other) = (char::from(byte), other.escape_ascii());
                Err(ReadError::Damaged(format!("the JSON has '{other}' where '{byte}' should be")))
            }
        }
    }

    /// Steps to the next member or element, or else past the `end` of their list.
    fn has_more(&mut self, end: u8) -> Result<bool, ReadError> {
        let (is_first, has_ended) = (std::mem::take(&mut self.is_first), self.take(end)?);
        if !has_ended && !is_first {
            self.expect(b',')?;
        }
        Ok(!has_ended)
    }

    /// Passes over one value, and keeps it in `text` unless it is too long. Returns whether it did.
    fn value(&mut self) -> Result<bool, ReadError> {
        self.peek()?;
        self.text.clear();
        let (mut depth, mut in_string, mut is_escaped) = (0_u64, false, false);
        loop {
            let chunk = self.input.fill_buf()?;
            if chunk.is_empty() {
                return Err(ends_early());
            }
            let end = chunk.iter().position(|byte| {
                match (byte, in_string) {
                    _ if std::mem::take(&mut is_escaped) => {}
                    (b'"', _) => in_string = !in_string,
                    (b'\\', true) => is_escaped = true,
                    (b'{' | b'[', false) => depth += 1,
                    (b'}' | b']' | b',' | b':', false) if depth == 0 => return true,
                    (b'}' | b']', false) => depth -= 1,
                    _ => {}
                }
                false
            });
            let len = end.unwrap_or(chunk.len());
            if self.text.len() <= MAX_ROW_BYTES {
                self.text.extend(&chunk[..len]);
            }
            self.input.consume(len);
            if end.is_some() {
                return Ok(self.text.len() <= MAX_ROW_BYTES);
            }
        }
    }

    /// Goes into the value at `path`, or past it.
    fn enter(&mut self, path: String, mapper: &mut Mapper) -> Result<(), ReadError> {
        if self.open.len() < MAX_NESTING && self.take(b'{')? {
            self.open.push(path);
            self.is_first = true;
        } else if !self.take(b'[')? {
            if self.open.is_empty() {
                self.expect(b'[')?;
            }
            self.value()?;
        } else if path == self.wanted {
            (self.is_in_rows, self.is_first, self.has_found_rows) = (true, true, true);
        } else {
            self.is_first = true;
            while self.has_more(b']')? {
                self.value()?;
                self.note_array(&path, mapper);
            }
        }
        Ok(())
    }

    fn note_array(&mut self, path: &str, mapper: &mut Mapper) {
        if self.others.len() < MAX_LISTED_ARRAYS
            && self.others.iter().all(|other| other.0 != path)
            && let Ok(Ok(row)) = str::from_utf8(&self.text).map(json::object)
        {
            self.others.push((path.to_owned(), Fit::of(row, mapper)));
        }
    }

    fn no_rows(&self) -> ReadError {
        let paths: Vec<_> = self.others.iter().map(|(path, _)| Quoted(path).to_string()).collect();
        let likeliest = self.others.iter().max_by_key(|(_, fit)| fit);
        let why = match (&*self.wanted, likeliest) {
            ("", None) => "this JSON has no array of rows; if each object is a row, write one on \
                           each line, as `jq -c .` does"
                .to_owned(),
            ("", _) => format!("this JSON document has arrays of objects at {}", paths.join(", ")),
            (wanted, _) => format!("this JSON document has no array at --rows {}", Quoted(wanted)),
        };
        let path = likeliest.map(|(path, _)| if path.is_empty() { "." } else { path });
        let path = path.filter(|path| !path.contains(char::is_control));
        ReadError::Layout { why, flags: path.map(|path| format!("--rows {}", shell_word(path))) }
    }
}

impl Rows for Document {
    fn next(&mut self, mapper: &mut Mapper) -> Result<Option<Change>, ReadError> {
        while !(self.is_in_rows && self.has_more(b']')?) {
            self.is_in_rows = false;
            match self.open.last().cloned() {
                None if self.peek()?.is_some() => self.enter(String::new(), mapper)?,
                None if self.has_found_rows => return Ok(None),
                None => return Err(self.no_rows()),
                Some(parent) if self.has_more(b'}')? => {
                    self.value()?;
                    let key: String = serde_json::from_slice(&self.text).map_err(|_| {
                        ReadError::Damaged("the JSON has a key that is no string".to_owned())
                    })?;
                    self.expect(b':')?;
                    self.enter(joined(&parent, &key), mapper)?;
                }
                Some(_) => _ = self.open.pop(),
            }
        }
        let is_whole = self.value()?;
        let row = match str::from_utf8(&self.text).map(str::trim_end) {
            _ if !is_whole => Err(oversized(MAX_ROW_BYTES)),
            Ok("null") => Ok(Value::Scalar(Scalar::Null)),
            Ok(text) => json::object(text).map(Value::Object),
            Err(_) => {
                Err(json::undecodable("it is not UTF-8; name its character set with --charset"))
            }
        };
        Ok(Some(match row {
            Ok(row) => {
                mapper.show(&row);
                mapper.value(row, Meta::default())
            }
            Err(invalid) => {
                mapper.show(String::from_utf8_lossy(&self.text));
                mapper.drafted(Err(invalid))
            }
        }))
    }
}

fn ends_early() -> ReadError {
    ReadError::Damaged("the JSON document is cut off".to_owned())
}

/// Another character set as UTF-8.
struct Transcoded {
    input: BufReader<Input>,
    decoder: Decoder,
}

impl Read for Transcoded {
    /// `buffer` must have room for a character.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let bytes = self.input.fill_buf()?;
            let is_end = bytes.is_empty();
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(bytes, buffer, false);
            self.input.consume(read);
            if let encoding_rs::DecoderResult::Malformed(..) = result {
                let why = format!("it is not valid {}", self.decoder.encoding().name());
                return Err(io::Error::new(io::ErrorKind::InvalidData, why));
            }
            if written > 0 || is_end {
                return Ok(written);
            }
        }
    }
}
