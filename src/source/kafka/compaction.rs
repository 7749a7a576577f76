//! What it means when the reader steps over offsets that hold no record.
//!
//! Such a *hole* is a transaction's marker, an aborted record, or a record that compaction took, and
//! nothing tells which. But compaction takes its time. The bookmark says when the reader last had
//! all that a partition held, and whatever is in the hole was written after that.

use super::policy::Policy;

/// A first read of a topic that takes no longer is trusted, however soon tombstones may go. To go
/// unseen, one would have to be written, compacted and purged within this time.
const SHORT_READ_MS: i64 = 10_000;
/// How long tombstones are taken to stay if the topic's settings are unknown. Kafka's default is a
/// day.
const ASSUMED_TOMBSTONE_MS: i64 = 3_600_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hole {
    Harmless,
    /// Events with no id all count, and not just the last of each key.
    MayHaveHeldEvents,
    /// A row that has been read may have been deleted there.
    MayHaveHeldTombstone,
    /// The same, before the first read has caught up. Reading again would be no quicker.
    FirstReadTooSlow,
}

#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub is_keyed: bool,
    /// It began with no state, and has not caught up yet.
    pub is_first: bool,
    /// How long ago the reader had all that the partition held, if that is known.
    pub behind_ms: Option<i64>,
}

impl Hole {
    /// `policy` is `None` if it is unknown.
    pub fn judge(
        policy: Option<Policy>,
        Reading { is_keyed, is_first, behind_ms }: Reading,
    ) -> Self {
        let is_behind = |limit_ms| behind_ms.is_none_or(|behind_ms| behind_ms > limit_ms);
        let Some(policy) = policy else {
            let is_doubtful = is_keyed && !is_first && behind_ms > Some(ASSUMED_TOMBSTONE_MS);
            return if is_doubtful { Self::MayHaveHeldTombstone } else { Self::Harmless };
        };
        match policy.compaction {
            Some(it) if !is_keyed && (is_first || is_behind(it.lag_ms)) => Self::MayHaveHeldEvents,
            Some(it) if is_keyed && !is_first && is_behind(it.tombstone_ms) => {
                Self::MayHaveHeldTombstone
            }
            Some(it) if is_keyed && is_first && is_behind(it.tombstone_ms.max(SHORT_READ_MS)) => {
                Self::FirstReadTooSlow
            }
            _ => Self::Harmless,
        }
    }
}

/// What the user should know about this topic from the start, if anything.
pub(super) fn warning(policy: &Result<Policy, String>, is_keyed: bool) -> Option<String> {
    match policy {
        Ok(Policy { compaction: Some(_), .. }) if !is_keyed => Some(
            "the topic is compacted, and its events have no id, so only the last of each key stays \
             and replicas will disagree; set cleanup.policy=delete, or if each key is a row, pass \
             --columns id=kafka:key"
                .to_owned(),
        ),
        Err(why) if is_keyed => Some(format!(
            "cannot read the topic's settings: {why}. If it is compacted, keep its \
             delete.retention.ms above an hour, or deleted rows may stay unnoticed"
        )),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::Hole::*;
    use super::*;
    use crate::source::kafka::policy::Compaction;

    #[test]
    fn a_hole_matters_only_if_compaction_had_the_time_to_make_it() {
        let compaction = Some(Compaction { lag_ms: 100, tombstone_ms: 5000 });
        let (plain, compacted) = (Policy::default(), Policy { compaction, ..Policy::default() });
        for (policy, is_keyed, is_first, behind_ms, expected) in [
            (Some(plain), true, false, None, Harmless),
            (Some(plain), false, true, None, Harmless),
            (Some(compacted), false, false, Some(100), Harmless),
            (Some(compacted), false, false, Some(101), MayHaveHeldEvents),
            (Some(compacted), false, true, Some(0), MayHaveHeldEvents),
            (Some(compacted), true, false, Some(5000), Harmless),
            (Some(compacted), true, false, Some(5001), MayHaveHeldTombstone),
            (Some(compacted), true, false, None, MayHaveHeldTombstone),
            (Some(compacted), true, true, Some(9000), Harmless),
            (Some(compacted), true, true, Some(11_000), FirstReadTooSlow),
            (None, true, false, Some(3_500_000), Harmless),
            (None, true, false, Some(3_700_000), MayHaveHeldTombstone),
            (None, false, false, Some(3_700_000), Harmless),
            (None, true, false, None, Harmless),
        ] {
            let hole = Hole::judge(policy, Reading { is_keyed, is_first, behind_ms });
            assert_eq!(hole, expected, "{policy:?} {is_keyed} {is_first} {behind_ms:?}");
        }
    }
}
