//! Turns gRPC-Web and JSON requests into gRPC before the guard, so that one set of rules and limits
//! covers all three.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};
use http::{
    HeaderValue, Request, Response,
    header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS},
};
use http_body_util::BodyExt;
use tonic::{Status, body::Body};
use tonic_web::GrpcWebLayer;
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_http::cors::CorsLayer;

use super::{guard::Guarded, json, origins::OriginPolicy};
use crate::engine::Room;
use crate::server::{
    http::health,
    refusal::{Dialect, is_grpc, refusal},
};

#[derive(Clone)]
pub struct Protocols<S> {
    inner: Guarded<S>,
    origins: Arc<OriginPolicy>,
    cors: Arc<CorsLayer>,
}

impl<S> Protocols<S> {
    pub fn new(inner: Guarded<S>, origins: OriginPolicy) -> Self {
        Self {
            inner,
            cors: Arc::new(origins.cors()),
            origins: Arc::new(origins),
        }
    }
}

/// A part of an answer, which keeps the answer's room until the connection has written it.
struct Unsent {
    bytes: Bytes,
    _room: Room,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// A handler puts the [`Room`] of a large answer among the reply's extensions.
fn holding_its_room(mut response: Response<Body>) -> Response<Body> {
    let Some(room) = response.extensions_mut().remove::<Room>() else {
        return response;
    };
    let unsent = move |bytes: Bytes| {
        Bytes::from_owner(Unsent {
            bytes,
            _room: room.clone(),
        })
    };
    response.map(|body| Body::new(body.map_frame(move |frame| frame.map_data(&unsent))))
}

fn is_grpc_web<B>(request: &Request<B>) -> bool {
    request
        .headers()
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc-web"))
}

impl<S> Service<Request<Body>> for Protocols<S>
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

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        // A probe may call the server by any name, and learns nothing that needs guarding.
        if let Err(status) = self.origins.check(&request)
            && !health::is_check(request.uri().path())
        {
            let response = if json::method_of(&request).is_some() {
                json::refusal(&status)
            } else {
                refusal(status, Dialect::of(&request))
            };
            return std::future::ready(Ok(response)).boxed();
        }
        if is_grpc(&request) && !is_grpc_web(&request) {
            return self.inner.call(request).map_ok(holding_its_room).boxed();
        }
        let inner = self.inner.clone();
        let translate = service_fn(move |request: Request<Body>| {
            let mut inner = inner.clone();
            match json::method_of(&request) {
                Some(method) => {
                    let reply =
                        inner.call(json::to_grpc(request, &method, inner.guard.budget.clone()));
                    reply
                        .and_then(|reply| json::from_grpc(reply, method).map(Ok))
                        .boxed()
                }
                None if is_grpc_web(&request) => {
                    GrpcWebLayer::new().layer(inner).call(request).boxed()
                }
                None if request.uri().path().starts_with("/loadcast.v1.") => {
                    let advice = "name a call of the API, and POST to it with content-type: \
                         application/json, or use gRPC";
                    std::future::ready(Ok(json::refusal(&Status::invalid_argument(advice)))).boxed()
                }
                None => inner.call(request),
            }
        });
        let unshared = |mut response: Response<Body>| {
            let headers = response.headers_mut();
            headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
            headers.insert(
                "cross-origin-resource-policy",
                HeaderValue::from_static("same-origin"),
            );
            response
        };
        self.cors
            .layer(translate)
            .oneshot(request)
            .map_ok(unshared)
            .map_ok(holding_its_room)
            .boxed()
    }
}
