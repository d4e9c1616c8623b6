//! A client for a running loadcast server.
//!
//! ```no_run
//! use loadcast::{client::Client, proto::{ForecastShortTermRequest, SeriesKey}};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::new("127.0.0.1:50051")?;
//! let request = ForecastShortTermRequest { key: Some(SeriesKey::host("web-1", "cpu")), ..Default::default() };
//! let forecast = client.forecast().forecast_short_term(request).await?.into_inner();
//! println!("{}", forecast.estimates[0].value);
//! # Ok(())
//! # }
//! ```

mod measure;
mod options;
mod reporter;
mod transport;

pub use measure::{Classify, ErrorsOnly, Measure, MeasureLayer, Measured};
pub use options::{ConnectError, Options};
pub use reporter::Reporter;
pub use transport::Transport;

use crate::proto::{
    admin_service_client::AdminServiceClient, analysis_service_client::AnalysisServiceClient,
    event_service_client::EventServiceClient, fleet_service_client::FleetServiceClient,
    forecast_service_client::ForecastServiceClient, ingest_service_client::IngestServiceClient,
    recommend_service_client::RecommendServiceClient, series_service_client::SeriesServiceClient,
};

/// Replies can exceed tonic's default of 4 MiB, as a week at a fine resolution does.
const MAX_REPLY_BYTES: usize = 64 << 20;

/// Cheap to clone. Clones share one connection, which is opened on first use and again after it
/// breaks.
#[derive(Clone, Debug)]
pub struct Client {
    transport: Transport,
}

impl Client {
    /// `address` is `HOST:PORT` or a URL. Call it inside a Tokio runtime. [`Options`] adds tokens
    /// and TLS.
    pub fn new(address: &str) -> Result<Self, ConnectError> {
        Options::default().client(address)
    }

    pub(crate) fn over(transport: Transport) -> Self {
        Self { transport }
    }

    pub fn ingest(&self) -> IngestServiceClient<Transport> {
        IngestServiceClient::new(self.transport.clone())
    }

    pub fn forecast(&self) -> ForecastServiceClient<Transport> {
        ForecastServiceClient::new(self.transport.clone())
            .max_decoding_message_size(MAX_REPLY_BYTES)
    }

    pub fn recommend(&self) -> RecommendServiceClient<Transport> {
        RecommendServiceClient::new(self.transport.clone())
            .max_decoding_message_size(MAX_REPLY_BYTES)
    }

    pub fn analysis(&self) -> AnalysisServiceClient<Transport> {
        AnalysisServiceClient::new(self.transport.clone())
            .max_decoding_message_size(MAX_REPLY_BYTES)
    }

    pub fn fleet(&self) -> FleetServiceClient<Transport> {
        FleetServiceClient::new(self.transport.clone()).max_decoding_message_size(MAX_REPLY_BYTES)
    }

    pub fn events(&self) -> EventServiceClient<Transport> {
        EventServiceClient::new(self.transport.clone())
    }

    pub fn admin(&self) -> AdminServiceClient<Transport> {
        AdminServiceClient::new(self.transport.clone())
    }

    pub fn series(&self) -> SeriesServiceClient<Transport> {
        SeriesServiceClient::new(self.transport.clone()).max_decoding_message_size(MAX_REPLY_BYTES)
    }
}
