//! What one record or row comes to.

use super::{Event, Invalid, Name};

pub struct Change {
    /// Where graphs have names, every event and every row has one.
    pub graph: Option<Name>,
    /// Set for a keyed row. Whatever the effect, the earlier row with this id goes, as it would
    /// from a compacted topic.
    pub id: Option<Name>,
    pub effect: Effect,
}

pub enum Effect {
    Event(Event),
    /// A keyed row is no more.
    Delete,
    /// No keyed row is any more.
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
        Self { graph: None, id: None, effect }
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
