//! Health and metrics.

use std::collections::BTreeMap;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use utoipa_axum::routes;

use super::{Routes, Shared};
use crate::media::Way;
use crate::telemetry::Overload;
use crate::trunk::Health;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// The routes that need no token.
pub fn open_routes() -> Routes {
    Routes::new().routes(routes!(health))
}

pub fn routes() -> Routes {
    Routes::new().routes(routes!(metrics))
}

/// Whether the daemon takes new calls
#[utoipa::path(get, path = "/health", security(()), responses((status = 200, body = String), (status = 503, description = "The reason", body = String)))]
async fn health(State(backend): Shared) -> (StatusCode, String) {
    if !backend.engine.is_responsive().await {
        return (
            StatusCode::SERVICE_UNAVAILABLE,
            "a media worker does not respond\n".into(),
        );
    }
    let state = backend.engine.telemetry.state();
    let standby = (state.standby.get() > 0).then_some(Overload::Standby);
    let refusal = backend.engine.refusal().or(standby);
    let fault = state
        .fault()
        .map(|it| format!("the store has failed: {it}"));
    match (refusal, fault) {
        (Some(refusal), None) => (StatusCode::SERVICE_UNAVAILABLE, format!("{refusal}\n")),
        (Some(refusal), Some(fault)) => (
            StatusCode::SERVICE_UNAVAILABLE,
            format!("{refusal}, and {fault}\n"),
        ),
        // It still takes calls, so nothing should steer them away from it.
        (None, Some(fault)) => (StatusCode::OK, format!("degraded: {fault}\n")),
        (None, None) => (StatusCode::OK, "ok\n".into()),
    }
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", responses((status = 200, body = String, content_type = "application/openmetrics-text")))]
async fn metrics(State(backend): Shared) -> impl IntoResponse {
    let telemetry = &backend.engine.telemetry;
    let mut ways = BTreeMap::from(
        [Way::Waiting, Way::Forward, Way::Repack, Way::Transcode].map(|way| (way, 0)),
    );
    for figures in backend.relayed.figures().await {
        let legs: Vec<_> = figures
            .streams
            .iter()
            .flat_map(|stream| stream.legs.clone())
            .collect();
        telemetry.update(figures.call.kind, figures.id, &legs);
        figures
            .streams
            .iter()
            .for_each(|stream| *ways.entry(stream.way).or_default() += 1);
    }
    let peers = backend.peers();
    let states = peers
        .iter()
        .map(|it| (&*it.name, it.health != Health::Down, it.calls));
    telemetry.peers().set_states(states);
    let ways: Vec<_> = ways
        .into_iter()
        .map(|(way, count)| (way.to_string(), count))
        .collect();
    (
        [(header::CONTENT_TYPE, OPEN_METRICS)],
        telemetry.exposition(&ways, &backend.engine.busy_shares()),
    )
}
