//! `timereach query batch`: one line of output for each question, whatever is wrong with it.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use tracing::warn;

use super::Session;
use super::bounds::Bounds;
use super::line::{Written, lines};
use super::print::Outcome;
use crate::cli::options::{Connection, FileArgs};
use crate::service::Inquiry;
use crate::state::NamedRules;

/// Few enough that a call stays well under the daemon's limit on search time.
const QUESTIONS_PER_CALL: usize = 256;

pub(super) async fn run(
    path: &Path,
    session: &mut Session,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let (name, Session { clock, now, .. }) = (FileArgs::name(path), &*session);
    let (clock, now, rules) = (*clock, *now, session.rules.clone());
    let parse = |words: Vec<_>| {
        let written = Written::parse(&words, &clock, &rules)?;
        ensure!(written.graph.is_none(), "a batch is about one graph; give --graph to the command");
        Ok((written.at(now), written.bounds))
    };
    let mut lines = lines(FileArgs::open(path)?)
        .map(|line| line.map(|(number, words)| (number, words.and_then(parse))))
        .fuse()
        .peekable();
    let (mut asked, mut failed) = (0, 0);
    session.printer.begin_answers(out)?;
    loop {
        let (mut portion, mut avoided) = (Vec::new(), 0);
        let mut fits = |line: &io::Result<(u64, anyhow::Result<(Inquiry, Bounds)>)>| {
            if let Ok((_, Ok((inquiry, _)))) = line {
                avoided += inquiry.rules().avoid.len();
            }
            avoided <= NamedRules::MAX_AVOIDED
        };
        while portion.len() < QUESTIONS_PER_CALL
            && let Some(line) = lines.next_if(&mut fits)
        {
            portion.push(line.with_context(|| format!("cannot read {name}"))?);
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
                Ok((inquiry, bounds)) => {
                    session.warn_of(bounds);
                    session.vet(inquiry.rules()).await?;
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
                    session.printer(bounds).answer(out, &inquiry, &outcome, position)?;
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
