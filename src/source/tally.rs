//! What became of the rows of a file, or of a sample of a topic.

use std::collections::BTreeMap;
use std::fmt;

use super::Origin;
use crate::event::{Effect, LeftOut, Reason};

#[derive(Default)]
pub struct Tally {
    pub read: u64,
    /// For each reason: how many rows, and the first of them.
    pub rejected: BTreeMap<Reason, (u64, String)>,
    pub left_out: BTreeMap<LeftOut, u64>,
}

impl Tally {
    #[inline]
    pub fn count(&mut self, origin: Origin, effect: &Effect) {
        self.read += 1;
        match effect {
            Effect::Rejected(invalid) => {
                let first = || (0, format!("{origin}: {invalid}"));
                self.rejected.entry(invalid.reason).or_insert_with(first).0 += 1;
            }
            Effect::LeftOut(why) => *self.left_out.entry(*why).or_default() += 1,
            _ => {}
        }
    }

    pub fn skipped(&self) -> u64 {
        self.rejected.values().map(|(count, _)| count).sum()
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} rows read, {} skipped", self.read, self.skipped())?;
        for (reason, (count, first)) in &self.rejected {
            write!(f, "; {count} for {} (first on {first})", reason.name())?;
        }
        self.left_out.iter().try_for_each(|(why, count)| write!(f, "; {count} left out {why}"))
    }
}
