//! Envoy's endpoint discovery. Each pool is a cluster, and an update is sent only when a weight has
//! changed.

use std::{sync::Arc, time::Duration};

use futures_util::{StreamExt, stream, stream::BoxStream};
use tonic::{Request, Response, Status, Streaming};
pub use wire::endpoint_discovery_service_server::EndpointDiscoveryServiceServer as Server;

use super::Adapters;
use crate::engine::{Error, now_ms};

#[allow(clippy::all)]
mod wire {
    include!(concat!(
        env!("OUT_DIR"),
        "/foreign/envoy.service.endpoint.v3.rs"
    ));
}

const TYPE_URL: &str = "type.googleapis.com/envoy.config.endpoint.v3.ClusterLoadAssignment";
const INTERVAL: Duration = Duration::from_secs(1);

struct Subscription {
    adapters: Arc<Adapters>,
    requests: Streaming<wire::DiscoveryRequest>,
    pools: Vec<String>,
    sent: Vec<wire::Resource>,
    /// It starts from the clock, so that versions do not repeat after a restart.
    version: i64,
}

impl Subscription {
    async fn resource(adapters: &Adapters, name: &str) -> Result<wire::Resource, Error> {
        let weights = adapters.weights(name).await?;
        let endpoints = weights
            .values()
            .filter_map(|member| Some((member.address?, member.weight)))
            .map(|(address, weight)| {
                let socket_address = Some(wire::SocketAddress {
                    address: address.ip().to_string(),
                    port_value: address.port().into(),
                });
                let endpoint = Some(wire::Endpoint {
                    address: Some(wire::Address { socket_address }),
                });
                wire::WeightedEndpoint {
                    endpoint,
                    load_balancing_weight: Some(wire::Weight { value: weight }),
                }
            });
        let assignment = wire::Assignment {
            cluster_name: name.to_owned(),
            endpoints: vec![wire::Locality {
                lb_endpoints: endpoints.collect(),
            }],
        };
        Ok(wire::Resource {
            type_url: TYPE_URL.to_owned(),
            value: Some(assignment),
        })
    }

    fn hear(&mut self, request: wire::DiscoveryRequest) {
        if let Some(rejection) = request.error_detail {
            tracing::warn!(cause = rejection.message, "Envoy rejected the endpoints");
        }
        let (mut known, unknown): (Vec<String>, Vec<String>) = request
            .resource_names
            .into_iter()
            .partition(|name| self.adapters.pools.contains(name));
        if let Some(name) = unknown.first() {
            tracing::warn!(
                name,
                "Envoy asks for a cluster that is no pool in the settings"
            );
        }
        known.sort_unstable();
        known.dedup();
        self.pools = known;
    }

    async fn next(mut self) -> Result<Option<(wire::DiscoveryResponse, Self)>, Status> {
        loop {
            if let Ok(request) = tokio::time::timeout(INTERVAL, self.requests.message()).await {
                let Some(request) = request? else {
                    return Ok(None);
                };
                self.hear(request);
            }
            let mut resources = Vec::with_capacity(self.pools.len());
            for name in &self.pools {
                match Self::resource(&self.adapters, name).await {
                    // Envoy keeps what it has for a pool that is not mentioned.
                    Err(Error::Precondition(_)) => {}
                    resource => resources.push(resource?),
                }
            }
            if resources != self.sent {
                self.sent = resources.clone();
                self.version += 1;
                let version_info = self.version.to_string();
                let nonce = self.version.to_string();
                return Ok(Some((
                    wire::DiscoveryResponse {
                        version_info,
                        resources,
                        type_url: TYPE_URL.to_owned(),
                        nonce,
                    },
                    self,
                )));
            }
        }
    }
}

#[tonic::async_trait]
impl wire::endpoint_discovery_service_server::EndpointDiscoveryService for Arc<Adapters> {
    type StreamEndpointsStream = BoxStream<'static, Result<wire::DiscoveryResponse, Status>>;

    async fn stream_endpoints(
        &self,
        request: Request<Streaming<wire::DiscoveryRequest>>,
    ) -> Result<Response<Self::StreamEndpointsStream>, Status> {
        let subscription = Subscription {
            adapters: Arc::clone(self),
            requests: request.into_inner(),
            pools: Vec::new(),
            sent: Vec::new(),
            version: now_ms(),
        };
        Ok(Response::new(
            stream::try_unfold(subscription, Subscription::next)
                .take_until(self.draining.clone().cancelled_owned())
                .boxed(),
        ))
    }
}
