//! Standing questions: asked again at an interval, with answers that are numbers.
//!
//! Each round first waits until the state includes all that the log holds. So an answer's age counts
//! from when it was last known to be true of the log, and grows alike whether the brokers are away,
//! ingest is behind, or the budget is short.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, timeout};
use tonic::Status;
use tracing::{info, warn};

use super::Backend;
use super::executor::{Executor, unless_interrupted};
use super::turns::Turns;
use crate::event::TimeUnit;
use crate::proto::Freshness;
use crate::state::{
    Answer, AskError, NamedRules, Question, QuestionKind, Reader, SpreadQuestion, Window,
};

/// An answer is stale once it is older than this many intervals and one search.
const MISSED_ROUNDS: u32 = 3;

/// A question of any kind.
#[derive(Clone, Debug)]
pub enum Inquiry {
    Route(Question),
    /// How many vertices this reaches.
    Spread(SpreadQuestion),
}

pub struct StandingQuestion {
    pub name: String,
    /// As it was written. A question whose text is the same after a reload keeps its answer.
    pub text: String,
    /// The question when the clock shows this time.
    pub at: Box<dyn Fn(i64) -> Inquiry + Send + Sync>,
}

/// What is known about one question now.
pub struct Reading {
    pub name: String,
    pub kind: &'static str,
    /// 1 or 0, a count, or a time in seconds. NaN if there is no such time, or no sound answer.
    pub value: f64,
    pub age: Duration,
    pub is_stale: bool,
    pub has_failed: bool,
}

pub struct Standing {
    asker: Arc<Asker>,
    /// When the last round began whose log the state includes.
    rounds: watch::Receiver<Option<Instant>>,
    stale_after: Duration,
    entries: Mutex<Vec<Entry>>,
}

struct Asker {
    turns: Turns,
    unit: TimeUnit,
    max_hops: u32,
}

struct Entry {
    question: Arc<StandingQuestion>,
    /// The task that asks it ends when this is dropped.
    last: watch::Receiver<Last>,
}

#[derive(Clone, Copy)]
struct Last {
    /// `None` until it has been asked, and `Some(None)` if that failed.
    value: Option<Option<f64>>,
    as_of: Instant,
}

impl Inquiry {
    /// As the command line calls it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Route(Question { kind: QuestionKind::EarliestArrival { .. }, .. }) => "ea",
            Self::Route(Question { kind: QuestionKind::LatestDeparture { .. }, .. }) => "ld",
            Self::Route(Question { kind: QuestionKind::Reachable, .. }) => "reach",
            Self::Spread(_) => "spread",
        }
    }

    pub fn window(&self) -> Window {
        let (Self::Route(Question { window, .. }) | Self::Spread(SpreadQuestion { window, .. })) =
            self;
        *window
    }

    pub fn rules(&self) -> &NamedRules {
        let (Self::Route(Question { rules, .. }) | Self::Spread(SpreadQuestion { rules, .. })) =
            self;
        rules
    }

    pub fn window_mut(&mut self) -> &mut Window {
        let (Self::Route(Question { window, .. }) | Self::Spread(SpreadQuestion { window, .. })) =
            self;
        window
    }
}

impl Standing {
    pub fn start(backend: Backend, interval: Duration) -> Self {
        let (unit, limits) = (backend.time_unit, backend.limits);
        let stale_after = interval.saturating_mul(MISSED_ROUNDS).saturating_add(limits.search_time);
        // An executor of their own, so that clients cannot use up the searches that they may start.
        let (executor, (begun, rounds)) = (Arc::new(Executor::new(backend)), watch::channel(None));
        let asker = Asker { turns: Turns::new(Arc::clone(&executor)), unit, max_hops: limits.hops };
        tokio::spawn(begin_rounds(executor, interval, stale_after, begun));
        Self { asker: Arc::new(asker), rounds, stale_after, entries: Mutex::default() }
    }

    /// Replaces the questions.
    pub fn set(&self, questions: Vec<StandingQuestion>) {
        let mut entries = self.entries.lock();
        let mut old = std::mem::take(&mut *entries);
        entries.extend(questions.into_iter().map(|question| {
            match old.iter().position(|entry| entry.question.text == question.text) {
                Some(index) => old.swap_remove(index),
                None => self.entry(Arc::new(question)),
            }
        }));
    }

    pub fn readings(&self) -> Vec<Reading> {
        let read = |Entry { question, last, .. }: &Entry| {
            let Last { value, as_of } = *last.borrow();
            let age = as_of.elapsed();
            let is_stale = value.is_none() || age > self.stale_after;
            Reading {
                name: question.name.clone(),
                kind: (question.at)(0).kind(),
                value: value.flatten().filter(|_| !is_stale).unwrap_or(f64::NAN),
                age,
                is_stale,
                has_failed: value == Some(None),
            }
        };
        self.entries.lock().iter().map(read).collect()
    }

    fn entry(&self, question: Arc<StandingQuestion>) -> Entry {
        let (answers, last) = watch::channel(Last { value: None, as_of: Instant::now() });
        let (asker, asked, rounds) =
            (Arc::clone(&self.asker), Arc::clone(&question), self.rounds.clone());
        tokio::spawn(async move {
            tokio::select! {
                () = asker.keep(asked, rounds, &answers) => {}
                () = answers.closed() => {}
            }
        });
        Entry { question, last }
    }
}

async fn begin_rounds(
    executor: Arc<Executor>,
    interval: Duration,
    patience: Duration,
    begun: watch::Sender<Option<Instant>>,
) {
    _ = executor.backend.shared.progress().wait_for(|progress| progress.ready).await;
    let mut ticks = tokio::time::interval(interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while executor.backend.stop.run_until_cancelled(ticks.tick()).await.is_some() {
        let (start, latest) = (Instant::now(), Freshness { latest: true, ..Freshness::default() });
        // After lost history, an end that was measured before may never be reached.
        if let Ok(Ok(())) = timeout(patience, executor.admit(Some(latest))).await {
            begun.send_replace(Some(start));
        }
    }
}

impl Asker {
    /// Asks once in each round, or as often as the budget allows.
    async fn keep(
        &self,
        question: Arc<StandingQuestion>,
        mut rounds: watch::Receiver<Option<Instant>>,
        answers: &watch::Sender<Last>,
    ) {
        while rounds.changed().await.is_ok() {
            let result = self.ask(Arc::clone(&question), rounds.clone()).await;
            let had_failed = answers.borrow().value == Some(None);
            let name = question.name.as_str();
            answers.send_replace(match result {
                Ok((value, as_of)) => {
                    if had_failed {
                        info!(question = name, "a standing question has an answer again");
                    }
                    Last { value: Some(Some(value)), as_of }
                }
                Err(status) => {
                    if !had_failed {
                        warn!(question = name, "a standing question failed: {}", status.message());
                    }
                    Last { value: Some(None), as_of: Instant::now() }
                }
            });
        }
    }

    /// With the round that the answer belongs to, which is the last one before its turn came.
    async fn ask(
        &self,
        question: Arc<StandingQuestion>,
        rounds: watch::Receiver<Option<Instant>>,
    ) -> Result<(f64, Instant), Status> {
        let (unit, max_hops) = (self.unit, self.max_hops);
        let job = move |reader: &mut Reader<'_>| {
            let as_of = rounds.borrow().expect("a round has begun");
            let inquiry = (question.at)(unit.before_now(Duration::ZERO));
            let value = unless_interrupted(value(reader, inquiry, unit, max_hops))?;
            Ok(value.map(|value| (value, as_of)))
        };
        self.turns.run(job).await?
    }
}

/// An unknown vertex is out of reach, and so is everything once `now` has passed a fixed deadline.
fn value(
    reader: &mut Reader<'_>,
    inquiry: Inquiry,
    unit: TimeUnit,
    max_hops: u32,
) -> Result<f64, AskError> {
    let Window { depart_from, arrive_by } = inquiry.window();
    if depart_from.zip(arrive_by).is_some_and(|(from, by)| by < from) {
        return Ok(0.0);
    }
    match inquiry {
        Inquiry::Route(question) => match reader.answer(&question, &mut 0) {
            Ok(Answer::Reachable(reachable)) => Ok(u8::from(reachable).into()),
            Ok(Answer::Arrival(time, _) | Answer::Departure(time, _)) => {
                Ok(time.map_or(f64::NAN, |time| time as f64 / 1000_f64.powi(unit as i32)))
            }
            Err(AskError::UnknownVertex(_) | AskError::AllRejected { .. })
                if question.kind == QuestionKind::Reachable =>
            {
                Ok(0.0)
            }
            Err(AskError::UnknownVertex(_) | AskError::AllRejected { .. }) => Ok(f64::NAN),
            Err(error) => Err(error),
        },
        Inquiry::Spread(mut question) => {
            question.seeds.retain(|seed| reader.state().knows(seed));
            question.limit = max_hops.try_into().ok();
            if question.seeds.is_empty() {
                return Ok(0.0);
            }
            let (mut count, mut is_truncated) = (0, false);
            reader.spread(&question, |part| {
                (count, is_truncated) = (count + part.hops.len(), part.is_truncated)
            })?;
            match is_truncated {
                false => Ok(count as f64),
                true => Err(AskError::Senseless("it reaches more vertices than --max-hops")),
            }
        }
    }
}
