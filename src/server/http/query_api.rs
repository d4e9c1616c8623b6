//! `/api/v1/read`, and Prometheus' query API.

use std::sync::Arc;

use axum::{
    Extension, Router,
    body::{Body, Bytes, to_bytes},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use http::{
    Request,
    header::{CONTENT_ENCODING, CONTENT_TYPE},
};
use tonic::Status;

use super::body::Refused;
use crate::{
    integrations::{Adapters, curves::Parameters},
    server::{
        middleware::budget::STALL_TIME,
        refusal::{Dialect, JSON, PROTOBUF},
    },
};

/// A body holds only a few selectors, so it needs no share of the budget for messages.
const MAX_BODY_BYTES: usize = 64 << 10;

async fn read_small(body: Body) -> Result<Bytes, Status> {
    tokio::time::timeout(STALL_TIME, to_bytes(body, MAX_BODY_BYTES))
        .await
        .map_err(|_| Status::unavailable("the body stalled"))?
        .map_err(|_| Status::invalid_argument("the body is over 64 KiB"))
}

async fn query(adapters: &Adapters, request: Request<Body>) -> Result<Response, Refused> {
    let (head, body) = request.into_parts();
    let form = read_small(body).await?;
    let sources = [&form[..], head.uri.query().unwrap_or_default().as_bytes()];
    let pairs = sources.map(|own| form_urlencoded::parse(own).into_owned());
    let asked = Parameters(pairs.into_iter().flatten().collect());
    let call = head.uri.path().trim_start_matches("/api/v1/");
    let (text, room) = adapters.query_api(call, &asked).await?;
    Ok(([(CONTENT_TYPE, JSON)], room.map(Extension), text).into_response())
}

async fn remote_read(adapters: &Adapters, body: Body) -> Result<Response, Refused> {
    let (answer, room) = adapters.remote_read(&read_small(body).await?).await?;
    let headers = [(CONTENT_TYPE, PROTOBUF), (CONTENT_ENCODING, "snappy")];
    Ok((headers, room.map(Extension), answer).into_response())
}

pub fn routes(adapters: &Arc<Adapters>) -> Router {
    let (querying, reading) = (Arc::clone(adapters), Arc::clone(adapters));
    let answer = move |request: Request<Body>| async move {
        let outcome = query(&querying, request).await;
        outcome.unwrap_or_else(|refused| refused.said_in(Dialect::QueryApi))
    };
    let read = move |body: Body| async move { remote_read(&reading, body).await };
    Router::new()
        .route("/api/v1/read", post(read))
        .route("/api/v1/{*call}", get(answer.clone()).post(answer))
}
