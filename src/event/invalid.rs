//! Why an input is not an event.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Invalid {
    pub reason: Reason,
    message: String,
}

impl Invalid {
    #[cold]
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Empty,
    OversizedRecord,
    Undecodable,
    UnknownOp,
    NoName,
    OversizedName,
    NoTime,
    InvalidTime,
    ArrivalBeforeDeparture,
    UntilBeforeDeparture,
    /// It can be read in two ways, and a flag would say which.
    Ambiguous,
    /// Its graph lives in another partition.
    WrongPartition,
}

impl Reason {
    pub const ALL: [Self; 12] = [
        Self::Empty,
        Self::OversizedRecord,
        Self::Undecodable,
        Self::UnknownOp,
        Self::NoName,
        Self::OversizedName,
        Self::NoTime,
        Self::InvalidTime,
        Self::ArrivalBeforeDeparture,
        Self::UntilBeforeDeparture,
        Self::Ambiguous,
        Self::WrongPartition,
    ];

    /// As it appears in metrics, logs and dead letters.
    pub fn name(self) -> &'static str {
        match self {
            Self::Empty => "empty",
            Self::OversizedRecord => "oversized_record",
            Self::Undecodable => "undecodable",
            Self::UnknownOp => "unknown_op",
            Self::NoName => "no_name",
            Self::OversizedName => "oversized_name",
            Self::NoTime => "no_time",
            Self::InvalidTime => "invalid_time",
            Self::ArrivalBeforeDeparture => "arrival_before_departure",
            Self::UntilBeforeDeparture => "until_before_departure",
            Self::Ambiguous => "ambiguous",
            Self::WrongPartition => "wrong_partition",
        }
    }
}

/// A user's text inside a message: in quotes, with control characters escaped, and cut short.
pub struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = &self.0[..self.0.floor_char_boundary(super::MAX_NAME_BYTES)];
        write!(f, "{shown:?}{}", if shown.len() < self.0.len() { "..." } else { "" })
    }
}
