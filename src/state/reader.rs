//! Answers questions without keeping the writer waiting.
//!
//! A search runs on the state itself for as long as nobody minds. Once the writer has waited, a
//! snapshot is taken, and the answer is for that. Mostly the present state can still give it. If not,
//! the snapshot is scanned, a slice at a time, which may be much slower.

use std::sync::Arc;
use std::time::Duration;

use super::answer::{Found, Plan};
use super::names::Roll;
use super::shared::Reading;
use super::unit::Place;
use super::{Answer, AskError, NamedHop, Position, Question, Shared, SpreadQuestion, State, Unit};
use crate::engine::{Interrupted, LongSearch, Snapshot};

/// How long a search may keep the state from a waiting writer before it turns to a snapshot.
const PATIENCE: Duration = Duration::from_millis(if cfg!(test) { 0 } else { 15 });
/// The same for a batch on a forest. A snapshot has no index, so there one question would take as long
/// as a thousand do here. The largest batch without rules is over well within this.
const FOREST_PATIENCE: Duration = PATIENCE.saturating_mul(60);
/// How long it may at a time after that. A spread that takes longer is also passed on in parts.
const SLICE: Duration = Duration::from_millis(if cfg!(test) { 0 } else { 2 });

/// The right to read one graph.
pub struct Reader<'a> {
    graph: &'a str,
    hold: Hold<'a>,
}

enum Hold<'a> {
    Brief(&'a Unit, Option<Place>, &'a mut dyn FnMut() -> bool),
    Long(Reading<'a>),
}

/// The next hops of a spread.
pub struct SpreadPart {
    /// They are named as they are taken, which needs no lock.
    pub hops: Box<dyn ExactSizeIterator<Item = NamedHop> + Send>,
    pub position: Position,
    /// Only the last can be.
    pub is_truncated: bool,
}

/// The state as it was.
struct Frozen {
    snapshot: Snapshot,
    names: Roll,
}

impl Frozen {
    fn of(state: &State) -> Self {
        Self { snapshot: state.graph.snapshot(), names: state.names.by_index.clone() }
    }
}

impl<'a> Reader<'a> {
    /// It reads for as long as `proceed` says so, and then the search fails.
    pub fn brief(unit: &'a Unit, graph: &'a str, proceed: &'a mut dyn FnMut() -> bool) -> Self {
        Self { graph, hold: Hold::Brief(unit, unit.find(graph), proceed) }
    }

    /// For a thread that may block.
    pub fn long(shared: &'a Shared, graph: &'a str, proceed: &'a mut dyn FnMut() -> bool) -> Self {
        Self { graph, hold: Hold::Long(shared.read_at_length(graph, proceed)) }
    }

    /// Once a question has been asked, this may be later than its answer is.
    pub fn unit(&self) -> &Unit {
        match &self.hold {
            Hold::Brief(unit, ..) => unit,
            Hold::Long(reading) => reading.unit(),
        }
    }

    /// An empty one, if there is no such graph.
    pub fn state(&self) -> &State {
        self.unit().state(self.place().unwrap_or_default())
    }

    pub fn position(&self) -> Position {
        self.unit().position(self.place().unwrap_or_default())
    }

    /// A named graph exists for as long as it has a vertex.
    pub fn check_graph(&self) -> Result<(), AskError> {
        if self.graph.is_empty() || self.state().size().vertices > 0 {
            return Ok(());
        }
        let (name, has_gap) = (self.graph.to_owned(), self.unit().history_gap);
        Err(match self.state().findings.trouble.clone() {
            Some(why) => AskError::AllRejected { what: "there is no graph", name, why },
            None => AskError::UnknownGraph { name, has_gap },
        })
    }

    fn place(&self) -> Option<Place> {
        match &self.hold {
            Hold::Brief(_, place, _) => *place,
            Hold::Long(reading) => reading.place(),
        }
    }

    /// A journey takes its hops out of `hops_left`.
    pub fn answer(
        &mut self,
        question: &Question,
        hops_left: &mut usize,
    ) -> Result<Answer, AskError> {
        self.check_graph()?;
        match &mut self.hold {
            Hold::Brief(unit, place, proceed) => {
                unit.state(place.unwrap_or_default()).answer(question, hops_left, proceed)
            }
            Hold::Long(reading) => {
                let plan = reading.state().plan(question)?;
                answer_at_length(reading, &plan, &mut None, PATIENCE, hops_left)
            }
        }
    }

    /// All from one state.
    pub fn answer_all<'q>(
        &mut self,
        questions: impl Iterator<Item = &'q Question>,
        mut hops_left: usize,
    ) -> Result<Vec<Result<Answer, AskError>>, Interrupted> {
        let unless_interrupted = |answer| match answer {
            Err(AskError::Interrupted(interrupted)) => Err(interrupted),
            answer => Ok(answer),
        };
        let reading = match &mut self.hold {
            Hold::Long(reading) => reading,
            Hold::Brief(unit, place, proceed) => {
                let state = unit.state(place.unwrap_or_default());
                let answer = |question| match proceed() {
                    true => {
                        unless_interrupted(state.answer(question, &mut hops_left, &mut *proceed))
                    }
                    false => Err(Interrupted),
                };
                return questions.map(answer).collect();
            }
        };
        let patience =
            if reading.state().graph.is_mostly_forest() { FOREST_PATIENCE } else { PATIENCE };
        let (plans, mut frozen): (Vec<_>, _) =
            (questions.map(|q| reading.state().plan(q)).collect(), None);
        let answer = |plan: Result<Plan, _>| {
            let answer = plan.and_then(|plan| {
                answer_at_length(reading, &plan, &mut frozen, patience, &mut hops_left)
            });
            unless_interrupted(answer)
        };
        plans.into_iter().map(answer).collect()
    }

    /// Passes on one part at least, unless it fails. A brief reader passes on all or nothing.
    pub fn spread(
        &mut self,
        question: &SpreadQuestion,
        mut each: impl FnMut(SpreadPart),
    ) -> Result<(), AskError> {
        self.check_graph()?;
        let position = self.position();
        let whole = match &mut self.hold {
            Hold::Brief(unit, place, proceed) => {
                unit.state(place.unwrap_or_default()).spread(question, proceed)
            }
            Hold::Long(reading) => {
                reading.read_for(SLICE, |state, proceed| state.spread(question, proceed))
            }
        };
        let (Err(AskError::Interrupted(_)), Hold::Long(reading)) = (&whole, &mut self.hold) else {
            let (hops, is_truncated) = whole?;
            each(SpreadPart { hops: Box::new(hops.into_iter()), position, is_truncated });
            return Ok(());
        };
        let (plan, Frozen { snapshot, names }) =
            (reading.state().plan_spread(question)?, Frozen::of(reading.state()));
        let (mut search, names, mut passed) =
            (LongSearch::new(&snapshot, &plan.course()), Arc::new(names), 0);
        loop {
            reading.pause()?;
            let is_last =
                reading.read_for(SLICE, |state, proceed| search.advance(&state.graph, proceed));
            let hops: Vec<_> = search.hops(passed).collect();
            if passed == 0 {
                snapshot
                    .view(&reading.state().graph, |view| plan.check_first(hops.first(), view))?;
            }
            passed += hops.len();
            if is_last || !hops.is_empty() {
                let names = Arc::clone(&names);
                let hops = Box::new(hops.into_iter().map(move |hop| names.name(hop)));
                each(SpreadPart {
                    hops,
                    position: position.clone(),
                    is_truncated: search.is_truncated(),
                });
            }
            if is_last {
                return Ok(());
            }
        }
    }
}

/// The plan is for the state that is `frozen`, or if none is yet, for the present one.
fn answer_at_length(
    reading: &mut Reading<'_>,
    plan: &Plan,
    frozen: &mut Option<Frozen>,
    patience: Duration,
    hops_left: &mut usize,
) -> Result<Answer, AskError> {
    if frozen.is_none()
        && let Ok(found) = reading.read(patience, |state, proceed| match proceed() {
            true => plan.search(&state.graph, proceed),
            false => Err(Interrupted),
        })
    {
        let State { graph, names, .. } = reading.state();
        return plan.conclude(found, graph.view(), &names.by_index, hops_left);
    }
    let Frozen { snapshot, names } = frozen.get_or_insert_with(|| Frozen::of(reading.state()));
    reading.pause()?;
    let found = reading.read(patience, |state, proceed| match plan.ends[0] == plan.ends[1] {
        true => Some(plan.staying()),
        false => plan.search_as_of(snapshot, &state.graph, proceed),
    });
    let found = match found {
        Some(found) => found,
        None => {
            let mut search = LongSearch::new(snapshot, &plan.course());
            while {
                reading.pause()?;
                !reading.read_for(SLICE, |state, proceed| search.advance(&state.graph, proceed))
            } {}
            search.journey().map_or(Found::Nothing, Found::Journey)
        }
    };
    snapshot.view(&reading.state().graph, |view| plan.conclude(found, view, names, hops_left))
}
