//! `timereach query`

mod args;
mod batch;
mod bounds;
mod csv;
mod line;
mod plot;
mod print;
mod respondent;
mod rules;
mod standing;

pub use args::Query;
pub use bounds::instant;
pub use print::{Format, Outcome, Printer};
pub use rules::anywhere;
pub use standing::standing_questions;

use std::collections::BTreeSet;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;
use std::pin::pin;
use std::sync::Once;
use std::time::Duration;

use args::{ArriveBy, DepartFrom, Kind, Show, Times};
use bounds::Bounds;
use futures_util::StreamExt;
use plot::{Plot, Shape, legible};
use respondent::{Data, Respondent};
use tracing::{info, warn};

use super::Usage;
use super::options::Connection;
use crate::engine::Direction;
use crate::event::{Clock, Misfit, Quoted};
use crate::service::Inquiry;
use crate::state::{NamedRules, Question, QuestionKind, SpreadQuestion};

/// What all questions of one command have in common.
struct Session {
    respondent: Respondent,
    clock: Clock,
    /// What `now` stands for. It is read once, so that a batch's lines agree.
    now: i64,
    printer: Printer,
    /// How to print them, if not as the question has them.
    times: Option<Times>,
    /// The first and the last time in the graph.
    span: Option<[i64; 2]>,
    rules: NamedRules,
    /// The avoided vertices that have been looked up.
    vetted: BTreeSet<String>,
}

impl Query {
    pub async fn run(self) -> anyhow::Result<()> {
        if let Some(conflict) = self.conflict() {
            return Err(Usage(conflict.to_owned()).into());
        }
        let (mut session, mut out) = (Session::open(&self).await?, BufWriter::new(io::stdout()));
        let with_journey = |show: &Show| show.journey || show.plot.is_some();
        let (route, kind, bounds, plot) = match &self.kind {
            Kind::Ea { route, from, show } => {
                let kind = QuestionKind::EarliestArrival { with_journey: with_journey(show) };
                (route, kind, session.bounds(Some(from), None)?, show.plot.as_deref())
            }
            Kind::Ld { route, by, show } => {
                let kind = QuestionKind::LatestDeparture { with_journey: with_journey(show) };
                (route, kind, session.bounds(None, Some(by))?, show.plot.as_deref())
            }
            Kind::Reach { route, from, by } => {
                (route, QuestionKind::Reachable, session.bounds(Some(from), Some(by))?, None)
            }
            Kind::Batch { queries, .. } => {
                return batch::run(queries, &mut session, &mut out).await;
            }
            Kind::Spread { seeds, backward, from, by, limit, plot, .. } => {
                let bounds = session.bounds(Some(from), Some(by))?;
                let question = SpreadQuestion {
                    rules: session.rules.clone(),
                    seeds: seeds.clone(),
                    direction: if *backward { Direction::Backward } else { Direction::Forward },
                    window: bounds.at(session.now),
                    limit: *limit,
                };
                let printer = session.printer(bounds);
                return session.spread(question, printer, plot.as_deref(), &mut out).await;
            }
        };
        let (source, target) = (route.source.clone(), route.target.clone());
        let question = Question {
            kind,
            source,
            target,
            window: bounds.at(session.now),
            rules: session.rules.clone(),
        };
        let printer = session.printer(bounds);
        match &mut session.respondent {
            Respondent::Daemon(connection) if route.watch => {
                if bounds.moving() > 0 {
                    info!(
                        "`now` stays at the start of this watch; for a window that moves, see \
                         `serve --questions`"
                    );
                }
                watch(connection, question, printer, &mut out).await
            }
            _ => session.ask(question, printer, plot, &mut out).await,
        }
    }
}

impl Session {
    async fn open(query: &Query) -> anyhow::Result<Self> {
        let (respondent, Data { unit, span, has_dates }) = Respondent::open(query).await?;
        let format = match query {
            Query { json: true, .. } => Format::Json,
            Query { csv: true, .. } => Format::Csv,
            _ => Format::Text,
        };
        let is_for_people = format == Format::Text && io::stdout().is_terminal();
        let clock = query.time.clock_in(unit);
        let [before, after] = query.rule_args().map(|args| args.parse(&clock));
        let rules = before?.and(&after?);
        let mut session = Self {
            rules: rules.clone(),
            vetted: BTreeSet::new(),
            times: query.times.or((has_dates && is_for_people).then_some(Times::Dates)),
            span,
            respondent,
            clock,
            now: unit.before_now(Duration::ZERO),
            printer: Printer { format, dates: None },
        };
        session.vet(&rules).await?;
        Ok(session)
    }

    /// Warns once about each avoided vertex that the graph does not have, since it may be a typo.
    async fn vet(&mut self, rules: &NamedRules) -> anyhow::Result<()> {
        let new = rules.avoid.iter().filter(|&name| self.vetted.insert(name.clone()));
        for name in self.respondent.unknown(new.collect()).await? {
            warn!("there is nothing to avoid: the graph has no vertex {}", Quoted(name));
        }
        Ok(())
    }

    fn bounds(&self, from: Option<&DepartFrom>, by: Option<&ArriveBy>) -> Result<Bounds, Usage> {
        let from = from.and_then(|from| from.depart_from.as_deref());
        let by = by.and_then(|by| by.arrive_by.as_deref());
        let bounds = Bounds::parse(&self.clock, from, by);
        bounds.inspect(|&bounds| self.warn_of(bounds)).map_err(|invalid| Usage(invalid.to_string()))
    }

    /// Says, once for a whole batch, what may not mean what its user thinks.
    fn warn_of(&self, bounds: Bounds) {
        static WARNINGS: [Once; 2] = [const { Once::new() }; 2];
        let (unit, window) = (self.clock.unit, bounds.at(self.now));
        if let (true, Some(by)) = (bounds.ends_on_a_day(), window.arrive_by) {
            WARNINGS[0].call_once(|| {
                warn!(
                    "--arrive-by has no time of day, so it means the start of that day, {}; to \
                     include the day, add one like T23:59:59",
                    unit.date(by)
                );
            });
        }
        if let (true, Some(span), Some(date)) =
            (bounds.are_dates(), self.span, window.depart_from.or(window.arrive_by))
            && let Some(misfit) = Misfit::beside(date, span, unit)
        {
            let [first, last] = span.map(|time| unit.date(time));
            let whom = if matches!(self.respondent, Respondent::Daemon(_)) {
                "start the daemon anew with"
            } else {
                "pass"
            };
            WARNINGS[1].call_once(|| {
                warn!(
                    "the question is far from all the data, which lies between {first} and {last}; \
                     its times look like {}, so {whom} {}",
                    misfit.likeness(),
                    misfit.flag()
                );
            });
        }
    }

    fn printer(&self, bounds: Bounds) -> Printer {
        let are_dates = self.times.map_or(bounds.are_dates(), |times| times == Times::Dates);
        Printer { dates: are_dates.then_some(self.clock.unit), ..self.printer }
    }

    async fn ask(
        &mut self,
        question: Question,
        printer: Printer,
        plot: Option<&Path>,
        out: &mut impl Write,
    ) -> anyhow::Result<()> {
        let (answer, position) = self.respondent.ask(question.clone()).await?;
        let outcome = Outcome::Answer(answer);
        if let Some(path) = plot {
            let title =
                format!("From {} to {}", legible(&question.source), legible(&question.target));
            Plot { title, shape: Shape::Journey, hops: outcome.journey(), printer }.save(path)?;
        }
        if printer.format == Format::Csv && print::wants_journey(&question) {
            printer.begin_hops(out)?;
            printer.hops(out, Direction::Forward, outcome.journey())?;
        } else {
            printer.begin_answers(out)?;
            printer.answer(out, &Inquiry::Route(question), &Ok(outcome), position.as_ref())?;
        }
        Ok(out.flush()?)
    }

    async fn spread(
        &mut self,
        question: SpreadQuestion,
        printer: Printer,
        plot: Option<&Path>,
        out: &mut impl Write,
    ) -> anyhow::Result<()> {
        let (direction, seeds) = (question.direction, legible(&question.seeds.join(", ")));
        // With a plot, printing waits: a reader that closes the pipe early would end the command.
        let (mut kept, mut is_first) = (Vec::new(), true);
        let each = |hops: &[_]| {
            if std::mem::take(&mut is_first) && plot.is_none() {
                printer.begin_hops(out)?;
            }
            match plot {
                Some(_) => kept.extend_from_slice(hops),
                None => printer.hops(out, direction, hops)?,
            }
            Ok(())
        };
        let truncated = self.respondent.spread(question, each).await?;
        if let Some(path) = plot {
            let end = if truncated { ", up to the limit" } else { "" };
            let title = match direction {
                Direction::Forward => format!("Reached from {seeds}{end}"),
                Direction::Backward => format!("Could have reached {seeds}{end}"),
            };
            Plot { title, shape: Shape::Spread(direction), hops: &kept, printer }.save(path)?;
            printer.begin_hops(out)?;
            printer.hops(out, direction, &kept)?;
        }
        out.flush()?;
        if truncated {
            warn!("there are more; the list ends at --limit, or at the daemon's --max-hops");
        }
        Ok(())
    }
}

async fn watch(
    connection: &mut Connection,
    question: Question,
    printer: Printer,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let mut replies =
        pin!(connection.call(async |client| client.watch(question.clone()).await).await?);
    let inquiry = Inquiry::Route(question);
    printer.begin_answers(out)?;
    while let Some(reply) = replies.next().await {
        let (reply, position) = reply.map_err(Connection::explain)?;
        if let Err(status) = &reply {
            warn!("{}; still watching", Connection::explain(status.clone()));
        }
        printer.answer(out, &inquiry, &reply.map(Outcome::Answer), Some(&position))?;
        out.flush()?;
    }
    Ok(())
}
