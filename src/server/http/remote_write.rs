//! `/api/v1/write`.

use std::sync::Arc;

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use http::{Request, StatusCode, header::CONTENT_TYPE};
use tonic::Status;

use super::body::{self, Refused, header};
use crate::{
    integrations::{
        Adapters,
        remote_write::{Version, Written},
    },
    server::middleware::budget::Budget,
};

/// Prometheus sends again after a 5xx and not after a 4xx, so only what can pass gets a 5xx.
pub async fn receive(
    adapters: &Arc<Adapters>,
    budget: &Budget,
    request: Request<Body>,
) -> Result<Response, Refused> {
    let (head, body) = request.into_parts();
    let version = match header(&head.headers, CONTENT_TYPE).split_once("proto=") {
        Some((_, name)) if name.starts_with("io.prometheus.write.v2.Request") => Version::Two,
        Some((_, name)) if name.contains(".write.v") => {
            return Err(Refused::MediaType("send remote write 1.0 or 2.0"));
        }
        _ => Version::One,
    };
    let body = body::read(&head.headers, body, budget).await?;
    let _room = budget.reserve(Adapters::remote_write_bytes(&body)?).await?;
    let Written { receipt, samples } = adapters.remote_write(body, version).await?;
    // Without these, a sender of 2.0 takes it that nothing was written.
    let written =
        [("samples", samples), ("histograms", 0), ("exemplars", 0)].map(|(kind, count)| {
            (
                format!("x-prometheus-remote-write-{kind}-written"),
                count.to_string(),
            )
        });
    let outcome = match receipt.rejected {
        0 => Ok(StatusCode::NO_CONTENT),
        rejected => Err(Refused::from(Status::invalid_argument(format!(
            "{rejected} samples were rejected, and the rest kept: {}",
            receipt.reasons.join("; ")
        )))),
    };
    Ok(((version == Version::Two).then_some(written), outcome).into_response())
}
