//! Holds a reader's position against what the topic holds now, and decides where to read on.

use super::KafkaOptions;
use super::audit::Auditor;
use super::policy::PolicyCache;
use super::probe::{Probe, Sample};
use super::survey::Survey;
use crate::source::HistoryLost;
use crate::state::{Bookmark, Offsets};

pub(super) struct Plan {
    pub bookmark: Bookmark,
    starts: Offsets,
    pub ends: Offsets,
    pub gap: Option<Gap>,
}

impl Plan {
    /// librdkafka holds a new leader's log against the epoch of the last record that it has fetched,
    /// so that record is fetched once more.
    pub fn fetch_from(&self) -> Offsets {
        let from = self.bookmark.offsets.iter().map(|(id, next_offset)| {
            let last = self.bookmark.tails.get(&id).map(|tail| tail.last.offset);
            let held = last.filter(|last| (self.starts.0[&id]..next_offset).contains(last));
            (id, held.unwrap_or(next_offset))
        });
        Offsets(from.collect())
    }
}

pub(super) enum Gap {
    /// A first start has nothing better to offer than what is left.
    BeforeFirstStart(String),
    Lost(HistoryLost),
    /// The state may be wrong, for this reason, and the plan is that of a first start that misses
    /// nothing.
    Rebuild(String),
}

/// What the reader ran into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trouble {
    /// Records that it could not read.
    Damage,
    /// Its position is out of range, or a new leader's log departs from the old one before it.
    Position,
    /// A broker refused to hand out records.
    Forbidden,
    /// At its position in this partition, compaction may have purged a tombstone.
    Tombstone(i32),
}

pub(super) struct Planner<'a> {
    pub probe: &'a mut Probe,
    pub options: &'a KafkaOptions,
    pub policies: &'a PolicyCache,
    pub survey: &'a Survey,
    /// Of the reader's partitions.
    pub ends: &'a Offsets,
}

impl Planner<'_> {
    /// `read` is `None` on a first start.
    pub fn plan(
        mut self,
        read: Option<&Bookmark>,
        trouble: Option<Trouble>,
    ) -> anyhow::Result<Plan> {
        let starts = self.probe.starts(self.ends.0.keys().copied())?;
        if trouble == Some(Trouble::Forbidden) {
            // It fails for as long as the right is missing.
            self.probe.sample(self.ends)?;
        }
        let (bookmark, gap) = match read {
            Some(read) => self.resume(&starts, read, trouble)?,
            None => self.begin(&starts, self.options.start_from_ms)?,
        };
        Ok(Plan { bookmark, starts, ends: self.ends.clone(), gap })
    }

    /// A bookmark at `offsets`, before which nothing has been read.
    fn blank(&self, offsets: &Offsets, start_from_ms: Option<i64>) -> Bookmark {
        Bookmark {
            offsets: offsets.clone(),
            cluster_id: self.survey.cluster_id.clone(),
            caught_up_ms: offsets.0.keys().map(|&id| (id, self.survey.time_ms)).collect(),
            start_from_ms,
            ..Bookmark::default()
        }
    }

    fn begin(
        &mut self,
        starts: &Offsets,
        start_from_ms: Option<i64>,
    ) -> anyhow::Result<(Bookmark, Option<Gap>)> {
        let offsets = start_from_ms.map(|time_ms| self.offsets_at(time_ms, starts)).transpose()?;
        let offsets = offsets.unwrap_or_else(|| starts.clone());
        let mut bookmark = self.blank(&offsets, start_from_ms);
        // Where it passes over records anyway, it does not miss those before them.
        let mut trims = starts.clone();
        trims.0.retain(|id, start| *start > 0 && offsets.0[id] == *start);
        let expired = self.expired(&trims)?;
        bookmark.is_trimmed = !expired.0.is_empty();
        Ok((bookmark, trimmed(&trims, &expired).map(Gap::BeforeFirstStart)))
    }

    /// In each partition, the first offset that is stamped at this time or later, or else the end.
    fn offsets_at(&mut self, time_ms: i64, starts: &Offsets) -> anyhow::Result<Offsets> {
        let mut firsts = self.probe.offsets_at(starts.0.keys().map(|&id| (id, time_ms)))?;
        // A broker finds nothing if the first such record is trimmed, and its segment still there.
        let mut trims = starts.clone();
        trims.0.retain(|id, start| *start > 0 && !firsts.0.contains_key(id));
        for (id, sample) in self.probe.sample(&trims)? {
            if matches!(sample, Sample::Record { timestamp_ms, .. } if timestamp_ms >= Some(time_ms))
            {
                firsts.set(id, starts.0[&id]);
            }
        }
        let within = |(id, end): (i32, i64)| {
            (id, firsts.get(id).map_or(end, |first| first.min(end)).max(starts.0[&id]))
        };
        Ok(Offsets(self.ends.iter().map(within).collect()))
    }

    fn resume(
        &mut self,
        starts: &Offsets,
        read: &Bookmark,
        trouble: Option<Trouble>,
    ) -> anyhow::Result<(Bookmark, Option<Gap>)> {
        let mut next = self.blank(starts, read.start_from_ms);
        let auditor = Auditor { probe: self.probe, policies: self.policies };
        let is_suspect = trouble == Some(Trouble::Position);
        if let Some(found) = auditor.contradiction(self.survey, self.ends, read, is_suspect)? {
            let what = format!("the topic was created anew or lost its newest records: {found}");
            return Ok((next, Some(Gap::Lost(HistoryLost::of_mixed_logs(what)))));
        }
        next.witnesses.clone_from(&read.witnesses);
        next.witnesses.extend(read.tails.iter().map(|(&id, tail)| (id, tail.last)));
        next.tails.clone_from(&read.tails);
        next.is_trimmed = read.is_trimmed;
        for (id, offset) in read.offsets.iter() {
            next.offsets.set(id, offset.max(starts.0[&id]));
            next.caught_up_ms.remove(&id);
        }
        next.caught_up_ms.extend(&read.caught_up_ms);

        // A trim can take the witnesses with it, and then nothing vouches for the log.
        let trim = trimmed(starts, &read.offsets).map(HistoryLost::of_mixed_logs);
        let lost = match trouble {
            _ if trim.is_some() => trim,
            Some(Trouble::Damage) => self.skip_unreadable(&mut next)?.map(HistoryLost::new),
            Some(Trouble::Tombstone(id)) => {
                let doubt = format!(
                    "compaction may have purged deletes that were never read, from offset {} of \
                     partition {id} on, since the daemon was behind for longer than the topic's \
                     delete.retention.ms",
                    next.offsets.0[&id]
                );
                if let (anew, None) = self.begin(starts, read.start_from_ms)? {
                    return Ok((anew, Some(Gap::Rebuild(doubt))));
                }
                next.caught_up_ms = self.blank(starts, None).caught_up_ms;
                // A topic that is only compacted is never trimmed, so this one may well not be.
                self.policies.get().is_ok().then(|| {
                    HistoryLost::new(format!("{doubt}, and the topic has been trimmed too"))
                })
            }
            _ => None,
        };
        Ok((next, lost.map(Gap::Lost)))
    }

    /// Moves `next` past the records there that cannot be read, and names them, if there are any.
    /// Damage that happened on the way from the broker is gone by now.
    fn skip_unreadable(&mut self, next: &mut Bookmark) -> anyhow::Result<Option<String>> {
        let samples = self.probe.sample(&next.offsets)?;
        let Some((&id, _)) = samples.iter().find(|(_, sample)| **sample == Sample::Unreadable)
        else {
            return Ok(None);
        };
        // Nothing says where a damaged batch ends. Steps that double find an offset after it, and
        // steps that halve the first one. A step may land in another damaged batch, past some good
        // records.
        let first = next.offsets.0[&id];
        let (mut last, mut readable, mut step) = (first, self.ends.0[&id].max(first + 1), 1);
        while readable - last > 1 {
            let offset = last + step.min((readable - last) / 2);
            match self.probe.sample(&Offsets([(id, offset)].into()))?.remove(&id) {
                Some(Sample::Unreadable) => (last, step) = (offset, step.saturating_mul(2)),
                _ => readable = offset,
            }
        }
        next.offsets.set(id, readable);
        // What is skipped may hold records, which a tail must not deny.
        next.tails.remove(&id);
        Ok(Some(format!(
            "offsets {first} to {last} of partition {id} are damaged, or unpack to more than the \
             client has room for; for that, set -X receive.message.max.bytes to three times their size"
        )))
    }

    /// Those of the `trims`, each the start of a partition, before which all is older than
    /// `--retention`.
    fn expired(&mut self, trims: &Offsets) -> anyhow::Result<Offsets> {
        let KafkaOptions { retention, format, .. } = self.options;
        // An interval may reach past the horizon, however old its record is.
        let retention = retention.filter(|_| !format.mapping.intervals && !trims.0.is_empty());
        let Some((retention, Ok(policy))) = retention.map(|it| (it, self.policies.get())) else {
            return Ok(Offsets::default());
        };
        let now_ms = self.survey.time_ms;
        let horizon_ms =
            now_ms.saturating_sub(retention.as_millis().try_into().unwrap_or(i64::MAX));
        let (firsts, mut expired) = (self.probe.sample(trims)?, trims.clone());
        expired.0.retain(|id, _| {
            matches!(
                firsts.get(id),
                Some(&Sample::Record { timestamp_ms: Some(first_ms), .. })
                    if policy.vouches_for_trim(first_ms, horizon_ms, now_ms)
            )
        });
        Ok(expired)
    }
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
