//! When a partition is [audited](super::audit).
//!
//! An audit fetches whole batches, so it waits for a reason: a new leader, a time in which the
//! partition could not be seen, or a *landmark* that has moved.
//!
//! A landmark is a timestamp and an offset before which no record is stamped that late. Trimming
//! and compaction cannot make that false, but records that take the place of others nearly always
//! do. To check it costs a few bytes.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::metadata::Leaders;
use crate::state::Offsets;

const LANDMARK_INTERVAL: Duration = Duration::from_secs(2);
/// A partition that was out of sight for longer may have been through an outage.
const BLIND_TIME: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Agenda {
    sightings: BTreeMap<i32, Sighting>,
    landmarks: BTreeMap<i32, Landmark>,
    landmarks_checked: Option<Instant>,
}

/// When a partition was last known to be the log that was read, and who led it then.
struct Sighting {
    leader: i32,
    at: Instant,
}

#[derive(Clone, Copy)]
pub(super) struct Landmark {
    pub time_ms: i64,
    pub offset: i64,
}

/// What the landmarks say.
#[derive(Default)]
pub(super) struct Bearings {
    pub moved: BTreeSet<i32>,
    pub in_place: BTreeSet<i32>,
}

impl Agenda {
    /// Whether the partition has a new leader, or was out of sight before `round` began.
    pub fn is_due(&self, partition: i32, leaders: &Leaders, round: Instant) -> bool {
        self.sightings.get(&partition).is_none_or(|Sighting { leader, at }| {
            leaders.get(&partition) != Some(leader) || round.duration_since(*at) > BLIND_TIME
        })
    }

    /// Notes that these partitions are still the log that was read.
    pub fn saw(&mut self, partitions: impl Iterator<Item = i32>, leaders: &Leaders) {
        let at = Instant::now();
        let sighting = |id| Some((id, Sighting { leader: *leaders.get(&id)?, at }));
        self.sightings.extend(partitions.filter_map(sighting));
    }

    /// Makes a partition due until it is seen again.
    pub fn suspect(&mut self, partition: i32) {
        self.sightings.remove(&partition);
    }

    pub fn suspect_all(&mut self) {
        self.sightings.clear();
    }

    /// For a partition that is read from another place than before.
    pub fn forget_landmark(&mut self, partition: i32) {
        self.landmarks.remove(&partition);
    }

    /// Checks the landmarks if it is time to, and replaces them with `next`, whose offsets it
    /// lowers as far as it must. `look_up` gives the first offset that is
    /// stamped at a time or later.
    pub fn take_bearings(
        &mut self,
        next: &BTreeMap<i32, Landmark>,
        mut look_up: impl FnMut(Vec<(i32, i64)>) -> anyhow::Result<Offsets>,
    ) -> anyhow::Result<Bearings> {
        let is_recent = self.landmarks_checked.is_some_and(|at| at.elapsed() < LANDMARK_INTERVAL);
        if is_recent && next.keys().all(|id| self.landmarks.contains_key(id)) {
            return Ok(Bearings::default());
        }
        self.landmarks_checked = Some(Instant::now());
        let is_passed =
            |id: &i32, old: &Landmark| next.get(id).is_some_and(|it| it.offset != old.offset);
        let mut new = next.clone();
        new.retain(|id, _| self.landmarks.get(id).is_none_or(|old| is_passed(id, old)));
        let mut old = self.landmarks.clone();
        old.retain(|id, _| next.contains_key(id));

        // The new ones first, so that the old ones vouch for the log that they were found in.
        let mut times = |all: &BTreeMap<i32, Landmark>| {
            look_up(all.iter().map(|(&id, landmark)| (id, landmark.time_ms)).collect())
        };
        let (firsts, checks) = (times(&new)?, times(&old)?);
        let mut bearings = Bearings::default();
        for (id, landmark) in old {
            match checks.get(id) {
                Some(first) if first < landmark.offset => {
                    self.landmarks.remove(&id);
                    bearings.moved.insert(id)
                }
                _ => bearings.in_place.insert(id),
            };
        }
        for (id, mut landmark) in new {
            landmark.offset = landmark.offset.min(firsts.get(id).unwrap_or(i64::MAX));
            self.landmarks.insert(id, landmark);
        }
        Ok(bearings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_leader_or_a_blind_spell_calls_for_an_audit() {
        let (mut agenda, leaders) = (Agenda::default(), Leaders::from([(0, 1), (1, 1)]));
        assert!(agenda.is_due(0, &leaders, Instant::now()));
        let before = Instant::now();
        agenda.saw(0..2, &leaders);
        let elected = Leaders::from([(0, 1), (1, 2)]);
        assert_eq!([0, 1].map(|id| agenda.is_due(id, &elected, before)), [false, true]);
        assert!(agenda.is_due(0, &leaders, Instant::now() + 2 * BLIND_TIME));
    }

    #[test]
    fn a_landmark_moves_if_records_are_replaced_and_not_if_they_are_trimmed_or_added() {
        let mut agenda = Agenda::default();
        // Each record's timestamp, by its offset.
        let mut has_moved = |log: &[(i64, i64)]| {
            let &(last, time_ms) = log.last().unwrap();
            let next = [(0, Landmark { time_ms: time_ms + 1, offset: last + 1 })].into();
            let first_at = |(id, time_ms)| Some((id, log.iter().find(|it| it.1 >= time_ms)?.0));
            let look_up =
                |asked: Vec<_>| Ok(Offsets(asked.into_iter().filter_map(first_at).collect()));
            agenda.landmarks_checked = None;
            !agenda.take_bearings(&next, look_up).unwrap().moved.is_empty()
        };
        assert!(!has_moved(&[(0, 10), (1, 99), (2, 30)]));
        assert!(!has_moved(&[(0, 10), (1, 99), (2, 30)]));
        assert!(!has_moved(&[(2, 30), (3, 40)]));
        assert!(!has_moved(&[(3, 40), (4, 50)]));
        assert!(has_moved(&[(3, 40), (4, 60)]));
        assert!(!has_moved(&[(3, 40), (4, 60)]));
        assert!(has_moved(&[(0, 70), (9, 71)]));
    }
}
