//! Logs go to standard error, so that standard output holds answers only.

use std::fmt;
use std::io::{self, IsTerminal};

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use super::Usage;

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub struct LogArgs {
    /// One event a line, for people or for machines
    #[arg(long, value_enum, default_value_t = Format::Text)]
    log_format: Format,
    /// A level such as debug, or a filter such as info,timereach::source=debug
    #[arg(long, value_name = "FILTER", default_value = "info")]
    log_level: String,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

pub fn for_daemon(args: &LogArgs) -> Result<(), Usage> {
    // Whatever the filter says, the reason for an exit is shown. The HTTP client's trace is not,
    // since it has all that is sent and received, with passwords and tokens.
    let fixed = concat!(module_path!(), "=error,ureq=warn,ureq_proto=warn");
    let filter = EnvFilter::try_new(format!("{},{fixed}", args.log_level));
    let filter = filter.map_err(|error| Usage(format!("--log-level: {error}")))?;
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .log_internal_errors(false);
    match args.log_format {
        Format::Text => logs.with_ansi(io::stderr().is_terminal()).with_target(false).init(),
        Format::Json => logs.json().flatten_event(true).init(),
    }
    Ok(())
}

pub fn for_command(level: Level) {
    let logs = tracing_subscriber::fmt::layer()
        .with_ansi(false)
        .log_internal_errors(false)
        .event_format(Terse);
    let filter = Targets::new().with_target("timereach", level);
    tracing_subscriber::registry().with(logs.with_writer(io::stderr)).with(filter).init();
}

/// Says why the command failed.
pub fn report(error: &anyhow::Error) {
    if !tracing::dispatcher::has_been_set() {
        for_command(Level::ERROR);
    }
    tracing::error!("{error:#}");
}

/// `warning: message`, as a command would say it.
struct Terse;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Terse
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        match *event.metadata().level() {
            Level::ERROR => writer.write_str("error: ")?,
            Level::WARN => writer.write_str("warning: ")?,
            _ => {}
        }
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
