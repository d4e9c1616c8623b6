//! Counts and times requests.

use std::{collections::HashMap, time::Duration};

use http::Response;
use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tonic::Code;

use crate::proto::json::API;

/// The paths that are no call of the API, with the name that each is counted under and whether it
/// streams.
const OTHER_PATHS: &[(&str, &str, bool)] = &[
    ("/grpc.health.v1.Health/Check", "HealthCheck", false),
    ("/grpc.health.v1.Health/Watch", "HealthWatch", true),
    (
        "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
        "Reflection",
        true,
    ),
    (
        "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
        "Reflection",
        true,
    ),
    ("/metrics", "Metrics", false),
    ("/metrics/forecasts", "ForecastMetrics", false),
    ("/api/v1/write", "RemoteWrite", false),
    ("/api/v1/read", "RemoteRead", false),
    ("/api/v1/query", "Query", false),
    ("/api/v1/query_range", "QueryRange", false),
    (
        "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
        "OtlpExport",
        false,
    ),
    (
        "/envoy.service.endpoint.v3.EndpointDiscoveryService/StreamEndpoints",
        "EnvoyStreamEndpoints",
        true,
    ),
    (
        "/externalscaler.ExternalScaler/IsActive",
        "KedaIsActive",
        false,
    ),
    (
        "/externalscaler.ExternalScaler/StreamIsActive",
        "KedaStreamIsActive",
        true,
    ),
    (
        "/externalscaler.ExternalScaler/GetMetricSpec",
        "KedaGetMetricSpec",
        false,
    ),
    (
        "/externalscaler.ExternalScaler/GetMetrics",
        "KedaGetMetrics",
        false,
    ),
];

/// What is counted of one method. Paths come from a fixed list, so no caller can add a label.
pub struct Method {
    name: String,
    pub streams: bool,
    succeeded: Counter,
    seconds: Histogram,
}

type Labels<const N: usize> = [(&'static str, String); N];

pub struct RequestMetrics {
    by_path: HashMap<String, Method, foldhash::fast::RandomState>,
    other: Method,
    totals: Family<Labels<2>, Counter>,
    seconds: Family<Labels<1>, Histogram, fn() -> Histogram>,
}

impl RequestMetrics {
    pub fn new() -> Self {
        let totals = Family::<Labels<2>, Counter>::default();
        let buckets: fn() -> Histogram = || Histogram::new(exponential_buckets(0.0001, 4.0, 9));
        let seconds = Family::new_with_constructor(buckets);
        let method = |name: &str, streams: bool| Method {
            name: name.to_owned(),
            streams,
            succeeded: totals
                .get_or_create_owned(&[("method", name.to_owned()), ("code", "Ok".to_owned())]),
            seconds: seconds.get_or_create_owned(&[("method", name.to_owned())]),
        };
        let calls = API
            .services()
            .flat_map(|service| service.methods().collect::<Vec<_>>())
            .map(|call| {
                (
                    format!("/{}/{}", call.parent_service().full_name(), call.name()),
                    method(call.name(), call.is_server_streaming()),
                )
            });
        let by_path = calls
            .chain(
                OTHER_PATHS
                    .iter()
                    .map(|(path, name, streams)| ((*path).to_owned(), method(name, *streams))),
            )
            .collect();
        Self {
            by_path,
            other: method("Other", false),
            totals,
            seconds,
        }
    }

    pub fn method(&self, path: &str) -> &Method {
        self.by_path.get(path).unwrap_or(&self.other)
    }

    /// A stream counts by how it began.
    pub fn count<B>(&self, method: &Method, response: &Response<B>, time: Duration) {
        method.seconds.observe(time.as_secs_f64());
        let code = match response.headers().get("grpc-status") {
            Some(code) => format!("{:?}", Code::from_bytes(code.as_bytes())),
            None if response.status().is_success() => {
                method.succeeded.inc();
                return;
            }
            None => response.status().as_str().to_owned(),
        };
        self.totals
            .get_or_create(&[("method", method.name.clone()), ("code", code)])
            .inc();
    }

    pub fn add_to(&self, registry: &mut Registry) {
        registry.register(
            "requests",
            "Requests by method and by gRPC code or HTTP status",
            self.totals.clone(),
        );
        registry.register(
            "request_seconds",
            "The time until a reply begins",
            self.seconds.clone(),
        );
    }
}
