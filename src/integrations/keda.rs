//! A KEDA external scaler. It reports the peak of the coming load, and never less than the present
//! load.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream, stream::BoxStream};
use tonic::{Request, Response, Status};
pub use wire::external_scaler_server::ExternalScalerServer as Server;

use super::{Adapters, prometheus::key_of_query};
use crate::{
    decide::scaling::{DEFAULT_HORIZON_MS, DEFAULT_QUANTILE},
    engine::{Error, Result, Scaling, ScalingQuery},
    series::{SeriesKey, Subject, time::parse_duration},
};

#[allow(clippy::all)]
mod wire {
    include!(concat!(env!("OUT_DIR"), "/foreign/externalscaler.rs"));
}

/// What the paths of its calls start with.
pub const PATH: &str = "/externalscaler.ExternalScaler/";
/// A message is read before its token is known, so it must be small.
pub const MAX_MESSAGE_BYTES: usize = 64 << 10;
const TOKEN_KEY: &str = "tokenFromEnv";
const METRIC_NAME: &str = "loadcast";
const ACTIVITY_INTERVAL: Duration = Duration::from_secs(5);

type Reply<T> = std::result::Result<Response<T>, Status>;

/// A request that carries this has not been let in yet. Its message must hold a token that passes.
#[derive(Clone)]
pub struct TokenCheck(pub Arc<Verdict>);
type Verdict = dyn Fn(&str) -> std::result::Result<(), Status> + Send + Sync;

/// A ScaledObject's trigger, from a caller who may ask about it.
struct Trigger {
    scaling: ScalingQuery,
    /// The PromQL that its series comes from.
    query: Option<String>,
}

impl Trigger {
    fn admit<T>(
        request: &Request<T>,
        object: Option<&wire::ScaledObjectRef>,
    ) -> std::result::Result<Self, Status> {
        let none = HashMap::new();
        let metadata = Metadata(object.map_or(&none, |object| &object.scaler_metadata));
        if let Some(TokenCheck(check)) = request.extensions().get() {
            check(metadata.text(TOKEN_KEY).ok_or_else(|| {
                Status::unauthenticated(format!(
                    "this takes a token with the read right; set {TOKEN_KEY} in the trigger's metadata"
                ))
            })?)?;
        }
        Ok(Self {
            scaling: metadata.scaling()?,
            query: metadata.query().map(str::to_owned),
        })
    }
}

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

    /// A trigger that names a host is about that host's series, whatever other keys it has.
    fn query(&self) -> Option<&str> {
        self.text("query").filter(|_| self.text("host").is_none())
    }

    fn key(&self) -> Result<SeriesKey> {
        if let Some(query) = self.query() {
            return key_of_query(query);
        }
        let host = self
            .text("host")
            .ok_or_else(|| invalid("host", "it is missing; set host and metric, or query"))?;
        let metric = required("metric", self.text("metric"))?;
        Ok(SeriesKey::new(Subject::Host(host), metric)?)
    }

    fn scaling(&self) -> Result<ScalingQuery> {
        let key = self.key()?;
        let level = self.number(
            "quantile",
            |level| level > 0.0 && level < 1.0,
            "between 0 and 1",
        )?;
        let target = self.number("target", |target| target > 0.0, "a positive number")?;
        Ok(ScalingQuery {
            key,
            horizon_ms: self.duration_ms("horizon")?.unwrap_or(DEFAULT_HORIZON_MS),
            level: level.unwrap_or(DEFAULT_QUANTILE),
            target: required("target", target)?,
            activation_threshold: self.number(
                "activationThreshold",
                |load| load >= 0.0,
                "zero or more",
            )?,
            max_age_ms: self.duration_ms("maxAge")?,
            present: None,
        })
    }
}

impl Adapters {
    async fn scaling(&self, trigger: &Trigger) -> Result<Scaling> {
        match (&trigger.query, &self.scaler_queries) {
            (None, _) => self.engine.forecasting.scaling(&trigger.scaling).await,
            (Some(query), Some(queries)) => queries.scaling(query, trigger.scaling.clone()).await,
            (Some(_), None) => Err(Error::Precondition(
                "metadata query: the server takes none; \
                 set url and scaler_queries = true in its [prometheus] table"
                    .to_owned(),
            )),
        }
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
        let trigger = Trigger::admit(&request, Some(request.get_ref()))?;
        Ok(Response::new(wire::IsActiveResponse {
            result: self.scaling(&trigger).await?.is_active,
        }))
    }

    async fn stream_is_active(
        &self,
        request: Request<wire::ScaledObjectRef>,
    ) -> Reply<Self::StreamIsActiveStream> {
        let trigger = Trigger::admit(&request, Some(request.get_ref()))?;
        let changes = stream::try_unfold(
            (Arc::clone(self), trigger, None),
            async |(adapters, trigger, sent)| {
                loop {
                    let result = adapters.scaling(&trigger).await?.is_active;
                    if sent != Some(result) {
                        return Ok(Some((
                            wire::IsActiveResponse { result },
                            (adapters, trigger, Some(result)),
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
        let target = Trigger::admit(&request, Some(request.get_ref()))?
            .scaling
            .target;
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
        let trigger = Trigger::admit(&request, request.get_ref().scaled_object_ref.as_ref())?;
        let Scaling { load, .. } = self.scaling(&trigger).await?;
        let value = wire::MetricValue {
            metric_name: request.into_inner().metric_name,
            metric_value: load.ceil() as i64,
            metric_value_float: load,
        };
        Ok(Response::new(wire::GetMetricsResponse {
            metric_values: vec![value],
        }))
    }
}
