//! A KEDA external scaler. It reports the peak of the coming load, and never less than the present
//! load.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream, stream::BoxStream};
use tonic::{Request, Response, Status};
pub use wire::external_scaler_server::ExternalScalerServer as Server;

use super::Adapters;
use crate::{
    engine::{Error, PeakQuery, Result},
    series::{
        SeriesKey, Subject,
        time::{MINUTE_MS, parse_duration},
    },
};

#[allow(clippy::all)]
mod wire {
    include!(concat!(env!("OUT_DIR"), "/foreign/externalscaler.rs"));
}

const METRIC_NAME: &str = "loadcast";
const DEFAULT_HORIZON_MS: i64 = 10 * MINUTE_MS;
const DEFAULT_QUANTILE: f64 = 0.9;
const ACTIVITY_INTERVAL: Duration = Duration::from_secs(5);

type Reply<T> = std::result::Result<Response<T>, Status>;

/// What to ask the engine, and the load that one replica takes. The metadata also holds keys of
/// KEDA's own.
fn parse(metadata: &HashMap<String, String>) -> Result<(PeakQuery, f64)> {
    let invalid = |name: &str, cause: &str| Error::Invalid(format!("metadata {name}: {cause}"));
    let text = |name: &str| metadata.get(name).map(|text| text.trim());
    let required = |name: &str| text(name).ok_or_else(|| invalid(name, "it is missing"));
    let duration = |name: &str| {
        text(name)
            .map(parse_duration)
            .transpose()
            .map_err(|cause| invalid(name, &cause))
    };
    let number = |name: &str, text: &str, below: f64, cause: &str| {
        text.parse()
            .ok()
            .filter(|number| *number > 0.0 && *number < below)
            .ok_or_else(|| invalid(name, &format!("{text:?} {cause}")))
    };
    let peak = PeakQuery {
        key: SeriesKey::new(Subject::Host(required("host")?), required("metric")?)?,
        horizon_ms: duration("horizon")?.unwrap_or(DEFAULT_HORIZON_MS),
        level: text("quantile").map_or(Ok(DEFAULT_QUANTILE), |text| {
            number("quantile", text, 1.0, "is not between 0 and 1")
        })?,
        max_age_ms: duration("maxAge")?,
    };
    Ok((
        peak,
        number(
            "target",
            required("target")?,
            f64::INFINITY,
            "is not a positive number",
        )?,
    ))
}

impl Adapters {
    async fn coming_load(&self, object: &wire::ScaledObjectRef) -> Result<f64> {
        Ok(self
            .engine
            .forecasting
            .peak(&parse(&object.scaler_metadata)?.0)
            .await?
            .max(0.0))
    }
}

#[tonic::async_trait]
impl wire::external_scaler_server::ExternalScaler for Arc<Adapters> {
    type StreamIsActiveStream =
        BoxStream<'static, std::result::Result<wire::IsActiveResponse, Status>>;

    async fn is_active(
        &self,
        request: Request<wire::ScaledObjectRef>,
    ) -> Reply<wire::IsActiveResponse> {
        Ok(Response::new(wire::IsActiveResponse {
            result: self.coming_load(request.get_ref()).await? > 0.0,
        }))
    }

    async fn stream_is_active(
        &self,
        request: Request<wire::ScaledObjectRef>,
    ) -> Reply<Self::StreamIsActiveStream> {
        let changes = stream::try_unfold(
            (Arc::clone(self), request.into_inner(), None),
            async |(adapters, object, sent)| {
                loop {
                    let result = adapters.coming_load(&object).await? > 0.0;
                    if sent != Some(result) {
                        return Ok(Some((
                            wire::IsActiveResponse { result },
                            (adapters, object, Some(result)),
                        )));
                    }
                    tokio::time::sleep(ACTIVITY_INTERVAL).await;
                }
            },
        );
        Ok(Response::new(
            changes
                .take_until(self.draining.clone().cancelled_owned())
                .boxed(),
        ))
    }

    async fn get_metric_spec(
        &self,
        request: Request<wire::ScaledObjectRef>,
    ) -> Reply<wire::GetMetricSpecResponse> {
        let (_, target) = parse(&request.get_ref().scaler_metadata)?;
        let spec = wire::MetricSpec {
            metric_name: METRIC_NAME.to_owned(),
            target_size: (target as i64).max(1),
            target_size_float: target,
        };
        Ok(Response::new(wire::GetMetricSpecResponse {
            metric_specs: vec![spec],
        }))
    }

    async fn get_metrics(
        &self,
        request: Request<wire::GetMetricsRequest>,
    ) -> Reply<wire::GetMetricsResponse> {
        let wire::GetMetricsRequest {
            scaled_object_ref,
            metric_name,
        } = request.into_inner();
        let load = self
            .coming_load(&scaled_object_ref.unwrap_or_default())
            .await?;
        let value = wire::MetricValue {
            metric_name,
            metric_value: load.ceil() as i64,
            metric_value_float: load,
        };
        Ok(Response::new(wire::GetMetricsResponse {
            metric_values: vec![value],
        }))
    }
}
