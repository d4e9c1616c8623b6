//! The services of the API. A handler converts, calls the engine and converts back.

mod admin;
mod analysis;
mod backtest;
mod convert;
mod events;
mod fleet;
mod forecast;
mod ingest;
mod paging;
mod recommend;
mod series;

#[allow(clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/server/loadcast.v1.rs"));
}

use std::sync::Arc;

use futures_util::{Stream, StreamExt, future, stream};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic::{codec::CompressionEncoding, service::Routes};

use self::generated::{
    admin_service_server::AdminServiceServer, analysis_service_server::AnalysisServiceServer,
    event_service_server::EventServiceServer, fleet_service_server::FleetServiceServer,
    forecast_service_server::ForecastServiceServer, ingest_service_server::IngestServiceServer,
    recommend_service_server::RecommendServiceServer, series_service_server::SeriesServiceServer,
};
use crate::engine::{Engine, Error};

type Reply<T> = Result<tonic::Response<T>, tonic::Status>;
type Replies<T> = futures_util::stream::BoxStream<'static, Result<T, tonic::Status>>;

/// Each holds a page of history for as long as its reader takes.
const MAX_LONG_READS: usize = 512;

/// Implements every service of the API.
#[derive(Clone)]
pub struct Api {
    pub engine: Arc<Engine>,
    /// Ends the streams that would otherwise keep a stopping server alive.
    pub draining: CancellationToken,
    pub max_message_bytes: usize,
    /// A place for each ReadHistory of more than one page.
    long_reads: Arc<Semaphore>,
}

impl Api {
    pub fn new(engine: Arc<Engine>, draining: CancellationToken, max_message_bytes: usize) -> Self {
        Self {
            engine,
            draining,
            max_message_bytes,
            long_reads: Arc::new(Semaphore::new(MAX_LONG_READS)),
        }
    }

    /// Adds an error to `replies` if they end while the server drains, so that they do not look
    /// complete.
    fn ended_by_draining<T: Send + 'static>(
        &self,
        replies: impl Stream<Item = Result<T, tonic::Status>> + Send + 'static,
    ) -> Replies<T> {
        let draining = self.draining.clone();
        let ending = stream::once(async move {
            draining
                .is_cancelled()
                .then(|| Err(Error::shutting_down().into()))
        });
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
            .add_service(service!(FleetServiceServer))
            .add_service(service!(EventServiceServer))
    }
}
