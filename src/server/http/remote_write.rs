//! `/api/v1/write`.

use std::sync::Arc;

use axum::body::Body;
use http::{Request, StatusCode, header::CONTENT_TYPE};
use tonic::Status;

use super::body::{self, Refused, header};
use crate::{integrations::Adapters, server::middleware::budget::Budget};

/// Prometheus sends again after a 5xx and not after a 4xx, so only what can pass gets a 5xx.
pub async fn receive(
    adapters: &Arc<Adapters>,
    budget: &Budget,
    request: Request<Body>,
) -> Result<StatusCode, Refused> {
    let (head, body) = request.into_parts();
    if header(&head.headers, CONTENT_TYPE).contains("write.v2") {
        return Err(Refused::MediaType("only remote write 1.0 is supported\n"));
    }
    let body = body::read(&head.headers, body, budget).await?;
    let _room = budget.reserve(Adapters::remote_write_bytes(&body)?).await?;
    let receipt = adapters.remote_write(body).await?;
    if receipt.rejected > 0 {
        return Err(Status::invalid_argument(format!(
            "{} samples were rejected, and the rest kept: {}",
            receipt.rejected,
            receipt.reasons.join("; ")
        ))
        .into());
    }
    Ok(StatusCode::NO_CONTENT)
}
