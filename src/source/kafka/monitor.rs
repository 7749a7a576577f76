//! Watches the topic while the reader reads it: measures its end, and looks for trouble.
//!
//! The monitor decides nothing. When something looks wrong it casts doubt, and the reader stops to
//! look for itself, with its position at rest.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::audit;
use super::probe::Probe;
use super::second_opinion::Leaders;
use crate::source::LogEnd;
use crate::source::log_end::Ticket;
use crate::state::{Bookmark, Offsets};
use crate::throttle::Throttle;

/// Between surveys that nobody has asked for.
const SURVEY_INTERVAL: Duration = Duration::from_secs(1);
/// Between any two surveys, however many queries wait for one.
const SURVEY_SPACING: Duration = Duration::from_millis(50);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
const AUDIT_INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct Monitor {
    /// Whoever holds this may also change the bookmark's witnesses.
    pub probe: Mutex<Probe>,
    /// How far the reader has come.
    pub bookmark: Mutex<Bookmark>,
    pub doubt: AtomicBool,
    is_down: AtomicBool,
}

/// Chooses which partitions to audit, since each costs a fetch.
struct Agenda {
    leaders: Leaders,
    next_round: Instant,
    rounds: usize,
}

impl Monitor {
    pub fn new(probe: Probe) -> Self {
        Self {
            probe: Mutex::new(probe),
            bookmark: Mutex::default(),
            doubt: AtomicBool::new(false),
            is_down: AtomicBool::new(false),
        }
    }

    pub fn run(&self, end: &LogEnd, stop: &CancellationToken) {
        let mut agenda = Agenda {
            leaders: Leaders::new(),
            next_round: Instant::now() + AUDIT_INTERVAL,
            rounds: 0,
        };
        let mut ticket = Ticket::default();
        while !stop.is_cancelled() {
            let (mut probe, start) = (self.probe.lock(), Instant::now());
            let mut pause = RETRY_INTERVAL;
            if let Some(Some(ends)) = self.report(end, self.inspect(&mut probe, &mut agenda)) {
                end.report(ticket, ends);
                pause = SURVEY_INTERVAL;
            }
            drop(probe);
            std::thread::sleep(SURVEY_SPACING.saturating_sub(start.elapsed()));
            ticket = end.wait(ticket, pause);
        }
    }

    /// Returns the topic's ends, unless it is not the log that was read.
    fn inspect(&self, probe: &mut Probe, agenda: &mut Agenda) -> anyhow::Result<Option<Offsets>> {
        let read = self.bookmark.lock().clone();
        let survey = probe.survey(&read.offsets)?;
        let due = agenda.due(&read, &survey.leaders, self.is_down.load(Ordering::Relaxed));
        let is_intact = audit::contradiction(probe, &survey, &due, false)?.is_none();
        if !is_intact || survey.ends.0.len() != read.offsets.0.len() {
            self.doubt.store(true, Ordering::Relaxed);
        }
        if !is_intact {
            return Ok(None);
        }
        // These were read before their witnesses were found intact, so they are of the same topic.
        let vouched = read.tails.iter().filter(|(id, _)| due.witnesses.contains_key(id));
        self.bookmark.lock().witnesses.extend(vouched.map(|(&id, tail)| (id, tail.last)));
        agenda.leaders = survey.leaders;
        Ok(Some(survey.ends))
    }

    /// Tells the log and the metrics whether the cluster answered.
    pub fn report<T>(&self, end: &LogEnd, result: anyhow::Result<T>) -> Option<T> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        end.set_up(result.is_ok());
        let was_down = self.is_down.swap(result.is_err(), Ordering::Relaxed);
        match &result {
            Ok(_) if was_down => info!("Kafka is answering"),
            Err(error) if THROTTLE.admit().is_some() => warn!("waiting for Kafka: {error:#}"),
            _ => {}
        }
        result.ok()
    }
}

impl Agenda {
    /// `read`, with only the witnesses and tails that are to be checked now.
    ///
    /// An outage or an election is when records get lost, so then both are, at once. Otherwise each
    /// round takes the witnesses of the partitions that have moved on. It takes one more in turn,
    /// for a topic that was created anew and ends just where the old one did.
    fn due(&mut self, read: &Bookmark, leaders: &Leaders, was_down: bool) -> Bookmark {
        let is_upset = |id: &i32| {
            was_down || self.leaders.get(id).is_some_and(|old| leaders.get(id) != Some(old))
        };
        let is_round = self.next_round <= Instant::now();
        let in_turn = read.witnesses.keys().nth(self.rounds % read.witnesses.len().max(1));
        let mut due = read.clone();
        due.tails.retain(|id, _| is_upset(id));
        due.witnesses.retain(|id, witness| {
            let has_moved = read.tails.get(id).is_some_and(|tail| tail.last != *witness);
            is_upset(id) || is_round && (has_moved || in_turn == Some(id))
        });
        if is_round {
            (self.next_round, self.rounds) = (Instant::now() + AUDIT_INTERVAL, self.rounds + 1);
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::Witness;

    #[test]
    fn an_idle_topic_costs_one_record_a_round_and_trouble_is_looked_into_at_once() {
        let record = |offset| Some(Witness { offset, checksum: 0 });
        let mut read = Bookmark::default();
        (0..4).for_each(|id| read.advance(id, 5, record(4)));
        let leaders: Leaders = (0..4).map(|id| (id, 1)).collect();
        let mut agenda = Agenda { leaders: leaders.clone(), next_round: Instant::now(), rounds: 0 };
        let mut due = |read: &Bookmark, leaders: &Leaders, is_round: bool, was_down: bool| {
            agenda.next_round = Instant::now() + AUDIT_INTERVAL * if is_round { 0 } else { 1000 };
            let Bookmark { witnesses, tails, .. } = agenda.due(read, leaders, was_down);
            (Vec::from_iter(witnesses.into_keys()), Vec::from_iter(tails.into_keys()))
        };
        for id in [0, 1, 2, 3, 0] {
            assert_eq!(due(&read, &leaders, true, false), (vec![id], vec![]));
        }
        read.advance(3, 6, record(5));
        assert_eq!(due(&read, &leaders, false, false), (vec![], vec![]));
        assert_eq!(due(&read, &leaders, true, false), (vec![1, 3], vec![]));
        assert_eq!(due(&read, &leaders, false, true), (vec![0, 1, 2, 3], vec![0, 1, 2, 3]));
        let elected = leaders.into_iter().chain([(2, 7)]).collect();
        assert_eq!(due(&read, &elected, false, false), (vec![2], vec![2]));
    }
}
