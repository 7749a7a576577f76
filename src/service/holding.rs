//! A unit of state as the service sees it, and when it may be read.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::executor::shutting_down;
use crate::event::Name;
use crate::proto::Freshness;
use crate::source::LogEnd;
use crate::source::kafka::{Condition, Share};
use crate::state::{Offsets, Shared};

pub struct Holding {
    pub shared: Shared,
    pub log_end: Arc<LogEnd>,
    /// Ends the streams and calls that wait for it.
    pub stop: CancellationToken,
    /// `None` if it holds all partitions.
    pub share: Option<Share>,
    /// Why the unit before it failed.
    pub failure: Option<String>,
    /// Whether it was stopped for a [successor](Self::successor).
    is_rebuilt: AtomicBool,
}

/// A graph that this daemon holds, or would if it existed.
#[derive(Clone)]
pub(super) struct Target {
    pub holding: Arc<Holding>,
    pub graph: Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Ready,
    Restoring,
    /// At the size limit.
    Paused,
    Failed,
    /// The group has not confirmed the member for so long that another may own the partition.
    Unconfirmed,
}

impl Phase {
    pub const ALL: [Self; 5] =
        [Self::Ready, Self::Restoring, Self::Paused, Self::Failed, Self::Unconfirmed];

    pub fn name(self) -> &'static str {
        ["ready", "restoring", "paused", "failed", "unconfirmed"][self as usize]
    }
}

impl Holding {
    pub fn of_all(stop: CancellationToken) -> Self {
        Self::new(None, stop, None)
    }

    pub fn of_share(share: Share, stop: CancellationToken, failure: Option<String>) -> Self {
        Self::new(Some(share), stop, failure)
    }

    fn new(share: Option<Share>, stop: CancellationToken, failure: Option<String>) -> Self {
        Self {
            shared: Shared::default(),
            log_end: Arc::default(),
            stop,
            share,
            failure,
            is_rebuilt: AtomicBool::new(false),
        }
    }

    /// Stops this one, and returns an empty one for the same log.
    pub fn successor(&self, stop: CancellationToken) -> Self {
        self.is_rebuilt.store(true, Ordering::Relaxed);
        self.stop.cancel();
        let mut successor = Self::new(self.share.clone(), stop, None);
        successor.log_end = Arc::clone(&self.log_end);
        successor
    }

    pub fn phase(&self) -> Phase {
        let progress = self.shared.progress();
        match &*progress.borrow() {
            progress if progress.ready && !self.is_confirmed() => Phase::Unconfirmed,
            progress if progress.paused => Phase::Paused,
            progress if progress.ready => Phase::Ready,
            _ if self.failure.is_some() => Phase::Failed,
            _ => Phase::Restoring,
        }
    }

    pub fn condition(&self) -> Condition {
        let history_gap = self.shared.progress().borrow().history_gap;
        Condition { state: self.phase().name().to_owned(), history_gap }
    }

    /// Refuses unless an answer from it is sure to be as new as any that was given before.
    pub(super) fn check(&self) -> Result<(), Status> {
        let Some(Share { partition, .. }) = &self.share else {
            let early = || Status::unavailable("the daemon is still catching up with its log");
            return self.shared.is_ready().then_some(()).ok_or_else(early);
        };
        let why = match &self.failure {
            _ if self.stop.is_cancelled() => return Err(self.gone()),
            _ if self.shared.is_ready() && self.is_confirmed() => return Ok(()),
            _ if self.shared.is_ready() => "may have moved: the group has not confirmed its owner",
            None if self.phase() == Phase::Paused => "is at --max-size before it has caught up",
            None => "is being restored",
            Some(why) => &format!("has failed: {why}"),
        };
        Err(Status::unavailable(format!("the graph's partition, {partition}, {why}")))
    }

    /// Refuses until it is ready, and then waits until it includes what is asked for.
    pub(super) async fn admit(&self, freshness: Option<Freshness>) -> Result<(), Status> {
        self.check()?;
        let Some(Freshness { mut offsets, latest }) = freshness else { return Ok(()) };
        if offsets.keys().any(|&partition| partition < 0) {
            return Err(Status::invalid_argument("a partition's number is not negative"));
        }
        // What is left is checked after every write, and only as far as the first partition that
        // lags.
        let is_own = |id: i32| self.share.as_ref().is_none_or(|share| share.partition == id);
        offsets.retain(|&id, offset| *offset > 0 && is_own(id));
        let fresh = async {
            let end = if latest { self.log_end.latest().await } else { Offsets::default() };
            let (wanted, mut progress) = ([Offsets(offsets), end], self.shared.progress());
            _ = progress
                .wait_for(|progress| wanted.iter().all(|wanted| progress.offsets.includes(wanted)))
                .await;
        };
        // Boxed, so that the calls which never come here stay small.
        Box::pin(async {
            tokio::select! {
                biased;
                status = self.ended() => Err(status),
                () = fresh => Ok(()),
            }
        })
        .await
    }

    /// Waits until it may no longer be read, and says why.
    pub(super) async fn ended(&self) -> Status {
        let lapse = async {
            let Some(share) = &self.share else { return std::future::pending().await };
            while let Some(until) = share.tenure.sure_until() {
                tokio::time::sleep_until(until.into()).await;
            }
        };
        self.stop.run_until_cancelled(lapse).await;
        self.gone()
    }

    pub(super) fn gone(&self) -> Status {
        match &self.share {
            _ if self.is_rebuilt.load(Ordering::Relaxed) => {
                Status::unavailable("the graph is being built again from its topic")
            }
            Some(share) => moving(share.partition),
            None => shutting_down(),
        }
    }

    fn is_confirmed(&self) -> bool {
        self.share.as_ref().is_none_or(|share| share.tenure.sure_until().is_some())
    }
}

/// Freeing a large graph takes seconds, which neither a query nor the end of the process waits for.
impl Drop for Holding {
    fn drop(&mut self) {
        let shared = std::mem::take(&mut self.shared);
        _ = std::thread::Builder::new().name("free".into()).spawn(move || drop(shared));
    }
}

pub(super) fn moving(partition: i32) -> Status {
    Status::unavailable(format!("the graph's partition, {partition}, is moving between members"))
}
