//! Says no in the protocol of the request.

use http::{Request, Response, StatusCode, header::CONTENT_TYPE};
use tonic::{Code, Status, body::Body, metadata::MetadataValue};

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

/// A refusal in the protocol of the request.
pub fn refusal(status: Status, is_grpc: bool) -> Response<Body> {
    if is_grpc {
        return status.into_http();
    }
    let mut response = Response::new(Body::new(format!("{}\n", status.message())));
    *response.status_mut() = http_status(&status);
    response.headers_mut().insert(
        CONTENT_TYPE,
        http::HeaderValue::from_static("text/plain; charset=utf-8"),
    );
    response
}

pub fn is_grpc<B>(request: &Request<B>) -> bool {
    request
        .headers()
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}
