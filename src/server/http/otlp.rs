//! `/v1/metrics`: OTLP over HTTP.

use std::{io::Read, sync::Arc};

use axum::{
    body::{Body, Bytes},
    response::{IntoResponse, Response},
};
use flate2::read::MultiGzDecoder;
use http::{
    Request,
    header::{CONTENT_ENCODING, CONTENT_TYPE},
};

use super::body::{self, Refused, header};
use crate::{
    engine::{Error, off_thread},
    integrations::{Adapters, otlp::Encoding},
    server::{
        middleware::budget::Budget,
        refusal::{JSON, PROTOBUF},
    },
};

/// Stops one byte beyond `limit`.
fn inflate(body: &[u8], limit: usize) -> Result<Bytes, Error> {
    let mut inflated = Vec::new();
    MultiGzDecoder::new(body)
        .take(limit as u64 + 1)
        .read_to_end(&mut inflated)
        .map_err(|error| Error::Invalid(format!("the body is not gzip: {error}")))?;
    Ok(inflated.into())
}

pub async fn receive(
    adapters: &Arc<Adapters>,
    budget: &Budget,
    request: Request<Body>,
) -> Result<Response, Refused> {
    let (head, body) = request.into_parts();
    let (encoding, media_type) = match header(&head.headers, CONTENT_TYPE) {
        kind if kind.starts_with(PROTOBUF) => (Encoding::Protobuf, PROTOBUF),
        kind if kind.starts_with(JSON) => (Encoding::Json, JSON),
        _ => {
            return Err(Refused::MediaType(
                "send application/x-protobuf or application/json",
            ));
        }
    };
    let is_gzip = match header(&head.headers, CONTENT_ENCODING) {
        "" | "identity" => false,
        "gzip" => true,
        _ => return Err(Refused::MediaType("compress with gzip, or not at all")),
    };
    let mut body = body::read(&head.headers, body, budget).await?;
    let limit = budget.max_message_bytes;
    let _room = budget
        .reserve(if is_gzip { limit } else { body.len() })
        .await?;
    if is_gzip {
        body = off_thread(move || inflate(&body, limit)).await?;
    }
    if body.len() > limit {
        return Err(budget.too_large().into());
    }
    let reply = adapters.otlp_over_http(body, encoding).await?;
    Ok(([(CONTENT_TYPE, media_type)], reply).into_response())
}
