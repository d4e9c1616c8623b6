//! Says no in the protocol of the request.

use http::{Request, Response, StatusCode, header::CONTENT_TYPE};
use prost::Message;
use serde_json::json;
use tonic::{Code, Status, body::Body, metadata::MetadataValue};

pub const JSON: &str = "application/json";
pub const PROTOBUF: &str = "application/x-protobuf";

/// Marks a RESOURCE_EXHAUSTED that no retry can cure.
const TOO_LARGE: &str = "loadcast-too-large";

pub fn too_large(message: String) -> Status {
    let mut status = Status::resource_exhausted(message);
    status
        .metadata_mut()
        .insert(TOO_LARGE, MetadataValue::from_static("1"));
    status
}

pub fn http_status(status: &Status) -> StatusCode {
    match status.code() {
        _ if status.metadata().contains_key(TOO_LARGE) => StatusCode::PAYLOAD_TOO_LARGE,
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        Code::InvalidArgument | Code::FailedPrecondition => StatusCode::BAD_REQUEST,
        Code::NotFound | Code::Unimplemented => StatusCode::NOT_FOUND,
        Code::Unavailable | Code::ResourceExhausted => StatusCode::SERVICE_UNAVAILABLE,
        Code::DeadlineExceeded => StatusCode::GATEWAY_TIMEOUT,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

/// OTLP's body for an error, which is `google.rpc.Status`.
#[derive(prost::Message)]
struct RpcStatus {
    #[prost(int32, tag = "1")]
    code: i32,
    #[prost(string, tag = "2")]
    message: String,
}

/// The form in which a request's sender reads an error.
#[derive(Clone, Copy)]
pub enum Dialect {
    Grpc,
    OtlpProtobuf,
    OtlpJson,
    QueryApi,
    Text,
}

impl Dialect {
    pub fn of<B>(request: &Request<B>) -> Self {
        let is_json = (request.headers().get(CONTENT_TYPE))
            .is_some_and(|kind| kind.as_bytes().starts_with(JSON.as_bytes()));
        match request.uri().path() {
            _ if is_grpc(request) => Self::Grpc,
            "/v1/metrics" if is_json => Self::OtlpJson,
            "/v1/metrics" => Self::OtlpProtobuf,
            "/api/v1/write" | "/api/v1/read" => Self::Text,
            path if path.starts_with("/api/v1/") => Self::QueryApi,
            _ => Self::Text,
        }
    }
}

/// A refusal in the protocol of the request.
pub fn refusal(status: Status, dialect: Dialect) -> Response<Body> {
    let (code, message) = (status.code() as i32, status.message().to_owned());
    let http_status = http_status(&status);
    let (media_type, body) = match dialect {
        Dialect::Grpc => return status.into_http(),
        Dialect::OtlpProtobuf => (PROTOBUF, RpcStatus { code, message }.encode_to_vec()),
        Dialect::OtlpJson => (
            JSON,
            json!({"code": code, "message": message}).to_string().into(),
        ),
        Dialect::QueryApi => {
            let kind = match http_status {
                StatusCode::NOT_FOUND => "not_found",
                own if own.is_client_error() => "bad_data",
                _ => "unavailable",
            };
            let error = json!({"status": "error", "errorType": kind, "error": message});
            (JSON, error.to_string().into())
        }
        Dialect::Text => ("text/plain; charset=utf-8", (message + "\n").into()),
    };
    let mut response = Response::new(Body::new(axum::body::Body::from(body)));
    *response.status_mut() = http_status;
    let media_type = http::HeaderValue::from_static(media_type);
    response.headers_mut().insert(CONTENT_TYPE, media_type);
    response
}

pub fn is_grpc<B>(request: &Request<B>) -> bool {
    request
        .headers()
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}
