//! The answer to `Status`.

use super::Backend;
use super::holding::{Holding, Target};
use super::routes::Routes;
use super::status_of;
use crate::proto::{Freshness, GroupStatus, StatusResponse};
use crate::state::{Reader, Size, Unit};

/// Of all that this daemon holds.
pub(super) async fn of_daemon(backend: &Backend) -> StatusResponse {
    // Readiness first, so that "ready" never comes with the sizes of a moment before.
    let mut status = blank(backend, backend.routes.is_ready());
    for holding in backend.routes.holdings() {
        let unit = holding.shared.read_briefly().await;
        add(&mut status, &holding, &unit, "", unit.size());
        status.group.iter_mut().for_each(|group| group.graphs += unit.named_graphs() as u64);
    }
    status
}

/// Of one graph, and its partition.
pub(super) async fn of_graph(
    backend: &Backend,
    Target { holding, graph }: Target,
    freshness: Option<Freshness>,
) -> Result<StatusResponse, tonic::Status> {
    holding.admit(freshness).await?;
    let mut status = blank(backend, true);
    let unit = holding.shared.read_briefly().await;
    Reader::brief(&unit, &graph, &mut || true).check_graph().map_err(status_of)?;
    let size = unit.state(unit.find(&graph).unwrap_or_default()).size();
    add(&mut status, &holding, &unit, &graph, size);
    if let (Some(group), Some(share)) = (&mut status.group, &holding.share) {
        group.graphs = 1;
        group.partitions.retain(|it| it.partition == share.partition);
    }
    Ok(status)
}

fn blank(backend: &Backend, ready: bool) -> StatusResponse {
    let group = match &backend.routes {
        Routes::Alone(_) => None,
        Routes::Group(group) => Some(GroupStatus {
            name: group.name.clone(),
            member: group.address.clone(),
            graphs: 0,
            partitions: group.owners(),
        }),
    };
    StatusResponse {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        time_unit: backend.time_unit.to_string(),
        ready,
        position: Some(Default::default()),
        group,
        ..StatusResponse::default()
    }
}

/// The horizon and the times are those of `graph`.
fn add(status: &mut StatusResponse, holding: &Holding, unit: &Unit, graph: &str, size: Size) {
    let (state, bookmark) = (unit.state(unit.find(graph).unwrap_or_default()), &unit.bookmark);
    let position = status.position.get_or_insert_default();
    position.offsets.extend(bookmark.offsets.iter());
    position.horizon = state.horizon();
    (status.first_time, status.last_time) = state.span().map(Into::into).unzip();
    status.paused |= holding.shared.progress().borrow().paused;
    status.lag += bookmark.offsets.lags(&holding.log_end.known()).map(|(_, lag)| lag).sum::<u64>();
    status.held_back += holding.log_end.held_back().values().sum::<u64>();
    status.start_from_ms = status.start_from_ms.max(bookmark.start_from_ms);
    status.history_gap |= unit.history_gap;
    status.vertices += size.vertices;
    status.edges += size.edges;
    status.contacts += size.contacts;
    status.intervals += size.intervals;
    status.switches += size.switches;
    status.mesh_edges += size.mesh_edges;
    status.rejected_events += unit.rejected_events;
    status.has_dates |= bookmark.findings.has_dates;
    status.all_rejected = status.all_rejected.take().or(bookmark.findings.trouble.clone());
}
