//! The KEDA scaler at the wire, and `loadcast replay`, on generated series.

use loadcast::proto::*;
use tonic::Code;

use crate::{harness::*, keda_wire};

const METADATA: [(&str, &str); 3] = [("host", "shop"), ("metric", "requests"), ("target", "50")];

struct Scaler {
    server: Server,
    /// When the next minute starts.
    end: i64,
}

impl Scaler {
    /// `load` is given the minutes from now, which are negative.
    async fn after(minutes: i64, load: impl Fn(i64) -> f64) -> Self {
        let server = Server::start().await;
        let end = now() / MINUTE * MINUTE;
        let mut noise = noise(1);
        let values = (-minutes..0).map(|minute| load(minute) * (1.0 + 0.05 * noise()));
        server
            .send(
                &SeriesKey::host("shop", "requests"),
                end - minutes * MINUTE,
                MINUTE,
                values,
            )
            .await;
        server.train().await;
        Self { server, end }
    }

    async fn observe(&mut self, value: f64) {
        self.server
            .send(
                &SeriesKey::host("shop", "requests"),
                self.end,
                MINUTE,
                [value],
            )
            .await;
        self.end += MINUTE;
    }

    async fn load(&self, more: &[(&str, &str)]) -> Result<f64, tonic::Status> {
        Ok(
            keda_wire::get_metrics(&channel(&self.server.address), &[&METADATA, more].concat())
                .await?
                .exact,
        )
    }

    async fn is_active(&self, more: &[(&str, &str)]) -> bool {
        let object = keda_wire::object(&[&METADATA, more].concat());
        keda_wire::call(&channel(&self.server.address), "IsActive", object)
            .await
            .unwrap()
    }
}

#[tokio::test]
async fn longer_horizon_keeps_the_peak() {
    let scaler = Scaler::after(7 * 1440, |minute| {
        if (minute - 20).rem_euclid(60) < 3 {
            400.0
        } else {
            100.0
        }
    })
    .await;
    let mut peaks = Vec::new();
    for horizon in ["10m", "30m", "60m", "61m", "2h1m", "4h", "1d"] {
        peaks.push(scaler.load(&[("horizon", horizon)]).await.unwrap());
    }
    assert!(
        peaks.is_sorted() && peaks[0] < 125.0 && peaks[1] > 390.0 && peaks[6] < 460.0,
        "{peaks:?}"
    );
}

#[tokio::test]
async fn idle_service_is_inactive_until_its_first_request() {
    let mut scaler = Scaler::after(
        6 * 1440,
        |minute| if minute < -3 * 1440 { 50.0 } else { 0.0 },
    )
    .await;
    assert!(!scaler.is_active(&[]).await);
    scaler.observe(0.1).await;
    assert!(scaler.is_active(&[]).await);
    assert!(!scaler.is_active(&[("activationThreshold", "5")]).await);
    for bad in ["-1", "NaN", "some"] {
        assert_refused(
            scaler.load(&[("activationThreshold", bad)]).await,
            Code::InvalidArgument,
            &["activationThreshold"],
        );
    }
}

#[tokio::test]
async fn idle_service_wakes_ahead_of_load_that_recurs() {
    for busy_minutes in [10, 480] {
        for (due, is_active) in [(5, true), (180, false)] {
            let load = |minute: i64| {
                if (minute - due).rem_euclid(1440) < busy_minutes {
                    50.0
                } else {
                    0.0
                }
            };
            let scaler = Scaler::after(14 * 1440, load).await;
            let coming = scaler.load(&[]).await.unwrap();
            assert_eq!(
                scaler.is_active(&[]).await,
                is_active,
                "{busy_minutes} minutes in {due}: {coming}"
            );
            assert_near(coming, 55.0 * f64::from(is_active), 12.0);
        }
    }
}

#[tokio::test]
async fn absurd_values_never_reach_the_autoscaler_and_a_surge_does_at_once() {
    for absurd in [2f64.powi(64), 2f64.powi(32) / 60.0] {
        for count in [1, 2, 20] {
            let load = |minute: i64| {
                if (-4 - count..-4).contains(&minute) {
                    absurd
                } else {
                    100.0
                }
            };
            let mut scaler = Scaler::after(4 * 1440, load).await;
            assert_near(scaler.load(&[]).await.unwrap(), 106.0, 12.0);
            scaler.observe(absurd).await;
            assert_near(scaler.load(&[]).await.unwrap(), 106.0, 12.0);
            scaler.observe(1000.0).await;
            assert!((1000.0..3000.0).contains(&scaler.load(&[]).await.unwrap()));
        }
    }
    let stuck = Scaler::after(1440, |minute| if minute < -30 { 100.0 } else { 1e15 }).await;
    assert_refused(
        stuck.load(&[]).await,
        Code::FailedPrecondition,
        &["no plausible value"],
    );
}

fn replay(load: impl Fn(i64) -> f64, flags: &[&str]) -> Output {
    let mut noise = noise(1);
    let row = |minute: i64| {
        format!(
            "{},{}\n",
            T0 / 1000 + 60 * minute,
            load(minute) * (1.0 + 0.02 * noise())
        )
    };
    let table: String = std::iter::once("time,requests\n".to_owned())
        .chain((0..3 * 1440).map(row))
        .collect();
    Output::of(
        loadcast()
            .args(["replay", "--file", "-", "--days", "1"])
            .args(flags),
        table.as_bytes(),
    )
}

#[test]
fn replay_finds_that_forecasts_help_against_a_recurring_rush() {
    let rush = |minute: i64| if minute % 60 < 4 { 1000.0 } else { 200.0 };
    let report = replay(rush, &["--target", "40", "--json"]).json();
    let short = |scaling: &str| report[scaling]["minutesShort"].as_f64().unwrap();
    // Each of the 12 judged rushes is over before a reactive replica has started.
    assert_eq!([short("reactive"), short("predictive")], [48.0, 0.0]);
    assert!(short("reactiveAtEqualCost") >= 40.0 && report["forecastingHelps"] == true);
    assert_eq!(report["chosenOn"]["end"], report["judgedOn"]["start"]);
    let hours = |scaling: &str| report[scaling]["replicaHours"].as_f64().unwrap();
    assert!(hours("reactiveAtEqualRisk") > 1.5 * hours("predictive"));
}

#[test]
fn replay_says_plainly_when_forecasts_would_not_help() {
    let folder = tempfile::tempdir().unwrap();
    let chart = folder.path().join("replay.svg");
    let slow = |minute: i64| 500.0 + 100.0 * (minute as f64 / 229.0).sin();
    let shown = replay(slow, &["--svg", chart.to_str().unwrap()])
        .ok()
        .stdout;
    assert_mentions(&shown, &["would not help", "reactive, equal cost", "•"]);
    assert_mentions(
        &std::fs::read_to_string(chart).unwrap(),
        &["<polyline", "hardest"],
    );
    replay(slow, &["--quantile", "1"]).fails_with(&["--quantile"]);
    replay(|_| 0.0, &[]).fails_with(&["capacity"]);
}

#[tokio::test]
async fn daily_rush_is_provided_for_at_its_height_and_not_far_beyond() {
    let load = |minute: i64| {
        if (minute - 5).rem_euclid(1440) < 60 {
            400.0
        } else {
            100.0
        }
    };
    let scaler = Scaler::after(14 * 1440, load).await;
    assert_near(scaler.load(&[]).await.unwrap(), 420.0, 45.0);
}

#[tokio::test]
async fn shadow_trigger_reports_the_present_and_records_its_forecast() {
    let rush = |minute: i64| {
        if (minute - 5).rem_euclid(60) < 3 {
            400.0
        } else {
            100.0
        }
    };
    let scaler = Scaler::after(1440, rush).await;
    let coming = scaler.load(&[("quantil", "0.9")]).await.unwrap();
    let present = scaler
        .load(&[("shadow", "true"), ("quantil", "0.9")])
        .await
        .unwrap();
    assert!(coming > 350.0 && present < 110.0, "{coming} {present}");
    let (_, page) = http(scaler.server.port(), "GET /metrics", &[], b"").await;
    let gauge = |name: &str| {
        let is_its = |line: &&str| {
            line.starts_with(&format!("loadcast_scaler_{name}{{"))
                && line.contains("shadow=\"true\"")
        };
        let line = page.lines().find(is_its).unwrap();
        line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()
    };
    assert_eq!(
        ["answer", "present", "forecast", "predictive"].map(gauge),
        [present, present, coming, 1.0]
    );
    assert_eq!(scaler.server.log().matches("did you mean").count(), 1);
}

#[test]
fn replay_keeps_to_the_replica_bounds_and_races_a_cron_schedule() {
    let rush = |minute: i64| {
        if minute % 1440 / 60 == 18 {
            1000.0
        } else {
            200.0
        }
    };
    let report = replay(rush, &["--target", "40", "--json"]).json();
    assert_eq!(report["cronAtEqualCost"]["minutesShort"], 0.0);
    assert!(report["reactive"]["minutesShort"].as_f64().unwrap() >= 5.0);
    let bounds = [
        "--target",
        "40",
        "--min-replicas",
        "10",
        "--max-replicas",
        "12",
        "--json",
    ];
    let bounded = &replay(rush, &bounds).json()["predictive"];
    assert_eq!(
        [&bounded["mostReplicas"], &bounded["minutesShort"]],
        [12.0, 60.0]
    );
    assert!(bounded["replicaHours"].as_f64().unwrap() > 120.0);
    replay(rush, &["--min-replicas", "3", "--max-replicas", "2"]).fails_with(&["--max-replicas"]);
}
