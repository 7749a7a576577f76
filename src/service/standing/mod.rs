//! Standing questions: asked again at an interval, with answers that are numbers.
//!
//! Each round first waits until the state includes all that the log holds. So an answer's age counts
//! from when it was last known to be true of the log, and grows alike whether the brokers are away,
//! ingest is behind, or the budget is short. A question about another member's graph is asked there.

mod remote;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{MissedTickBehavior, timeout};
use tonic::metadata::MetadataMap;
use tonic::{Code, Status};
use tracing::{info, warn};

use super::Backend;
use super::executor::{Executor, unless_interrupted};
use super::holding::Target;
use super::routes::Route;
use super::turns::Turns;
use crate::event::TimeUnit;
use crate::proto::Freshness;
use crate::state::{
    Answer, AskError, NamedRules, Question, QuestionKind, Reader, SpreadQuestion, Window,
};

/// An answer is stale once it is older than this many intervals and one search.
const MISSED_ROUNDS: u32 = 3;

const TOO_MANY: AskError = AskError::Senseless("it reaches more vertices than --max-hops");

/// A question of any kind.
#[derive(Clone, Debug)]
pub enum Inquiry {
    Route(Question),
    /// How many vertices this reaches.
    Spread(SpreadQuestion),
}

pub struct StandingQuestion {
    pub name: String,
    /// Empty if it names none.
    pub graph: String,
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
    backend: Backend,
    interval: Duration,
    stale_after: Duration,
    entries: Mutex<Vec<Entry>>,
}

/// When the last round on a graph began, and where the graph was. If that is here, the state
/// includes what the log held then. `None` while the graph cannot be asked about.
type Rounds = watch::Receiver<Option<(Instant, Arc<Route>)>>;

struct Asker {
    turns: Turns,
    unit: TimeUnit,
    max_hops: u32,
    /// How long another member may take.
    patience: Duration,
}

struct Entry {
    question: Arc<StandingQuestion>,
    /// The task that begins them ends with the last question about that graph.
    rounds: Rounds,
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

    fn is_overdue(&self) -> bool {
        let Window { depart_from, arrive_by } = self.window();
        depart_from.zip(arrive_by).is_some_and(|(from, by)| by < from)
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
        let turns = Turns::new(Arc::new(Executor::new(backend.clone())));
        let asker = Asker { turns, unit, max_hops: limits.hops, patience: stale_after };
        Self { asker: Arc::new(asker), backend, interval, stale_after, entries: Mutex::default() }
    }

    /// Replaces the questions.
    pub fn set(&self, questions: Vec<StandingQuestion>) {
        let mut entries = self.entries.lock();
        let mut old = std::mem::take(&mut *entries);
        let mut rounds: BTreeMap<_, _> =
            old.iter().map(|entry| (entry.question.graph.clone(), entry.rounds.clone())).collect();
        entries.extend(questions.into_iter().map(|question| {
            match old.iter().position(|entry| entry.question.text == question.text) {
                Some(index) => old.swap_remove(index),
                None => {
                    let rounds = rounds
                        .entry(question.graph.clone())
                        .or_insert_with_key(|graph| self.rounds(graph.clone()));
                    self.entry(Arc::new(question), rounds.clone())
                }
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

    fn rounds(&self, graph: String) -> Rounds {
        let ((begun, rounds), backend) = (watch::channel(None), self.backend.clone());
        let (interval, patience) = (self.interval, self.stale_after);
        tokio::spawn(async move {
            tokio::select! {
                () = begin_rounds(&backend, &graph, interval, patience, &begun) => {}
                () = begun.closed() => {}
            }
        });
        rounds
    }

    fn entry(&self, question: Arc<StandingQuestion>, rounds: Rounds) -> Entry {
        let (answers, last) = watch::channel(Last { value: None, as_of: Instant::now() });
        let (asker, asked, own) = (Arc::clone(&self.asker), Arc::clone(&question), rounds.clone());
        tokio::spawn(async move {
            tokio::select! {
                () = asker.keep(asked, own, &answers) => {}
                () = answers.closed() => {}
            }
        });
        Entry { question, rounds, last }
    }
}

async fn begin_rounds(
    backend: &Backend,
    graph: &str,
    interval: Duration,
    patience: Duration,
    begun: &watch::Sender<Option<(Instant, Arc<Route>)>>,
) {
    backend.routes.until_ready().await;
    let mut ticks = tokio::time::interval(interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while backend.stop.run_until_cancelled(ticks.tick()).await.is_some() {
        let (start, mut route) =
            (Instant::now(), backend.routes.find(graph, &MetadataMap::new()).ok());
        // After lost history, an end that was measured before may never be reached.
        if let Some(Route::Local(target)) = &route
            && !matches!(timeout(patience, target.holding.admit(latest())).await, Ok(Ok(())))
        {
            route = None;
        }
        begun.send_replace(route.map(|route| (start, Arc::new(route))));
    }
}

fn latest() -> Option<Freshness> {
    Some(Freshness { latest: true, ..Freshness::default() })
}

impl Asker {
    /// Asks once in each round, or as often as the budget allows.
    async fn keep(
        &self,
        question: Arc<StandingQuestion>,
        mut rounds: Rounds,
        answers: &watch::Sender<Last>,
    ) {
        while rounds.changed().await.is_ok() {
            let Some((start, route)) = rounds.borrow_and_update().clone() else { continue };
            let result = match &*route {
                Route::Local(target) => {
                    self.ask(target, Arc::clone(&question), start, rounds.clone()).await
                }
                Route::Remote(peer) => {
                    let inquiry = (question.at)(self.unit.before_now(Duration::ZERO));
                    let asked = remote::value(peer, &question.graph, inquiry, self.unit);
                    let Ok(value) = timeout(self.patience, asked).await else { continue };
                    value.map(|value| (value, start))
                }
            };
            let had_failed = answers.borrow().value == Some(None);
            let name = question.name.as_str();
            answers.send_replace(match result {
                Ok((value, as_of)) => {
                    if had_failed {
                        info!(question = name, "a standing question has an answer again");
                    }
                    Last { value: Some(Some(value)), as_of }
                }
                // The graph is moving, and the last answer grows stale meanwhile.
                Err(status) if status.code() == Code::Unavailable => continue,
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
        target: &Target,
        question: Arc<StandingQuestion>,
        start: Instant,
        rounds: Rounds,
    ) -> Result<(f64, Instant), Status> {
        let (unit, max_hops, holding) = (self.unit, self.max_hops, Arc::clone(&target.holding));
        let job = move |reader: &mut Reader<'_>| {
            let as_of = match rounds.borrow().as_ref().map(|(later, route)| (*later, &**route)) {
                Some((later, Route::Local(now))) if Arc::ptr_eq(&now.holding, &holding) => later,
                _ => start,
            };
            let inquiry = (question.at)(unit.before_now(Duration::ZERO));
            let value = unless_interrupted(value(reader, inquiry, unit, max_hops))?;
            Ok(value.map(|value| (value, as_of)))
        };
        self.turns.run(target, job).await?
    }
}

/// An unknown vertex or graph is out of reach, and so is everything once `now` has passed a fixed deadline.
fn value(
    reader: &mut Reader<'_>,
    inquiry: Inquiry,
    unit: TimeUnit,
    max_hops: u32,
) -> Result<f64, AskError> {
    if inquiry.is_overdue() {
        return Ok(0.0);
    }
    match inquiry {
        Inquiry::Route(question) => match reader.answer(&question, &mut 0) {
            Ok(answer) => Ok(number(&answer, unit)),
            Err(
                AskError::UnknownVertex(_)
                | AskError::UnknownGraph { .. }
                | AskError::AllRejected { .. },
            ) => Ok(out_of_reach(question.kind)),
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
                true => Err(TOO_MANY),
            }
        }
    }
}

fn number(answer: &Answer, unit: TimeUnit) -> f64 {
    match *answer {
        Answer::Reachable(reachable) => u8::from(reachable).into(),
        Answer::Arrival(time, _) | Answer::Departure(time, _) => {
            time.map_or(f64::NAN, |time| time as f64 / 1000_f64.powi(unit as i32))
        }
    }
}

fn out_of_reach(kind: QuestionKind) -> f64 {
    if kind == QuestionKind::Reachable { 0.0 } else { f64::NAN }
}
