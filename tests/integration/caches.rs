//! RecordCacheRequests, ForecastHitRatio, and access logs.

use std::{fs, io::Write, process::Command};

use loadcast::proto::*;
use tonic::Code;

use crate::{backend::Backend, harness::*};

fn key() -> SeriesKey {
    SeriesKey::cache("edge")
}

/// Requests a second apart whose share of repeats, all of which hit, swings slowly.
fn requests(range: std::ops::Range<i64>, visible: bool) -> Vec<CacheRequest> {
    let request = |index: i64| {
        let hit = fastrand::Rng::with_seed(index as u64).fork().f64()
            < 0.5 + 0.3 * (index as f64 / 800.0).sin();
        let object = if hit {
            "popular".to_owned()
        } else {
            index.to_string()
        };
        CacheRequest {
            time_ms: T0 + index * 1000,
            object,
            size_bytes: 1000,
            hit: visible.then_some(hit),
        }
    };
    range.map(request).collect()
}

async fn record(server: &Server, batch_id: &str, requests: Vec<CacheRequest>) -> Receipt {
    let request = RecordCacheRequestsRequest {
        cache: "edge".into(),
        requests,
        batch_id: batch_id.into(),
    };
    server
        .client
        .ingest()
        .record_cache_requests(request)
        .await
        .unwrap()
        .into_inner()
        .receipt
        .unwrap()
}

async fn forecast(server: &Server, name: &str) -> Result<ForecastHitRatioResponse, tonic::Status> {
    let request = ForecastHitRatioRequest {
        cache: "edge".into(),
        window_count: 3,
        model: model(name, &[]),
        ..Default::default()
    };
    server
        .client
        .forecast()
        .forecast_hit_ratio(request)
        .await
        .map(tonic::Response::into_inner)
}

async fn windows(server: &Server) -> u64 {
    server
        .list()
        .await
        .first()
        .map_or(0, |summary| summary.observation_count)
}

#[tokio::test]
async fn every_model_forecasts_with_hits_and_without_and_survives_a_restart() {
    let mut server = Server::with(&["--cache-window", "100"]).await;
    record(&server, "", requests(0..20_000, true)).await;
    let trained = async || {
        forecast(&server, "")
            .await
            .unwrap()
            .basis
            .unwrap()
            .trained_at
    };
    eventually("it is trained in the background", trained).await;
    let truth = |index: f64| 0.5 + 0.3 * (index / 800.0).sin();
    let names = server.model_names(ForecastKind::HitRatio).await;
    assert_eq!(names, ["auto", "smcp", "random", "last", "regression"]);
    for name in &names {
        let reply = forecast(&server, name).await.unwrap();
        assert_sound(&reply.estimates);
        assert_eq!(
            (
                reply.window_size,
                reply.estimates.len(),
                ms(reply.estimates[0].start)
            ),
            (100, 3, T0 + 19_999_000)
        );
        assert_near(
            (ms(reply.estimates[1].start) - ms(reply.estimates[0].start)) as f64,
            100_000.0,
            1000.0,
        );
        assert_near(
            reply.estimates[0].value,
            truth(20_050.0),
            if name == "random" { 0.6 } else { 0.13 },
        );
    }
    record(&server, "", requests(20_000..21_300, false)).await;
    server.train().await;
    let before = forecast(&server, "smcp").await.unwrap();
    assert_near(before.estimates[0].value, truth(21_350.0), 0.13);
    assert_mentions(
        &before.basis.as_ref().unwrap().warnings.join(" "),
        &["open loop"],
    );
    server.crash_and_restart().await;
    let after = forecast(&server, "smcp").await.unwrap();
    assert_eq!(
        (after.estimates, after.basis.unwrap().trained_at),
        (before.estimates, before.basis.unwrap().trained_at)
    );
}

#[tokio::test]
async fn unfinished_window_survives_a_crash_and_a_retried_batch_counts_once() {
    let mut server = Server::start().await;
    record(&server, "first", requests(0..300, true)).await;
    assert_refused(
        forecast(&server, "").await,
        Code::FailedPrecondition,
        &["300 requests", "needs 500"],
    );
    server.restart().await;
    record(&server, "second", requests(300..499, true)).await;
    server.crash_and_restart().await;
    assert_eq!(
        record(&server, "first", requests(0..300, true))
            .await
            .accepted,
        300
    );
    record(&server, "second", requests(300..499, true)).await;
    assert_eq!(windows(&server).await, 0);
    record(&server, "third", requests(499..520, true)).await;
    let hits = requests(0..500, true)
        .iter()
        .filter(|request| request.hit == Some(true))
        .count();
    server.crash_and_restart().await;
    assert_eq!(
        server.history(&key()).await,
        [(T0 + 499_000, hits as f64 / 500.0)]
    );
    assert_eq!(
        forecast(&server, "").await.unwrap().estimates[0].value,
        hits as f64 / 500.0
    );
    assert_refused(
        forecast(&server, "smcp").await,
        Code::FailedPrecondition,
        &["needs 30", "has 1"],
    );
}

#[tokio::test]
async fn bad_requests_are_rejected_one_by_one() {
    let server = Server::start().await;
    let mut mixed = requests(0..3, true);
    mixed[0].time_ms = T0 / 1000;
    mixed[1].object = String::new();
    let receipt = record(&server, "", mixed).await;
    assert_eq!((receipt.accepted, receipt.rejected), (1, 2));
    assert_mentions(
        &receipt.reasons.join(" "),
        &["looks like seconds", "object is empty"],
    );
}

fn log_lines(range: std::ops::Range<i64>) -> String {
    let time = |index: i64| {
        jiff::Timestamp::from_millisecond(T0 + index * 1000)
            .unwrap()
            .strftime("%d/%b/%Y:%T %z")
            .to_string()
    };
    range
        .map(|index| {
            format!(
                "10.0.0.1 - - [{}] \"GET /{} HTTP/1.1\" 200 100\n",
                time(index),
                index % 5
            )
        })
        .collect()
}

#[tokio::test]
async fn simulator_supplies_hits_and_a_malformed_line_does_not_stop_the_import() {
    let server = Server::with(&["--cache-window", "10"]).await;
    let log = log_lines(0..7) + "garbage\n" + &log_lines(7..20);
    for _ in 0..2 {
        let imported = Output::of(
            &mut server.command(&["import", "-", "--cache", "edge", "--cache-size", "1KiB"]),
            log.as_bytes(),
        )
        .ok();
        assert_mentions(
            &imported.stderr,
            &["Skipped 1 line", "line 8:", "simulated"],
        );
    }
    assert_eq!(
        server.history(&key()).await,
        [(T0 + 9000, 0.5), (T0 + 19_000, 1.0)]
    );
    Output::of(&mut server.command(&["import", "-"]), log.as_bytes()).fails_with(&["--cache"]);
    let simulated = Output::of(
        loadcast().args([
            "simulate",
            "-",
            "--cache-size",
            "400,500",
            "--policy",
            "lru",
            "--json",
        ]),
        log.as_bytes(),
    )
    .json();
    assert_eq!(
        [
            &simulated["results"][0]["hitRatio"],
            &simulated["results"][1]["hitRatio"]
        ],
        [0.0, 0.75]
    );
}

#[tokio::test]
async fn followed_log_counts_each_line_once_across_rotations_and_restarts() {
    let mut server = Server::with(&["--cache-window", "10"]).await;
    let log = server.path("access.log");
    let append = |path: &std::path::Path, text: &str| {
        fs::File::options()
            .create(true)
            .append(true)
            .open(path)
            .unwrap()
            .write_all(text.as_bytes())
            .unwrap()
    };
    let follow = |server: &Server| {
        let mut command = server.command(&[
            "import",
            log.to_str().unwrap(),
            "--cache",
            "edge",
            "--cache-size",
            "1KiB",
            "--follow",
        ]);
        Process::spawn(&mut command, &server.path("follow.log"))
    };
    let reach = async |server: &Server, count| {
        eventually("the windows arrive", async || {
            (windows(server).await == count).then_some(())
        })
        .await
    };
    append(&log, &log_lines(0..15));
    let mut follower = follow(&server);
    reach(&server, 1).await;
    fs::rename(&log, server.path("access.log.1")).unwrap();
    append(&server.path("access.log.1"), &log_lines(15..20));
    let next = log_lines(20..40);
    append(&log, &next[..30]);
    server.crash_and_restart().await;
    append(&log, &next[30..]);
    reach(&server, 4).await;
    fs::write(&log, log_lines(40..55)).unwrap();
    reach(&server, 5).await;
    assert!(follower.terminate().await.success());
    append(&log, &log_lines(55..69));
    let mut follower = follow(&server);
    reach(&server, 6).await;
    assert!(follower.terminate().await.success());
    assert!(
        server
            .history(&key())
            .await
            .iter()
            .map(|sample| (sample.0 - T0) / 1000)
            .eq([9, 19, 29, 39, 49, 59])
    );
}

#[tokio::test]
#[ignore = "needs the evaluation data"]
async fn real_logs_are_read_and_the_simulator_reproduces_the_traces_hits() {
    // 28 lines of the Apache log are halves of lines that were broken in two.
    for (file, count) in [
        ("squid.log", 121),
        ("apache_common.log", 572),
        ("nginx_combined.log", 600),
    ] {
        assert_eq!(
            run(&[
                "simulate",
                &shared(&format!("data/samples/{file}")),
                "--json"
            ])
            .json()["requests"],
            count,
            "{file}"
        );
    }
    let server = Server::start().await;
    let trace = shared("data/caches/cran_asia.csv.gz");
    server
        .run(&["import", &trace, "--cache", "edge"])
        .fails_with(&["hit_lru", "--hit-column"]);
    for policy in ["lru", "lfu"] {
        let history = async |cache: &str, flags: &[&str]| {
            server
                .run(&[&["import", &trace, "--cache", cache], flags].concat())
                .ok();
            server.history(&SeriesKey::cache(cache)).await
        };
        let recorded = history(policy, &["--hit-column", &format!("hit_{policy}")]).await;
        let simulated = history(
            &format!("simulated-{policy}"),
            &["--cache-size", "256MiB", "--policy", policy],
        )
        .await;
        assert_eq!(recorded.len(), 1000);
        assert!(
            recorded == simulated,
            "{policy}: {:?}",
            recorded
                .iter()
                .zip(&simulated)
                .find(|pair| pair.0 != pair.1)
        );
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Squid"]
async fn real_squid_is_followed_through_its_log_and_forecast() {
    use std::os::unix::fs::PermissionsExt;
    let server = Server::with(&["--cache-window", "20"]).await;
    let origin = Backend::start(0, None).await;
    let port = free_port();
    // Squid gives up root before it opens its log.
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    let log = folder.path().join("access.log");
    let settings = folder.path().join("squid.conf");
    let lines = format!(
        "http_port 127.0.0.1:{port}\nhttp_access allow all\naccess_log \
         stdio:{}\ncache_log /dev/null\npid_filename none\n\
         pinger_enable off\ndns_nameservers 127.0.0.1\nvisible_hostname localhost\nshutdown_lifetime 0 seconds\n",
        log.display()
    );
    fs::write(&settings, lines).unwrap();
    let mut squid = Process::spawn(
        Command::new("squid")
            .args(["-N", "-n", &format!("test{port}"), "-f"])
            .arg(&settings),
        &server.path("squid.log"),
    );
    wait_for_port(port).await;
    let _follower = Process::spawn(
        &mut server.command(&[
            "import",
            log.to_str().unwrap(),
            "--cache",
            "edge",
            "--follow",
        ]),
        &server.path("follow.log"),
    );
    // Three requests in four ask for the same object.
    for index in 0..1000 {
        http(
            port,
            &format!(
                "GET {}/{}",
                origin.url(),
                if index % 4 == 0 { index } else { 1 }
            ),
            &[],
            b"",
        )
        .await;
    }
    eventually("the windows arrive", async || {
        (windows(&server).await >= 50).then_some(())
    })
    .await;
    server.train().await;
    for name in ["auto", "smcp"] {
        assert_near(
            forecast(&server, name).await.unwrap().estimates[0].value,
            0.75,
            0.04,
        );
    }
    squid.terminate().await;
}
