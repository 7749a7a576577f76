//! Finds the unit that holds a graph: here, or on another member.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;
use tokio::sync::watch;
use tonic::Status;
use tonic::metadata::{AsciiMetadataValue, MetadataMap};

use super::forward::{FORWARDED_HEADER, Peer};
use super::holding::{Holding, Phase, Target, moving};
use super::peers::Peers;
use crate::event::{Name, check_name};
use crate::proto::Ownership;
use crate::source::kafka::{Condition, Directory, Roster, partition_of};

#[derive(Clone)]
pub enum Routes {
    /// The holding is replaced if the graph has to be built again.
    Alone(watch::Sender<Arc<Holding>>),
    Group(Arc<Group>),
}

/// A group, as one member sees it.
pub struct Group {
    pub name: String,
    /// This member's.
    pub address: String,
    /// Tells it from other groups, one of whose members may have taken over an address.
    pub(super) identity: AsciiMetadataValue,
    pub(super) directory: Arc<Directory>,
    pub(super) roster: watch::Receiver<Roster>,
    pub(super) peers: Peers,
    holdings: RwLock<BTreeMap<i32, Arc<Holding>>>,
    is_ready: watch::Sender<bool>,
}

pub(super) enum Route {
    Local(Target),
    Remote(Box<Peer>),
}

impl Routes {
    /// A call that has been forwarded is never forwarded again.
    pub(super) fn find(&self, graph: &str, headers: &MetadataMap) -> Result<Route, Status> {
        match (self, headers.get(FORWARDED_HEADER)) {
            (Self::Alone(holding), None) => Ok(Route::Local(Target {
                holding: holding.borrow().clone(),
                graph: Name::default(),
            })),
            (Self::Group(group), from) if from.is_none_or(|from| *from == group.identity) => {
                group.find(graph, from.is_none())
            }
            _ => {
                Err(Status::unavailable("the address of the graph's owner is now another daemon's"))
            }
        }
    }

    pub fn holdings(&self) -> Vec<Arc<Holding>> {
        match self {
            Self::Alone(holding) => vec![holding.borrow().clone()],
            Self::Group(group) => group.holdings.read().values().cloned().collect(),
        }
    }

    pub fn is_ready(&self) -> bool {
        match self {
            Self::Alone(holding) => holding.borrow().shared.is_ready(),
            Self::Group(group) => *group.is_ready.borrow(),
        }
    }

    pub(super) async fn until_ready(&self) {
        match self {
            Self::Alone(holding) => loop {
                let mut holdings = holding.subscribe();
                let mut progress = holdings.borrow_and_update().shared.progress();
                tokio::select! {
                    Ok(_) = progress.wait_for(|it| it.ready) => break,
                    _ = holdings.changed() => {}
                }
            },
            Self::Group(group) => _ = group.is_ready.subscribe().wait_for(|&is| is).await,
        }
    }

    /// Waits for the only thing that takes readiness back: a daemon alone builds its graph again.
    pub(super) async fn until_rebuilt(&self) {
        match self {
            Self::Alone(holding) => {
                _ = holding.subscribe().wait_for(|it| !it.shared.is_ready()).await
            }
            Self::Group(_) => std::future::pending().await,
        }
    }

    /// Does nothing if `old` has been released.
    pub fn replace(&self, old: &Arc<Holding>, new: Arc<Holding>) {
        match self {
            Self::Alone(holding) => _ = holding.send_replace(new),
            Self::Group(group) => {
                let mut holdings = group.holdings.write();
                if let Some(held) = holdings.values_mut().find(|held| Arc::ptr_eq(held, old)) {
                    *held = new;
                }
            }
        }
    }

    pub fn is_source_up(&self) -> bool {
        match self {
            Self::Alone(holding) => holding.borrow().log_end.is_up(),
            Self::Group(group) => {
                let is_up = |it: &Arc<Holding>| it.log_end.is_up() || !it.shared.is_ready();
                group.directory.is_up() && group.holdings.read().values().all(is_up)
            }
        }
    }
}

impl Group {
    /// Both names keep to Kafka's rule for a topic's.
    pub fn new(
        topic: &str,
        name: String,
        address: String,
        directory: Arc<Directory>,
        peers: Peers,
    ) -> Self {
        Self {
            identity: format!("{topic}/{name}").parse().expect("both are printable ASCII"),
            name,
            address,
            roster: directory.roster(),
            directory,
            peers,
            holdings: RwLock::default(),
            is_ready: watch::Sender::default(),
        }
    }

    pub fn holding(&self, partition: i32) -> Option<Arc<Holding>> {
        self.holdings.read().get(&partition).cloned()
    }

    pub fn hold(&self, partition: i32, holding: Arc<Holding>) {
        self.holdings.write().insert(partition, holding);
    }

    pub fn release(&self, partition: i32) {
        self.holdings.write().remove(&partition);
    }

    /// A member is ready once it can forward and has nothing to restore. It stays so, since it
    /// answers for other graphs while it restores more. Returns whether that is news.
    pub fn become_ready(&self) -> bool {
        let is_due =
            !*self.is_ready.borrow()
                && !self.roster.borrow().is_empty()
                && self.holdings.read().values().all(|holding| {
                    !matches!(holding.phase(), Phase::Restoring | Phase::Unconfirmed)
                });
        is_due && !self.is_ready.send_replace(true)
    }

    /// Of each partition that graphs live in.
    pub fn owners(&self) -> Vec<Ownership> {
        let roster = self.roster.borrow().clone();
        let owners = (0..).zip(roster).map(|(partition, claim)| {
            let own = self.holding(partition).map(|it| (self.address.clone(), it.condition()));
            let other = claim.filter(|claim| claim.address != self.address);
            let (owner, condition) = own.or(other.map(|it| (it.address, it.condition))).unzip();
            let Condition { state, history_gap } = condition.unwrap_or_default();
            Ownership { partition, owner, state, history_gap }
        });
        owners.collect()
    }

    fn find(self: &Arc<Self>, graph: &str, may_forward: bool) -> Result<Route, Status> {
        check_name("graph", graph).map_err(|invalid| {
            Status::invalid_argument(format!(
                "{invalid}; this daemon holds many graphs, so name one in the request (--graph)"
            ))
        })?;
        let partitions @ 1.. = self.roster.borrow().len() else {
            return Err(Status::unavailable("the member has not yet joined its group"));
        };
        let partition = partition_of(graph, partitions as i32);
        if let Some(holding) = self.holding(partition) {
            return Ok(Route::Local(Target { holding, graph: graph.into() }));
        }
        let owner = self.roster.borrow()[partition as usize].as_ref().map(|it| it.address.clone());
        match owner.filter(|owner| may_forward && *owner != self.address) {
            Some(owner) => {
                Ok(Route::Remote(Box::new(Peer::new(Arc::clone(self), partition, owner)?)))
            }
            None => {
                self.directory.ask_again();
                Err(moving(partition))
            }
        }
    }
}
