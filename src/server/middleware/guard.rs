//! The tower layer that every request passes: access, limits and metrics.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
    time::Instant,
};

use futures_util::future::BoxFuture;
use http::{Request, Response, StatusCode, header::CONTENT_TYPE};
use http_body_util::BodyExt;
use tokio::sync::Semaphore;
use tonic::{Code, Status, body::Body};
use tower::Service;

use super::{
    access::{Access, bearer_token},
    budget::{Budget, Held},
    metrics::Requests,
};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub message_bytes: usize,
    pub calls: usize,
    pub streams: usize,
    pub connections: usize,
}

pub struct Door {
    pub access: Access,
    pub budget: Budget,
    calls: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    limits: Limits,
    pub requests: Requests,
}

pub fn http_status(code: Code) -> StatusCode {
    match code {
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
    *response.status_mut() = http_status(status.code());
    response.headers_mut().insert(CONTENT_TYPE, http::HeaderValue::from_static("text/plain; charset=utf-8"));
    response
}

pub fn is_grpc<B>(request: &Request<B>) -> bool {
    request.headers().get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}

impl Door {
    pub fn new(access: Access, limits: Limits) -> Arc<Self> {
        let [calls, streams] = [limits.calls, limits.streams].map(|limit| Arc::new(Semaphore::new(limit)));
        Arc::new(Self {
            access,
            budget: Budget::new(limits.message_bytes),
            calls,
            streams,
            limits,
            requests: Requests::new(),
        })
    }

    async fn admit<S>(&self, inner: &mut S, request: Request<Body>, streams: bool) -> Result<Response<Body>, Status>
    where
        S: Service<Request<Body>, Response = Response<Body>, Error = Infallible>,
    {
        self.access.check(request.uri().path(), bearer_token(request.headers()))?;
        let (places, what, limit) = if streams {
            (&self.streams, "streams", self.limits.streams)
        } else {
            (&self.calls, "calls", self.limits.calls)
        };
        let place = Arc::clone(places).try_acquire_owned().ok();
        // An overloaded server is still alive, and must not be restarted for it.
        if place.is_none() && !request.uri().path().ends_with("Health/Check") {
            return Err(Status::unavailable(format!(
                "the server is at its limit of {limit} {what}; try again, or raise --max-{what}"
            )));
        }
        let held = Held::default();
        let request =
            if is_grpc(&request) { request.map(|body| self.budget.watch(body, Arc::clone(&held))) } else { request };
        let Ok(response) = inner.call(request).await;
        if response
            .headers()
            .get("grpc-message")
            .is_some_and(|message| message.as_bytes().starts_with(b"Error%20decompressing:%20size"))
        {
            return Err(self.budget.too_large());
        }
        Ok(if streams {
            response.map(|body| Body::new(body.map_frame(move |frame| (frame, &place).0)))
        } else {
            response
        })
    }
}

#[derive(Clone)]
pub struct Guarded<S> {
    pub door: Arc<Door>,
    pub inner: S,
}

impl<S> Service<Request<Body>> for Guarded<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible> + Clone + Send + 'static,
    S::Future: Send,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    /// Routers are always ready. Load is shed by refusing, which tells the caller why.
    fn poll_ready(&mut self, _context: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let Self { door, mut inner } = self.clone();
        Box::pin(async move {
            let (started_at, method, is_grpc) =
                (Instant::now(), door.requests.method(request.uri().path()), is_grpc(&request));
            let response =
                door.admit(&mut inner, request, method.streams).await.unwrap_or_else(|status| refusal(status, is_grpc));
            door.requests.count(method, &response, started_at.elapsed());
            Ok(response)
        })
    }
}
