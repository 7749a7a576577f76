//! Answers a question from one state: finds its vertices, searches, and names what was found.

use super::State;
use super::names::Roll;
use super::question::{
    Answer, AskError, NamedHop, NamedRules, Question, QuestionKind, SpreadQuestion,
};
use crate::engine::{
    Course, Direction, Hop, Interrupted, Rules, Snapshot, TemporalGraph, Time, VertexId, View,
    WaitOnLinks,
};
use crate::event::check_name;

const NO_END: AskError = AskError::Senseless(
    "links that never go down allow any departure, however late; give arrive_by",
);

/// A question in the graph's own terms.
pub(super) struct Plan {
    kind: QuestionKind,
    pub ends: [VertexId; 2],
    window: [Time; 2],
    rules: Rules,
    /// It asks backward from no deadline, and a link from its source never closes.
    may_have_no_end: bool,
}

/// What a search for a plan found.
pub(super) enum Found {
    Nothing,
    /// The arrival or the departure. For reachability it means nothing.
    Time(Time),
    Journey(Vec<Hop>),
}

pub(super) struct SpreadPlan {
    direction: Direction,
    seeds: Vec<VertexId>,
    window: [Time; 2],
    limit: usize,
    rules: Rules,
    may_have_no_end: bool,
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
        let plan = self.plan(question)?;
        let found = plan.search(&self.graph, proceed)?;
        plan.conclude(found, self.graph.view(), &self.names.by_index, hops_left)
    }

    /// The hops, and whether the limit cut them short.
    pub fn spread(
        &self,
        question: &SpreadQuestion,
        proceed: impl FnMut() -> bool,
    ) -> Result<(Vec<NamedHop>, bool), AskError> {
        let plan = self.plan_spread(question)?;
        let SpreadPlan { direction, ref seeds, window: [from, by], limit, ref rules, .. } = plan;
        let spread =
            self.graph.search(proceed).under(rules).spread(direction, seeds, from, by, limit)?;
        plan.check_first(spread.hops.first(), self.graph.view())?;
        let named = spread.hops.into_iter().map(|hop| self.names.by_index.name(hop));
        Ok((named.collect(), spread.truncated))
    }

    pub(super) fn plan(&self, question: &Question) -> Result<Plan, AskError> {
        question.check()?;
        let Question { kind, window, .. } = *question;
        let ends @ [u, v] =
            [self.known("source", &question.source)?, self.known("target", &question.target)?];
        let (from, by) = window.bounds()?;
        // Staying where one is takes no contact, so the horizon has no say in it.
        let from = if u == v { from } else { from.max(self.expiry.horizon) };
        let may_have_no_end = matches!(kind, QuestionKind::LatestDeparture { .. })
            && window.arrive_by.is_none()
            && self.graph.view().endless_from(u).next().is_some();
        Ok(Plan {
            kind,
            ends,
            window: [from, by],
            rules: self.rules(&question.rules)?,
            may_have_no_end,
        })
    }

    pub(super) fn plan_spread(&self, question: &SpreadQuestion) -> Result<SpreadPlan, AskError> {
        question.check()?;
        let (SpreadQuestion { direction, window, limit, .. }, (from, by)) =
            (question, question.window.bounds()?);
        Ok(SpreadPlan {
            direction: *direction,
            seeds: question
                .seeds
                .iter()
                .map(|seed| self.known("seed", seed))
                .collect::<Result<_, _>>()?,
            window: [from.max(self.expiry.horizon), by],
            limit: limit.map_or(usize::MAX, |limit| limit.get() as usize),
            rules: self.rules(&question.rules)?,
            may_have_no_end: *direction == Direction::Backward && window.arrive_by.is_none(),
        })
    }

    fn rules(&self, rules: &NamedRules) -> Result<Rules, WaitOnLinks> {
        let NamedRules { ref avoid, hop_limit, min_wait, max_wait } = *rules;
        if max_wait.is_some() && self.graph.has_links_from(self.expiry.horizon) {
            return Err(WaitOnLinks);
        }
        let avoid = avoid.iter().filter_map(|name| self.asked_for(name)).collect();
        Ok(Rules { avoid, hop_limit, min_wait, max_wait })
    }

    fn known(&self, role: &str, name: &str) -> Result<VertexId, AskError> {
        check_name(role, name)?;
        let vertex = self.asked_for(name).filter(|&v| self.outlives_sweep(v));
        vertex.ok_or_else(|| match &self.findings.trouble {
            Some(why) => AskError::AllRejected {
                what: "the graph has no vertex",
                name: name.to_owned(),
                why: why.clone(),
            },
            None => AskError::UnknownVertex(name.to_owned()),
        })
    }

    /// The vertex that a question means by this name.
    fn asked_for(&self, name: &str) -> Option<VertexId> {
        match self.findings.folds_case {
            true => self.names.get(&name.to_lowercase()),
            false => self.names.get(name),
        }
    }
}

impl Plan {
    pub fn search(
        &self,
        graph: &TemporalGraph,
        proceed: impl FnMut() -> bool,
    ) -> Result<Found, Interrupted> {
        let Self { ends: [u, v], window: [from, by], .. } = *self;
        let mut search = graph.search(proceed).under(&self.rules);
        let time = match self.kind {
            QuestionKind::Reachable => search.reachable(u, v, from, by)?.then_some(by),
            _ if u != v && (self.wants_journey() || self.may_have_no_end) => {
                return Ok(search
                    .journey(self.direction(), u, v, self.start())?
                    .map_or(Found::Nothing, Found::Journey));
            }
            QuestionKind::EarliestArrival { .. } => search.earliest_arrival(u, v, from)?,
            QuestionKind::LatestDeparture { .. } => search.latest_departure(u, v, by)?,
        };
        Ok(time.map_or(Found::Nothing, Found::Time))
    }

    /// What a snapshot would give, if the graph as it is now can tell, which is far quicker than a scan.
    /// It can if it has lost nothing that matters, and its best journey is one that the snapshot has.
    /// The two ends must differ.
    pub fn search_as_of(
        &self,
        snapshot: &Snapshot,
        graph: &TemporalGraph,
        proceed: impl FnMut() -> bool,
    ) -> Option<Found> {
        let Self { ends: [u, v], window: [from, by], .. } = *self;
        let mut search = graph.search(proceed).under(&self.rules);
        let is_possible = graph.contains(u)
            && graph.contains(v)
            && (self.kind != QuestionKind::Reachable || search.reachable(u, v, from, by).ok()?);
        let journey = match is_possible {
            true => search.journey(self.direction(), u, v, self.start()).ok()?,
            false => None,
        };
        let is_old = journey.iter().flatten().all(|&hop| snapshot.had(graph, hop));
        let found = journey.map_or(Found::Nothing, Found::Journey);
        (is_old && snapshot.is_within(graph, self.extent(&found))).then_some(found)
    }

    /// What there is to find if the two ends are the same.
    pub fn staying(&self) -> Found {
        Found::Time(self.start())
    }

    /// The same search, for a snapshot. The two ends must differ.
    pub fn course(&self) -> Course<'_> {
        let (direction, [depart_from, arrive_by]) = (self.direction(), self.window);
        let (seeds, goal) = match direction {
            Direction::Forward => (&self.ends[..1], Some(self.ends[1])),
            Direction::Backward => (&self.ends[1..], Some(self.ends[0])),
        };
        Course {
            direction,
            seeds,
            goal,
            limit: usize::MAX,
            depart_from,
            arrive_by,
            rules: &self.rules,
        }
    }

    pub fn conclude(
        &self,
        found: Found,
        view: View<'_>,
        names: &Roll,
        hops_left: &mut usize,
    ) -> Result<Answer, AskError> {
        let time = self.time(&found).map(|time| time.0);
        let mut journey = Vec::new();
        if let (Found::Journey(hops), Some(_)) = (found, time) {
            if self.may_have_no_end && hops.iter().all(|hop| is_endless(hop, view)) {
                return Err(NO_END);
            } else if self.wants_journey() {
                *hops_left = hops_left.checked_sub(hops.len()).ok_or(AskError::TooManyHops)?;
                journey.extend(hops.into_iter().map(|hop| names.name(hop)));
            }
        }
        Ok(match self.kind {
            QuestionKind::EarliestArrival { .. } => Answer::Arrival(time, journey),
            QuestionKind::LatestDeparture { .. } => Answer::Departure(time, journey),
            QuestionKind::Reachable => Answer::Reachable(time.is_some()),
        })
    }

    /// The departures of any journey that would be better than what was found.
    fn extent(&self, found: &Found) -> [Time; 2] {
        let [from, by] = self.window;
        match (self.direction(), self.time(found)) {
            (Direction::Forward, Some(arrival)) => [from, arrival],
            (Direction::Backward, Some(departure)) => [departure, by],
            (_, None) => self.window,
        }
    }

    fn start(&self) -> Time {
        self.window[self.direction()]
    }

    /// A departure before the horizon is no answer.
    fn time(&self, found: &Found) -> Option<Time> {
        let time = match (found, self.direction()) {
            (Found::Nothing, _) => return None,
            (Found::Time(time), _) => *time,
            (Found::Journey(hops), Direction::Forward) => hops.last()?.contact.arrival(),
            (Found::Journey(hops), Direction::Backward) => hops.first()?.contact.departure(),
        };
        (self.window[0] <= time).then_some(time)
    }

    fn direction(&self) -> Direction {
        match self.kind {
            QuestionKind::LatestDeparture { .. } => Direction::Backward,
            _ => Direction::Forward,
        }
    }

    fn wants_journey(&self) -> bool {
        use QuestionKind::{EarliestArrival, LatestDeparture};
        matches!(
            self.kind,
            EarliestArrival { with_journey: true } | LatestDeparture { with_journey: true }
        )
    }
}

impl SpreadPlan {
    pub fn course(&self) -> Course<'_> {
        let Self {
            direction, ref seeds, window: [depart_from, arrive_by], limit, ref rules, ..
        } = *self;
        Course { direction, seeds, goal: None, limit, depart_from, arrive_by, rules }
    }

    /// If any vertex could leave however late, the first one can.
    pub fn check_first(&self, first: Option<&Hop>, view: View<'_>) -> Result<(), AskError> {
        match first.is_some_and(|hop| self.may_have_no_end && is_endless(hop, view)) {
            true => Err(NO_END),
            false => Ok(()),
        }
    }
}

impl Roll {
    pub fn name(&self, Hop { source, target, contact }: Hop) -> NamedHop {
        let [source, target] = [source, target].map(|v| self.of(v).clone());
        NamedHop { source, target, departure: contact.departure().0, arrival: contact.arrival().0 }
    }
}

fn is_endless(hop: &Hop, view: View<'_>) -> bool {
    view.endless_from(hop.source).any(|w| w == hop.target)
}
