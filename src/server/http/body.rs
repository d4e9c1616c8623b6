//! Reads a request's body within the server's budget for messages.

use axum::{
    body::{Body, Bytes, to_bytes},
    response::{IntoResponse, Response},
};
use http::{HeaderMap, HeaderName, StatusCode, header::CONTENT_LENGTH};
use tonic::Status;

use crate::server::{
    middleware::budget::{Budget, STALL_TIME},
    refusal::{Dialect, refusal},
};

pub enum Refused {
    MediaType(&'static str),
    Failed(Status),
}

impl<E: Into<Status>> From<E> for Refused {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

impl Refused {
    pub fn said_in(self, dialect: Dialect) -> Response {
        match self {
            Self::MediaType(advice) => {
                let said = refusal(Status::invalid_argument(advice), dialect);
                (StatusCode::UNSUPPORTED_MEDIA_TYPE, said).into_response()
            }
            Self::Failed(status) => refusal(status, dialect).into_response(),
        }
    }
}

impl IntoResponse for Refused {
    fn into_response(self) -> Response {
        self.said_in(Dialect::Text)
    }
}

/// Empty if it is missing.
pub fn header(headers: &HeaderMap, name: HeaderName) -> &str {
    let value = headers.get(name).and_then(|value| value.to_str().ok());
    value.unwrap_or_default()
}

pub async fn read(headers: &HeaderMap, body: Body, budget: &Budget) -> Result<Bytes, Refused> {
    let bytes = header(headers, CONTENT_LENGTH)
        .parse()
        .unwrap_or(budget.max_message_bytes);
    let _room = budget.reserve(bytes).await?;
    tokio::time::timeout(STALL_TIME, to_bytes(body, bytes))
        .await
        .map_err(|_| Status::unavailable("the body stalled"))?
        .map_err(|_| budget.too_large().into())
}
