//! `/metrics`.

use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::ConstCounter, gauge::ConstGauge},
    registry::Registry,
};

use crate::{
    engine::Status, integrations::Adapters, server::middleware::request_metrics::RequestMetrics,
};

pub fn page(requests: &RequestMetrics, status: &Status, adapters: &Adapters) -> String {
    let mut registry = Registry::with_prefix("loadcast");
    requests.add_to(&mut registry);
    adapters.add_scaler_record(&mut registry);

    let training = &status.training;
    for (name, help, value) in [
        (
            "observations_accepted",
            "Observations and cache requests that were stored",
            status.accepted as f64,
        ),
        (
            "observations_rejected",
            "Those that were rejected",
            status.rejected as f64,
        ),
        (
            "readings_left_out",
            "Prometheus and OTLP samples that no rule could take",
            adapters.left_out() as f64,
        ),
        (
            "readings_too_late",
            "Those that came too late to revise a total",
            status.readings_too_late as f64,
        ),
        (
            "query_failures",
            "Times that a followed query or a scaler's query failed",
            adapters.query_failures() as f64,
        ),
        (
            "trainings_started",
            "Trainings of one series",
            training.started as f64,
        ),
        (
            "trainings_finished",
            "Those that did not fail",
            training.finished as f64,
        ),
        (
            "training_seconds",
            "The time that they took",
            training.microseconds as f64 / 1e6,
        ),
        ("store_seals", "Seals of the journal", status.seals as f64),
        (
            "store_damaged_reads",
            "Reads that met a damaged chunk or model",
            status.damaged_reads as f64,
        ),
        (
            "store_rebuilds",
            "Times that a damaged database was rebuilt",
            status.rebuilds as f64,
        ),
        (
            "store_lost_observations",
            "Observations that those could not bring back",
            status.lost_observations as f64,
        ),
    ] {
        registry.register(name, help, ConstCounter::new(value));
    }
    for (name, help, value) in [
        ("series", "Series held", status.series as f64),
        (
            "series_untrained",
            "Those that await their first training",
            training.untrained_series as f64,
        ),
        (
            "training_queue_series",
            "Those that are due for training",
            training.due_series as f64,
        ),
        (
            "training_queue_calls",
            "Calls that wait for a training thread",
            training.waiting_calls as f64,
        ),
        (
            "model_age_seconds",
            "The age of the oldest model that lacks some of its series' data",
            training.oldest_model_age_ms as f64 / 1000.0,
        ),
        (
            "store_journal_bytes",
            "The journal's size",
            status.journal_bytes as f64,
        ),
        (
            "store_database_bytes",
            "The database's size",
            status.database_bytes as f64,
        ),
        (
            "store_free_bytes",
            "The room left on the data folder's disk",
            status.free_bytes as f64,
        ),
        (
            "store_seal_failing",
            "1 while the journal cannot be sealed",
            f64::from(status.sealing_fails),
        ),
        (
            "store_writes_refused",
            "1 while the store refuses writes",
            f64::from(status.refuses_writes),
        ),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    if let Some(log) = &status.log {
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
