//! `timereach query batch`: one line of output for each question, whatever is wrong with it.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, bail};
use tracing::warn;

use super::respondent::Respondent;
use super::{Printer, window};
use crate::cli::options::{Connection, FileArgs};
use crate::event::Clock;
use crate::event::file::{Delimiter, Line, Lines, is_comment, split};
use crate::state::{Question, QuestionKind};

/// Few enough that a call stays well under the daemon's limit on search time.
const QUESTIONS_PER_CALL: usize = 256;

pub(super) async fn run(
    path: &Path,
    respondent: &mut Respondent,
    clock: &Clock,
    json: bool,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let (name, mut lines) = (FileArgs::name(path), Lines::new(FileArgs::open(path)?, None, false));
    let (mut asked, mut failed) = (0, 0);
    loop {
        let mut parsed = Vec::new();
        while parsed.len() < QUESTIONS_PER_CALL
            && let Some(Line { number, text, .. }) =
                lines.next().with_context(|| format!("cannot read {name}"))?
        {
            if !text.as_ref().is_ok_and(|text| text.trim().is_empty() || is_comment(text)) {
                parsed.push((
                    number,
                    text.map_err(Into::into).and_then(|text| parse(&text, clock, json)),
                ));
            }
        }
        if parsed.is_empty() {
            break;
        }
        let questions =
            parsed.iter().filter_map(|(_, parsed)| Some(parsed.as_ref().ok()?.0.clone()));
        let (replies, position) = respondent.batch(questions.collect()).await?;
        let mut replies = replies.into_iter();
        for (number, parsed) in parsed {
            let error = match parsed {
                Ok((question, printer)) => {
                    let reply = replies.next().context("the daemon gave too few answers")?;
                    printer.reply(out, &question, &reply, position.as_ref())?;
                    reply.err().map(Connection::explain)
                }
                Err(error) => {
                    Printer { json, dates: None }.error(out, &error.to_string())?;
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
    if failed > 0 {
        bail!("{failed} of {asked} questions have no answer");
    }
    Ok(())
}

fn parse(line: &str, clock: &Clock, json: bool) -> anyhow::Result<(Question, Printer)> {
    let words = split(line, Delimiter::Blanks)?;
    let (kind, source, target, from, by) =
        match words.iter().map(|word| &**word).collect::<Vec<_>>()[..] {
            ["ea", source, target, from] => {
                (QuestionKind::EarliestArrival { with_journey: false }, source, target, from, "-")
            }
            ["ld", source, target, by] => {
                (QuestionKind::LatestDeparture { with_journey: false }, source, target, "-", by)
            }
            ["reach", source, target, from, by] => {
                (QuestionKind::Reachable, source, target, from, by)
            }
            _ => bail!(
                "expected `ea U V T`, `ld U V T` or `reach U V T1 T2`; put a name with spaces in \
                 quotes, and write - for no bound"
            ),
        };
    let [from, by] = [from, by].map(|bound| (bound != "-").then_some(bound));
    let (window, printer) = window(clock, json, from, by)?;
    Ok((Question { kind, source: source.to_owned(), target: target.to_owned(), window }, printer))
}
