//! Measures a topic: its partitions, their leaders and their ends.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};

use super::cluster::{Cluster, discard};
use super::metadata::{Leaders, View};
use super::now_ms;
use super::probe::Probe;
use super::quorum::{Quorum, Verdict};
use crate::state::Offsets;

/// How long a quorum's word stands, for surveys that nobody relies on.
const VERDICT_TIME: Duration = Duration::from_secs(5);

pub(super) struct Surveyor {
    pub probe: Probe,
    cluster: Cluster,
    topic: String,
    quorum: Quorum,
    verdict: Option<(Verdict, Instant)>,
    /// Whether the probe disagreed with the quorum the last time.
    was_outvoted: bool,
}

pub(super) struct Survey {
    /// When it began, by the wall clock.
    pub time_ms: i64,
    pub cluster_id: Option<String>,
    pub view: View,
    pub ends: Offsets,
    /// Why each of the other partitions has no end.
    failures: BTreeMap<i32, String>,
}

impl Surveyor {
    pub fn new(cluster: &Cluster, topic: &str) -> anyhow::Result<Self> {
        Ok(Self {
            probe: Probe::new(cluster, topic)?,
            cluster: cluster.clone(),
            topic: topic.to_owned(),
            quorum: Quorum::new(cluster, topic),
            verdict: None,
            was_outvoted: false,
        })
    }

    /// Keeps the clients' tokens fresh.
    pub fn poll(&self) {
        self.probe.poll();
        self.quorum.poll();
    }

    /// For a client that is to begin with brokers that are up to date.
    pub fn trusted_cluster(&self) -> Cluster {
        self.cluster.also_at(self.verdict.as_ref().map_or(&[], |(verdict, _)| &verdict.addresses))
    }

    /// Measures the partitions that are `wanted`. If the survey `is_relied_on`, a quorum has said
    /// afterwards that the brokers which gave the ends are still the leaders.
    pub fn survey(
        &mut self,
        wanted: impl Fn(i32) -> bool,
        is_relied_on: bool,
    ) -> anyhow::Result<Survey> {
        let time_ms = now_ms();
        let view = self.probe.view()?;
        let mut leaders = view.leaders.clone();
        leaders.retain(|&id, _| wanted(id));
        let (ends, failures) = self.measure(&leaders);
        let is_settled = self.verdict.as_ref().is_some_and(|(verdict, since)| {
            verdict.leaders == view.leaders && since.elapsed() < VERDICT_TIME
        });
        if !is_settled || is_relied_on {
            self.confirm(&view)?;
        }
        Ok(Survey { time_ms, cluster_id: self.probe.cluster_id(), view, ends, failures })
    }

    /// A broker that is away takes only its own partitions with it.
    fn measure(&self, leaders: &Leaders) -> (Offsets, BTreeMap<i32, String>) {
        let (mut ends, mut failures) = (Offsets::default(), BTreeMap::new());
        let mut by_leader = BTreeMap::<i32, Vec<i32>>::new();
        for (&id, &leader) in leaders {
            match leader {
                0.. => by_leader.entry(leader).or_default().push(id),
                _ => _ = failures.insert(id, format!("partition {id} has no leader")),
            }
        }
        if by_leader.len() > 1
            && let Ok(all) = self.probe.ends(by_leader.values().flatten().copied())
        {
            return (all, failures);
        }
        for partitions in by_leader.into_values() {
            match self.probe.ends(partitions.iter().copied()) {
                Ok(found) => ends.0.extend(found.0),
                Err(error) => failures.extend(partitions.iter().map(|&id| (id, error.to_string()))),
            }
        }
        (ends, failures)
    }

    fn confirm(&mut self, view: &View) -> anyhow::Result<()> {
        self.verdict = None;
        let verdict = self.quorum.vote(view)?;
        let is_outvoted = verdict.leaders != view.leaders;
        self.verdict = Some((verdict, Instant::now()));
        // Once, it may only be an election that is under way.
        if std::mem::replace(&mut self.was_outvoted, is_outvoted) && is_outvoted {
            let probe = Probe::new(&self.trusted_cluster(), &self.topic)?;
            discard(std::mem::replace(&mut self.probe, probe));
            self.was_outvoted = false;
        }
        let broker = view.from.map_or("a broker".to_owned(), |id| format!("broker {id}"));
        ensure!(!is_outvoted, "{broker} has other leaders than most brokers, so it is out of date");
        Ok(())
    }
}

impl Survey {
    /// The ends of `only` one partition, or of all. It fails unless it has each of them.
    pub fn ends_of(&self, only: Option<i32>) -> anyhow::Result<Offsets> {
        let is_wanted = |id: i32| only.is_none_or(|only| id == only);
        if let Some((_, why)) = self.failures.iter().find(|(id, _)| is_wanted(**id)) {
            bail!("{why}");
        }
        let ends = Offsets(self.ends.iter().filter(|&(id, _)| is_wanted(id)).collect());
        ensure!(!ends.0.is_empty(), "the topic does not have the partition");
        Ok(ends)
    }
}

/// Says where a topic with these `ends` has less than it was `known` to have, if it has.
pub(super) fn shortfall(known: &Offsets, ends: &Offsets) -> Option<String> {
    known.iter().find_map(|(id, known)| match ends.get(id) {
        None => Some(format!("partition {id} is gone")),
        Some(end) if end < known => {
            Some(format!("partition {id} reached offset {known} and now ends at {end}"))
        }
        Some(_) => None,
    })
}
