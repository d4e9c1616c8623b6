//! The routes that are no call of the API.

mod body;
pub mod health;
mod metrics;
mod otlp;
mod query_api;
mod remote_write;

use std::sync::Arc;

use axum::{
    Router,
    body::Body,
    routing::{get, post},
};
use http::{Request, header::CONTENT_TYPE};
use tonic::Status;

use super::{
    dashboard,
    middleware::guard::Guard,
    refusal::{Dialect, refusal},
};
use crate::{
    engine::{self, Engine},
    integrations::Adapters,
};

pub fn add_to(
    router: Router,
    engine: Arc<Engine>,
    guard: Arc<Guard>,
    adapters: Arc<Adapters>,
) -> Router {
    let budget = guard.budget.clone();
    let exporting = Arc::clone(&adapters);
    let surveying = Arc::clone(&adapters);
    let counting = Arc::clone(&adapters);
    let metrics = async move || {
        let write =
            move |status: engine::Status| metrics::page(&guard.requests, &status, &counting);
        let media_type = "application/openmetrics-text; version=1.0.0; charset=utf-8";
        match engine.report(write).await {
            Ok(page) => Ok(([(CONTENT_TYPE, media_type)], page)),
            Err(error) => Err(refusal(error.into(), Dialect::Text)),
        }
    };
    let export = {
        let adapters = Arc::clone(&adapters);
        let budget = budget.clone();
        move |request: Request<Body>| async move {
            let dialect = Dialect::of(&request);
            let outcome = otlp::receive(&adapters, &budget, request).await;
            outcome.unwrap_or_else(|refused| refused.said_in(dialect))
        }
    };
    let router = router.merge(query_api::routes(&adapters));
    let write = move |request: Request<Body>| async move {
        remote_write::receive(&adapters, &budget, request).await
    };
    dashboard::add_to(router)
        .route("/metrics", get(metrics))
        .route(
            "/metrics/forecasts",
            get(async move || {
                exporting
                    .forecast_page()
                    .await
                    .map_err(|error| refusal(error.into(), Dialect::Text))
            }),
        )
        .route(
            "/metrics/fleet",
            get(async move || {
                surveying
                    .fleet_page()
                    .await
                    .map_err(|error| refusal(error.into(), Dialect::Text))
            }),
        )
        .route("/api/v1/write", post(write))
        .route("/v1/metrics", post(export))
        .fallback(async |request: Request<Body>| {
            refusal(
                Status::unimplemented("there is no such call or page"),
                Dialect::of(&request),
            )
        })
}
