//! OTLP metrics, over gRPC and HTTP. Attributes become labels, and the same rules apply as to
//! Prometheus' series.

use std::{collections::BTreeMap, convert::Infallible, sync::Arc};

use bytes::Bytes;
use prost::{Message, Name};
use prost_reflect::{DeserializeOptions, DynamicMessage};
use tonic::{Request, Response, Status};
pub use wire::metrics_service_server::MetricsServiceServer as Server;
use xxhash_rust::xxh3::Xxh3;

use self::wire::{any_value, metric::Data, number_point};
use super::{
    Adapters,
    labels::Labelled,
    mapping::{Mapping, Point},
};
use crate::{
    engine::{Error, Result, now_ms, off_thread},
    proto::bounded,
};

#[allow(clippy::all)]
mod wire {
    include!(concat!(
        env!("OUT_DIR"),
        "/foreign/opentelemetry.proto.collector.metrics.v1.rs"
    ));
}

/// Each takes most of a kilobyte while a JSON request is read.
const MAX_JSON_OBJECTS: usize = 250_000;
const NO_VALUE: u32 = 1;
/// The first of these that a point has serves as its `instance` label, if it has none.
const INSTANCE_FROM: [&str; 3] = ["host.name", "service.instance.id", "service.name"];
/// A resource's attributes count for each of its points, so their size is bounded apart from the
/// message's.
const MAX_LABEL_BYTES: usize = 256 << 20;

type Attributes = BTreeMap<String, String>;

/// What the kinds of data point have in common.
struct DataPoint {
    attributes: Vec<wire::KeyValue>,
    time_ns: u64,
    flags: u32,
    point: Option<Point>,
}

fn attributes_of(attributes: Vec<wire::KeyValue>) -> Attributes {
    let as_text = |attribute: wire::KeyValue| {
        let text = match attribute.value?.value? {
            any_value::Value::StringValue(text) => text,
            any_value::Value::BoolValue(flag) => flag.to_string(),
            any_value::Value::IntValue(number) => number.to_string(),
            any_value::Value::DoubleValue(number) => number.to_string(),
        };
        Some((attribute.key, text))
    };
    attributes.into_iter().filter_map(as_text).collect()
}

/// The seconds that a delta covers, or zero if it does not say.
fn seconds_between(start_ns: u64, time_ns: u64) -> f64 {
    match start_ns {
        0 => 0.0,
        _ => time_ns.saturating_sub(start_ns) as f64 / 1e9,
    }
}

fn is_delta(temporality: i32) -> bool {
    temporality == wire::Temporality::AggregationTemporalityDelta as i32
}

fn numbers(numbers: wire::Numbers) -> Vec<DataPoint> {
    let convert = |number: wire::NumberPoint| {
        let start = number.start_time_unix_nano;
        let seconds = seconds_between(start, number.time_unix_nano);
        let point = number.value.and_then(|value| {
            let sum = match value {
                number_point::Value::AsDouble(value) => value,
                number_point::Value::AsInt(value) => value as f64,
            };
            if is_delta(numbers.aggregation_temporality) {
                (seconds > 0.0).then_some(Point::Delta { seconds, sum })
            } else if numbers.is_monotonic {
                Some(Point::Counter { start, sum })
            } else {
                Some(Point::Untyped(sum))
            }
        });
        DataPoint {
            attributes: number.attributes,
            time_ns: number.time_unix_nano,
            flags: number.flags,
            point,
        }
    };
    numbers.data_points.into_iter().map(convert).collect()
}

fn data_points(data: Data) -> Vec<DataPoint> {
    // The three messages have these fields under different numbers.
    macro_rules! histograms {
        ($histograms:expr, $is_delta:expr) => {{
            let is_delta = $is_delta;
            let converted = $histograms.into_iter().map(|histogram| {
                let start = histogram.start_time_unix_nano;
                let seconds = seconds_between(start, histogram.time_unix_nano);
                let count = histogram.count as f64;
                let sum = histogram.sum.into();
                DataPoint {
                    attributes: histogram.attributes,
                    time_ns: histogram.time_unix_nano,
                    flags: histogram.flags,
                    point: Some(if is_delta {
                        Point::DeltaHistogram {
                            seconds,
                            count,
                            sum,
                        }
                    } else {
                        Point::Histogram { start, count, sum }
                    }),
                }
            });
            converted.collect()
        }};
    }
    match data {
        Data::Gauge(data) | Data::Sum(data) => numbers(data),
        Data::Histogram(data) => {
            histograms!(data.data_points, is_delta(data.aggregation_temporality))
        }
        Data::ExponentialHistogram(data) => {
            histograms!(data.data_points, is_delta(data.aggregation_temporality))
        }
        Data::Summary(data) => histograms!(data.data_points, false),
    }
}

fn labelled(name: &str, of_resource: &Attributes, of_point: &Attributes) -> Labelled {
    let mut labels = of_resource.clone();
    labels.extend(of_point.clone());
    if let Some(instance) = INSTANCE_FROM
        .iter()
        .find_map(|name| labels.get(*name))
        .cloned()
    {
        labels.entry("instance".to_owned()).or_insert(instance);
    }
    Labelled {
        name: name.to_owned(),
        labels: labels.into_iter().collect(),
    }
}

/// Adds attributes to a fingerprint, and returns about how much memory they take as labels.
fn hash_into(hasher: &mut Xxh3, attributes: &Attributes) -> usize {
    let mut bytes = 0;
    for text in attributes.iter().flat_map(|(name, value)| [name, value]) {
        // UTF-8 never holds this byte.
        hasher.update(&[0xff]);
        hasher.update(text.as_bytes());
        bytes += text.len() + size_of::<String>();
    }
    bytes
}

fn map_request(request: wire::ExportRequest, mapping: &mut Mapping<'_>) -> Result<()> {
    let mut label_bytes = 0;
    for resource in request.resource_metrics {
        let shared = attributes_of(resource.resource.unwrap_or_default().attributes);
        let mut of_resource = Xxh3::new();
        let shared_bytes = hash_into(&mut of_resource, &shared);
        for metric in resource
            .scope_metrics
            .into_iter()
            .flat_map(|scope| scope.metrics)
        {
            for data in metric.data.map(data_points).unwrap_or_default() {
                let Some(point) = (data.flags & NO_VALUE != 0)
                    .then_some(Point::End)
                    .or(data.point)
                else {
                    continue;
                };
                let own = attributes_of(data.attributes);
                let mut hasher = of_resource.clone();
                hasher.update(&[0xfe]);
                hasher.update(metric.name.as_bytes());
                label_bytes += metric.name.len() + shared_bytes + hash_into(&mut hasher, &own);
                if label_bytes > MAX_LABEL_BYTES {
                    return Err(Error::Invalid(
                        "the points' attributes come to over 256 MiB; send smaller batches".into(),
                    ));
                }
                let time_ms = (data.time_ns / 1_000_000) as i64;
                let labels = || Ok::<_, Infallible>(labelled(&metric.name, &shared, &own));
                let Ok(()) = mapping.add(hasher.digest128(), &[(time_ms, point)], labels);
            }
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Protobuf,
    Json,
}

impl Encoding {
    fn decode(self, body: &[u8]) -> anyhow::Result<wire::ExportRequest> {
        let descriptor = bounded::FOREIGN.get_message_by_name(&wire::ExportRequest::full_name());
        let (Self::Json, Some(descriptor)) = (self, descriptor) else {
            return bounded::decode(body).map_err(|status| anyhow::anyhow!("{}", status.message()));
        };
        anyhow::ensure!(
            body.iter().filter(|byte| **byte == b'{').count() <= MAX_JSON_OBJECTS,
            "it has over {MAX_JSON_OBJECTS} objects; send smaller batches, or protobuf"
        );
        let mut parser = serde_json::Deserializer::from_slice(body);
        let options = DeserializeOptions::new().deny_unknown_fields(false);
        let message = DynamicMessage::deserialize_with_options(descriptor, &mut parser, &options)?;
        parser.end()?;
        Ok(message.transcode_to()?)
    }

    fn encode(self, response: &wire::ExportResponse) -> Vec<u8> {
        match (self, &response.partial_success) {
            (Self::Protobuf, _) => response.encode_to_vec(),
            (Self::Json, None) => b"{}".to_vec(),
            (Self::Json, Some(partial)) => {
                let partial = serde_json::json!({
                    "rejectedDataPoints": partial.rejected_data_points.to_string(),
                    "errorMessage": partial.error_message,
                });
                serde_json::json!({"partialSuccess": partial})
                    .to_string()
                    .into()
            }
        }
    }
}

impl Adapters {
    async fn take_otlp(
        self: &Arc<Self>,
        decode: impl FnOnce() -> Result<wire::ExportRequest> + Send + 'static,
    ) -> Result<wire::ExportResponse> {
        let adapters = Arc::clone(self);
        let batch = off_thread(move || {
            let mut mapping = adapters.mapper.start(now_ms());
            map_request(decode()?, &mut mapping)?;
            Ok(mapping.finish())
        });
        // Exporters send again after UNAVAILABLE, and not after RESOURCE_EXHAUSTED.
        let receipt = self
            .engine
            .ingest
            .record(batch.await?)
            .await
            .map_err(|error| Error::Unavailable(error.to_string()))?;
        let rejected = wire::PartialSuccess {
            rejected_data_points: receipt.rejected as i64,
            error_message: receipt.reasons.join("; "),
        };
        Ok(wire::ExportResponse {
            partial_success: (receipt.rejected > 0).then_some(rejected),
        })
    }

    /// Takes the decompressed body of an HTTP request, and gives that of the reply.
    pub async fn otlp_over_http(
        self: &Arc<Self>,
        body: Bytes,
        encoding: Encoding,
    ) -> Result<Vec<u8>> {
        let decode = move || {
            encoding.decode(&body).map_err(|error| {
                Error::Invalid(format!(
                    "cannot read the ExportMetricsServiceRequest: {error:.300}"
                ))
            })
        };
        Ok(encoding.encode(&self.take_otlp(decode).await?))
    }
}

#[tonic::async_trait]
impl wire::metrics_service_server::MetricsService for Arc<Adapters> {
    async fn export(
        &self,
        request: Request<wire::ExportRequest>,
    ) -> std::result::Result<Response<wire::ExportResponse>, Status> {
        let response = self.take_otlp(|| Ok(request.into_inner())).await?;
        Ok(Response::new(response))
    }
}
