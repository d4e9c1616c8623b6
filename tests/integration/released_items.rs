//! The released public Rust items still compile at their paths, with their signatures and traits.
//!
//! The messages' fields and the clients' calls follow from the contract, which `buf breaking`
//! guards.

use std::{error::Error, fmt::Debug, process::ExitCode, time::Duration};

use http::{Request, Response};
#[allow(unused_imports, reason = "naming them is the check")]
use loadcast::proto::{
    Accuracy, Anomaly, AnomalyKind, BacktestReport, BacktestRequest, BacktestResponse,
    BackupRequest, BackupResponse, Basis, CacheRequest, Candidate, CrossingDirection, DailyWindow,
    DeleteSeriesRequest, DeleteSeriesResponse, DescribeRequest, DescribeResponse, Disruption,
    Estimate, Evidence, ForecastCrossingRequest, ForecastCrossingResponse, ForecastHitRatioRequest,
    ForecastHitRatioResponse, ForecastKind, ForecastMediumTermRequest, ForecastMediumTermResponse,
    ForecastPatternRequest, ForecastPatternResponse, ForecastShortTermRequest,
    ForecastShortTermResponse, GetAccuracyRequest, GetAccuracyResponse, GetSeriesRequest,
    GetSeriesResponse, Horizon, HostQuery, HourlyMean, LevelChange, ListAnomaliesRequest,
    ListAnomaliesResponse, ListModelsRequest, ListModelsResponse, ListRisksRequest,
    ListRisksResponse, ListSeriesRequest, ListSeriesResponse, MergeRequest, MergeResponse,
    ModelComparison, ModelInfo, ModelParameter, ModelScore, ModelSpec, ModelWeight, Objective,
    Observations, ObserveRequest, ObserveResponse, Pair, PastForecast, Period, RankHostsRequest,
    RankHostsResponse, ReadHistoryRequest, ReadHistoryResponse, Receipt, RecommendProvidersRequest,
    RecommendProvidersResponse, RecordCacheRequestsRequest, RecordCacheRequestsResponse,
    RecordRequest, RecordResponse, Requirement, Risk, ScoredEstimate, SeriesKey, SeriesOrder,
    SeriesSummary, SubjectKind, TrainRequest, TrainResponse, Trend, WatchHostsRequest,
    WatchHostsResponse, admin_service_client::AdminServiceClient,
    analysis_service_client::AnalysisServiceClient, fleet_service_client::FleetServiceClient,
    forecast_service_client::ForecastServiceClient, ingest_service_client::IngestServiceClient,
    recommend_service_client::RecommendServiceClient, requirement::Bound, series_key::Subject,
    series_service_client::SeriesServiceClient,
};
use loadcast::{
    client::{
        Classify, Client, ConnectError, ErrorsOnly, Measure, MeasureLayer, Measured, Options,
        Reporter, Transport,
    },
    forecast,
};
use tonic::body::Body;
use tower::{BoxError, Layer, Service};

fn is_shareable<T: Clone + Debug + Send + Sync + 'static>() {}
fn is_error<T: Error + Send + Sync + 'static>() {}
fn is_transport<T: Service<Request<Body>, Response = Response<Body>, Error = BoxError>>() {}
fn is_measured<T: Service<Request<Body>, Future = Measured<F, ErrorsOnly>>, F>() {}

#[tokio::test]
async fn released_items_keep_their_paths_and_signatures() {
    let _: fn() -> ExitCode = loadcast::main;
    is_shareable::<(
        Client,
        Options,
        Reporter,
        Transport,
        ErrorsOnly,
        MeasureLayer,
        Measure<Transport>,
    )>();
    is_error::<ConnectError>();
    is_error::<forecast::Error>();
    is_transport::<Transport>();
    is_measured::<Measure<Transport>, <Transport as Service<Request<Body>>>::Future>();

    let options = Options::default()
        .token("secret")
        .authorities("pem")
        .identity("certificate", b"key");
    let _: Result<Client, ConnectError> = options.client("127.0.0.1:1");
    let client: Client = Client::new("127.0.0.1:1").unwrap();
    let _: AdminServiceClient<Transport> = client.admin();
    let _: AnalysisServiceClient<Transport> = client.analysis();
    let _: FleetServiceClient<Transport> = client.fleet();
    let _: ForecastServiceClient<Transport> = client.forecast();
    let _: IngestServiceClient<Transport> = client.ingest();
    let _: RecommendServiceClient<Transport> = client.recommend();
    let _: SeriesServiceClient<Transport> = client.series();

    let _: fn(Client, usize) -> Reporter = Reporter::with_capacity;
    let _: fn(&Reporter, SeriesKey, f64) = Reporter::record;
    let reporter: Reporter = Reporter::new(client);
    assert_eq!(reporter.dropped(), 0u64);
    assert!(reporter.flush(Duration::from_secs(1)).await);

    let _: fn(Reporter, &str) -> MeasureLayer = MeasureLayer::host;
    let layer: MeasureLayer<ErrorsOnly> = MeasureLayer::pair(reporter, "home", "isp");
    let is_server_error = |status: &u16| *status >= 500;
    let _: Measure<(), _> = layer
        .failure_latency(Duration::ZERO)
        .failing_when(is_server_error)
        .layer(());
    assert!(is_server_error.is_failure(&503) && !ErrorsOnly.is_failure(&503));

    let _: [SeriesKey; 3] = [
        SeriesKey::host("web", "cpu"),
        SeriesKey::pair("a", "b", "latency"),
        SeriesKey::cache("c"),
    ];
    let steps: Result<Vec<Estimate>, forecast::Error> =
        forecast::short_term(&[(1_700_000_000_000i64, 2f64)], 1u16, &[0.5f64]);
    assert_eq!(steps.unwrap()[0].value, 2.0);
}
