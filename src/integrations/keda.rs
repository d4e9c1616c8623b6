//! A KEDA external scaler. It reports the peak of the coming load, and never less than the present
//! load.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream, stream::BoxStream};
use tonic::{Request, Response, Status};
pub use wire::external_scaler_server::ExternalScalerServer as Server;

use super::Adapters;
use crate::{
    decide::scaling::{DEFAULT_HORIZON_MS, DEFAULT_QUANTILE},
    engine::{Error, Result, Scaling, ScalingQuery},
    series::{SeriesKey, Subject, time::parse_duration},
};

#[allow(clippy::all)]
mod wire {
    include!(concat!(env!("OUT_DIR"), "/foreign/externalscaler.rs"));
}

const METRIC_NAME: &str = "loadcast";
const ACTIVITY_INTERVAL: Duration = Duration::from_secs(5);

type Reply<T> = std::result::Result<Response<T>, Status>;

/// A trigger's metadata. It also holds keys of KEDA's own.
struct Metadata<'a>(&'a HashMap<String, String>);

fn invalid(name: &str, cause: &str) -> Error {
    Error::Invalid(format!("metadata {name}: {cause}"))
}

fn required<T>(name: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| invalid(name, "it is missing"))
}

impl Metadata<'_> {
    fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|text| text.trim())
    }

    fn duration_ms(&self, name: &str) -> Result<Option<i64>> {
        self.text(name)
            .map(parse_duration)
            .transpose()
            .map_err(|cause| invalid(name, &cause))
    }

    fn number(
        &self,
        name: &str,
        is_allowed: fn(f64) -> bool,
        allowed: &str,
    ) -> Result<Option<f64>> {
        let parse = |text: &str| {
            let number = text
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite() && is_allowed(*number));
            number.ok_or_else(|| invalid(name, &format!("{text:?} is not {allowed}")))
        };
        self.text(name).map(parse).transpose()
    }

    fn query(&self) -> Result<ScalingQuery> {
        let host = required("host", self.text("host"))?;
        let level = self.number(
            "quantile",
            |level| level > 0.0 && level < 1.0,
            "between 0 and 1",
        )?;
        let target = self.number("target", |target| target > 0.0, "a positive number")?;
        Ok(ScalingQuery {
            key: SeriesKey::new(
                Subject::Host(host),
                required("metric", self.text("metric"))?,
            )?,
            horizon_ms: self.duration_ms("horizon")?.unwrap_or(DEFAULT_HORIZON_MS),
            level: level.unwrap_or(DEFAULT_QUANTILE),
            target: required("target", target)?,
            activation_threshold: self.number(
                "activationThreshold",
                |load| load >= 0.0,
                "zero or more",
            )?,
            max_age_ms: self.duration_ms("maxAge")?,
        })
    }
}

impl Adapters {
    async fn scaling(&self, object: &wire::ScaledObjectRef) -> Result<Scaling> {
        let query = Metadata(&object.scaler_metadata).query()?;
        self.engine.forecasting.scaling(&query).await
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
            result: self.scaling(request.get_ref()).await?.is_active,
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
                    let result = adapters.scaling(&object).await?.is_active;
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
        let target = Metadata(&request.get_ref().scaler_metadata).query()?.target;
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
        let Scaling { load, .. } = self.scaling(&scaled_object_ref.unwrap_or_default()).await?;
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
