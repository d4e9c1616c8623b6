//! `/healthz` and `/readyz`, for balancers that cannot probe gRPC. They answer while the store is
//! still being recovered.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use axum::routing::get;
use http::StatusCode;
use tonic::service::Routes;

const ALIVE: &str = "/healthz";
const READY: &str = "/readyz";

/// Whether it is a check of either protocol, which takes no token and no place among the calls.
pub fn is_check(path: &str) -> bool {
    matches!(path, ALIVE | READY | "/grpc.health.v1.Health/Check")
}

pub fn add_to(routes: Routes, is_ready: Arc<AtomicBool>) -> Routes {
    let readiness = async move || {
        if is_ready.load(Relaxed) {
            (StatusCode::OK, "ready\n")
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, "not ready\n")
        }
    };
    let router = routes
        .into_axum_router()
        .route(ALIVE, get("alive\n"))
        .route(READY, get(readiness));
    Routes::from(router)
}
