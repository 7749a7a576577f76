//! A question as a line of text, in a batch or among the standing questions.

use std::borrow::Cow;
use std::io::{self, Read};

use anyhow::{anyhow, bail, ensure};
use clap::Parser;

use super::bounds::Bounds;
use super::rules::RuleArgs;
use crate::cli::{options, text};
use crate::engine::Direction;
use crate::event::Clock;
use crate::event::file::{Delimiter, Line, Lines, is_comment, split};
use crate::service::Inquiry;
use crate::state::{NamedRules, Question, QuestionKind, SpreadQuestion, Window};

/// A question whose bounds may still depend on the clock.
pub(super) struct Written {
    inquiry: Inquiry,
    pub bounds: Bounds,
    pub graph: Option<String>,
}

/// What may follow a question's times.
#[derive(Default, Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Flags {
    #[arg(long)]
    backward: bool,
    #[arg(long, value_parser = options::graph)]
    graph: Option<String>,
    #[command(flatten)]
    rules: RuleArgs,
}

/// The words of each line that is neither empty nor a comment, with its number.
pub(super) fn lines(
    input: Box<dyn Read + Send>,
) -> impl Iterator<Item = io::Result<(u64, anyhow::Result<Vec<String>>)>> {
    let mut lines = Lines::new(input, None, false);
    let words = |text: &str| {
        anyhow::Ok(split(text, Delimiter::Blanks)?.into_iter().map(Cow::into_owned).collect())
    };
    std::iter::from_fn(move || {
        while let Some(Line { number, text, .. }) = match lines.next() {
            Ok(line) => line,
            Err(error) => return Some(Err(error)),
        } {
            if !text.as_ref().is_ok_and(|text| text.trim().is_empty() || is_comment(text)) {
                return Some(Ok((number, text.map_err(Into::into).and_then(|text| words(&text)))));
            }
        }
        None
    })
}

impl Written {
    /// The `common` rules hold along with the line's own.
    pub fn parse(words: &[String], clock: &Clock, common: &NamedRules) -> anyhow::Result<Self> {
        // No question is shorter than four words, so a name among those may look like a flag.
        let flags = (4..words.len()).find(|&index| words[index].starts_with("--"));
        let (words, flags) = words.split_at(flags.unwrap_or(words.len()));
        let Flags { backward, graph, rules } = Flags::read(flags)?;
        let (window, rules) = (Window::default(), common.and(&rules.parse(clock)?));
        rules.check()?;
        let route = |kind, source: &str, target: &str| {
            ensure!(!backward, "only a spread can be --backward");
            Ok(Inquiry::Route(Question {
                rules: rules.clone(),
                kind,
                source: source.into(),
                target: target.into(),
                window,
            }))
        };
        let (inquiry, from, by) = match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["ea", u, v, from] => {
                (route(QuestionKind::EarliestArrival { with_journey: false }, u, v)?, from, "-")
            }
            ["ld", u, v, by] => {
                (route(QuestionKind::LatestDeparture { with_journey: false }, u, v)?, "-", by)
            }
            ["reach", u, v, from, by] => (route(QuestionKind::Reachable, u, v)?, from, by),
            ["spread", _, .., from, by] => {
                let seeds = words[1..words.len() - 2].to_vec();
                let direction = if backward { Direction::Backward } else { Direction::Forward };
                (
                    Inquiry::Spread(SpreadQuestion {
                        seeds,
                        direction,
                        window,
                        limit: None,
                        rules,
                    }),
                    from,
                    by,
                )
            }
            _ => bail!(
                "expected `ea U V T`, `ld U V T`, `reach U V T1 T2` or `spread U... T1 T2`, and \
                 then any flags; put a name with spaces in quotes, and write - for no bound"
            ),
        };
        let [from, by] = [from, by].map(|bound| (bound != "-").then_some(bound));
        Ok(Self { inquiry, graph, bounds: Bounds::parse(clock, from, by)? })
    }

    /// The question when the clock shows `now`.
    pub fn at(&self, now: i64) -> Inquiry {
        let mut inquiry = self.inquiry.clone();
        *inquiry.window_mut() = self.bounds.at(now);
        inquiry
    }
}

impl Flags {
    fn read(words: &[String]) -> anyhow::Result<Self> {
        if words.is_empty() {
            return Ok(Self::default());
        }
        Self::try_parse_from(words).map_err(|error| {
            let report = error.to_string();
            let problem = report.lines().next().unwrap_or_default().trim_start_matches("error: ");
            anyhow!("{}", problem.replace(text::steers, " "))
        })
    }
}
