//! The tower layer that every request passes: access, limits and metrics.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
    time::Instant,
};

use futures_util::future::BoxFuture;
use http::{Request, Response};
use http_body_util::BodyExt;
use tokio::sync::Semaphore;
use tonic::{Status, body::Body};
use tower::Service;

use super::{
    access::{Access, bearer_token},
    budget::{Budget, Held},
    request_metrics::RequestMetrics,
};
use crate::{
    integrations::keda,
    server::{
        http::health,
        refusal::{Dialect, is_grpc, refusal},
    },
};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub message_bytes: usize,
    pub calls: usize,
    pub streams: usize,
    pub connections: usize,
}

/// How the paths of urgent calls start.
const URGENT_PATHS: [&str; 7] = [
    "/loadcast.v1.IngestService/",
    "/loadcast.v1.RecommendService/",
    "/api/v1/write",
    "/v1/metrics",
    "/opentelemetry.",
    "/envoy.",
    keda::PATH,
];

struct Places {
    calls: Arc<Semaphore>,
    streams: Arc<Semaphore>,
}

impl Places {
    fn new(limits: Limits) -> Self {
        Self {
            calls: Arc::new(Semaphore::new(limits.calls)),
            streams: Arc::new(Semaphore::new(limits.streams)),
        }
    }
}

pub struct Guard {
    pub access: Access,
    pub budget: Budget,
    /// For the calls that feed the server or steer live traffic, so that no others crowd them out.
    urgent: Places,
    others: Places,
    limits: Limits,
    pub requests: RequestMetrics,
}

impl Guard {
    pub fn new(access: Access, limits: Limits) -> Arc<Self> {
        Arc::new(Self {
            access,
            budget: Budget::new(limits.message_bytes),
            urgent: Places::new(limits),
            others: Places::new(limits),
            limits,
            requests: RequestMetrics::new(),
        })
    }

    /// KEDA can only send a token inside its message, so the scaler is left to finish that check.
    fn check_access(self: &Arc<Self>, request: &mut Request<Body>) -> Result<(), Status> {
        let path = request.uri().path();
        let token = bearer_token(request.headers());
        let verdict = self.access.check(path, token);
        if verdict.is_ok() || token.is_some() || !path.starts_with(keda::PATH) {
            return verdict;
        }
        let guard = Arc::clone(self);
        let check = move |token: &str| guard.access.check(keda::PATH, Some(token.as_bytes()));
        request
            .extensions_mut()
            .insert(keda::TokenCheck(Arc::new(check)));
        Ok(())
    }

    async fn admit<S>(
        self: &Arc<Self>,
        inner: &mut S,
        mut request: Request<Body>,
        streams: bool,
    ) -> Result<Response<Body>, Status>
    where
        S: Service<Request<Body>, Response = Response<Body>, Error = Infallible>,
    {
        self.check_access(&mut request)?;
        let path = request.uri().path();
        let is_urgent = URGENT_PATHS.iter().any(|start| path.starts_with(start));
        let kind = if is_urgent {
            &self.urgent
        } else {
            &self.others
        };
        let (places, what, limit) = if streams {
            (&kind.streams, "streams", self.limits.streams)
        } else {
            (&kind.calls, "calls", self.limits.calls)
        };
        let place = Arc::clone(places).try_acquire_owned().ok();
        // An overloaded server is still alive, and must not be restarted for it.
        if place.is_none() && !health::is_check(request.uri().path()) {
            return Err(Status::unavailable(format!(
                "the server is at its limit of {limit} {what}; try again, or raise --max-{what}"
            )));
        }
        let held = Held::default();
        let request = if is_grpc(&request) {
            request.map(|body| self.budget.watch(body, Arc::clone(&held)))
        } else {
            request
        };
        let Ok(response) = inner.call(request).await;
        if !streams {
            return Ok(response);
        }
        // The body owns the place, so a stream counts for as long as it is open.
        let hold_place = move |frame| {
            let _place = &place;
            frame
        };
        Ok(response.map(|body| Body::new(body.map_frame(hold_place))))
    }
}

#[derive(Clone)]
pub struct Guarded<S> {
    pub guard: Arc<Guard>,
    pub inner: S,
}

impl<S> Service<Request<Body>> for Guarded<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible>
        + Clone
        + Send
        + 'static,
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
        let Self { guard, mut inner } = self.clone();
        Box::pin(async move {
            let started_at = Instant::now();
            let method = guard.requests.method(request.uri().path());
            let dialect = Dialect::of(&request);
            let response = guard
                .admit(&mut inner, request, method.streams)
                .await
                .unwrap_or_else(|status| refusal(status, dialect));
            guard
                .requests
                .count(method, &response, started_at.elapsed());
            Ok(response)
        })
    }
}
