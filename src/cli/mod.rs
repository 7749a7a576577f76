//! The command line: one file for each subcommand, and the options that they share.

mod clear_gap;
mod demo;
mod inspect;
mod logging;
mod options;
mod publish;
mod query;
mod serve;
mod status;
mod text;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::source::HistoryLost;

/// Live, exact temporal reachability: can something get from U to V in time?
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Examples:
  timereach demo
  timereach inspect trains.csv
  timereach query ea Harbour Summit --file trains.csv --directed --journey
  timereach publish trains.csv --directed --brokers localhost:9092 --topic contacts
  timereach serve --brokers localhost:9092 --topic contacts --data-dir data

Exit codes:
  0  done, also if the answer is none or false
  1  failed, for the reason printed
  2  the command line is wrong
  3  the daemon cannot be reached, is not ready, or did not answer in time
  4  the log has lost records that the daemon needs"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Inspect(Box<inspect::Inspect>),
    Serve(Box<serve::Serve>),
    Publish(Box<publish::Publish>),
    Query(Box<query::Query>),
    Status(status::Status),
    ClearGap(clear_gap::ClearGap),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(timereach completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// A mistake in the command line that the parser cannot see.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// The daemon cannot be reached, is not ready, or did not answer in time.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Unavailable(String);

/// Runs the `timereach` command with the arguments of this process.
pub fn main() -> ExitCode {
    let cli = Cli::from_arg_matches(&command().get_matches()).unwrap_or_else(|error| error.exit());
    let Err(error) = run(cli.command) else { return ExitCode::SUCCESS };
    // Whoever read the output has seen enough.
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    logging::report(&error);
    let kinds =
        [(error.is::<Usage>(), 2), (error.is::<Unavailable>(), 3), (error.is::<HistoryLost>(), 4)];
    ExitCode::from(kinds.into_iter().find(|kind| kind.0).map_or(1, |kind| kind.1))
}

fn run(subcommand: Command) -> anyhow::Result<()> {
    // Set up by librdkafka, OpenSSL would free itself at exit, under threads that still use it.
    openssl_sys::init();
    match &subcommand {
        Command::Serve(serve) => logging::for_daemon(&serve.logging)?,
        Command::Demo(_) => logging::for_command(tracing::Level::WARN),
        _ => logging::for_command(tracing::Level::INFO),
    }
    match subcommand {
        Command::Demo(demo) => block_on(demo.run()),
        Command::Inspect(inspect) => inspect.run(),
        Command::Serve(serve) => block_on(serve.run()),
        Command::Publish(publish) => publish.run(),
        Command::Query(query) => block_on(query.run()),
        Command::Status(status) => block_on(status.run()),
        Command::ClearGap(clear_gap) => clear_gap.run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command(), "timereach", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
    }
}

fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(command);
    runtime.shutdown_background();
    result
}

fn command() -> clap::Command {
    // A suggested flag can then be added to a command that has it already.
    Cli::command()
        .args_override_self(true)
        .mut_subcommand("serve", |serve| serve.mut_args(from_environment))
        .mut_subcommand("query", |query| query.mut_args(query::anywhere))
}

/// Lets `TIMEREACH_DATA_DIR` stand for `--data-dir`. Help hides the values, which may be secrets.
fn from_environment(arg: Arg) -> Arg {
    let name = format!(
        "TIMEREACH_{}",
        arg.get_long().unwrap_or_default().replace('-', "_").to_uppercase()
    );
    let arg = arg.env(name).hide_env_values(true);
    if matches!(arg.get_action(), ArgAction::SetTrue) {
        arg.value_parser(BoolishValueParser::new())
    } else {
        arg
    }
}

#[test]
fn the_command_line_is_consistent() {
    command().debug_assert();
}

#[test]
fn the_process_ends_cleanly_while_kafka_clients_do_too() {
    const CHILD: &str = "TEST_CHILD";
    if std::env::var_os(CHILD).is_some() {
        run(Command::Completions { shell: clap_complete::Shell::Bash }).unwrap();
        static ALL_MADE: std::sync::Barrier = std::sync::Barrier::new(32);
        let (ended, ends) = std::sync::mpsc::channel();
        for ended in std::iter::repeat_n(ended, 32) {
            std::thread::spawn(move || {
                let kafka = rdkafka::mocking::MockCluster::new(1).unwrap();
                // Choosing a leader takes random numbers, which come from OpenSSL.
                kafka.create_topic("t", 1, 1).unwrap();
                ALL_MADE.wait();
                ended.send(())
            });
        }
        ends.recv().unwrap();
        std::process::exit(42);
    }
    for _ in 0..100 {
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        let output = child.arg("ends_cleanly_while_kafka").env(CHILD, "").output().unwrap();
        assert_eq!(output.status.code(), Some(42), "{}", output.status);
    }
}
