//! Answers as text, as JSON or as CSV.

use std::io::{self, Write};

use serde_json::{Value, json};
use tonic::Status;

use super::csv::cell;
use crate::cli::text::{self, plain};
use crate::engine::Direction;
use crate::event::TimeUnit;
use crate::service::Inquiry;
use crate::state::{Answer, NamedHop, Position, Question, QuestionKind, Window};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    Json,
    Csv,
}

#[derive(Clone, Copy)]
pub struct Printer {
    pub format: Format,
    /// If times are to be printed as dates: what they count.
    pub dates: Option<TimeUnit>,
}

pub enum Outcome {
    Answer(Answer),
    /// Of the vertices in a spread.
    Count(usize),
}

impl Printer {
    /// The header above [`Self::answer`]s.
    pub fn begin_answers(self, out: &mut impl Write) -> io::Result<()> {
        self.header(out, "query,source,target,depart_from,arrive_by,answer,error")
    }

    /// The header above [`Self::hops`].
    pub fn begin_hops(self, out: &mut impl Write) -> io::Result<()> {
        self.header(out, "source,target,departure,arrival")
    }

    pub fn answer(
        self,
        out: &mut impl Write,
        inquiry: &Inquiry,
        outcome: &Result<Outcome, Status>,
        position: Option<&Position>,
    ) -> io::Result<()> {
        match (self.format, outcome) {
            (Format::Json, _) => {
                writeln!(out, "{}", text::json(&self.object(inquiry, outcome, position)))
            }
            (Format::Csv, _) => writeln!(out, "{}", self.row(inquiry, outcome).join(",")),
            (Format::Text, Err(status)) => self.error(out, status.message()),
            (Format::Text, Ok(outcome)) => {
                writeln!(out, "{}", self.word(outcome).as_deref().unwrap_or("none"))?;
                self.itinerary(out, outcome.journey())
            }
        }
    }

    /// Stands in for an answer. As text, the reason is left for standard error.
    pub fn error(self, out: &mut impl Write, reason: &str) -> io::Result<()> {
        match self.format {
            Format::Text => writeln!(out, "error"),
            Format::Json => writeln!(out, "{}", text::json(&json!({ "error": reason }))),
            Format::Csv => writeln!(out, ",,,,,,{}", cell(reason)),
        }
    }

    /// One line for each hop of a spread: when, who, and through whom.
    pub fn hops(
        self,
        out: &mut impl Write,
        direction: Direction,
        hops: &[NamedHop],
    ) -> io::Result<()> {
        hops.iter().try_for_each(|hop| {
            let name = if self.format == Format::Csv { cell } else { plain };
            let (source, target) = (name(&hop.source), name(&hop.target));
            let (departure, arrival) = (self.time(hop.departure), self.time(hop.arrival));
            match (self.format, direction) {
                (Format::Json, _) => writeln!(out, "{}", text::json(&self.hop(hop))),
                (Format::Csv, _) => writeln!(out, "{source},{target},{departure},{arrival}"),
                (Format::Text, Direction::Forward) => {
                    writeln!(out, "{arrival}\t{target}\tfrom {source}, leaving at {departure}")
                }
                (Format::Text, Direction::Backward) => {
                    writeln!(out, "{departure}\t{source}\tto {target}, arriving at {arrival}")
                }
            }
        })
    }

    pub fn time(self, time: i64) -> String {
        self.dates.map_or(time.to_string(), |unit| unit.date(time))
    }

    fn header(self, out: &mut impl Write, columns: &str) -> io::Result<()> {
        if self.format == Format::Csv { writeln!(out, "{columns}") } else { Ok(()) }
    }

    /// The answer alone, unless it is that there is no journey.
    fn word(self, outcome: &Outcome) -> Option<String> {
        match outcome {
            Outcome::Count(count) => Some(count.to_string()),
            Outcome::Answer(Answer::Reachable(reachable)) => Some(reachable.to_string()),
            Outcome::Answer(Answer::Arrival(time, _) | Answer::Departure(time, _)) => {
                time.map(|time| self.time(time))
            }
        }
    }

    fn itinerary(self, out: &mut impl Write, journey: &[NamedHop]) -> io::Result<()> {
        let rows: Vec<_> = journey
            .iter()
            .map(|hop| {
                [
                    self.time(hop.departure),
                    plain(&hop.source),
                    self.time(hop.arrival),
                    plain(&hop.target),
                ]
            })
            .collect();
        let [a, b, c] = [0, 1, 2]
            .map(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
        rows.iter().try_for_each(|[departure, source, arrival, target]| {
            writeln!(out, "  {departure:>a$}  {source:<b$}  ->  {arrival:>c$}  {target}")
        })
    }

    fn row(self, inquiry: &Inquiry, outcome: &Result<Outcome, Status>) -> [String; 7] {
        let (source, target) = match inquiry {
            Inquiry::Route(question) => (cell(&question.source), cell(&question.target)),
            Inquiry::Spread(question) => match (question.direction, question.seeds.join(" ")) {
                (Direction::Forward, seeds) => (cell(&seeds), String::new()),
                (Direction::Backward, seeds) => (String::new(), cell(&seeds)),
            },
        };
        let Window { depart_from, arrive_by } = inquiry.window();
        let [from, by] = [depart_from, arrive_by]
            .map(|time| time.map(|time| self.time(time)).unwrap_or_default());
        let (answer, error) = match outcome {
            Ok(outcome) => (self.word(outcome).unwrap_or_default(), String::new()),
            Err(status) => (String::new(), cell(status.message())),
        };
        [inquiry.kind().to_owned(), source, target, from, by, answer, error]
    }

    fn object(
        self,
        inquiry: &Inquiry,
        outcome: &Result<Outcome, Status>,
        position: Option<&Position>,
    ) -> Value {
        let mut object = match inquiry {
            Inquiry::Route(Question { source, target, .. }) => {
                json!({ "query": inquiry.kind(), "source": source, "target": target })
            }
            Inquiry::Spread(question) => {
                json!({ "query": inquiry.kind(), "seeds": question.seeds })
            }
        };
        let time = |time: &Option<i64>| time.map(|time| self.value(time)).into();
        let (key, value) = match outcome {
            Err(status) => ("error", status.message().into()),
            Ok(Outcome::Count(count)) => ("count", (*count).into()),
            Ok(Outcome::Answer(Answer::Reachable(reachable))) => ("reachable", (*reachable).into()),
            Ok(Outcome::Answer(Answer::Arrival(arrival, _))) => ("arrival", time(arrival)),
            Ok(Outcome::Answer(Answer::Departure(departure, _))) => ("departure", time(departure)),
        };
        object[key] = value;
        if let (Inquiry::Route(question), Ok(outcome)) = (inquiry, outcome)
            && wants_journey(question)
        {
            object["journey"] = outcome.journey().iter().map(|hop| self.hop(hop)).collect();
        }
        if let Some(position) = position {
            object["position"] = json!(position);
        }
        object
    }

    fn hop(self, hop: &NamedHop) -> Value {
        json!({
            "source": hop.source.as_str(),
            "target": hop.target.as_str(),
            "departure": self.value(hop.departure),
            "arrival": self.value(hop.arrival),
        })
    }

    fn value(self, time: i64) -> Value {
        self.dates.map_or(time.into(), |unit| unit.date(time).into())
    }
}

impl Outcome {
    pub fn journey(&self) -> &[NamedHop] {
        match self {
            Self::Answer(Answer::Arrival(_, journey) | Answer::Departure(_, journey)) => journey,
            _ => &[],
        }
    }
}

pub(super) fn wants_journey(question: &Question) -> bool {
    matches!(
        question.kind,
        QuestionKind::EarliestArrival { with_journey: true }
            | QuestionKind::LatestDeparture { with_journey: true }
    )
}
