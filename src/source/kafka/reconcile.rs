//! Holds the reader's position against what the topic holds now, and decides where to read on.

use std::time::Duration;

use super::audit;
use super::probe::{Probe, Sample};
use crate::event::TimeUnit;
use crate::source::HistoryLost;
use crate::state::{Bookmark, Offsets};

pub(super) struct Plan {
    pub bookmark: Bookmark,
    pub starts: Offsets,
    pub ends: Offsets,
    pub gap: Option<Gap>,
}

pub(super) enum Gap {
    /// A first start has nothing better to offer than what is left.
    BeforeFirstStart(String),
    Lost(HistoryLost),
}

/// What the reader ran into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trouble {
    /// Records that it could not read.
    Damage,
    /// Its position is out of range, or a new leader's log departs from the old one before it.
    Position,
}

/// `bookmark` is `None` on a first start.
pub(super) fn plan(
    probe: &mut Probe,
    bookmark: Option<&Bookmark>,
    trouble: Option<Trouble>,
    retention: Option<Duration>,
) -> anyhow::Result<Plan> {
    let survey = probe.survey(bookmark.map_or(&Offsets::default(), |read| &read.offsets))?;
    let starts = probe.starts(survey.leaders.keys().copied())?;
    let mut next = Bookmark {
        offsets: starts.clone(),
        cluster_id: survey.cluster_id.clone(),
        ..Bookmark::default()
    };
    let gap = if let Some(bookmark) = bookmark {
        let is_suspect = trouble == Some(Trouble::Position);
        let lost = if let Some(found) = audit::contradiction(probe, &survey, bookmark, is_suspect)?
        {
            Some(format!("the topic was created anew or lost its newest records: {found}"))
        } else {
            next.witnesses.clone_from(&bookmark.witnesses);
            next.witnesses.extend(bookmark.tails.iter().map(|(&id, tail)| (id, tail.last)));
            next.tails.clone_from(&bookmark.tails);
            next.is_trimmed = bookmark.is_trimmed;
            for (id, offset) in bookmark.offsets.iter() {
                next.offsets.set(id, offset.max(starts.0[&id]));
            }
            match trimmed(&starts, &bookmark.offsets) {
                None if trouble == Some(Trouble::Damage) => {
                    skip_unreadable(probe, &survey.ends, &mut next)?
                }
                found => found,
            }
        };
        lost.map(|lost| Gap::Lost(HistoryLost(lost)))
    } else {
        let harmless = retention.map(|age| older_than(probe, &starts, &survey.ends, age));
        let harmless = harmless.transpose()?.unwrap_or_default();
        next.is_trimmed = !harmless.0.is_empty();
        trimmed(&starts, &harmless).map(Gap::BeforeFirstStart)
    };
    Ok(Plan { bookmark: next, starts, ends: survey.ends, gap })
}

/// Names the offsets after `read` that the topic no longer holds, if there are any.
fn trimmed(starts: &Offsets, read: &Offsets) -> Option<String> {
    let lost = read.lags(starts).filter(|&(_, lost)| lost > 0).map(|(id, lost)| {
        let start = starts.0[&id];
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
    ends: &Offsets,
    next: &mut Bookmark,
) -> anyhow::Result<Option<String>> {
    let samples = probe.sample(&next.offsets)?;
    let Some((&id, _)) = samples.iter().find(|(_, sample)| **sample == Sample::Unreadable) else {
        return Ok(None);
    };
    // Nothing says where a damaged batch ends. Steps that double find an offset after it, and steps
    // that halve the first one. A step may land in another damaged batch, past some good records.
    let first = next.offsets.0[&id];
    let (mut last, mut readable, mut step) = (first, ends.0[&id].max(first + 1), 1);
    while readable - last > 1 {
        let offset = last + step.min((readable - last) / 2);
        match probe.sample(&Offsets([(id, offset)].into()))?.remove(&id) {
            Some(Sample::Unreadable) => (last, step) = (offset, step.saturating_mul(2)),
            _ => readable = offset,
        }
    }
    next.offsets.set(id, readable);
    // What is skipped may hold records, which a tail must not deny.
    next.tails.remove(&id);
    Ok(Some(format!("offsets {first} to {last} of partition {id} are damaged, and cannot be read")))
}

/// The starts of the trimmed partitions whose first record, and so all that went before it, was
/// written more than `retention` ago.
fn older_than(
    probe: &Probe,
    starts: &Offsets,
    ends: &Offsets,
    retention: Duration,
) -> anyhow::Result<Offsets> {
    let mut starts = starts.clone();
    starts.0.retain(|id, start| (1..ends.0[id]).contains(start));
    let (firsts, horizon_ms) = (probe.sample(&starts)?, TimeUnit::Ms.before_now(retention));
    starts.0.retain(|id, _| {
        matches!(
            firsts.get(id),
            Some(Sample::Record { timestamp_ms: Some(written), .. }) if *written < horizon_ms
        )
    });
    Ok(starts)
}
