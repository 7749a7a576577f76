//! The file of `serve --questions`: lines of a batch, each with a name in front.

use std::io::Read;

use anyhow::{Context, ensure};

use super::line::{Written, lines};
use crate::cli::text;
use crate::event::{Clock, Quoted, check_name};
use crate::service::{Inquiry, StandingQuestion};
use crate::state::{NamedRules, Window};

/// Each is five series in every scrape.
const MAX_QUESTIONS: usize = 1000;

pub fn standing_questions(
    input: Box<dyn Read + Send>,
    clock: &Clock,
) -> anyhow::Result<Vec<StandingQuestion>> {
    let mut questions = Vec::new();
    for line in lines(input) {
        let (number, words) = line?;
        let question = words.and_then(|words| parse(&words, clock, &questions));
        questions.push(question.with_context(|| format!("line {number}"))?);
    }
    Ok(questions)
}

fn parse(
    words: &[String],
    clock: &Clock,
    earlier: &[StandingQuestion],
) -> anyhow::Result<StandingQuestion> {
    ensure!(earlier.len() < MAX_QUESTIONS, "the limit is {MAX_QUESTIONS} standing questions");
    let (name, question) = words.split_first().context("the line is empty")?;
    check_name("question's name", name)?;
    ensure!(!name.contains(text::steers), "the name {} has a control character", Quoted(name));
    ensure!(earlier.iter().all(|other| other.name != *name), "the name {} is taken", Quoted(name));
    let written = Written::parse(question, clock, &NamedRules::default())
        .with_context(|| format!("after the name {}", Quoted(name)))?;

    let mut sample = written.at(0);
    // Between `now` and a fixed time, the window is open at some times and closed at others.
    if let (1, Window { depart_from: Some(_), arrive_by: by @ Some(_) }) =
        (written.bounds.moving(), sample.window_mut())
    {
        *by = None;
    }
    match sample {
        Inquiry::Route(question) => question.check()?,
        Inquiry::Spread(question) => question.check()?,
    }
    let graph = written.graph.clone().unwrap_or_default();
    let at = Box::new(move |now| written.at(now));
    Ok(StandingQuestion { name: name.clone(), graph, text: format!("{words:?}"), at })
}
