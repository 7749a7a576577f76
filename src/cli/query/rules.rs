//! The flags that restrict a journey, on the command line and at the end of a line.

use crate::cli::Usage;
use crate::event::Clock;
use crate::state::NamedRules;

#[derive(Default, clap::Args)]
pub(super) struct RuleArgs {
    /// Do not go on from this vertex, though a journey may start or end there. Repeatable
    #[arg(long, value_name = "VERTEX", allow_negative_numbers = true, help_heading = "Rules")]
    avoid: Vec<String>,
    /// Use at most this many hops
    #[arg(long, value_name = "N", help_heading = "Rules")]
    hop_limit: Option<u32>,
    /// Wait at least this long between two hops: a number in the time unit, or like 2h
    #[arg(long, value_name = "DURATION", allow_negative_numbers = true, help_heading = "Rules")]
    min_wait: Option<String>,
    /// Wait at most this long between two hops
    #[arg(long, value_name = "DURATION", allow_negative_numbers = true, help_heading = "Rules")]
    max_wait: Option<String>,
}

/// Lets a flag of `query` come after the kind of question too. Rules have their own copies there.
pub fn anywhere(arg: clap::Arg) -> clap::Arg {
    let is_rule = arg.get_help_heading() == Some("Rules");
    arg.global(!is_rule)
}

impl RuleArgs {
    pub fn parse(&self, clock: &Clock) -> Result<NamedRules, Usage> {
        let wait = |flag, text: &Option<String>| {
            let wait = text.as_deref().map(|text| match clock.duration(text) {
                Ok(wait) => {
                    wait.try_into().map_err(|_| Usage(format!("{flag} must not be negative")))
                }
                Err(invalid) => Err(Usage(format!("{flag}: {invalid}"))),
            });
            wait.transpose()
        };
        let rules = NamedRules {
            avoid: self.avoid.as_slice().into(),
            hop_limit: self.hop_limit,
            min_wait: wait("--min-wait", &self.min_wait)?.unwrap_or(0),
            max_wait: wait("--max-wait", &self.max_wait)?,
        };
        rules.check().map_err(|error| Usage(error.to_string()))?;
        Ok(rules)
    }
}
