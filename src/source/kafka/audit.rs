//! Whether a topic is still the log that was read.
//!
//! rdkafka has no safe call for a topic's ID or a record's leader epoch. So records that were read
//! are fetched again, and must be the same:
//!
//! ```text
//! ──── witness ──────── last ░░░░░ end      ░ markers, aborted and compacted records
//!                       └─── tail ───┘
//! ```
//!
//! The *tail* shows a log that was cut short and has grown again. But a reader that has gone on into
//! a topic that was created anew takes its tail from there. So a last record becomes the *witness*
//! only once the log has been found intact after it was read.

use std::collections::BTreeMap;

use super::policy::PolicyCache;
use super::probe::{Probe, Sample};
use super::survey::{Survey, shortfall};
use crate::state::{Bookmark, Offsets, Witness};

pub(super) struct Auditor<'a> {
    pub probe: &'a mut Probe,
    pub policies: &'a PolicyCache,
}

impl Auditor<'_> {
    /// Says why partitions with these `ends` cannot be the log that `read` was taken from before
    /// the survey, if they cannot.
    ///
    /// `is_suspect` says that a broker has refused the reader's position.
    pub fn contradiction(
        mut self,
        survey: &Survey,
        ends: &Offsets,
        read: &Bookmark,
        is_suspect: bool,
    ) -> anyhow::Result<Option<String>> {
        if let (Some(then), Some(now)) = (&read.cluster_id, &survey.cluster_id)
            && then != now
        {
            return Ok(Some(format!("the cluster's ID was {then:?} and is {now:?}")));
        }
        let shortfall = shortfall(&read.offsets, ends);
        if shortfall.is_some() || read.witnesses.is_empty() && read.tails.is_empty() {
            return Ok(shortfall);
        }
        let has_records = |id: &i32| read.witnesses.contains_key(id) || read.tails.contains_key(id);
        let starts = self.probe.starts(ends.0.keys().copied().filter(has_records))?;
        let lasts = read.tails.iter().map(|(&id, tail)| (id, tail.last));
        let lasts = lasts.filter(|(id, last)| read.witnesses.get(id) != Some(last)).collect();
        for records in [read.witnesses.clone(), lasts] {
            if let Some(changed) = self.changed(&starts, records, is_suspect)? {
                return Ok(Some(changed));
            }
        }
        self.intruder(&starts, read, is_suspect)
    }

    /// Names one of these records that is not as it was. One that is trimmed or unreadable proves
    /// nothing, and neither does one that compaction may have taken.
    fn changed(
        &mut self,
        starts: &Offsets,
        mut records: BTreeMap<i32, Witness>,
        is_suspect: bool,
    ) -> anyhow::Result<Option<String>> {
        records.retain(|&id, record| starts.get(id).is_some_and(|start| start <= record.offset));
        let offsets = records.iter().map(|(&id, record)| (id, record.offset));
        let samples = self.probe.sample(&Offsets(offsets.collect()))?;
        let is_never_compacted = || self.policies.get().is_ok_and(|it| it.compaction.is_none());
        Ok(records.into_iter().find_map(|(id, then)| {
            let found = match samples.get(&id) {
                Some(Sample::Unreadable) => None,
                Some(Sample::Record { witness: now, .. }) if now.offset == then.offset => {
                    (*now != then).then_some("another record")
                }
                _ => (is_suspect || is_never_compacted()).then_some("no record"),
            };
            Some(format!("partition {id} now has {} at offset {}", found?, then.offset))
        }))
    }

    /// Names a record where a tail had none. Each replica compacts for itself, so a new leader may
    /// still have a tombstone that the old one had purged.
    fn intruder(
        &mut self,
        starts: &Offsets,
        read: &Bookmark,
        is_suspect: bool,
    ) -> anyhow::Result<Option<String>> {
        let empty = read.tails.iter().filter_map(|(&id, tail)| {
            let from = tail.last.offset.saturating_add(1).max(starts.get(id)?);
            (from < tail.end).then_some((id, from))
        });
        let samples = self.probe.sample(&Offsets(empty.collect()))?;
        let policy = || self.policies.get().ok().map(|it| it.compaction.is_some());
        Ok(samples.into_iter().find_map(|(id, sample)| {
            let Sample::Record { witness: Witness { offset, .. }, is_tombstone, .. } = sample
            else {
                return None;
            };
            let is_excused = || !is_suspect && policy().unwrap_or(is_tombstone);
            (offset < read.tails[&id].end && !is_excused()).then(|| {
                format!("partition {id} now has a record at offset {offset}, which held none")
            })
        }))
    }
}
