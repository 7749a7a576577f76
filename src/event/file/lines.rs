//! Bytes to lines of text, whatever the character set and the line ends.
//!
//! Lines are cut before they are decoded, so that each knows its place in the file's own bytes.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::event::record::{MAX_RECORD_BYTES, oversized};
use crate::event::{Invalid, Reason};

const READ_BYTES: usize = 32 * 1024;

/// A place in a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub offset: u64,
    /// The CRC-32 of everything before it.
    pub checksum: u32,
}

pub struct Line {
    /// From 1. The LF of a CRLF comes as an empty line with the same number, since a growing file
    /// may end between the two.
    pub number: u64,
    pub text: Result<String, Invalid>,
    pub end: Place,
}

pub struct Lines<R> {
    input: R,
    /// Whether more may come after the end, so that a line with no line end is only half written.
    growing: bool,
    buffer: Vec<u8>,
    start: usize,
    /// Whether the line being read has outgrown the limit, and its beginning is dropped.
    overlong: bool,
    after_cr: bool,
    number: u64,
    offset: u64,
    checksum: crc32fast::Hasher,
    /// Set by a flag, by the first bytes, or else by the first line that is not ASCII.
    charset: Option<&'static Encoding>,
    guessed_at: Option<u64>,
}

impl<R: Read> Lines<R> {
    pub fn new(input: R, charset: Option<&'static Encoding>, growing: bool) -> Self {
        Self {
            input,
            growing,
            buffer: Vec::new(),
            start: 0,
            overlong: false,
            after_cr: false,
            number: 0,
            offset: 0,
            checksum: crc32fast::Hasher::new(),
            charset,
            guessed_at: None,
        }
    }

    pub fn is_growing(&self) -> bool {
        self.growing
    }

    /// The line on which the text turned out not to be UTF-8, and Windows-1252 was assumed.
    pub fn guessed_at(&self) -> Option<u64> {
        self.guessed_at
    }

    /// `None` at the end, which for a growing file is only for now.
    pub fn next(&mut self) -> io::Result<Option<Line>> {
        loop {
            if self.offset == 0 {
                self.sniff();
            }
            let rest = self.buffer.len() - self.start;
            // The first two bytes tell how wide a line end is.
            if let Some((len, width)) = self.line_end().filter(|_| self.offset > 0 || rest >= 2) {
                return Ok(Some(self.take(len, width)));
            }
            if rest > 2 * MAX_RECORD_BYTES {
                self.overlong = true;
                self.advance((rest - 2) & !1);
            }
            if !self.fill()? {
                let rest = self.buffer.len();
                return Ok((!self.growing && rest > 0).then(|| self.take(rest, 0)));
            }
        }
    }

    fn fill(&mut self) -> io::Result<bool> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let mut chunk = [0; READ_BYTES];
        let read = loop {
            match self.input.read(&mut chunk) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => break result?,
            }
        };
        self.buffer.extend_from_slice(&chunk[..read]);
        Ok(read > 0)
    }

    fn sniff(&mut self) {
        let marked = Encoding::for_bom(&self.buffer).map(|(charset, _)| charset);
        self.charset = marked.or(self.charset).or(match self.buffer[..] {
            [1..=255, 0, ..] => Some(UTF_16LE),
            [0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        });
    }

    /// How long the next line is, and how long its line end.
    fn line_end(&self) -> Option<(usize, usize)> {
        let rest = &self.buffer[self.start..];
        let ends = match self.charset {
            Some(charset) if charset == UTF_16LE => [[b'\n', 0], [b'\r', 0]],
            Some(charset) if charset == UTF_16BE => [[0, b'\n'], [0, b'\r']],
            _ => return memchr::memchr2(b'\n', b'\r', rest).map(|len| (len, 1)),
        };
        rest.as_chunks().0.iter().position(|unit| ends.contains(unit)).map(|units| (2 * units, 2))
    }

    fn take(&mut self, len: usize, width: usize) -> Line {
        let line_end = &self.buffer[self.start + len..][..width];
        let completes_crlf = self.after_cr && len == 0 && line_end.contains(&b'\n');
        self.after_cr = line_end.contains(&b'\r');
        self.number += u64::from(!completes_crlf);
        let overlong = std::mem::take(&mut self.overlong) || len > MAX_RECORD_BYTES;
        let text = if overlong { Err(oversized(MAX_RECORD_BYTES)) } else { self.decode(len) };
        self.advance(len + width);
        let end = Place { offset: self.offset, checksum: self.checksum.clone().finalize() };
        Line { number: self.number, text, end }
    }

    fn advance(&mut self, bytes: usize) {
        self.checksum.update(&self.buffer[self.start..][..bytes]);
        self.start += bytes;
        self.offset += bytes as u64;
    }

    fn decode(&mut self, len: usize) -> Result<String, Invalid> {
        let bytes = &self.buffer[self.start..][..len];
        if !bytes.is_ascii() && (self.charset.is_none() || self.guessed_at.is_some()) {
            match (str::from_utf8(bytes), self.guessed_at) {
                (Ok(_), None) => self.charset = Some(UTF_8),
                (Err(_), None) => {
                    (self.charset, self.guessed_at) = (Some(WINDOWS_1252), Some(self.number))
                }
                (Err(_), Some(_)) => {}
                (Ok(_), Some(line)) => {
                    let message = format!(
                        "this line is UTF-8 and line {line} is not; say which is right with \
                         --charset"
                    );
                    return Err(Invalid::new(Reason::Ambiguous, message));
                }
            }
        }
        let charset = self.charset.unwrap_or(UTF_8);
        let text = charset.decode_without_bom_handling_and_without_replacement(bytes).ok_or_else(
            || {
                let message = format!(
                    "it is not valid {}; if the file is in another character set, name it with \
                     --charset",
                    charset.name()
                );
                Invalid::new(Reason::Undecodable, message)
            },
        )?;
        // Files that were joined have a byte-order mark at the start of each, and DOS ends one with
        // ^Z.
        Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned())
    }
}
