//! The HTTP doors.

use std::sync::Arc;

use axum::{
    Router,
    body::{Body, to_bytes},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use http::{
    Request, StatusCode,
    header::{CONTENT_LENGTH, CONTENT_TYPE},
};
use tonic::Status;

use super::{
    budget::{Budget, STALL_TIME},
    dashboard,
    door::{Door, is_grpc, refusal},
    metrics,
};
use crate::{
    engine::{Engine, off_thread},
    integrations::Adapters,
};

/// Prometheus sends again after a 5xx and not after a 4xx, so only what can pass gets a 5xx.
async fn remote_write(adapters: &Arc<Adapters>, budget: &Budget, request: Request<Body>) -> Result<Response, Status> {
    let (head, body) = request.into_parts();
    let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    if header(CONTENT_TYPE).is_some_and(|kind| kind.contains("write.v2")) {
        return Ok((StatusCode::UNSUPPORTED_MEDIA_TYPE, "only remote write 1.0 is supported\n").into_response());
    }
    let too_large = || Ok((StatusCode::PAYLOAD_TOO_LARGE, budget.too_large().message().to_owned()).into_response());
    let sent_bytes = header(CONTENT_LENGTH).and_then(|length| length.parse().ok()).unwrap_or(budget.max_message_bytes);
    let Ok(room) = budget.reserve(sent_bytes).await else { return too_large() };
    let body = tokio::time::timeout(STALL_TIME, to_bytes(body, sent_bytes)).await;
    let Ok(body) = body.map_err(|_| Status::unavailable("the body stalled"))? else { return too_large() };
    drop(room);
    let Ok(_room) = budget.reserve(Adapters::remote_write_bytes(&body)?).await else { return too_large() };
    let receipt = adapters.remote_write(body).await?;
    if receipt.rejected > 0 {
        return Err(Status::invalid_argument(format!(
            "{} samples were rejected, and the rest kept: {}",
            receipt.rejected,
            receipt.reasons.join("; ")
        )));
    }
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub fn add_to(router: Router, engine: Arc<Engine>, door: Arc<Door>, adapters: Arc<Adapters>) -> Router {
    let (budget, exporting) = (door.budget.clone(), Arc::clone(&adapters));
    let metrics = async move || {
        let page = off_thread(move || Ok(metrics::page(&door.requests, &engine))).await.unwrap_or_default();
        ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], page)
    };
    let write = move |request: Request<Body>| async move {
        remote_write(&adapters, &budget, request).await.unwrap_or_else(|status| refusal(status, false).into_response())
    };
    dashboard::add_to(router)
        .route("/metrics", get(metrics))
        .route(
            "/metrics/forecasts",
            get(async move || exporting.forecast_page().await.map_err(|error| refusal(error.into(), false))),
        )
        .route("/api/v1/write", post(write))
        .fallback(async |request: Request<Body>| {
            refusal(Status::unimplemented("there is no such call or page"), is_grpc(&request))
        })
}
