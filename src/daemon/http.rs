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
use crate::service::{Routes, Standing};

pub(super) async fn serve(
    listener: TcpListener,
    exporter: Arc<Exporter>,
    standing: Option<Arc<Standing>>,
    routes: Routes,
    stop: CancellationToken,
) -> std::io::Result<()> {
    let measured = routes.clone();
    let metrics = async move || {
        let readings = standing.as_deref().map(Standing::readings).unwrap_or_default();
        let page = exporter.render(&measured).await + &questions::render(&readings);
        ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page)
    };
    let readiness = async move || match (routes.is_ready(), stop.is_cancelled()) {
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n"),
        (false, _) => (StatusCode::SERVICE_UNAVAILABLE, "catching up\n"),
        (true, _) => (StatusCode::OK, "ready\n"),
    };
    let pages = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness));
    axum::serve(listener, pages).await
}
