//! Answers as text or as JSON.

use std::io::{self, Write};

use serde_json::{Value, json};

use crate::cli::text::{self, plain};
use crate::engine::Direction;
use crate::event::TimeUnit;
use crate::service::Reply;
use crate::state::{Answer, NamedHop, Position, Question, QuestionKind};

#[derive(Clone, Copy)]
pub struct Printer {
    pub json: bool,
    /// If times are to be printed as dates: what they count.
    pub dates: Option<TimeUnit>,
}

impl Printer {
    pub fn reply(
        self,
        out: &mut impl Write,
        question: &Question,
        reply: &Reply,
        position: Option<&Position>,
    ) -> io::Result<()> {
        if self.json {
            return writeln!(out, "{}", text::json(&self.object(question, reply, position)));
        }
        match reply {
            Err(status) => self.error(out, status.message()),
            Ok(Answer::Reachable(reachable)) => writeln!(out, "{reachable}"),
            Ok(Answer::Arrival(time, journey) | Answer::Departure(time, journey)) => {
                writeln!(out, "{}", time.map_or("none".to_owned(), |time| self.time(time)))?;
                self.itinerary(out, journey)
            }
        }
    }

    /// Stands in for an answer. As text, the reason is left for standard error.
    pub fn error(self, out: &mut impl Write, reason: &str) -> io::Result<()> {
        if self.json {
            writeln!(out, "{}", text::json(&json!({ "error": reason })))
        } else {
            writeln!(out, "error")
        }
    }

    /// One line for each vertex found: when, who, and through whom.
    pub fn spread(
        self,
        out: &mut impl Write,
        direction: Direction,
        hops: &[NamedHop],
    ) -> io::Result<()> {
        hops.iter().try_for_each(|hop| {
            let (source, target) = (plain(&hop.source), plain(&hop.target));
            let (departure, arrival) = (self.time(hop.departure), self.time(hop.arrival));
            match direction {
                _ if self.json => writeln!(out, "{}", text::json(&self.hop(hop))),
                Direction::Forward => {
                    writeln!(out, "{arrival}\t{target}\tfrom {source}, leaving at {departure}")
                }
                Direction::Backward => {
                    writeln!(out, "{departure}\t{source}\tto {target}, arriving at {arrival}")
                }
            }
        })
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

    fn object(self, question: &Question, reply: &Reply, position: Option<&Position>) -> Value {
        let (query, key, with_journey) = match question.kind {
            QuestionKind::EarliestArrival { with_journey } => ("ea", "arrival", with_journey),
            QuestionKind::LatestDeparture { with_journey } => ("ld", "departure", with_journey),
            QuestionKind::Reachable => ("reach", "reachable", false),
        };
        let mut object =
            json!({ "query": query, "source": question.source, "target": question.target });
        match reply {
            Err(status) => object["error"] = status.message().into(),
            Ok(Answer::Reachable(reachable)) => object[key] = (*reachable).into(),
            Ok(Answer::Arrival(time, journey) | Answer::Departure(time, journey)) => {
                object[key] = time.map(|time| self.value(time)).into();
                if with_journey {
                    object["journey"] = journey.iter().map(|hop| self.hop(hop)).collect();
                }
            }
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

    fn time(self, time: i64) -> String {
        self.dates.map_or(time.to_string(), |unit| unit.date(time))
    }
}
