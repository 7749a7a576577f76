//! Holds the reader's position against what the topic holds now, and decides where to read on.

use std::time::Duration;

use super::probe::{Probe, Sample, Survey};
use crate::event::TimeUnit;
use crate::source::HistoryLost;
use crate::state::{Bookmark, Offsets};

pub(super) struct Plan {
    pub bookmark: Bookmark,
    pub ends: Offsets,
    pub gap: Option<Gap>,
}

pub(super) enum Gap {
    /// A first start has nothing better to offer than what is left.
    BeforeFirstStart(String),
    Lost(HistoryLost),
}

/// `bookmark` is `None` on a first start. `has_met_damage` says that the reader was stopped by
/// records that it could not read.
pub(super) fn plan(
    probe: &Probe,
    bookmark: Option<&Bookmark>,
    has_met_damage: bool,
    retention: Option<Duration>,
) -> anyhow::Result<Plan> {
    let survey = probe.survey()?;
    let mut next = Bookmark {
        offsets: survey.starts(),
        cluster_id: survey.cluster_id.clone(),
        ..Bookmark::default()
    };
    let gap = if let Some(bookmark) = bookmark {
        let contradiction = match survey.contradiction(bookmark) {
            None => probe.audit(&survey, &bookmark.witnesses)?,
            found => found,
        };
        let lost = if let Some(contradiction) = contradiction {
            Some(format!("the topic was created anew or lost its newest records: {contradiction}"))
        } else {
            next.witnesses.clone_from(&bookmark.witnesses);
            for (id, offset) in bookmark.offsets.iter() {
                next.offsets.set(id, offset.max(survey.partitions[&id].start));
            }
            match trimmed(&survey, &bookmark.offsets) {
                None if has_met_damage => skip_unreadable(probe, &survey, &mut next.offsets)?,
                found => found,
            }
        };
        lost.map(|lost| Gap::Lost(HistoryLost(lost)))
    } else {
        let harmless =
            retention.map(|retention| older_than(probe, &survey, retention)).transpose()?;
        trimmed(&survey, &harmless.unwrap_or_default()).map(Gap::BeforeFirstStart)
    };
    Ok(Plan { bookmark: next, ends: survey.ends(), gap })
}

/// Names the offsets after `read` that the topic no longer holds, if there are any.
fn trimmed(survey: &Survey, read: &Offsets) -> Option<String> {
    let starts = survey.starts();
    let lost = read.lags(&starts).filter(|&(_, lost)| lost > 0).map(|(id, lost)| {
        let start = survey.partitions[&id].start;
        format!("{} to {} of partition {id}", start.saturating_sub_unsigned(lost), start - 1)
    });
    let lost: Vec<_> = lost.collect();
    (!lost.is_empty()).then(|| {
        format!("the topic no longer holds offsets {}, which were never read", lost.join(", "))
    })
}

/// Moves `next` past the records there that cannot be read, and names them, if there are any.
/// Damage that happened on the way from the broker is gone by now.
fn skip_unreadable(
    probe: &Probe,
    survey: &Survey,
    next: &mut Offsets,
) -> anyhow::Result<Option<String>> {
    let samples = probe.sample(next)?;
    let Some((&id, _)) = samples.iter().find(|(_, sample)| **sample == Sample::Unreadable) else {
        return Ok(None);
    };
    // Nothing says where a damaged batch ends. Steps that double find an offset after it, and steps
    // that halve the first one. A step may land in another damaged batch, past some good records.
    let first = next.0[&id];
    let (mut last, mut readable, mut step) = (first, survey.partitions[&id].end.max(first + 1), 1);
    while readable - last > 1 {
        let offset = last + step.min((readable - last) / 2);
        match probe.sample(&Offsets([(id, offset)].into()))?.remove(&id) {
            Some(Sample::Unreadable) => (last, step) = (offset, step.saturating_mul(2)),
            _ => readable = offset,
        }
    }
    next.set(id, readable);
    Ok(Some(format!("offsets {first} to {last} of partition {id} are damaged, and cannot be read")))
}

/// The starts of the trimmed partitions whose first record, and so all that went before it, was
/// written more than `retention` ago.
fn older_than(probe: &Probe, survey: &Survey, retention: Duration) -> anyhow::Result<Offsets> {
    let mut starts = survey.starts();
    starts.0.retain(|id, start| *start > 0 && !survey.partitions[id].is_empty());
    let (firsts, horizon_ms) = (probe.sample(&starts)?, TimeUnit::Ms.before_now(retention));
    starts.0.retain(|id, _| {
        matches!(
            firsts.get(id),
            Some(Sample::Record { timestamp_ms: Some(written), .. }) if *written < horizon_ms
        )
    });
    Ok(starts)
}
