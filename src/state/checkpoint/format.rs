//! The pieces of the file format.
//!
//! Every version starts with the magic and its number and ends with a CRC-32 of all before it, so
//! that any release can tell a newer file from a damaged one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::engine::{Contact, Interval, Switch, Time, VertexId};
use crate::state::Bookmark;

const MAGIC: &[u8; 12] = b"timereach\r\n\0";
pub(super) const VERSION: u32 = 2;

/// The flags that must not change under a checkpoint, by name, such as `time-unit`.
pub type Settings = BTreeMap<String, String>;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Header {
    pub settings: Settings,
    pub bookmark: Bookmark,
    /// Of the nameless graph.
    pub horizon: Option<i64>,
    pub history_gap: bool,
    pub rejected_events: u64,
    /// Likewise.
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
    #[error(
        "it has a section of kind {0}, which this release does not know; run the release that \
         wrote it, or a later one"
    )]
    UnknownSection(u64),
}

/// The parts of the body, with their tags. One that is absent is empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Section {
    Names = 1,
    Bridges = 2,
    Log = 3,
    Links = 4,
    Holds = 5,
    Rows = 6,
    /// Each named graph: its name, horizon and number of vertices, and its own sections.
    Graphs = 7,
    /// The names and horizons of graphs that are empty.
    Horizons = 8,
    /// Keyed rows that have a record's key or a count as well.
    ExtraRows = 9,
}

impl Section {
    const ALL: [Self; 9] = [
        Self::Names,
        Self::Bridges,
        Self::Log,
        Self::Links,
        Self::Holds,
        Self::Rows,
        Self::Graphs,
        Self::Horizons,
        Self::ExtraRows,
    ];
}

#[derive(Debug, Default)]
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

    /// Leaves the section out if nothing is written.
    pub fn section(&mut self, section: Section, write: impl FnOnce(&mut Self)) {
        let before = self.len();
        self.number(section as u64);
        self.0.extend([0; size_of::<u64>()]);
        let start = self.len();
        write(self);
        let len = (self.len() - start) as u64;
        self.0[start - size_of::<u64>()..start].copy_from_slice(&len.to_le_bytes());
        if len == 0 {
            self.0.truncate(before);
        }
    }

    /// As bytes that hold sections of their own.
    pub fn nested(&mut self, write: impl FnOnce(&mut Self)) {
        let mut inner = Self::default();
        write(&mut inner);
        self.bytes(&inner.0);
    }

    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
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

    #[inline]
    pub fn ends(&mut self, ends: [VertexId; 2]) {
        ends.into_iter().for_each(|end| self.number(end.index() as u64));
    }

    /// As the step from the time before it.
    #[inline]
    pub fn time(&mut self, Time(time): Time, previous: &mut i64) {
        self.number(time.wrapping_sub(std::mem::replace(previous, time)).cast_unsigned());
    }

    #[inline]
    pub fn contact(&mut self, contact: Contact, previous: &mut i64) {
        self.time(contact.departure(), previous);
        self.number(contact.latency());
    }

    pub fn timetable(&mut self, count: usize, contacts: impl Iterator<Item = Contact>) {
        self.list(count, contacts, Self::contact);
    }

    pub fn intervals(&mut self, count: usize, intervals: impl Iterator<Item = Interval>) {
        self.list(count, intervals, |writer, interval, previous| {
            writer.contact(interval.first(), previous);
            writer.number(interval.until().map_or(0, |until| until.0.abs_diff(*previous) + 1));
        });
    }

    pub fn switches(&mut self, count: usize, switches: impl Iterator<Item = Switch>) {
        self.list(count, switches, |writer, switch, previous| {
            writer.time(switch.time(), previous);
            writer.number(match switch {
                Switch::Up(first) => first.latency() + 1,
                Switch::Down(_) => 0,
            });
        });
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.0.extend(crc32fast::hash(&self.0).to_le_bytes());
        self.0
    }

    #[inline]
    fn list<T>(
        &mut self,
        count: usize,
        items: impl Iterator<Item = T>,
        write: impl Fn(&mut Self, T, &mut i64),
    ) {
        self.number(count as u64);
        let mut previous = 0;
        items.for_each(|item| write(self, item, &mut previous));
    }
}

#[derive(Default)]
pub(super) struct Reader<'a>(&'a [u8]);

pub(super) enum Body<'a> {
    Version1(Reader<'a>),
    Sections(Sections<'a>),
}

pub(super) struct Sections<'a>(BTreeMap<u64, Reader<'a>>);

impl<'a> Sections<'a> {
    pub fn len(&self, section: Section) -> usize {
        self.0.get(&(section as u64)).map_or(0, |reader| reader.0.len())
    }

    pub fn take(&mut self, section: Section) -> Reader<'a> {
        self.0.remove(&(section as u64)).unwrap_or_default()
    }
}

impl<'a> Reader<'a> {
    pub fn open(file: &'a [u8]) -> Result<(Header, Body<'a>), RestoreError> {
        let (content, checksum) = file.split_last_chunk().ok_or(TOO_SHORT)?;
        let content = (crc32fast::hash(content) == u32::from_le_bytes(*checksum))
            .then_some(content)
            .ok_or(RestoreError::Damaged("its checksum is wrong"))?;
        let content =
            content.strip_prefix(MAGIC).ok_or(RestoreError::Damaged("it is no checkpoint"))?;
        let (version, body) = content.split_first_chunk().ok_or(TOO_SHORT)?;
        let version = match u32::from_le_bytes(*version) {
            0 => return Err(RestoreError::Damaged("its version is 0")),
            known @ ..=VERSION => known,
            newer => return Err(RestoreError::Newer(newer)),
        };
        let mut reader = Self(body);
        let header = serde_json::from_slice(reader.bytes()?);
        let header = header.map_err(|_| RestoreError::Damaged("its header is unreadable"))?;
        Ok((
            header,
            if version == 1 { Body::Version1(reader) } else { Body::Sections(reader.sections()?) },
        ))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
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
        usize::try_from(self.number()?).ok().filter(|&count| count <= self.0.len()).ok_or(TOO_SHORT)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8], RestoreError> {
        let count = self.count()?;
        self.0.split_off(..count).ok_or(TOO_SHORT)
    }

    pub fn nested(&mut self) -> Result<Sections<'a>, RestoreError> {
        Self(self.bytes()?).sections()
    }

    /// One of so many.
    #[inline]
    pub fn vertex(&mut self, vertices: usize) -> Result<VertexId, RestoreError> {
        let index = usize::try_from(self.number()?).ok().filter(|&index| index < vertices);
        index.map(VertexId::new).ok_or(RestoreError::Damaged("a vertex number is out of range"))
    }

    #[inline]
    pub fn time(&mut self, previous: &mut i64) -> Result<Time, RestoreError> {
        *previous = previous.wrapping_add_unsigned(self.number()?);
        Ok(Time(*previous))
    }

    #[inline]
    pub fn contact(&mut self, previous: &mut i64) -> Result<Contact, RestoreError> {
        lasting(self.time(previous)?, self.number()?)
    }

    pub fn timetable(&mut self) -> Result<Vec<Contact>, RestoreError> {
        self.list(Self::contact)
    }

    pub fn intervals(&mut self) -> Result<Vec<Interval>, RestoreError> {
        self.list(|reader, previous| {
            let (first, length) = (reader.contact(previous)?, reader.number()?.checked_sub(1));
            let until = length.map(|length| Time(previous.saturating_add_unsigned(length)));
            Interval::new(first, until).map_err(|_| RestoreError::Damaged("an interval is invalid"))
        })
    }

    pub fn switches(&mut self) -> Result<Vec<Switch>, RestoreError> {
        self.list(|reader, previous| {
            let (time, latency) = (reader.time(previous)?, reader.number()?.checked_sub(1));
            let first = lasting(time, latency.unwrap_or(0))?;
            Ok(latency.map_or(Switch::Down(time), |_| Switch::Up(first)))
        })
    }

    #[inline]
    fn list<T>(
        &mut self,
        read: impl Fn(&mut Self, &mut i64) -> Result<T, RestoreError>,
    ) -> Result<Vec<T>, RestoreError> {
        let count = self.count()?;
        let (mut items, mut previous) = (Vec::with_capacity(count), 0);
        for _ in 0..count {
            items.push(read(self, &mut previous)?);
        }
        Ok(items)
    }

    fn sections(mut self) -> Result<Sections<'a>, RestoreError> {
        let mut sections = BTreeMap::new();
        while !self.is_empty() {
            let tag = self.number()?;
            if !Section::ALL.iter().any(|&section| section as u64 == tag) {
                return Err(RestoreError::UnknownSection(tag));
            }
            let (len, rest) = self.0.split_first_chunk().ok_or(TOO_SHORT)?;
            let len = usize::try_from(u64::from_le_bytes(*len)).map_err(|_| TOO_SHORT)?;
            let content;
            (content, self.0) = rest.split_at_checked(len).ok_or(TOO_SHORT)?;
            if sections.insert(tag, Self(content)).is_some() {
                return Err(RestoreError::Damaged("a section is repeated"));
            }
        }
        Ok(Sections(sections))
    }
}

#[inline]
fn lasting(departure: Time, latency: u64) -> Result<Contact, RestoreError> {
    Contact::new(departure, Time(departure.0.saturating_add_unsigned(latency)))
        .map_err(|_| RestoreError::Damaged("a contact is invalid"))
}

pub(super) const TOO_SHORT: RestoreError = RestoreError::Damaged("it ends too soon");
