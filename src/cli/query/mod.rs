//! `timereach query`

mod batch;
mod print;
mod respondent;

pub use print::Printer;

use std::io::{self, BufWriter, Write};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::pin::pin;

use futures_util::StreamExt;
use respondent::Respondent;
use tracing::warn;

use super::Usage;
use super::options::{Connection, FileArgs, ServerArgs, TimeArgs};
use crate::engine::Direction;
use crate::event::{Clock, Invalid};
use crate::state::{Question, QuestionKind, SpreadQuestion, Window};

/// Ask a daemon, or a file
#[derive(clap::Args)]
#[command(after_help = "\
A time is an integer, or a date like 2030-01-07T08:00 (UTC unless it has a zone).
Times print as dates when the question gave one.

Examples:
  timereach query ea Harbour Summit --depart-from 2030-01-07T08:00 --journey
  timereach query reach alice bob --depart-from 100 --arrive-by 900 --watch
  timereach query spread patient-7 --backward --file ward.csv
  timereach query batch questions.txt --fresh --json")]
pub struct Query {
    #[command(subcommand)]
    kind: Kind,
    /// Load this file and answer with no daemon: JSON Lines or a table, or - for standard input
    #[arg(long)]
    file: Option<PathBuf>,
    /// Print one JSON object on each line
    #[arg(long)]
    json: bool,
    /// Wait until the daemon has read all that its log holds
    #[arg(long)]
    fresh: bool,
    #[command(flatten)]
    server: ServerArgs,
    #[command(flatten)]
    format: FileArgs,
    #[command(flatten)]
    time: TimeArgs,
}

#[derive(clap::Subcommand)]
enum Kind {
    /// Earliest arrival: how early can something that leaves SOURCE be at TARGET?
    Ea {
        #[command(flatten)]
        route: Route,
        #[command(flatten)]
        from: DepartFrom,
        /// Show the contacts used
        #[arg(long)]
        journey: bool,
    },
    /// Latest departure: how late can it leave SOURCE and still be at TARGET in time?
    Ld {
        #[command(flatten)]
        route: Route,
        #[command(flatten)]
        by: ArriveBy,
        /// Show the contacts used
        #[arg(long)]
        journey: bool,
    },
    /// Is there a journey from SOURCE to TARGET inside the window?
    Reach {
        #[command(flatten)]
        route: Route,
        #[command(flatten)]
        from: DepartFrom,
        #[command(flatten)]
        by: ArriveBy,
    },
    /// Whom could the SEEDS have reached, when, and through whom?
    Spread {
        #[arg(required = true, allow_negative_numbers = true)]
        seeds: Vec<String>,
        /// Ask instead who could have reached them
        #[arg(long)]
        backward: bool,
        #[command(flatten)]
        from: DepartFrom,
        #[command(flatten)]
        by: ArriveBy,
        /// Stop at this many vertices
        #[arg(long, value_name = "N")]
        limit: Option<NonZeroU32>,
    },
    /// Answer a file of questions, one line for each
    Batch {
        /// Lines like `ea U V T`, `ld U V T` and `reach U V T1 T2`, or - for standard input
        queries: PathBuf,
    },
}

#[derive(clap::Args)]
struct Route {
    #[arg(allow_negative_numbers = true)]
    source: String,
    #[arg(allow_negative_numbers = true)]
    target: String,
    /// Print the answer now, and again whenever it changes
    #[arg(long)]
    watch: bool,
}

#[derive(clap::Args)]
struct DepartFrom {
    /// Leave no earlier than this
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    depart_from: Option<String>,
}

#[derive(clap::Args)]
struct ArriveBy {
    /// Arrive no later than this
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    arrive_by: Option<String>,
}

impl Query {
    pub async fn run(self) -> anyhow::Result<()> {
        if let Some(file) = &self.file {
            match &self.kind {
                Kind::Ea { route, .. } | Kind::Ld { route, .. } | Kind::Reach { route, .. }
                    if route.watch =>
                {
                    return Err(Usage(
                        "--watch needs a daemon; run `timereach serve --file F --follow`"
                            .to_owned(),
                    )
                    .into());
                }
                Kind::Batch { queries } if queries == "-" && file == "-" => {
                    return Err(Usage(
                        "the events and the questions cannot both be standard input".to_owned(),
                    )
                    .into());
                }
                _ => {}
            }
        }
        let (mut respondent, unit) = Respondent::open(&self).await?;
        let (clock, mut out) = (self.time.clock_in(unit), BufWriter::new(io::stdout()));
        let bounds = |from: Option<&DepartFrom>, by: Option<&ArriveBy>| {
            let (from, by) = (
                from.and_then(|from| from.depart_from.as_deref()),
                by.and_then(|by| by.arrive_by.as_deref()),
            );
            window(&clock, self.json, from, by).map_err(|invalid| Usage(invalid.to_string()))
        };
        let (route, kind, (window, printer)) = match &self.kind {
            Kind::Ea { route, from, journey } => (
                route,
                QuestionKind::EarliestArrival { with_journey: *journey },
                bounds(Some(from), None)?,
            ),
            Kind::Ld { route, by, journey } => (
                route,
                QuestionKind::LatestDeparture { with_journey: *journey },
                bounds(None, Some(by))?,
            ),
            Kind::Reach { route, from, by } => {
                (route, QuestionKind::Reachable, bounds(Some(from), Some(by))?)
            }
            Kind::Batch { queries } => {
                return batch::run(queries, &mut respondent, &clock, self.json, &mut out).await;
            }
            Kind::Spread { seeds, backward, from, by, limit } => {
                let (window, printer) = bounds(Some(from), Some(by))?;
                let direction = if *backward { Direction::Backward } else { Direction::Forward };
                let question =
                    SpreadQuestion { seeds: seeds.clone(), direction, window, limit: *limit };
                let truncated = respondent
                    .spread(question, |hops| printer.spread(&mut out, direction, hops))
                    .await?;
                out.flush()?;
                if truncated {
                    warn!(
                        "there are more; the list ends at --limit, or at the daemon's --max-hops"
                    );
                }
                return Ok(());
            }
        };
        let question =
            Question { kind, source: route.source.clone(), target: route.target.clone(), window };
        match &mut respondent {
            Respondent::Daemon(connection) if route.watch => {
                watch(connection, &question, printer, &mut out).await
            }
            respondent => {
                let (answer, position) = respondent.ask(question.clone()).await?;
                printer.reply(&mut out, &question, &Ok(answer), position.as_ref())?;
                Ok(out.flush()?)
            }
        }
    }
}

async fn watch(
    connection: &mut Connection,
    question: &Question,
    printer: Printer,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let mut replies =
        pin!(connection.call(async |client| client.watch(question.clone()).await).await?);
    while let Some(reply) = replies.next().await {
        let (reply, position) = reply.map_err(Connection::explain)?;
        if let Err(status) = &reply {
            warn!("{}; still watching", Connection::explain(status.clone()));
        }
        printer.reply(out, question, &reply, Some(&position))?;
        out.flush()?;
    }
    Ok(())
}

/// Reads a question's bounds, and chooses to print times as they were given.
fn window(
    clock: &Clock,
    json: bool,
    from: Option<&str>,
    by: Option<&str>,
) -> Result<(Window, Printer), Invalid> {
    let moment = |text: Option<&str>| text.map(|text| clock.time(text)).transpose();
    let (from, by) = (moment(from)?, moment(by)?);
    let dates = from.into_iter().chain(by).any(|moment| moment.is_date).then_some(clock.unit);
    Ok((
        Window { depart_from: from.map(|from| from.time), arrive_by: by.map(|by| by.time) },
        Printer { json, dates },
    ))
}
