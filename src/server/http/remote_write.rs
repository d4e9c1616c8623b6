//! `/api/v1/write`.

use std::sync::Arc;

use axum::{
    body::{Body, to_bytes},
    response::{IntoResponse, Response},
};
use http::{
    Request, StatusCode,
    header::{CONTENT_LENGTH, CONTENT_TYPE},
};
use tonic::Status;

use crate::{
    integrations::Adapters,
    server::middleware::budget::{Budget, STALL_TIME},
};

/// Prometheus sends again after a 5xx and not after a 4xx, so only what can pass gets a 5xx.
pub async fn receive(
    adapters: &Arc<Adapters>,
    budget: &Budget,
    request: Request<Body>,
) -> Result<Response, Status> {
    let (head, body) = request.into_parts();
    let header = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
    if header(CONTENT_TYPE).is_some_and(|kind| kind.contains("write.v2")) {
        return Ok((
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "only remote write 1.0 is supported\n",
        )
            .into_response());
    }
    let too_large = || {
        Ok((
            StatusCode::PAYLOAD_TOO_LARGE,
            budget.too_large().message().to_owned(),
        )
            .into_response())
    };
    let sent_bytes = header(CONTENT_LENGTH)
        .and_then(|length| length.parse().ok())
        .unwrap_or(budget.max_message_bytes);
    let Ok(room) = budget.reserve(sent_bytes).await else {
        return too_large();
    };
    let body = tokio::time::timeout(STALL_TIME, to_bytes(body, sent_bytes)).await;
    let Ok(body) = body.map_err(|_| Status::unavailable("the body stalled"))? else {
        return too_large();
    };
    drop(room);
    let Ok(_room) = budget.reserve(Adapters::remote_write_bytes(&body)?).await else {
        return too_large();
    };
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
