//! Questions about named vertices, and their answers.

use std::num::NonZeroU32;
use std::sync::Arc;

use crate::engine::{Direction, Interrupted, Time, WaitOnLinks};
use crate::event::{Invalid, Name, Quoted, check_name};

/// Inclusive bounds on a journey.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window {
    pub depart_from: Option<i64>,
    pub arrive_by: Option<i64>,
}

/// What a journey has to keep to. A name that the graph does not have is nothing to avoid.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NamedRules {
    pub avoid: Arc<[String]>,
    pub hop_limit: Option<u32>,
    pub min_wait: u64,
    pub max_wait: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuestionKind {
    EarliestArrival { with_journey: bool },
    LatestDeparture { with_journey: bool },
    Reachable,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Question {
    pub kind: QuestionKind,
    pub source: String,
    pub target: String,
    /// An earliest arrival has no `arrive_by`, and a latest departure no `depart_from`.
    pub window: Window,
    pub rules: NamedRules,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpreadQuestion {
    pub seeds: Vec<String>,
    pub direction: Direction,
    pub window: Window,
    pub limit: Option<NonZeroU32>,
    pub rules: NamedRules,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Arrival(Option<i64>, Vec<NamedHop>),
    Departure(Option<i64>, Vec<NamedHop>),
    Reachable(bool),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamedHop {
    pub source: Name,
    pub target: Name,
    pub departure: i64,
    pub arrival: i64,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AskError {
    #[error("the graph has no vertex {}; check its spelling, letter case and Unicode form", Quoted(.0))]
    UnknownVertex(String),
    #[error("{what} {}, since every record so far has been rejected: {why}", Quoted(.name))]
    AllRejected { what: &'static str, name: String, why: String },
    #[error(
        "there is no graph {}: no event has named it, or all of it has expired{}",
        Quoted(.name),
        if *.has_gap { ". Its partition has lost records, which may have been this graph's" } else { "" }
    )]
    UnknownGraph { name: String, has_gap: bool },
    #[error(transparent)]
    Name(#[from] Invalid),
    #[error("{0}")]
    Senseless(&'static str),
    #[error(
        "the journeys have more hops than one response may hold; ask without them, or raise \
         --max-hops"
    )]
    TooManyHops,
    #[error(transparent)]
    WaitOnLinks(#[from] WaitOnLinks),
    #[error(transparent)]
    Interrupted(#[from] Interrupted),
}

impl Window {
    pub(super) fn bounds(self) -> Result<(Time, Time), AskError> {
        let (from, by) =
            (self.depart_from.map_or(Time::MIN, Time), self.arrive_by.map_or(Time::MAX, Time));
        if by < from {
            Err(AskError::Senseless("arrive_by is before depart_from"))
        } else {
            Ok((from, by))
        }
    }
}

impl NamedRules {
    /// In one question, and in all questions of one request together.
    pub const MAX_AVOIDED: usize = 10_000;

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// What keeps to both.
    pub fn and(&self, other: &Self) -> Self {
        Self {
            avoid: self.avoid.iter().chain(&*other.avoid).cloned().collect(),
            hop_limit: self.hop_limit.into_iter().chain(other.hop_limit).min(),
            min_wait: self.min_wait.max(other.min_wait),
            max_wait: self.max_wait.into_iter().chain(other.max_wait).min(),
        }
    }

    pub fn check(&self) -> Result<(), AskError> {
        if self.avoid.len() > Self::MAX_AVOIDED {
            return Err(AskError::Senseless("a question may avoid at most 10000 vertices"));
        }
        if self.max_wait.is_some_and(|max_wait| max_wait < self.min_wait) {
            return Err(AskError::Senseless("max_wait is less than min_wait"));
        }
        Ok(self.avoid.iter().try_for_each(|name| check_name("avoided vertex", name))?)
    }
}

impl Question {
    /// Finds what is wrong with the question itself, whatever the graph holds.
    pub fn check(&self) -> Result<(), AskError> {
        self.window.bounds()?;
        self.rules.check()?;
        check_name("source", &self.source)?;
        check_name("target", &self.target)?;
        let needs = match (self.kind, self.window) {
            (QuestionKind::EarliestArrival { .. }, Window { depart_from: None, .. }) => {
                "the source is the target, so depart_from is required"
            }
            (QuestionKind::LatestDeparture { .. }, Window { arrive_by: None, .. }) => {
                "the source is the target, so arrive_by is required"
            }
            _ => return Ok(()),
        };
        if self.source == self.target { Err(AskError::Senseless(needs)) } else { Ok(()) }
    }
}

impl SpreadQuestion {
    /// Finds what is wrong with the question itself, whatever the graph holds.
    pub fn check(&self) -> Result<(), AskError> {
        self.window.bounds()?;
        self.rules.check()?;
        if self.seeds.is_empty() {
            return Err(AskError::Senseless("a spread needs at least one seed"));
        }
        Ok(self.seeds.iter().try_for_each(|seed| check_name("seed", seed))?)
    }
}
