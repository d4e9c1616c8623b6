//! Starts the binary on loopback and talks to it.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    time::{Duration, Instant, SystemTime},
};

use loadcast::{client::Client, proto::*};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

pub const MINUTE: i64 = 60_000;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;
/// Monday 2024-01-01, 00:00 UTC.
pub const T0: i64 = 1_704_067_200_000;
const PATIENCE: Duration = Duration::from_secs(90);

pub fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64
}

pub fn ms(time: Option<prost_types::Timestamp>) -> i64 {
    time.map(|time| time.seconds * 1000 + i64::from(time.nanos) / 1_000_000)
        .unwrap()
}

pub fn span(ms: i64) -> Option<prost_types::Duration> {
    Some(prost_types::Duration {
        seconds: ms / 1000,
        nanos: (ms % 1000) as i32 * 1_000_000,
    })
}

pub fn at(ms: i64) -> Option<prost_types::Timestamp> {
    Some(prost_types::Timestamp {
        seconds: ms / 1000,
        nanos: (ms % 1000) as i32 * 1_000_000,
    })
}

pub fn model(name: &str, parameters: &[(&str, &str)]) -> Option<ModelSpec> {
    Some(ModelSpec {
        name: name.into(),
        parameters: parameters
            .iter()
            .map(|(k, v)| (k.to_string(), v.to_string()))
            .collect(),
    })
}

/// Values `step` apart from `start`. NaN leaves a gap.
pub fn regular(
    key: &SeriesKey,
    start: i64,
    step: i64,
    values: impl IntoIterator<Item = f64>,
) -> Observations {
    let (times_ms, values) = (0..)
        .map(|index| start + index * step)
        .zip(values)
        .filter(|pair| !pair.1.is_nan())
        .unzip();
    Observations {
        key: Some(key.clone()),
        times_ms,
        values,
    }
}

/// Seeded noise in -1..1.
pub fn noise(seed: u64) -> impl FnMut() -> f64 {
    let mut random = fastrand::Rng::with_seed(seed);
    move || 2.0 * random.f64() - 1.0
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    assert!(
        parts.iter().all(|part| text.contains(part)),
        "expected {parts:?} in: {text}"
    );
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(
    outcome: Result<T, tonic::Status>,
    code: tonic::Code,
    parts: &[&str],
) {
    let status = outcome.unwrap_err();
    assert_eq!(status.code(), code, "{status}");
    assert_mentions(status.message(), parts);
}

/// Polls until `check` gives a value.
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// A file of the data that the project is evaluated on, which is not part of it.
pub fn shared(path: &str) -> String {
    format!("{}/../shared/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn loadcast() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_loadcast"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("LOADCAST_")) {
        command.env_remove(name);
    }
    command
}

pub struct Output {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub fn of(command: &mut Command, stdin: &[u8]) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(stdin).ok();
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self {
            status: output.status,
            stdout,
            stderr,
        }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(
            self.status.success(),
            "{}\n{}{}",
            self.status,
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.ok().stdout).unwrap()
    }

    #[track_caller]
    pub fn fails_with(self, parts: &[&str]) {
        assert!(
            matches!(self.status.code(), Some(1 | 2)),
            "{}\n{}",
            self.status,
            self.stderr
        );
        assert_mentions(&self.stderr, parts);
    }
}

pub fn run(args: &[&str]) -> Output {
    Output::of(loadcast().args(args), b"")
}

/// A child process that does not outlive its test.
pub struct Process(pub Child);

impl Process {
    /// Its output goes to `log`.
    pub fn spawn(command: &mut Command, log: &Path) -> Self {
        let log = fs::File::create(log).unwrap();
        let child = command
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn();
        Self(
            child.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program())),
        )
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        eventually("the process ends", async || self.0.try_wait().unwrap()).await
    }

    pub fn kill(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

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

    pub async fn model_names(&self, kind: ForecastKind) -> Vec<String> {
        let models = self
            .client
            .forecast()
            .list_models(ListModelsRequest {})
            .await
            .unwrap()
            .into_inner()
            .models;
        models
            .into_iter()
            .filter(|model| model.kind() == kind)
            .map(|model| model.name)
            .collect()
    }

    pub async fn short(&self, key: &SeriesKey) -> ForecastShortTermResponse {
        self.ask_short(short_request(key)).await.unwrap()
    }
}

pub fn short_request(key: &SeriesKey) -> ForecastShortTermRequest {
    ForecastShortTermRequest {
        key: Some(key.clone()),
        ..Default::default()
    }
}

pub fn medium_request(key: &SeriesKey) -> ForecastMediumTermRequest {
    ForecastMediumTermRequest {
        key: Some(key.clone()),
        ..Default::default()
    }
}

pub fn pattern_request(key: &SeriesKey) -> ForecastPatternRequest {
    ForecastPatternRequest {
        key: Some(key.clone()),
        ..Default::default()
    }
}

pub fn cpu(host: &str) -> SeriesKey {
    SeriesKey::host(host, "cpu")
}

/// A noisy wave around 50.
pub fn wave(count: usize) -> Vec<f64> {
    let mut noise = noise(1);
    (0..count)
        .map(|t| 50.0 + 20.0 * (t as f64 / 30.0).sin() + noise())
        .collect()
}

#[track_caller]
pub fn assert_sound(estimates: &[Estimate]) {
    assert!(!estimates.is_empty());
    for estimate in estimates {
        assert!(
            estimate.value.is_finite() && estimate.quantiles.iter().all(|q| q.is_finite()),
            "{estimate:?}"
        );
        assert!(
            !estimate.quantiles.is_empty() && estimate.quantiles.is_sorted(),
            "{estimate:?}"
        );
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

/// For programs that cannot pick a port themselves and say which. It lies below the range that the
/// system hands out, so no other connection takes it in the meantime.
pub fn free_port() -> u16 {
    static TAKEN: std::sync::atomic::AtomicU16 = std::sync::atomic::AtomicU16::new(0);
    let next = || {
        20_000
            + (std::process::id() % 50) as u16 * 200
            + TAKEN.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
    };
    std::iter::repeat_with(next)
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

pub async fn wait_for_port(port: u16) {
    eventually(&format!("port {port} is open"), async || {
        tokio::net::TcpStream::connect(("127.0.0.1", port))
            .await
            .ok()
    })
    .await;
}

/// One HTTP/1.0 exchange on loopback, such as `GET /metrics`. Gives the status, and the headers
/// with the body.
pub async fn http(port: u16, request: &str, headers: &[&str], body: &[u8]) -> (u16, String) {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let Ok(mut stream) = tokio::net::TcpStream::connect(("127.0.0.1", port)).await else {
        return (0, String::new());
    };
    let host = (!headers.iter().any(|header| header.starts_with("Host:")))
        .then(|| format!("Host: 127.0.0.1:{port}"));
    let headers: String = headers
        .iter()
        .copied()
        .chain(host.as_deref())
        .map(|header| format!("{header}\r\n"))
        .collect();
    let head = format!(
        "{request} HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n",
        body.len()
    );
    stream
        .write_all(&[head.as_bytes(), body].concat())
        .await
        .ok();
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply).await.ok();
    let reply = String::from_utf8_lossy(&reply).into_owned();
    (
        reply
            .get(9..12)
            .and_then(|status| status.parse().ok())
            .unwrap_or(0),
        reply,
    )
}

pub fn channel(address: &str) -> tonic::transport::Channel {
    tonic::transport::Endpoint::from_shared(format!("http://{address}"))
        .unwrap()
        .connect_lazy()
}

/// Whether a health service says that it is serving. `None` if there is no answer.
pub async fn is_serving(address: &str, service: &str) -> Option<bool> {
    use tonic_health::pb::{
        HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
    };
    let reply = HealthClient::new(channel(address))
        .check(HealthCheckRequest {
            service: service.into(),
        })
        .await;
    Some(reply.ok()?.get_ref().status() == ServingStatus::Serving)
}
