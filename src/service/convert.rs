//! Between the wire's types and the state's, both ways.

use tonic::{Code, Status};

use crate::engine::Direction;
use crate::proto::{self, answer, query};
use crate::state::{
    Answer, AskError, NamedHop, NamedRules, Offsets, Position, Question, QuestionKind,
    SpreadQuestion, Window,
};

pub fn status_of(error: AskError) -> Status {
    let code = match error {
        AskError::UnknownVertex(_)
        | AskError::UnknownGraph { .. }
        | AskError::AllRejected { .. } => Code::NotFound,
        AskError::Name(_) | AskError::Senseless(_) => Code::InvalidArgument,
        AskError::WaitOnLinks(_) => Code::FailedPrecondition,
        AskError::TooManyHops => Code::ResourceExhausted,
        AskError::Interrupted(_) => Code::Cancelled,
    };
    Status::new(code, error.to_string())
}

/// The question in a request, and the freshness that goes with it.
pub(super) fn question(request: query::Kind) -> (Question, Option<proto::Freshness>) {
    let (kind, ends, [depart_from, arrive_by], rules, freshness) = match request {
        query::Kind::EarliestArrival(r) => {
            let kind = QuestionKind::EarliestArrival { with_journey: r.with_journey };
            (kind, [r.source, r.target], [r.depart_from, None], r.rules, r.freshness)
        }
        query::Kind::LatestDeparture(r) => {
            let kind = QuestionKind::LatestDeparture { with_journey: r.with_journey };
            (kind, [r.source, r.target], [None, r.arrive_by], r.rules, r.freshness)
        }
        query::Kind::Reachable(r) => {
            let bounds = [r.depart_from, r.arrive_by];
            (QuestionKind::Reachable, [r.source, r.target], bounds, r.rules, r.freshness)
        }
    };
    let ([source, target], window) = (ends, Window { depart_from, arrive_by });
    (Question { kind, source, target, window, rules: named_rules(rules) }, freshness)
}

pub(super) fn named_rules(rules: Option<proto::Rules>) -> NamedRules {
    let Some(proto::Rules { avoid, hop_limit, min_wait, max_wait }) = rules else {
        return NamedRules::default();
    };
    NamedRules { avoid: avoid.into(), hop_limit, min_wait, max_wait }
}

fn wire_rules(rules: &NamedRules) -> Option<proto::Rules> {
    let NamedRules { ref avoid, hop_limit, min_wait, max_wait } = *rules;
    (!rules.is_empty()).then(|| proto::Rules {
        avoid: avoid.to_vec(),
        hop_limit,
        min_wait,
        max_wait,
    })
}

pub(super) fn spread_request(
    question: SpreadQuestion,
    graph: String,
    freshness: Option<proto::Freshness>,
) -> proto::SpreadRequest {
    proto::SpreadRequest {
        rules: wire_rules(&question.rules),
        seeds: question.seeds,
        backward: question.direction == Direction::Backward,
        depart_from: question.window.depart_from,
        arrive_by: question.window.arrive_by,
        limit: question.limit.map_or(0, |limit| limit.get()),
        freshness,
        graph,
    }
}

/// The question in a batch or a watch on this graph.
pub(super) fn inner_question(query: proto::Query, graph: &str) -> Result<Question, Status> {
    let own = match &query.kind {
        Some(query::Kind::EarliestArrival(r)) => &r.graph,
        Some(query::Kind::LatestDeparture(r)) => &r.graph,
        Some(query::Kind::Reachable(r)) => &r.graph,
        None => "",
    };
    if !graph.is_empty() && !own.is_empty() && own != graph {
        return Err(Status::invalid_argument("the graph belongs on the enclosing request"));
    }
    match query.kind.map(question) {
        Some((question, None)) => Ok(question),
        Some(_) => Err(Status::invalid_argument("freshness belongs on the enclosing request")),
        None => Err(Status::invalid_argument("the query has no kind")),
    }
}

pub(super) fn request(
    question: Question,
    graph: String,
    freshness: Option<proto::Freshness>,
) -> query::Kind {
    let Question { kind, source, target, window, rules } = question;
    let (Window { depart_from, arrive_by }, rules) = (window, wire_rules(&rules));
    match kind {
        QuestionKind::EarliestArrival { with_journey } => {
            query::Kind::EarliestArrival(proto::EarliestArrivalRequest {
                source,
                target,
                depart_from,
                with_journey,
                freshness,
                rules,
                graph,
            })
        }
        QuestionKind::LatestDeparture { with_journey } => {
            query::Kind::LatestDeparture(proto::LatestDepartureRequest {
                source,
                target,
                arrive_by,
                with_journey,
                freshness,
                rules,
                graph,
            })
        }
        QuestionKind::Reachable => query::Kind::Reachable(proto::ReachableRequest {
            source,
            target,
            depart_from,
            arrive_by,
            freshness,
            rules,
            graph,
        }),
    }
}

impl From<Question> for proto::Query {
    fn from(question: Question) -> Self {
        Self { kind: Some(request(question, String::new(), None)) }
    }
}

pub(super) fn response(answer: Answer, position: Option<proto::Position>) -> answer::Kind {
    match answer {
        Answer::Arrival(arrival, journey) => {
            answer::Kind::EarliestArrival(proto::EarliestArrivalResponse {
                arrival,
                journey: all(journey),
                position,
            })
        }
        Answer::Departure(departure, journey) => {
            answer::Kind::LatestDeparture(proto::LatestDepartureResponse {
                departure,
                journey: all(journey),
                position,
            })
        }
        Answer::Reachable(reachable) => {
            answer::Kind::Reachable(proto::ReachableResponse { reachable, position })
        }
    }
}

/// The answer in a batch or a watch.
pub(super) fn inner_response(answer: Result<Answer, Status>) -> proto::Answer {
    let error = |status: Status| {
        answer::Kind::Error(proto::QueryError {
            code: status.code().into(),
            message: status.message().to_owned(),
        })
    };
    proto::Answer { kind: Some(answer.map_or_else(error, |answer| response(answer, None))) }
}

pub(super) fn inner_answer(response: proto::Answer) -> Result<Answer, Status> {
    match response.kind {
        Some(answer::Kind::EarliestArrival(r)) => Ok(Answer::Arrival(r.arrival, all(r.journey))),
        Some(answer::Kind::LatestDeparture(r)) => {
            Ok(Answer::Departure(r.departure, all(r.journey)))
        }
        Some(answer::Kind::Reachable(r)) => Ok(Answer::Reachable(r.reachable)),
        Some(answer::Kind::Error(error)) => Err(Status::new(error.code.into(), error.message)),
        None => Err(Status::unimplemented(
            "the daemon gave a kind of answer that this release does not know",
        )),
    }
}

pub(super) fn all<T: Into<U>, U>(items: impl IntoIterator<Item = T>) -> Vec<U> {
    items.into_iter().map(Into::into).collect()
}

impl From<NamedHop> for proto::Hop {
    fn from(NamedHop { source, target, departure, arrival }: NamedHop) -> Self {
        Self { source: source.into(), target: target.into(), departure, arrival }
    }
}

impl From<proto::Hop> for NamedHop {
    fn from(proto::Hop { source, target, departure, arrival }: proto::Hop) -> Self {
        Self { source: source.into(), target: target.into(), departure, arrival }
    }
}

impl From<Position> for proto::Position {
    fn from(position: Position) -> Self {
        Self { offsets: position.offsets.0, horizon: position.horizon }
    }
}

impl From<proto::Position> for Position {
    fn from(position: proto::Position) -> Self {
        Self { offsets: Offsets(position.offsets), horizon: position.horizon }
    }
}
