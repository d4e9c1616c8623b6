//! The folders and backups of each format. The scripts in `tests/fixtures` say what they hold.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use loadcast::proto::*;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::*;

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

fn unpacked(name: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut unpack = Command::new("tar");
    unpack
        .arg("-xzf")
        .arg(fixtures().join(format!("{name}.tar.gz")));
    Output::of(unpack.arg("-C").arg(folder.path()), b"").ok();
    folder
}

/// The format's folder unpacked, and its backup restored.
fn folders(format: u32) -> [TempDir; 2] {
    let restored = tempfile::tempdir().unwrap();
    let mut restore = loadcast();
    restore
        .arg("restore")
        .arg(fixtures().join(format!("format-{format}.backup")));
    Output::of(
        restore.arg("--data-dir").arg(restored.path().join("data")),
        b"",
    )
    .ok();
    [unpacked(&format!("format-{format}")), restored]
}

fn series() -> [SeriesKey; 2] {
    [cpu("web"), SeriesKey::pair("home", "isp", "latency")]
}

/// Returns when the cache's model was trained.
async fn assert_whole(server: &Server) -> i64 {
    let stored: Vec<(i64, f64)> = (0..600)
        .map(|t| (T0 + t * 300_000, (t * 37 % 101) as f64 / 4.0))
        .collect();
    for key in series() {
        assert_eq!(server.history(&key).await, stored);
        assert_sound(&server.short(&key).await.estimates);
    }
    assert_eq!(server.history(&SeriesKey::cache("edge")).await.len(), 40);
    let request = ForecastHitRatioRequest {
        cache: "edge".into(),
        model: model("smcp", &[]),
        ..Default::default()
    };
    let forecast = server
        .client
        .forecast()
        .forecast_hit_ratio(request)
        .await
        .unwrap()
        .into_inner();
    assert_eq!(forecast.window_size, 10);
    assert!(!server.log().contains("ERROR"), "{}", server.log());
    ms(forecast.basis.unwrap().trained_at)
}

#[tokio::test]
async fn released_formats_open_whole_and_are_trained_again() {
    for folder in [1, 2].into_iter().flat_map(folders) {
        let started = now();
        let mut server = Server::in_folder(folder, &[]).await;
        assert_whole(&server).await;
        for key in series() {
            let trained_at = async || server.short(&key).await.basis.unwrap().trained_at;
            assert!(ms(Some(eventually("a new fit", trained_at).await)) >= started);
        }
        server.restart().await;
        assert_whole(&server).await;
    }
}

#[tokio::test]
async fn format_3_opens_whole() {
    for folder in folders(3) {
        let server = Server::in_folder(folder, &[]).await;
        assert_whole(&server).await;

        let hours = server.history(&SeriesKey::host("books", "load")).await;
        assert_eq!(hours.len(), 90 * 24 + 1);
        for (time_ms, value) in &hours {
            assert_eq!(value % 100.0, (time_ms / HOUR % 5) as f64);
        }
        // The history has three of the job's eight runs.
        assert_eq!(hours.iter().filter(|hour| hour.1 > 400.0).count(), 3 * 2);
        server.train().await;
        let described = server.run(&["describe", "--host", "books"]).ok();
        assert_mentions(&described.stdout, &["15th of the month, 8 of 8 times"]);

        let sale = &server.run(&["events", "list", "--json"]).json()["events"][0];
        assert_eq!(sale["factor"], 2.5);
        assert_eq!(sale["host"], "shop-*");
        assert_eq!(sale["spans"][0]["end"], "2024-11-30T00:00:00Z");
    }
}

#[tokio::test]
async fn stores_keep_their_live_records_their_sources_and_their_deletions() {
    assert_keeps_what_it_gathered("format-2-live").await;
    assert_keeps_what_it_gathered("format-3-live").await;
}

async fn assert_keeps_what_it_gathered(name: &str) {
    let settings = fixtures().join("live.toml");
    let flags = ["--config", settings.to_str().unwrap()];
    let mut server = Server::in_folder(unpacked(name), &flags).await;
    let reported = std::fs::read(fixtures().join(format!("{name}.json"))).unwrap();
    let reported: Value = serde_json::from_slice(&reported).unwrap();
    for _ in 0..2 {
        let described = server.run(&["describe", "--host", "web", "--json"]).json();
        assert_eq!(described["accuracy"], reported["horizons"]);
        server.train().await;
        server.restart().await;
    }
    assert_eq!(server.list().await.len(), 2);

    // A rate needs the reading before it, so this one shows that the sources were remembered.
    let reading = |pod: &str| {
        let labels = [("pod", pod), ("app", "shop")]
            .map(|(key, own)| json!({"key": key, "value": {"stringValue": own}}));
        json!({"asDouble": 9 * 150, "timeUnixNano": format!("{}000000", T0 + 9 * 15_000), "attributes": labels})
    };
    let sum = json!({"aggregationTemporality": 2, "isMonotonic": true, "dataPoints": [reading("a"), reading("b")]});
    let export = json!({"resourceMetrics": [{"scopeMetrics": [{"metrics": [{"name": "served", "sum": sum}]}]}]});
    let headers = ["Content-Type: application/json"];
    http(
        server.port(),
        "POST /v1/metrics",
        &headers,
        export.to_string().as_bytes(),
    )
    .await;
    let totals: Vec<(i64, f64)> = (1..=9).map(|round| (T0 + round * 15_000, 20.0)).collect();
    assert_eq!(
        server.history(&SeriesKey::host("shop", "requests")).await,
        totals
    );
}
