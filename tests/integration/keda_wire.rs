//! KEDA's messages, written out here apart from the server's own definition of them.

use std::collections::HashMap;

#[derive(Clone, prost::Message)]
pub struct ScaledObjectRef {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(map = "string, string", tag = "3")]
    pub metadata: HashMap<String, String>,
}

#[derive(Clone, prost::Message)]
struct GetMetricsRequest {
    #[prost(message, optional, tag = "1")]
    object: Option<ScaledObjectRef>,
    #[prost(string, tag = "2")]
    metric_name: String,
}

/// A MetricSpec and a MetricValue have the same fields.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Figure {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(int64, tag = "2")]
    pub whole: i64,
    #[prost(double, tag = "3")]
    pub exact: f64,
}

#[derive(Clone, prost::Message)]
pub struct Figures {
    #[prost(message, repeated, tag = "1")]
    pub all: Vec<Figure>,
}

pub fn object(metadata: &[(&str, &str)]) -> ScaledObjectRef {
    ScaledObjectRef {
        name: "shop".into(),
        metadata: metadata
            .iter()
            .map(|(key, value)| (key.to_string(), value.to_string()))
            .collect(),
    }
}

/// The first reply of a call.
pub async fn call<Q, R>(
    channel: &tonic::transport::Channel,
    method: &str,
    request: Q,
) -> Result<R, tonic::Status>
where
    Q: prost::Message + 'static,
    R: prost::Message + Default + 'static,
{
    let mut grpc = tonic::client::Grpc::new(channel.clone());
    grpc.ready().await.unwrap();
    let path = format!("/externalscaler.ExternalScaler/{method}")
        .parse()
        .unwrap();
    Ok(grpc
        .server_streaming(
            tonic::Request::new(request),
            path,
            tonic_prost::ProstCodec::default(),
        )
        .await?
        .get_mut()
        .message()
        .await?
        .unwrap())
}

pub async fn get_metrics(
    channel: &tonic::transport::Channel,
    metadata: &[(&str, &str)],
) -> Result<Figure, tonic::Status> {
    let request = GetMetricsRequest {
        object: Some(object(metadata)),
        metric_name: "s0-loadcast".into(),
    };
    Ok(call::<_, Figures>(channel, "GetMetrics", request)
        .await?
        .all
        .remove(0))
}
