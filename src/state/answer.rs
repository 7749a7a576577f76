//! Questions about named vertices, and their answers.

use std::num::NonZeroU32;

use super::State;
use crate::engine::{Direction, Hop, Interrupted, Time, VertexId};
use crate::event::{Invalid, Name, Quoted, check_name};

/// Inclusive bounds on a journey.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window {
    pub depart_from: Option<i64>,
    pub arrive_by: Option<i64>,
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
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpreadQuestion {
    pub seeds: Vec<String>,
    pub direction: Direction,
    pub window: Window,
    pub limit: Option<NonZeroU32>,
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
    Interrupted(#[from] Interrupted),
}

impl Window {
    fn bounds(self) -> Result<(Time, Time), AskError> {
        let (from, by) =
            (self.depart_from.map_or(Time::MIN, Time), self.arrive_by.map_or(Time::MAX, Time));
        if by < from {
            Err(AskError::Senseless("arrive_by is before depart_from"))
        } else {
            Ok((from, by))
        }
    }
}

impl Question {
    /// Finds what is wrong with the question itself, whatever the graph holds.
    pub fn check(&self) -> Result<(), AskError> {
        self.window.bounds()?;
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
        if self.seeds.is_empty() {
            return Err(AskError::Senseless("a spread needs at least one seed"));
        }
        Ok(self.seeds.iter().try_for_each(|seed| check_name("seed", seed))?)
    }
}

impl State {
    /// Whether the graph has a vertex of this name.
    pub fn knows(&self, name: &str) -> bool {
        self.known("vertex", name).is_ok()
    }

    /// A journey takes its hops out of `hops_left`. The search goes on while `proceed` says so.
    pub fn answer(
        &self,
        question: &Question,
        hops_left: &mut usize,
        proceed: impl FnMut() -> bool,
    ) -> Result<Answer, AskError> {
        question.check()?;
        let (from, by) = question.window.bounds()?;
        let (u, v) =
            (self.known("source", &question.source)?, self.known("target", &question.target)?);
        // Staying where one is takes no contact, so the horizon has no say in it.
        let from = if u == v { from } else { self.after_horizon(from) };
        let mut search = self.graph.search(proceed);
        let (direction, with_journey) = match question.kind {
            QuestionKind::Reachable => {
                return Ok(Answer::Reachable(search.reachable(u, v, from, by)?));
            }
            QuestionKind::EarliestArrival { with_journey } => (Direction::Forward, with_journey),
            QuestionKind::LatestDeparture { with_journey } => (Direction::Backward, with_journey),
        };
        let (time, start) = match direction {
            Direction::Forward => (search.earliest_arrival(u, v, from)?, from),
            Direction::Backward => {
                (search.latest_departure(u, v, by)?.filter(|&time| time >= from), by)
            }
        };
        let mut journey = Vec::new();
        if with_journey && time.is_some() {
            let hops = search.journey(direction, u, v, start)?.unwrap_or_default();
            *hops_left = hops_left.checked_sub(hops.len()).ok_or(AskError::TooManyHops)?;
            journey = self.named(&hops);
        }
        Ok(match direction {
            Direction::Forward => Answer::Arrival(time.map(|time| time.0), journey),
            Direction::Backward => Answer::Departure(time.map(|time| time.0), journey),
        })
    }

    /// The hops, and whether the limit cut them short.
    pub fn spread(
        &self,
        question: &SpreadQuestion,
        proceed: impl FnMut() -> bool,
    ) -> Result<(Vec<NamedHop>, bool), AskError> {
        question.check()?;
        let (from, by) = question.window.bounds()?;
        let seeds = question
            .seeds
            .iter()
            .map(|seed| self.known("seed", seed))
            .collect::<Result<Vec<_>, _>>()?;
        let from = self.after_horizon(from);
        let limit = question.limit.map_or(usize::MAX, |limit| limit.get() as usize);
        let spread =
            self.graph.search(proceed).spread(question.direction, &seeds, from, by, limit)?;
        Ok((self.named(&spread.hops), spread.truncated))
    }

    fn after_horizon(&self, time: Time) -> Time {
        self.expiry.horizon().map_or(time, |horizon| horizon.max(time))
    }

    fn known(&self, role: &str, name: &str) -> Result<VertexId, AskError> {
        check_name(role, name)?;
        self.names
            .get(name)
            .filter(|&v| self.outlives_sweep(v))
            .ok_or_else(|| AskError::UnknownVertex(name.to_owned()))
    }

    fn named(&self, hops: &[Hop]) -> Vec<NamedHop> {
        let named = hops.iter().map(|hop| NamedHop {
            source: self.names.of(hop.source).clone(),
            target: self.names.of(hop.target).clone(),
            departure: hop.contact.departure().0,
            arrival: hop.contact.arrival().0,
        });
        named.collect()
    }
}
