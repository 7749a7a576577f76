//! Who leads each partition, by the word of several brokers.
//!
//! A broker that is cut off from the controller goes on taking itself for the leader, and serves
//! an end of the log that is out of date. So one broker's word is not enough.
//!
//! A client cannot be told whom to ask. But one that asks only for metadata keeps to one broker,
//! and says which. So there is a client for each voter, and new ones are made until they differ.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::bail;
use rdkafka::consumer::BaseConsumer;

use super::cluster::{Cluster, IMPATIENT, discard};
use super::listener::{Listener, drain};
use super::metadata::{Leaders, View};

const TIMEOUT: Duration = Duration::from_secs(2);
/// For a client that has yet to connect and log in.
const FIRST_TIMEOUT: Duration = Duration::from_secs(4);
/// A quorum is most brokers, or this many in a large cluster.
const MAX_QUORUM: usize = 3;
/// How many clients are made, at most, for one vote.
const MAX_NEW_VOTERS: usize = 12;

pub(super) struct Quorum {
    cluster: Cluster,
    topic: String,
    /// Those that were in the last majority.
    voters: Vec<BaseConsumer<Listener>>,
    /// Brokers that did not answer the last time that they were asked. They are tried last.
    silent: BTreeSet<i32>,
}

/// What a quorum agrees on.
#[derive(Clone, Default)]
pub(super) struct Verdict {
    pub leaders: Leaders,
    /// Of the brokers that say so.
    pub addresses: Vec<String>,
}

/// Each broker that has answered, with its answer and the client that got it.
type Votes = BTreeMap<i32, (View, BaseConsumer<Listener>)>;

impl Quorum {
    pub fn new(cluster: &Cluster, topic: &str) -> Self {
        Self {
            cluster: cluster.clone(),
            topic: topic.to_owned(),
            voters: Vec::new(),
            silent: BTreeSet::new(),
        }
    }

    /// Keeps the clients' tokens fresh between votes.
    pub fn poll(&self) {
        self.voters.iter().for_each(drain);
    }

    /// Asks the brokers that `view` lists, until enough of them agree.
    pub fn vote(&mut self, view: &View) -> anyhow::Result<Verdict> {
        let needed = MAX_QUORUM.min(view.brokers.len() / 2 + 1);
        if needed == 1 {
            let addresses = view.brokers.values().cloned().collect();
            return Ok(Verdict { leaders: view.leaders.clone(), addresses });
        }
        let (mut votes, mut failures) = (Votes::new(), BTreeMap::new());
        for voter in std::mem::take(&mut self.voters) {
            _ = self.ask(voter, None, &mut votes);
        }
        for _ in 0..MAX_NEW_VOTERS {
            let is_open = |id: &i32| !votes.contains_key(id) && !failures.contains_key(id);
            let open = view.brokers.iter().filter(|(id, _)| is_open(id));
            let next = open.min_by_key(|(id, _)| self.silent.contains(id));
            let (None, Some((&id, address))) = (majority(&votes, needed), next) else { break };
            let voter = self.cluster.only_at(address).client(&[IMPATIENT], &[], ())?;
            if let Err(error) = self.ask(voter, Some(id), &mut votes) {
                self.silent.insert(id);
                failures.insert(id, error);
            }
        }

        let (leaders, answers) = (majority(&votes, needed).cloned(), votes.len());
        let mut addresses = Vec::new();
        for (id, (view, voter)) in votes {
            if leaders.as_ref().is_none_or(|leaders| *leaders == view.leaders) {
                addresses.extend(view.brokers.get(&id).cloned());
                self.voters.push(voter);
            } else {
                discard(voter);
            }
        }
        match (leaders, failures.pop_first()) {
            (Some(leaders), _) => Ok(Verdict { leaders, addresses }),
            (None, Some((id, error))) if answers < needed => bail!(
                "only {answers} of {} brokers answer, and one alone may be out of date; for broker \
                 {id}, which advertises {}: {error:#}",
                view.brokers.len(),
                view.brokers[&id]
            ),
            _ => bail!("the brokers disagree about the topic, so one of them is out of date"),
        }
    }

    /// `first` is the broker that a new client begins with. It may hear of the others before it is
    /// given the question, and then ask one of those.
    fn ask(
        &mut self,
        voter: BaseConsumer<Listener>,
        first: Option<i32>,
        votes: &mut Votes,
    ) -> anyhow::Result<()> {
        let timeout = if first.is_some() { FIRST_TIMEOUT } else { TIMEOUT };
        let view = View::of_consumer(&voter, &self.topic, timeout);
        match view.as_ref().ok().and_then(|view| view.from.or(first)) {
            Some(id) if !votes.contains_key(&id) => {
                self.silent.remove(&id);
                votes.insert(id, (view?, voter));
                Ok(())
            }
            _ => {
                discard(voter);
                view.map(drop)
            }
        }
    }
}

fn majority(votes: &Votes, needed: usize) -> Option<&Leaders> {
    let all = || votes.values().map(|(view, _)| &view.leaders);
    all().find(|&leaders| all().filter(|&other| other == leaders).count() >= needed)
}

#[cfg(test)]
mod tests {
    use rdkafka::mocking::MockCluster;

    use super::*;

    #[test]
    fn most_brokers_overrule_one_and_a_few_confirm_nothing() {
        let mock = MockCluster::new(3).unwrap();
        mock.create_topic("events", 2, 3).unwrap();
        let cluster = Cluster::new(mock.bootstrap_servers(), Vec::new()).unwrap();
        let client: BaseConsumer<Listener> = cluster.client(&[], &[], ()).unwrap();
        let view = View::of_consumer(&client, "events", 15 * TIMEOUT).unwrap();
        let stale = View { leaders: [(0, view.leaders[&0] % 3 + 1)].into(), ..view.clone() };
        let mut quorum = Quorum::new(&cluster, "events");
        for _ in 0..5 {
            let verdict = quorum.vote(&stale).unwrap();
            assert_eq!(verdict.leaders, view.leaders);
            assert!(BTreeSet::from_iter(verdict.addresses).len() >= 2);
        }
        mock.broker_down(2).unwrap();
        mock.broker_down(3).unwrap();
        let refusal = quorum.vote(&view).err().unwrap().to_string();
        assert!(refusal.starts_with("only 1 of 3 brokers answer"), "{refusal}");
    }
}
