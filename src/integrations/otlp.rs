//! OTLP metrics over gRPC. Attributes become labels, and the same rules apply as to Prometheus'
//! series.

use std::collections::BTreeMap;

use tonic::{Request, Response, Status};
pub use wire::metrics_service_server::MetricsServiceServer as Server;

use self::wire::{any_value, metric::Data, number_point};
use super::{
    Adapters,
    mapping::{Reading, SourceSeries},
    rules::Labelled,
};
use crate::engine::{Error, now_ms};

#[allow(clippy::all)]
mod wire {
    include!(concat!(
        env!("OUT_DIR"),
        "/foreign/opentelemetry.proto.collector.metrics.v1.rs"
    ));
}

const DELTA: i32 = 1;
const NO_VALUE: u32 = 1;
/// The first of these that a point has serves as its `instance` label, if it has none.
const INSTANCE_FROM: [&str; 3] = ["host.name", "service.instance.id", "service.name"];
/// A resource's attributes are copied to each of its points, so their size is bounded apart from
/// the message's.
const MAX_LABEL_BYTES: usize = 256 << 20;

/// A point's attributes, time, flags and reading.
type Point = (Vec<wire::KeyValue>, u64, u32, Option<Reading>);

fn labels(attributes: Vec<wire::KeyValue>) -> impl Iterator<Item = (String, String)> {
    attributes.into_iter().filter_map(|attribute| {
        let text = match attribute.value?.value? {
            any_value::Value::StringValue(text) => text,
            any_value::Value::BoolValue(flag) => flag.to_string(),
            any_value::Value::IntValue(number) => number.to_string(),
            any_value::Value::DoubleValue(number) => number.to_string(),
        };
        Some((attribute.key, text))
    })
}

fn numbers(numbers: wire::Numbers) -> Vec<Point> {
    let point = |point: wire::NumberPoint| {
        let start = point.start_time_unix_nano;
        let seconds = point
            .time_unix_nano
            .saturating_sub(point.start_time_unix_nano) as f64
            / 1e9;
        let value = point.value.map(|value| match value {
            number_point::Value::AsDouble(number) => number,
            number_point::Value::AsInt(number) => number as f64,
        });
        let reading =
            value.and_then(
                |sum| match (numbers.aggregation_temporality, numbers.is_monotonic) {
                    (DELTA, _) => {
                        (seconds > 0.0 && start > 0).then_some(Reading::Derived(sum / seconds))
                    }
                    (_, true) => Some(Reading::Total {
                        start,
                        sum,
                        count: None,
                    }),
                    (_, false) => Some(Reading::Plain(sum)),
                },
            );
        (point.attributes, point.time_unix_nano, point.flags, reading)
    };
    numbers.data_points.into_iter().map(point).collect()
}

/// The mean of what a histogram took in since its last point.
fn mean(temporality: i32, start: u64, sum: Option<f64>, count: u64) -> Option<Reading> {
    match temporality {
        DELTA => sum
            .filter(|_| count > 0)
            .map(|sum| Reading::Derived(sum / count as f64)),
        _ => sum.map(|sum| Reading::Total {
            start,
            sum,
            count: Some(count as f64),
        }),
    }
}

fn points(data: Data) -> Vec<Point> {
    macro_rules! means {
        ($points:expr, $temporality:expr) => {
            $points
                .into_iter()
                .map(|p| {
                    (
                        p.attributes,
                        p.time_unix_nano,
                        p.flags,
                        mean($temporality, p.start_time_unix_nano, p.sum.into(), p.count),
                    )
                })
                .collect()
        };
    }
    match data {
        Data::Gauge(data) | Data::Sum(data) => numbers(data),
        Data::Histogram(data) => means!(data.data_points, data.aggregation_temporality),
        Data::ExponentialHistogram(data) => means!(data.data_points, data.aggregation_temporality),
        Data::Summary(data) => means!(data.data_points, 0),
    }
}

fn sources(request: wire::ExportRequest) -> Result<Vec<SourceSeries>, Status> {
    let mut all = Vec::new();
    let mut label_bytes = 0;
    for resource in request.resource_metrics {
        let shared: BTreeMap<String, String> =
            labels(resource.resource.unwrap_or_default().attributes).collect();
        for metric in resource
            .scope_metrics
            .into_iter()
            .flat_map(|scope| scope.metrics)
        {
            for (attributes, time_ns, flags, reading) in metric.data.map(points).unwrap_or_default()
            {
                let Some(reading) = (flags & NO_VALUE != 0).then_some(Reading::End).or(reading)
                else {
                    continue;
                };
                let mut own = shared.clone();
                own.extend(labels(attributes));
                if let Some(instance) = INSTANCE_FROM
                    .iter()
                    .find_map(|name| own.get(*name))
                    .cloned()
                {
                    own.entry("instance".to_owned()).or_insert(instance);
                }
                label_bytes += metric.name.len()
                    + own
                        .iter()
                        .map(|(name, value)| name.len() + value.len() + 48)
                        .sum::<usize>();
                if label_bytes > MAX_LABEL_BYTES {
                    return Err(Status::invalid_argument(
                        "the points' attributes come to over 256 MiB; send smaller batches",
                    ));
                }
                let identity = Labelled {
                    name: metric.name.clone(),
                    labels: own.into_iter().collect(),
                };
                all.push(SourceSeries {
                    identity,
                    readings: vec![((time_ns / 1_000_000) as i64, reading)],
                });
            }
        }
    }
    Ok(all)
}

#[tonic::async_trait]
impl wire::metrics_service_server::MetricsService for Adapters {
    async fn export(
        &self,
        request: Request<wire::ExportRequest>,
    ) -> Result<Response<wire::ExportResponse>, Status> {
        let batch = self.mapper.map(&sources(request.into_inner())?, now_ms());
        // Exporters send again after UNAVAILABLE, and not after RESOURCE_EXHAUSTED.
        let receipt = self
            .engine
            .ingest
            .record(batch)
            .await
            .map_err(|error| Error::Unavailable(error.to_string()))?;
        let rejected = wire::PartialSuccess {
            rejected_data_points: receipt.rejected as i64,
            error_message: receipt.reasons.join("; "),
        };
        Ok(Response::new(wire::ExportResponse {
            partial_success: (receipt.rejected > 0).then_some(rejected),
        }))
    }
}
