//! The gRPC doors. A handler converts, calls the engine and converts back.

mod convert;
mod forecast;
mod ingest;
mod lifecycle;
mod series;

#[allow(clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/server/loadcast.v1.rs"));
}

use std::sync::Arc;

pub use lifecycle::{Server, Settings};
use tokio_util::sync::CancellationToken;
use tonic::{codec::CompressionEncoding, service::Routes};

use self::generated::{
    forecast_service_server::ForecastServiceServer, ingest_service_server::IngestServiceServer,
    series_service_server::SeriesServiceServer,
};
use crate::engine::Engine;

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
    pub fn routes(self) -> Routes {
        macro_rules! service {
            ($server:ident) => {
                $server::new(self.clone())
                    .accept_compressed(CompressionEncoding::Gzip)
                    .max_decoding_message_size(self.max_message_bytes)
            };
        }
        Routes::new(service!(IngestServiceServer))
            .add_service(service!(ForecastServiceServer))
            .add_service(service!(SeriesServiceServer))
    }
}
