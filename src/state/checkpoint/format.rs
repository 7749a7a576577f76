//! The pieces of the file format.
//!
//! Every version starts with the magic and its number and ends with a CRC-32 of all before it, so
//! that any release can tell a newer file from a damaged one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::engine::{Contact, Time};
use crate::state::Bookmark;

const MAGIC: &[u8; 12] = b"timereach\r\n\0";
pub(super) const VERSION: u32 = 1;

/// The flags that must not change under a checkpoint, by name, such as `time-unit`.
pub type Settings = BTreeMap<String, String>;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Header {
    pub settings: Settings,
    pub bookmark: Bookmark,
    pub horizon: Option<i64>,
    pub history_gap: bool,
    pub rejected_events: u64,
    pub vertices: usize,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum RestoreError {
    #[error("it is damaged: {0}")]
    Damaged(&'static str),
    #[error(
        "it has format version {0}, and this release reads up to {VERSION}; run the release \
         that wrote it, or a later one"
    )]
    Newer(u32),
    #[error(
        "it was written with {stored}, and this run has {given}; use the same setting, or \
         another --data-dir"
    )]
    OtherSetting { stored: String, given: String },
}

#[derive(Debug)]
pub(super) struct Writer(Vec<u8>);

impl Writer {
    pub fn new(header: &Header) -> Self {
        let mut writer = Self([&MAGIC[..], &VERSION.to_le_bytes()].concat());
        writer.bytes(&serde_json::to_vec(header).expect("a header is plain data"));
        writer
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.0.extend_from_slice(bytes);
    }

    /// A timetable, in order of departure.
    pub fn contacts(&mut self, contacts: &[Contact]) {
        self.number(contacts.len() as u64);
        let mut previous = 0;
        for contact in contacts {
            let departure = contact.departure().0;
            self.number(departure.wrapping_sub(previous).cast_unsigned());
            self.number(contact.arrival().0.abs_diff(departure));
            previous = departure;
        }
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.0.extend(crc32fast::hash(&self.0).to_le_bytes());
        self.0
    }
}

pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(file: &'a [u8]) -> Result<(Self, Header), RestoreError> {
        let (content, checksum) = file.split_last_chunk().ok_or(TOO_SHORT)?;
        let content = (crc32fast::hash(content) == u32::from_le_bytes(*checksum))
            .then_some(content)
            .ok_or(RestoreError::Damaged("its checksum is wrong"))?;
        let content =
            content.strip_prefix(MAGIC).ok_or(RestoreError::Damaged("it is no checkpoint"))?;
        let (version, body) = content.split_first_chunk().ok_or(TOO_SHORT)?;
        let mut reader = match u32::from_le_bytes(*version) {
            VERSION => Self(body),
            0 => return Err(RestoreError::Damaged("its version is 0")),
            newer => return Err(RestoreError::Newer(newer)),
        };
        let header = serde_json::from_slice(reader.bytes()?);
        Ok((reader, header.map_err(|_| RestoreError::Damaged("its header is unreadable"))?))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn number(&mut self) -> Result<u64, RestoreError> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first().ok_or(TOO_SHORT)?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(RestoreError::Damaged("a number is too long"))
    }

    /// A number that counts things of at least a byte each, so that it is safe to allocate for.
    pub fn count(&mut self) -> Result<usize, RestoreError> {
        usize::try_from(self.number()?).ok().filter(|&count| count <= self.len()).ok_or(TOO_SHORT)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8], RestoreError> {
        let count = self.count()?;
        self.0.split_off(..count).ok_or(TOO_SHORT)
    }

    pub fn contacts(&mut self) -> Result<Vec<Contact>, RestoreError> {
        let count = self.count()?;
        let (mut contacts, mut departure) = (Vec::with_capacity(count), 0_i64);
        for _ in 0..count {
            departure = departure.wrapping_add_unsigned(self.number()?);
            let contact = Contact::new(
                Time(departure),
                Time(departure.saturating_add_unsigned(self.number()?)),
            );
            contacts.push(contact.map_err(|_| RestoreError::Damaged("a contact is invalid"))?);
        }
        Ok(contacts)
    }
}

pub(super) const TOO_SHORT: RestoreError = RestoreError::Damaged("it ends too soon");
