//! Who answers: a daemon, or a state that was loaded from a file.

use std::io;
use std::pin::pin;
use std::sync::Arc;

use clap::ValueEnum;
use futures_util::{StreamExt, TryStreamExt};
use tonic::{Code, Status};
use tracing::warn;

use super::Query;
use crate::cli::Usage;
use crate::cli::options::Connection;
use crate::daemon::{Horizon, Losses};
use crate::event::TimeUnit;
use crate::service::{Client, Reply, status_of};
use crate::state::{
    Answer, AskError, NamedHop, NamedRules, Position, Question, QuestionKind, SpreadQuestion,
    State, Window,
};

/// These are about one question, and the others about the daemon or the connection.
const QUESTION_CODES: [Code; 4] =
    [Code::NotFound, Code::InvalidArgument, Code::FailedPrecondition, Code::ResourceExhausted];

pub(super) enum Respondent {
    Daemon(Box<Connection>),
    File(Box<State>),
}

/// What a respondent's times are like.
pub(super) struct Data {
    pub unit: TimeUnit,
    /// The first and the last.
    pub span: Option<[i64; 2]>,
    /// Whether any was written as a date.
    pub has_dates: bool,
}

impl Respondent {
    pub async fn open(query: &Query) -> anyhow::Result<(Self, Data)> {
        if let Some(path) = &query.file {
            let (mut format, graph) = (query.format.format(&query.time)?, &query.server.graph);
            if format.mapping.has_graphs && graph.is_none() {
                Err(Usage(
                    "--columns gives each row a graph, so choose one with --graph".to_owned(),
                ))?;
            }
            format.mapping.has_graphs = graph.is_some();
            let (mut file, mut state) = (query.format.events(path, &format)?, State::default());
            let (unit, mut losses) = (query.time.clock().unit, Losses::default());
            while let Some((_, change)) = file.next()? {
                if change.graph.is_none() || change.graph.as_deref() == graph.as_deref() {
                    change.event().inspect(|event| _ = losses.note(event, None, &state));
                    state.change(&change);
                }
            }
            while State::tidy(&mut &mut state) {}
            file.report();
            losses.warn(&Horizon { unit, ..Horizon::default() });
            state.findings = Arc::new(file.mapper.findings());
            let data = Data { unit, span: state.span(), has_dates: state.findings.has_dates };
            return Ok((Self::File(Box::new(state)), data));
        }
        for flag in query.format.format(&query.time)?.mapping.flags() {
            match flag {
                // These also say how the question's dates are written.
                "zone" | "time-format" => {}
                "where" => Err(Usage(
                    "--where picks rows as they are read, so give it to `serve`, or with --file"
                        .to_owned(),
                ))?,
                _ => warn!(
                    "--{flag} is for reading --file, and changes nothing in a daemon's answers"
                ),
            }
        }
        let mut connection = query.server.connect(query.fresh).await?;
        if query.fresh {
            connection.call(async |client| client.wait_until_ready().await).await?;
        }
        let status = connection.call(async |client| client.nearest_status().await).await?;
        query.server.warn_if_graph_is_ignored(&status);
        if status.history_gap {
            warn!("the daemon's history has a gap, so its answers may miss journeys");
        }
        if status.paused {
            warn!(
                "the daemon is at its size limit and has stopped reading, so its answers may \
                 be out of date"
            );
        }
        let unit = TimeUnit::from_str(&status.time_unit, false).map_err(anyhow::Error::msg)?;
        if let Some(given) = query.time.time_unit.filter(|&given| given != unit) {
            return Err(
                Usage(format!("--time-unit is {given}, but the daemon counts in {unit}")).into()
            );
        }
        let data = Data { unit, span: status.span, has_dates: status.has_dates };
        Ok((Self::Daemon(Box::new(connection)), data))
    }

    pub async fn ask(&mut self, question: Question) -> anyhow::Result<(Answer, Option<Position>)> {
        match self {
            Self::Daemon(connection) => {
                let (answer, position) =
                    connection.call(async |client| client.ask(question).await).await?;
                Ok((answer, Some(position)))
            }
            Self::File(state) => Ok((answer(state, &question)?, None)),
        }
    }

    pub async fn batch(
        &mut self,
        questions: Vec<Question>,
    ) -> anyhow::Result<(Vec<Reply>, Option<Position>)> {
        match self {
            Self::Daemon(connection) => {
                let (replies, position) =
                    connection.call(async |client| client.batch(questions).await).await?;
                Ok((replies, Some(position)))
            }
            Self::File(state) => Ok((
                questions
                    .iter()
                    .map(|question| answer(state, question).map_err(status_of))
                    .collect(),
                None,
            )),
        }
    }

    /// Those of `names` that are no vertex. Any vertex reaches itself, so it asks that.
    pub async fn unknown<'a>(&mut self, names: Vec<&'a String>) -> anyhow::Result<Vec<&'a String>> {
        if names.is_empty() {
            return Ok(names);
        }
        let to_itself = |&name: &&String| Question {
            kind: QuestionKind::Reachable,
            source: name.clone(),
            target: name.clone(),
            window: Window::default(),
            rules: NamedRules::default(),
        };
        let (replies, _) = self.batch(names.iter().map(to_itself).collect()).await?;
        let is_unknown = |reply: Reply| reply.is_err_and(|status| status.code() == Code::NotFound);
        Ok(names
            .into_iter()
            .zip(replies)
            .filter_map(|(name, reply)| is_unknown(reply).then_some(name))
            .collect())
    }

    /// How many vertices a spread has, or why this one question has no answer.
    pub async fn count(
        &mut self,
        question: SpreadQuestion,
    ) -> anyhow::Result<Result<usize, Status>> {
        let connection = match self {
            Self::Daemon(connection) => connection,
            Self::File(state) => {
                let spread = state.spread(&question, || true);
                return Ok(spread.map(|(hops, _)| hops.len()).map_err(status_of));
            }
        };
        let add = async |count, (hops, truncated): (Vec<_>, bool)| match truncated {
            true => Err(Status::resource_exhausted("it reaches more vertices than --max-hops")),
            false => Ok(count + hops.len()),
        };
        let call = async |client: &mut Client| match async {
            client.spread(question).await?.try_fold(0, add).await
        }
        .await
        {
            Err(status) if !QUESTION_CODES.contains(&status.code()) => Err(status),
            count => Ok(count),
        };
        connection.call(call).await
    }

    /// Hands the hops to `each` in portions, and returns whether the limit cut them short.
    pub async fn spread(
        &mut self,
        question: SpreadQuestion,
        mut each: impl FnMut(&[NamedHop]) -> io::Result<()>,
    ) -> anyhow::Result<bool> {
        match self {
            Self::Daemon(connection) => {
                let mut portions =
                    pin!(connection.call(async |client| client.spread(question).await).await?);
                let mut is_truncated = false;
                while let Some(portion) = portions.next().await {
                    let (hops, truncated) = portion.map_err(Connection::explain)?;
                    each(&hops)?;
                    is_truncated |= truncated;
                }
                Ok(is_truncated)
            }
            Self::File(state) => {
                let (hops, truncated) = state.spread(&question, || true)?;
                each(&hops)?;
                Ok(truncated)
            }
        }
    }
}

fn answer(state: &State, question: &Question) -> Result<Answer, AskError> {
    state.answer(question, &mut { usize::MAX }, || true)
}
