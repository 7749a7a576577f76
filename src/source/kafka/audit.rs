//! Whether a topic is still the log that was read.
//!
//! rdkafka has no safe call for a topic's ID or a record's leader epoch, and old brokers have
//! neither. So records that were read are fetched again, and must be the same:
//!
//! ```text
//! ──── witness ──────── last ░░░░░ end      ░ markers, aborted and compacted records
//!                       └─── tail ───┘
//! ```
//!
//! The *tail* shows a log that was cut short and has grown again. But a reader that has gone on into
//! a topic that was created anew takes its tail from there. So a last record becomes the *witness*
//! only once the witness before it has been found intact.

use std::collections::BTreeMap;

use super::probe::{Probe, Sample, Survey, shortfall};
use crate::state::{Bookmark, Offsets, Witness};

/// Says why the topic cannot be the log that `read` was taken from before the survey, if it cannot.
///
/// `is_suspect` says that a broker has refused the reader's position.
pub(super) fn contradiction(
    probe: &mut Probe,
    survey: &Survey,
    read: &Bookmark,
    is_suspect: bool,
) -> anyhow::Result<Option<String>> {
    if let (Some(then), Some(now)) = (&read.cluster_id, &survey.cluster_id)
        && then != now
    {
        return Ok(Some(format!("the cluster's ID was {then:?} and is {now:?}")));
    }
    let shortfall = shortfall(&read.offsets, &survey.ends);
    if shortfall.is_some() || read.witnesses.is_empty() && read.tails.is_empty() {
        return Ok(shortfall);
    }
    let has_records = |id: &i32| read.witnesses.contains_key(id) || read.tails.contains_key(id);
    let starts = probe.starts(survey.leaders.keys().copied().filter(has_records))?;
    let lasts = read.tails.iter().map(|(&id, tail)| (id, tail.last));
    let lasts = lasts.filter(|(id, last)| read.witnesses.get(id) != Some(last)).collect();
    for records in [read.witnesses.clone(), lasts] {
        if let Some(changed) = changed(probe, &starts, records, is_suspect)? {
            return Ok(Some(changed));
        }
    }
    intruder(probe, &starts, read)
}

/// Names one of these records that is not as it was. One that is trimmed or unreadable proves
/// nothing, and neither does one that compaction may have taken.
fn changed(
    probe: &mut Probe,
    starts: &Offsets,
    mut records: BTreeMap<i32, Witness>,
    is_suspect: bool,
) -> anyhow::Result<Option<String>> {
    records.retain(|&id, record| starts.get(id).is_some_and(|start| start <= record.offset));
    let offsets = records.iter().map(|(&id, record)| (id, record.offset));
    let samples = probe.sample(&Offsets(offsets.collect()))?;
    Ok(records.into_iter().find_map(|(id, then)| {
        let found = match samples.get(&id) {
            Some(Sample::Unreadable) => None,
            Some(Sample::Record { witness: now, .. }) if now.offset == then.offset => {
                (*now != then).then_some("another record")
            }
            _ => (is_suspect || !probe.may_be_compacted()).then_some("no record"),
        };
        Some(format!("partition {id} now has {} at offset {}", found?, then.offset))
    }))
}

/// Names a record where a tail had none.
fn intruder(probe: &Probe, starts: &Offsets, read: &Bookmark) -> anyhow::Result<Option<String>> {
    let empty = read.tails.iter().filter_map(|(&id, tail)| {
        let from = tail.last.offset.saturating_add(1).max(starts.get(id)?);
        (from < tail.end).then_some((id, from))
    });
    let samples = probe.sample(&Offsets(empty.collect()))?;
    Ok(samples.into_iter().find_map(|(id, sample)| match sample {
        Sample::Record { witness: Witness { offset, .. }, .. } if offset < read.tails[&id].end => {
            Some(format!("partition {id} now has a record at offset {offset}, which held none"))
        }
        _ => None,
    }))
}
