//! `timereach query batch`: one line of output for each question, whatever is wrong with it.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, bail};
use tracing::warn;

use super::Session;
use super::line::{Written, lines};
use super::print::Outcome;
use crate::cli::options::{Connection, FileArgs};
use crate::service::Inquiry;

/// Few enough that a call stays well under the daemon's limit on search time.
const QUESTIONS_PER_CALL: usize = 256;

pub(super) async fn run(
    path: &Path,
    session: &mut Session,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let (name, mut lines) = (FileArgs::name(path), lines(FileArgs::open(path)?).fuse());
    let (mut asked, mut failed) = (0, 0);
    session.printer.begin_answers(out)?;
    loop {
        let mut portion = Vec::new();
        for line in lines.by_ref().take(QUESTIONS_PER_CALL) {
            let (number, words) = line.with_context(|| format!("cannot read {name}"))?;
            let written = words.and_then(|words| Written::parse(&words, &session.clock));
            written.iter().for_each(|it| session.warn_of(it.bounds));
            portion
                .push((number, written.map(|it| (it.at(session.now), session.printer(it.bounds)))));
        }
        if portion.is_empty() {
            break;
        }
        let routes = portion.iter().filter_map(|(_, parsed)| match parsed {
            Ok((Inquiry::Route(question), _)) => Some(question.clone()),
            _ => None,
        });
        let (replies, position) = session.respondent.batch(routes.collect()).await?;
        let mut replies = replies.into_iter();
        for (number, parsed) in portion {
            let error = match parsed {
                Ok((inquiry, printer)) => {
                    let (outcome, position) = match &inquiry {
                        Inquiry::Route(_) => {
                            let reply =
                                replies.next().context("the daemon gave too few answers")?;
                            (reply.map(Outcome::Answer), position.as_ref())
                        }
                        Inquiry::Spread(question) => {
                            let count = session.respondent.count(question.clone()).await?;
                            (count.map(Outcome::Count), None)
                        }
                    };
                    printer.answer(out, &inquiry, &outcome, position)?;
                    outcome.err().map(Connection::explain)
                }
                Err(error) => {
                    session.printer.error(out, &error.to_string())?;
                    Some(error)
                }
            };
            asked += 1;
            if let Some(error) = error {
                failed += 1;
                warn!("{name}, line {number}: {error}");
            }
        }
        out.flush()?;
    }
    out.flush()?;
    if failed > 0 {
        bail!("{failed} of {asked} questions have no answer");
    }
    Ok(())
}
