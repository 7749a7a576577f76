//! The command line of `timereach query`.

use std::num::NonZeroU32;
use std::path::PathBuf;

use super::rules::RuleArgs;
use crate::cli::options::{FileArgs, ServerArgs, TimeArgs};

/// Ask a daemon, or a file
#[derive(clap::Args)]
#[command(after_help = "\
A time is an integer, a date like 2030-01-07T08:00 (UTC unless it has a zone), or like now, now-2h
and now+15m. Times print as dates when the question gave one, or on a terminal if the data has dates.

Examples:
  timereach query ea Harbour Summit --depart-from 2030-01-07T08:00 --journey
  timereach query reach alice bob --depart-from 100 --arrive-by 900 --watch
  timereach query spread patient-7 --backward --file ward.csv --plot ward.svg
  timereach query spread account-12 --depart-from now-2h --avoid exchange --hop-limit 4 --csv
  timereach query batch questions.txt --fresh --json")]
pub struct Query {
    #[command(subcommand)]
    pub(super) kind: Kind,
    /// Load this file and answer with no daemon: a table, JSON, Parquet, Avro or a GTFS feed, or -
    /// for standard input
    #[arg(long)]
    pub(super) file: Option<PathBuf>,
    /// Print one JSON object on each line
    #[arg(long)]
    pub(super) json: bool,
    /// Print CSV with a header: a row for each hop of a spread or a journey, or for each answer
    #[arg(long)]
    pub(super) csv: bool,
    /// How to print times
    #[arg(long, value_name = "AS")]
    pub(super) times: Option<Times>,
    /// Wait until the daemon has read all that its log holds
    #[arg(long)]
    pub(super) fresh: bool,
    #[command(flatten)]
    pub(super) rules: RuleArgs,
    #[command(flatten)]
    pub(super) server: ServerArgs,
    #[command(flatten)]
    pub(super) format: FileArgs,
    #[command(flatten)]
    pub(super) time: TimeArgs,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Times {
    Dates,
    Numbers,
}

#[derive(clap::Subcommand)]
pub(super) enum Kind {
    /// Earliest arrival: how early can something that leaves SOURCE be at TARGET?
    Ea {
        #[command(flatten)]
        route: Route,
        #[command(flatten)]
        from: DepartFrom,
        #[command(flatten)]
        show: Show,
    },
    /// Latest departure: how late can it leave SOURCE and still be at TARGET in time?
    Ld {
        #[command(flatten)]
        route: Route,
        #[command(flatten)]
        by: ArriveBy,
        #[command(flatten)]
        show: Show,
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
        /// Draw the spread into this file
        #[arg(long, value_name = "FILE.svg", value_parser = svg_path)]
        plot: Option<PathBuf>,
        #[command(flatten)]
        rules: RuleArgs,
    },
    /// Answer a file of questions, one line for each
    Batch {
        /// Lines like `ea U V T`, `ld U V T`, `reach U V T1 T2` and `spread U T1 T2`, or - for
        /// standard input
        queries: PathBuf,
        #[command(flatten)]
        rules: RuleArgs,
    },
}

#[derive(clap::Args)]
pub(super) struct Route {
    #[arg(allow_negative_numbers = true)]
    pub source: String,
    #[arg(allow_negative_numbers = true)]
    pub target: String,
    /// Print the answer now, and again whenever it changes
    #[arg(long)]
    pub watch: bool,
    #[command(flatten)]
    pub rules: RuleArgs,
}

#[derive(clap::Args)]
pub(super) struct Show {
    /// Show the contacts used
    #[arg(long)]
    pub journey: bool,
    /// Draw the journey into this file. Implies --journey
    #[arg(long, value_name = "FILE.svg", value_parser = svg_path, conflicts_with = "watch")]
    pub plot: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(super) struct DepartFrom {
    /// Leave no earlier than this
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    pub depart_from: Option<String>,
}

#[derive(clap::Args)]
pub(super) struct ArriveBy {
    /// Arrive no later than this
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    pub arrive_by: Option<String>,
}

impl Query {
    /// Those before the kind of question, and those after it. As global flags, an `--avoid` after it
    /// would replace one before.
    pub(super) fn rule_args(&self) -> [&RuleArgs; 2] {
        let after = match &self.kind {
            Kind::Ea { route, .. } | Kind::Ld { route, .. } | Kind::Reach { route, .. } => {
                &route.rules
            }
            Kind::Spread { rules, .. } | Kind::Batch { rules, .. } => rules,
        };
        [&self.rules, after]
    }

    /// What cannot go together, where the parser does not see it.
    pub(super) fn conflict(&self) -> Option<&'static str> {
        let (watch, journey) = match &self.kind {
            Kind::Ea { route, show, .. } | Kind::Ld { route, show, .. } => {
                (route.watch, show.journey)
            }
            Kind::Reach { route, .. } => (route.watch, false),
            Kind::Spread { .. } | Kind::Batch { .. } => (false, false),
        };
        let are_both_input = matches!((&self.kind, &self.file), (Kind::Batch { queries, .. }, Some(file)) if queries == "-" && file == "-");
        let conflicts = [
            (
                watch && self.file.is_some(),
                "--watch needs a daemon; run `timereach serve --file F --follow`",
            ),
            (are_both_input, "the events and the questions cannot both be standard input"),
            (self.csv && self.json, "give --csv or --json, not both"),
            (
                self.csv && watch && journey,
                "in CSV, one journey would run into the next; watch with --json",
            ),
        ];
        conflicts.into_iter().find_map(|(is_so, conflict)| is_so.then_some(conflict))
    }
}

/// Insisting on the ending also keeps a slip of the hand from overwriting the data.
fn svg_path(text: &str) -> Result<PathBuf, &'static str> {
    let path = PathBuf::from(text);
    let is_svg = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("svg"));
    if is_svg { Ok(path) } else { Err("the picture is SVG, so its name has to end in .svg") }
}
