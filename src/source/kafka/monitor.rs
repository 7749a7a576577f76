//! Watches the topic while the reader reads it: measures its end, and looks for trouble.
//!
//! The monitor decides nothing. When something looks wrong it casts doubt, and the reader stops to
//! look for itself, with its position at rest.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::probe::{Probe, Survey};
use crate::source::LogEnd;
use crate::source::log_end::Ticket;
use crate::state::{Bookmark, Offsets, Witness};
use crate::throttle::Throttle;

const SURVEY_INTERVAL: Duration = Duration::from_millis(500);
const AUDIT_INTERVAL: Duration = Duration::from_secs(5);
/// How long a partition may sit at its last record, short of its end, before it is read again.
const STALL_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Monitor {
    /// Whoever holds this may also change which witnesses are trusted.
    pub probe: Mutex<Probe>,
    pub reading: Mutex<Reading>,
    pub doubt: AtomicBool,
    is_down: AtomicBool,
}

/// How far the reader has come.
#[derive(Clone, Default)]
pub(super) struct Reading {
    /// Its witnesses are trusted: the ones before them were found intact after these were read. A
    /// topic that is created anew under a running daemon therefore cannot supply its own.
    pub bookmark: Bookmark,
    pub candidates: BTreeMap<i32, Witness>,
    /// Partitions whose last word was that they had no more.
    pub drained: BTreeSet<i32>,
}

impl Monitor {
    pub fn new(probe: Probe) -> Self {
        Self {
            probe: Mutex::new(probe),
            reading: Mutex::default(),
            doubt: AtomicBool::new(false),
            is_down: AtomicBool::new(false),
        }
    }

    pub fn run(&self, end: &LogEnd, stop: &CancellationToken) {
        let (mut ticket, mut next_audit) = (Ticket::default(), Instant::now());
        let mut stalled: Option<(Offsets, Instant)> = None;
        loop {
            ticket = end.wait(ticket, SURVEY_INTERVAL);
            if stop.is_cancelled() {
                return;
            }
            let probe = self.probe.lock();
            let reading = self.reading.lock().clone();
            let audit = self.is_down.load(Ordering::Relaxed) || next_audit <= Instant::now();
            let Some((survey, is_intact)) = self.report(inspect(&probe, &reading, audit)) else {
                continue;
            };
            let (ends, read) = (survey.ends(), &reading.bookmark.offsets);
            if is_intact && audit {
                self.reading.lock().bookmark.witnesses.extend(&reading.candidates);
                next_audit = Instant::now() + AUDIT_INTERVAL;
            }

            // Compaction can leave a partition with offsets at its end that hold nothing.
            let short =
                read.lags(&ends).filter(|(id, lag)| *lag > 0 && reading.drained.contains(id));
            let short = Offsets(short.filter_map(|(id, _)| Some((id, read.get(id)?))).collect());
            stalled.take_if(|(stalled, _)| {
                !stalled.iter().any(|(id, offset)| short.get(id) == Some(offset))
            });
            let is_stuck =
                stalled.get_or_insert((short, Instant::now())).1.elapsed() > STALL_TIMEOUT;

            if !is_intact || is_stuck || ends.0.len() != read.0.len() {
                self.doubt.store(true, Ordering::Relaxed);
            }
            if is_intact {
                end.report(ticket, ends);
            }
        }
    }

    /// Tells the log and the metrics whether the cluster answered.
    pub fn report<T>(&self, result: anyhow::Result<T>) -> Option<T> {
        static THROTTLE: Throttle = Throttle::new(1, 10);
        metrics::gauge!("timereach_source_up").set(u8::from(result.is_ok()));
        let was_down = self.is_down.swap(result.is_err(), Ordering::Relaxed);
        match &result {
            Ok(_) if was_down => info!("Kafka is answering"),
            Err(error) if THROTTLE.admit().is_some() => warn!("waiting for Kafka: {error:#}"),
            _ => {}
        }
        result.ok()
    }
}

fn inspect(probe: &Probe, reading: &Reading, audit: bool) -> anyhow::Result<(Survey, bool)> {
    let survey = probe.survey()?;
    let is_intact = survey.contradiction(&reading.bookmark).is_none()
        && !(audit && probe.audit(&survey, &reading.bookmark.witnesses)?.is_some());
    Ok((survey, is_intact))
}
