//! A KEDA external scaler. It reports the peak of the coming load, and never less than the present
//! load.

mod metadata;
mod record;

use std::{sync::Arc, time::Duration};

use futures_util::{StreamExt, stream, stream::BoxStream};
use tonic::{Request, Response, Status};
pub use wire::external_scaler_server::ExternalScalerServer as Server;

use self::metadata::{Metadata, TOKEN_KEY};
pub(super) use self::{metadata::Misspellings, record::Record};
use super::{Adapters, prometheus::ScalerQuery};
use crate::engine::{Error, Result, Scaling, ScalingQuery};

#[allow(clippy::all)]
mod wire {
    include!(concat!(env!("OUT_DIR"), "/foreign/externalscaler.rs"));
}

/// What the paths of its calls start with.
pub const PATH: &str = "/externalscaler.ExternalScaler/";
/// A message is read before its token is known, so it must be small.
pub const MAX_MESSAGE_BYTES: usize = 64 << 10;
const METRIC_NAME: &str = "loadcast";
const ACTIVITY_INTERVAL: Duration = Duration::from_secs(5);

type Reply<T> = std::result::Result<Response<T>, Status>;

/// A request that carries this has not been let in yet. Its message must hold a token that passes.
#[derive(Clone)]
pub struct TokenCheck(pub Arc<Verdict>);
type Verdict = dyn Fn(&str) -> std::result::Result<(), Status> + Send + Sync;

/// A ScaledObject's trigger, from a caller who may ask about it.
struct Trigger {
    namespace: String,
    object: String,
    scaling: ScalingQuery,
    /// The PromQL that its series comes from.
    query: Option<ScalerQuery>,
    /// It reports the present load, and only records its forecast.
    is_shadow: bool,
}

impl Trigger {
    /// What KEDA is told.
    fn answer(&self, scaling: Scaling) -> Scaling {
        if !self.is_shadow {
            return scaling;
        }
        Scaling {
            load: scaling.present,
            is_active: scaling.present > self.scaling.activation_threshold.unwrap_or(0.0),
            ..scaling
        }
    }
}

impl Adapters {
    fn admit<T>(
        &self,
        request: &Request<T>,
        object: Option<&wire::ScaledObjectRef>,
    ) -> std::result::Result<Trigger, Status> {
        let none = wire::ScaledObjectRef::default();
        let object = object.unwrap_or(&none);
        let metadata = Metadata(&object.scaler_metadata);
        if let Some(TokenCheck(check)) = request.extensions().get() {
            check(metadata.text(TOKEN_KEY).ok_or_else(|| {
                Status::unauthenticated(format!(
                    "this takes a token with the read right; set {TOKEN_KEY} in the trigger's metadata"
                ))
            })?)?;
        }
        self.misspellings.warn_once(&object.name, &metadata);
        Ok(Trigger {
            namespace: object.namespace.clone(),
            object: object.name.clone(),
            scaling: metadata.scaling()?,
            query: metadata.query()?,
            is_shadow: metadata.switch("shadow")?,
        })
    }

    async fn scaling(&self, trigger: &Trigger) -> Result<Scaling> {
        let outcome = match (&trigger.query, &self.scaler_queries) {
            (None, _) => self.engine.forecasting.scaling(&trigger.scaling).await,
            (Some(query), Some(queries)) => queries.scaling(query, trigger.scaling.clone()).await,
            (Some(_), None) => Err(Error::Precondition(
                "metadata query: the server takes none; \
                 set url and scaler_queries = true in its [prometheus] table"
                    .to_owned(),
            )),
        };
        self.record.note(trigger, outcome.as_ref().ok());
        outcome.map(|scaling| trigger.answer(scaling))
    }

    /// Adds what each trigger was last told to the server's metrics.
    pub fn add_scaler_record(&self, registry: &mut prometheus_client::registry::Registry) {
        self.record.add_to(registry);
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
        let trigger = self.admit(&request, Some(request.get_ref()))?;
        Ok(Response::new(wire::IsActiveResponse {
            result: self.scaling(&trigger).await?.is_active,
        }))
    }

    async fn stream_is_active(
        &self,
        request: Request<wire::ScaledObjectRef>,
    ) -> Reply<Self::StreamIsActiveStream> {
        let trigger = self.admit(&request, Some(request.get_ref()))?;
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
        let target = self
            .admit(&request, Some(request.get_ref()))?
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
        let trigger = self.admit(&request, request.get_ref().scaled_object_ref.as_ref())?;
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
