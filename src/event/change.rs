//! What one record or row comes to.

use super::{Event, Invalid, Name};

pub struct Change {
    /// Where graphs have names, every event and every row has one.
    pub graph: Option<Name>,
    /// Set for a keyed row. Whatever the effect, the earlier row with this id goes, as it would
    /// from a compacted topic.
    pub id: Option<Name>,
    pub effect: Effect,
    pub detail: Option<Box<RowDetail>>,
}

/// What a database's change event says beyond the new row and its id.
#[derive(Default)]
pub struct RowDetail {
    /// A truncate removes only this table's rows, since several tables may share a topic.
    pub table: TableId,
    /// The record's key, if the id is something else. A delete may come with the key alone.
    pub key: Option<Name>,
    pub earlier: Earlier,
    /// Set if the update left out long values that the row depends on, so that it stands only if
    /// its earlier version did. For the source and the target: whether to take it from there.
    pub unchanged: Option<[bool; 2]>,
    /// The row is new, or is part of a snapshot.
    pub is_insert: bool,
}

/// Which earlier row a change removes.
#[derive(Default)]
pub enum Earlier {
    #[default]
    SameId,
    /// The update has changed the row's id from this one.
    OtherId(Name),
    /// The delete may lack the id, and goes by the record's key.
    SameKey,
    /// The table has no key. One fewer of its rows gives this event, and one more the change's own.
    Counted(Option<Event>),
}

/// A checksum of a table's full name. Checkpoints keep it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableId(pub u32);

impl TableId {
    pub const UNKNOWN: Self = Self(0);

    pub fn of(path: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut checksum = crc32fast::Hasher::new();
        for name in path {
            checksum.update(name.as_ref().as_bytes());
            checksum.update(b"\0");
        }
        Self(checksum.finalize().max(1))
    }

    pub fn may_be(self, other: Self) -> bool {
        self == other || [self, other].contains(&Self::UNKNOWN)
    }
}

pub enum Effect {
    Event(Event),
    /// A keyed row is no more.
    Delete,
    /// No keyed row of the table is any more.
    Truncate,
    LeftOut(LeftOut),
    Rejected(Invalid),
}

/// Why a row that is not bad gives no event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LeftOut {
    Where,
    Missing,
    /// It has no value, and its key is no row's id.
    Tombstone,
    /// Debezium passes it on, and it changes no row.
    Message,
}

impl Change {
    /// Empty for the nameless graph.
    #[inline]
    pub fn graph(&self) -> &str {
        self.graph.as_deref().unwrap_or_default()
    }

    #[inline]
    pub fn event(&self) -> Option<&Event> {
        match &self.effect {
            Effect::Event(event) => Some(event),
            _ => None,
        }
    }
}

impl LeftOut {
    pub const ALL: [Self; 4] = [Self::Where, Self::Missing, Self::Tombstone, Self::Message];

    /// As it appears in metrics and summaries.
    pub fn name(self) -> &'static str {
        ["where", "missing", "tombstone", "message"][self as usize]
    }
}

impl From<Effect> for Change {
    #[inline]
    fn from(effect: Effect) -> Self {
        Self { graph: None, id: None, effect, detail: None }
    }
}

impl From<Invalid> for Change {
    fn from(invalid: Invalid) -> Self {
        Effect::Rejected(invalid).into()
    }
}

/// Ends a sentence like "3 rows are left out".
impl std::fmt::Display for LeftOut {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Where => "by --where",
            Self::Missing => "by --missing",
            Self::Tombstone => "for having no value, and no key that is an id",
            Self::Message => "for changing no row",
        })
    }
}
