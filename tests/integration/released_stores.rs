//! The folders and backups of each format. `tests/fixtures/make.sh` says what they hold.

use std::{path::Path, process::Command};

use loadcast::proto::*;
use tempfile::TempDir;

use crate::harness::*;

/// The format's folder unpacked, and its backup restored.
fn folders(format: u32) -> [TempDir; 2] {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let [unpacked, restored] = [(), ()].map(|()| tempfile::tempdir().unwrap());
    let mut unpack = Command::new("tar");
    unpack
        .arg("-xzf")
        .arg(fixtures.join(format!("format-{format}.tar.gz")));
    Output::of(unpack.arg("-C").arg(unpacked.path()), b"").ok();
    let mut restore = loadcast();
    restore
        .arg("restore")
        .arg(fixtures.join(format!("format-{format}.backup")));
    Output::of(
        restore.arg("--data-dir").arg(restored.path().join("data")),
        b"",
    )
    .ok();
    [unpacked, restored]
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
async fn format_1_opens_whole_and_is_trained_again() {
    for folder in folders(1) {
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
async fn format_2_opens_whole_with_its_fits() {
    for folder in folders(2) {
        let started = now();
        let server = Server::in_folder(folder, &[]).await;
        assert!(assert_whole(&server).await < started);
        for key in series() {
            assert!(ms(server.short(&key).await.basis.unwrap().trained_at) < started);
        }
    }
}
