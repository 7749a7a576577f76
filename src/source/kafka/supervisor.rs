//! Keeps a [`Fetcher`] going, and passes on what it reports: quotas, and open transactions.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use metrics::gauge;
use tracing::{info, warn};

use super::cluster::Cluster;
use super::fetcher::Fetcher;
use super::metadata::{Leaders, View};
use super::monitor::Watch;
use crate::throttle::Throttle;

/// How many reports in a row must have a wrong leader before a fetcher is replaced. It doubles each
/// time that this does not help, so that a slow connection gets its chance.
const PATIENCE: u32 = 2;
const MAX_PATIENCE: u32 = 32;
/// A quota lets fetches through in bursts, so it counts for this long after a wait has ended.
const THROTTLE_MEMORY: Duration = Duration::from_secs(5);

pub(super) struct Supervisor {
    topic: String,
    is_split: bool,
    fetcher: Option<Arc<Fetcher>>,
    wrong_reports: u32,
    patience: u32,
    throttled_until: Option<Instant>,
}

impl Supervisor {
    pub fn new(topic: &str, is_split: bool) -> Self {
        Self {
            topic: topic.to_owned(),
            is_split,
            fetcher: None,
            wrong_reports: 0,
            patience: PATIENCE,
            throttled_until: None,
        }
    }

    /// Makes one if there is none.
    pub fn fetcher(&mut self, cluster: &Cluster, view: &View) -> anyhow::Result<Arc<Fetcher>> {
        let fetcher = match self.fetcher.take() {
            Some(fetcher) => fetcher,
            None => Arc::new(Fetcher::new(cluster, &self.topic, view, self.is_split)?),
        };
        Ok(Arc::clone(self.fetcher.insert(fetcher)))
    }

    pub fn poll(&mut self) {
        if self.fetcher.as_ref().is_some_and(|fetcher| !fetcher.poll()) {
            self.wrong_reports = u32::MAX;
        }
        if self.throttled_until.take_if(|until| *until < Instant::now()).is_some() {
            gauge!("timereach_source_throttled").set(0);
        }
    }

    /// Holds the fetcher's newest report against the true `leaders`.
    pub fn supervise(&mut self, leaders: &Leaders, watches: &[&Watch]) {
        static THROTTLE: Throttle = Throttle::new(1, 30);
        if let Some(report) = self.fetcher.as_ref().and_then(|fetcher| fetcher.take_report()) {
            if !report.throttle.is_zero() {
                self.throttled_until = Some(Instant::now() + report.throttle + THROTTLE_MEMORY);
                gauge!("timereach_source_throttled").set(1);
                if THROTTLE.admit().is_some() {
                    warn!(
                        wait_ms = report.throttle.as_millis() as u64,
                        "a broker throttles the daemon's fetches; to read faster, raise its quota, \
                         consumer_byte_rate"
                    );
                }
            }
            for watch in watches {
                let mut held_back = report.held_back.clone();
                held_back.retain(|&id, _| watch.only.is_none_or(|only| id == only));
                watch.end.set_held_back(held_back);
            }
            let is_wrong = |(id, taken)| leaders.get(id).is_some_and(|it| *it >= 0 && it != taken);
            if report.leaders.iter().any(is_wrong) {
                self.wrong_reports = self.wrong_reports.saturating_add(1);
            } else if !report.leaders.is_empty() && self.wrong_reports < self.patience {
                (self.wrong_reports, self.patience) = (0, PATIENCE);
            }
        }
        if self.wrong_reports >= self.patience {
            info!("connecting anew, since the Kafka client has not followed a change of leader");
            (self.fetcher, self.wrong_reports) = (None, 0);
            self.patience = MAX_PATIENCE.min(2 * self.patience);
            watches.iter().for_each(|watch| watch.doubt.store(true, Ordering::Relaxed));
        }
    }
}
