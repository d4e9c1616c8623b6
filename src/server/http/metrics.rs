//! `/metrics`.

use std::{collections::HashMap, time::Duration};

use http::Response;
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::{ConstCounter, Counter},
        family::Family,
        gauge::ConstGauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tonic::Code;

use crate::{engine::Engine, proto::json::API};

/// The paths that are no call of the API, with the name that each is counted under and whether it streams.
const OTHER_PATHS: &[(&str, &str, bool)] = &[
    ("/grpc.health.v1.Health/Check", "HealthCheck", false),
    ("/grpc.health.v1.Health/Watch", "HealthWatch", true),
    ("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", "Reflection", true),
    ("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", "Reflection", true),
    ("/metrics", "Metrics", false),
    ("/metrics/forecasts", "ForecastMetrics", false),
    ("/api/v1/write", "RemoteWrite", false),
    ("/opentelemetry.proto.collector.metrics.v1.MetricsService/Export", "OtlpExport", false),
    ("/envoy.service.endpoint.v3.EndpointDiscoveryService/StreamEndpoints", "EnvoyStreamEndpoints", true),
    ("/externalscaler.ExternalScaler/IsActive", "KedaIsActive", false),
    ("/externalscaler.ExternalScaler/StreamIsActive", "KedaStreamIsActive", true),
    ("/externalscaler.ExternalScaler/GetMetricSpec", "KedaGetMetricSpec", false),
    ("/externalscaler.ExternalScaler/GetMetrics", "KedaGetMetrics", false),
];

/// What is counted of one method. Paths come from a fixed list, so no caller can add a label.
pub struct Method {
    name: String,
    pub streams: bool,
    succeeded: Counter,
    seconds: Histogram,
}

type Labels<const N: usize> = [(&'static str, String); N];

pub struct Requests {
    by_path: HashMap<String, Method, foldhash::fast::RandomState>,
    other: Method,
    totals: Family<Labels<2>, Counter>,
    seconds: Family<Labels<1>, Histogram, fn() -> Histogram>,
}

impl Requests {
    pub fn new() -> Self {
        let totals = Family::<Labels<2>, Counter>::default();
        let buckets: fn() -> Histogram = || Histogram::new(exponential_buckets(0.0001, 4.0, 9));
        let seconds = Family::new_with_constructor(buckets);
        let method = |name: &str, streams: bool| Method {
            name: name.to_owned(),
            streams,
            succeeded: totals.get_or_create_owned(&[("method", name.to_owned()), ("code", "Ok".to_owned())]),
            seconds: seconds.get_or_create_owned(&[("method", name.to_owned())]),
        };
        let calls = API.services().flat_map(|service| service.methods().collect::<Vec<_>>()).map(|call| {
            (
                format!("/{}/{}", call.parent_service().full_name(), call.name()),
                method(call.name(), call.is_server_streaming()),
            )
        });
        let by_path = calls
            .chain(OTHER_PATHS.iter().map(|(path, name, streams)| ((*path).to_owned(), method(name, *streams))))
            .collect();
        Self { by_path, other: method("Other", false), totals, seconds }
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
        self.totals.get_or_create(&[("method", method.name.clone()), ("code", code)]).inc();
    }
}

pub fn page(requests: &Requests, engine: &Engine) -> String {
    let mut registry = Registry::with_prefix("loadcast");
    registry.register("requests", "Requests by method and by gRPC code or HTTP status", requests.totals.clone());
    registry.register("request_seconds", "The time until a reply begins", requests.seconds.clone());
    let (tallies, now) = (&engine.tallies, engine.gauges());
    for (name, help, value) in [
        ("observations_accepted", "Observations and cache requests that were stored", tallies.accepted.get() as f64),
        ("observations_rejected", "Those that were rejected", tallies.rejected.get() as f64),
        ("trainings_started", "Trainings of one series", tallies.fits_started.get() as f64),
        ("trainings_finished", "Those that did not fail", tallies.fits_finished.get() as f64),
        ("training_seconds", "The time that they took", tallies.fit_microseconds.get() as f64 / 1e6),
        ("store_seals", "Seals of the journal", tallies.seals.get() as f64),
        ("store_damaged_reads", "Reads that met a damaged chunk or model", now.damaged_reads as f64),
    ] {
        registry.register(name, help, ConstCounter::new(value));
    }
    for (name, help, value) in [
        ("series", "Series held", now.series as f64),
        ("series_untrained", "Those that await their first training", now.untrained as f64),
        ("training_queue_series", "Those that are due for training", now.due as f64),
        ("training_queue_calls", "Calls that wait for a training thread", now.waiting_calls as f64),
        (
            "model_age_seconds",
            "The age of the oldest model that lacks some of its series' data",
            now.oldest_model_ms as f64 / 1000.0,
        ),
        ("store_journal_bytes", "The journal's size", now.journal_bytes as f64),
        ("store_database_bytes", "The database's size", now.database_bytes as f64),
        ("store_free_bytes", "The room left on the data folder's disk", now.free_bytes as f64),
        ("store_seal_failing", "1 while the journal cannot be sealed", f64::from(now.sealing_fails)),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    if let Some(log) = now.log {
        registry.register(
            "cluster_lag_messages",
            "Messages of its shards' logs that this node has yet to apply",
            ConstGauge::new(log.lag as f64),
        );
        registry.register(
            "cluster_log_unreachable",
            "1 while one of those logs has no leader that this node can reach",
            ConstGauge::new(f64::from(log.unreachable)),
        );
    }
    let mut text = String::new();
    // Writing to a string cannot fail.
    encode(&mut text, &registry).ok();
    text
}
