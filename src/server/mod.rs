//! The doors: gRPC and HTTP on one port, behind one layer of access rules and limits. A handler converts, calls the engine and converts back.

#[path = "middleware/access.rs"]
mod access;
#[path = "grpc/admin.rs"]
mod admin;
#[path = "grpc/analysis.rs"]
mod analysis;
#[path = "grpc/backtest.rs"]
mod backtest;
#[path = "middleware/budget.rs"]
mod budget;
#[path = "grpc/convert.rs"]
mod convert;
#[path = "dashboard/mod.rs"]
mod dashboard;
#[path = "middleware/guard.rs"]
mod door;
#[path = "grpc/forecast.rs"]
mod forecast;
#[path = "grpc/ingest.rs"]
mod ingest;
#[path = "middleware/json.rs"]
mod json;
mod lifecycle;
mod listener;
#[path = "http/metrics.rs"]
mod metrics;
#[path = "http/mod.rs"]
mod pages;
#[path = "middleware/protocol.rs"]
mod protocol;
#[path = "grpc/recommend.rs"]
mod recommend;
#[path = "grpc/series.rs"]
mod series;
#[path = "middleware/origins.rs"]
mod sites;
mod watched;

#[allow(clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/server/loadcast.v1.rs"));
}

use std::sync::Arc;

pub use access::{AccessSettings, Right};
pub use convert::estimate;
pub use door::Limits;
use futures_util::{Stream, StreamExt, future, stream};
pub use lifecycle::{Server, Settings};
pub use listener::TlsFiles;
pub use sites::parse_origin;
use tokio_util::sync::CancellationToken;
use tonic::{codec::CompressionEncoding, service::Routes};

use self::generated::{
    admin_service_server::AdminServiceServer, analysis_service_server::AnalysisServiceServer,
    forecast_service_server::ForecastServiceServer, ingest_service_server::IngestServiceServer,
    recommend_service_server::RecommendServiceServer, series_service_server::SeriesServiceServer,
};
use crate::engine::{Engine, Error};

type Reply<T> = Result<tonic::Response<T>, tonic::Status>;
type Replies<T> = futures_util::stream::BoxStream<'static, Result<T, tonic::Status>>;

/// Implements every service of the API.
#[derive(Clone)]
pub struct Api {
    pub engine: Arc<Engine>,
    /// Ends the streams that would otherwise keep a stopping server alive.
    pub draining: CancellationToken,
    pub max_message_bytes: usize,
}

impl Api {
    /// Adds an error to `replies` if they end while the server drains, so that they do not look complete.
    fn ended_by_draining<T: Send + 'static>(
        &self,
        replies: impl Stream<Item = Result<T, tonic::Status>> + Send + 'static,
    ) -> Replies<T> {
        let draining = self.draining.clone();
        let ending = stream::once(async move { draining.is_cancelled().then(|| Err(Error::shutting_down().into())) });
        replies.chain(ending.filter_map(future::ready)).boxed()
    }

    pub fn add_to(self, routes: Routes) -> Routes {
        macro_rules! service {
            ($server:ident) => {
                $server::new(self.clone())
                    .accept_compressed(CompressionEncoding::Gzip)
                    .max_decoding_message_size(self.max_message_bytes)
            };
        }
        routes
            .add_service(service!(IngestServiceServer))
            .add_service(service!(AdminServiceServer))
            .add_service(service!(ForecastServiceServer))
            .add_service(service!(SeriesServiceServer))
            .add_service(service!(RecommendServiceServer))
            .add_service(service!(AnalysisServiceServer))
    }
}
