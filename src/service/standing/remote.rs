//! A standing question about a graph that another member owns.

use futures_util::TryStreamExt;
use tonic::{Code, Request, Status};

use super::{Inquiry, TOO_MANY, latest, number, out_of_reach};
use crate::event::TimeUnit;
use crate::proto;
use crate::service::forward::Peer;
use crate::service::{convert, status_of};
use crate::state::{Answer, Question, QuestionKind};

/// What [`value`](super::value) would give on the owner, once that has read all of its log.
pub(super) async fn value(
    peer: &Peer,
    graph: &str,
    inquiry: Inquiry,
    unit: TimeUnit,
) -> Result<f64, Status> {
    match inquiry {
        _ if inquiry.is_overdue() => Ok(0.0),
        Inquiry::Route(question) => {
            let kind = question.kind;
            let answer = answers(peer, graph, vec![question]).await?.pop().flatten();
            Ok(answer.map_or(out_of_reach(kind), |answer| number(&answer, unit)))
        }
        Inquiry::Spread(mut question) => {
            // Any vertex reaches itself.
            let to_itself = |seed: &String| Question {
                kind: QuestionKind::Reachable,
                source: seed.clone(),
                target: seed.clone(),
                window: Default::default(),
                rules: Default::default(),
            };
            let probes = question.seeds.iter().map(to_itself).collect();
            let mut known = answers(peer, graph, probes).await?.into_iter();
            question.seeds.retain(|_| known.next().flatten().is_some());
            if question.seeds.is_empty() {
                return Ok(0.0);
            }
            let request = Request::new(convert::spread_request(question, graph.to_owned(), None));
            let parts = peer.call(request, |mut client, it| async move { client.spread(it).await });
            let add = |count, part: proto::SpreadResponse| async move {
                if part.truncated { Err(status_of(TOO_MANY)) } else { Ok(count + part.hops.len()) }
            };
            Ok(parts.await?.try_fold(0, add).await? as f64)
        }
    }
}

/// `None` for a question with an unknown vertex, and no answers at all for an unknown graph.
async fn answers(
    peer: &Peer,
    graph: &str,
    questions: Vec<Question>,
) -> Result<Vec<Option<Answer>>, Status> {
    let (queries, graph) = (convert::all(questions), graph.to_owned());
    let request = Request::new(proto::BatchRequest { queries, freshness: latest(), graph });
    let response = peer.call(request, |mut client, it| async move { client.batch(it).await }).await;
    let answers = if_found(response)?.unwrap_or_default().answers;
    answers.into_iter().map(|answer| if_found(convert::inner_answer(answer))).collect()
}

fn if_found<T>(result: Result<T, Status>) -> Result<Option<T>, Status> {
    match result {
        Err(status) if status.code() == Code::NotFound => Ok(None),
        result => result.map(Some),
    }
}
