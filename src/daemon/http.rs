//! The HTTP port: `/metrics`, `/healthz` and `/readyz`.

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::questions;
use super::telemetry::Exporter;
use crate::service::Standing;
use crate::state::Shared;

pub(super) async fn serve(
    listener: TcpListener,
    exporter: Arc<Exporter>,
    standing: Option<Arc<Standing>>,
    shared: Arc<Shared>,
    stop: CancellationToken,
) -> std::io::Result<()> {
    let metrics = async move || {
        let readings = standing.as_deref().map(Standing::readings).unwrap_or_default();
        let page = exporter.render().await + &questions::render(&readings);
        ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page)
    };
    let readiness = async move || match (shared.is_ready(), stop.is_cancelled()) {
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n"),
        (false, _) => (StatusCode::SERVICE_UNAVAILABLE, "catching up\n"),
        (true, _) => (StatusCode::OK, "ready\n"),
    };
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness));
    axum::serve(listener, routes).await
}
