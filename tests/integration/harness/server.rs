//! A server in a folder of its own, and the calls that most tests make.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use loadcast::client::Client;
use tempfile::TempDir;

use super::*;

pub struct Server {
    pub process: Process,
    pub address: String,
    pub client: Client,
    pub flags: Vec<String>,
    pub folder: TempDir,
    /// Unset for this build's.
    pub binary: Option<PathBuf>,
}

fn spawn_server(binary: Option<&Path>, folder: &Path, address: &str, flags: &[String]) -> Process {
    let mut command = binary.map_or_else(loadcast, Command::new);
    command
        .args([
            "serve",
            "--log-format",
            "json",
            "--listen",
            address,
            "--data-dir",
        ])
        .arg(folder.join("data"))
        .args(flags);
    Process::spawn(&mut command, &folder.join("log"))
}

/// The log is the error, if the server ends instead.
async fn address_once_serving(folder: &Path, process: &mut Process) -> Result<String, String> {
    eventually("the server is up", async || {
        let has_ended = process.0.try_wait().unwrap().is_some();
        let log = fs::read_to_string(folder.join("log")).unwrap();
        if has_ended {
            return Some(Err(log));
        }
        let mut events = log
            .lines()
            .filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok());
        let serving = events.find(|event| event["message"] == "serving")?;
        Some(Ok(serving["address"].as_str()?.to_owned()))
    })
    .await
}

impl Server {
    pub async fn start() -> Self {
        Self::with(&[]).await
    }

    pub async fn with(flags: &[&str]) -> Self {
        Self::in_folder(tempfile::tempdir().unwrap(), flags).await
    }

    pub async fn with_settings(toml: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("settings.toml");
        fs::write(&path, toml).unwrap();
        Self::in_folder(folder, &["--config", path.to_str().unwrap()]).await
    }

    pub async fn in_folder(folder: TempDir, flags: &[&str]) -> Self {
        Self::try_in_folder(folder, flags).await.unwrap()
    }

    /// If it refuses to start, this gives the folder back with the log.
    pub async fn try_in_folder(folder: TempDir, flags: &[&str]) -> Result<Self, (TempDir, String)> {
        Self::launch(
            None,
            folder,
            flags.iter().map(|flag| flag.to_string()).collect(),
        )
        .await
    }

    pub async fn of_binary(binary: &Path, flags: Vec<String>) -> Self {
        Self::launch(Some(binary.into()), tempfile::tempdir().unwrap(), flags)
            .await
            .unwrap()
    }

    async fn launch(
        binary: Option<PathBuf>,
        folder: TempDir,
        flags: Vec<String>,
    ) -> Result<Self, (TempDir, String)> {
        let mut process = spawn_server(binary.as_deref(), folder.path(), "127.0.0.1:0", &flags);
        match address_once_serving(folder.path(), &mut process).await {
            Ok(address) => Ok(Self {
                process,
                client: Client::new(&address).unwrap(),
                address,
                flags,
                folder,
                binary,
            }),
            Err(log) => Err((folder, log)),
        }
    }

    pub fn port(&self) -> u16 {
        self.address.rsplit(':').next().unwrap().parse().unwrap()
    }

    /// The value of the line of `/metrics` that starts with `name`.
    pub async fn metric(&self, name: &str) -> f64 {
        let (_, page) = http(self.port(), "GET /metrics", &[], b"").await;
        page.lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok())
            .unwrap_or_else(|| panic!("no {name} in {page}"))
    }

    pub fn data_dir(&self) -> PathBuf {
        self.path("data")
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    /// Starts the ended server again at the same address, without waiting for it.
    pub fn respawn(&mut self) {
        self.process = spawn_server(
            self.binary.as_deref(),
            self.folder.path(),
            &self.address,
            &self.flags,
        );
    }

    pub async fn resume(&mut self) {
        self.respawn();
        address_once_serving(self.folder.path(), &mut self.process)
            .await
            .unwrap();
        self.client = Client::new(&self.address).unwrap();
    }

    pub async fn stop(&mut self) {
        assert!(self.process.terminate().await.success(), "{}", self.log());
    }

    pub async fn restart(&mut self) {
        self.stop().await;
        self.resume().await;
    }

    pub async fn crash_and_restart(&mut self) {
        self.process.kill();
        self.resume().await;
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = loadcast();
        command.args(args).args(["--server", &self.address]);
        command
    }

    pub fn run(&self, args: &[&str]) -> Output {
        Output::of(&mut self.command(args), b"")
    }

    pub async fn record(&self, series: Vec<Observations>) -> Receipt {
        self.client
            .ingest()
            .record(RecordRequest { series })
            .await
            .unwrap()
            .into_inner()
            .receipt
            .unwrap()
    }

    /// Sends values `step` apart, all of which must be accepted.
    pub async fn send(
        &self,
        key: &SeriesKey,
        start: i64,
        step: i64,
        values: impl IntoIterator<Item = f64>,
    ) {
        let receipt = self.record(vec![regular(key, start, step, values)]).await;
        assert_eq!(receipt.rejected, 0, "{:?}", receipt.reasons);
    }

    pub async fn train(&self) -> u64 {
        self.client
            .series()
            .train(TrainRequest::default())
            .await
            .unwrap()
            .get_ref()
            .trained_count
    }

    pub async fn history(&self, key: &SeriesKey) -> Vec<(i64, f64)> {
        self.history_of(ReadHistoryRequest {
            key: Some(key.clone()),
            ..Default::default()
        })
        .await
        .unwrap()
    }

    pub async fn history_of(
        &self,
        request: ReadHistoryRequest,
    ) -> Result<Vec<(i64, f64)>, tonic::Status> {
        let mut pages = self
            .client
            .series()
            .read_history(request)
            .await?
            .into_inner();
        let mut all = Vec::new();
        while let Some(page) = pages.message().await? {
            all.extend(page.times_ms.into_iter().zip(page.values));
        }
        Ok(all)
    }

    pub async fn list(&self) -> Vec<SeriesSummary> {
        let request = ListSeriesRequest {
            page_size: 1000,
            ..Default::default()
        };
        self.client
            .series()
            .list_series(request)
            .await
            .unwrap()
            .into_inner()
            .series
    }

    pub async fn ask_short(
        &self,
        request: ForecastShortTermRequest,
    ) -> Result<ForecastShortTermResponse, tonic::Status> {
        self.client
            .forecast()
            .forecast_short_term(request)
            .await
            .map(tonic::Response::into_inner)
    }

    pub async fn ask_medium(
        &self,
        request: ForecastMediumTermRequest,
    ) -> Result<ForecastMediumTermResponse, tonic::Status> {
        self.client
            .forecast()
            .forecast_medium_term(request)
            .await
            .map(tonic::Response::into_inner)
    }

    pub async fn ask_pattern(
        &self,
        request: ForecastPatternRequest,
    ) -> Result<ForecastPatternResponse, tonic::Status> {
        self.client
            .forecast()
            .forecast_pattern(request)
            .await
            .map(tonic::Response::into_inner)
    }

    pub async fn recommend(
        &self,
        request: RecommendProvidersRequest,
    ) -> Result<Vec<Candidate>, tonic::Status> {
        Ok(self
            .client
            .recommend()
            .recommend_providers(request)
            .await?
            .into_inner()
            .candidates)
    }

    pub async fn models(&self, kind: ForecastKind) -> Vec<ModelInfo> {
        let listed = self
            .client
            .forecast()
            .list_models(ListModelsRequest {})
            .await;
        let mut models = listed.unwrap().into_inner().models;
        models.retain(|model| model.kind() == kind);
        models
    }

    pub async fn model_names(&self, kind: ForecastKind) -> Vec<String> {
        let models = self.models(kind).await;
        models.into_iter().map(|model| model.name).collect()
    }

    pub async fn short(&self, key: &SeriesKey) -> ForecastShortTermResponse {
        self.ask_short(short_request(key)).await.unwrap()
    }
}

/// Returns once it says what to try, with its address.
pub async fn start_demo(folder: &Path) -> (Process, String) {
    let log = folder.join("log");
    let demo = Process::spawn(loadcast().args(["demo", "--listen", "127.0.0.1:0"]), &log);
    let address = async || {
        Some(
            fs::read_to_string(&log)
                .unwrap()
                .split("Serving on ")
                .nth(1)?
                .split_once(' ')?
                .0
                .to_owned(),
        )
    };
    (demo, eventually("the demo is up", address).await)
}
