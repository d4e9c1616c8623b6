//! The live record, and backtests.

use loadcast::proto::*;
use tonic::Code;

use crate::harness::*;

async fn accuracy(server: &Server, key: &SeriesKey) -> Vec<Accuracy> {
    server
        .client
        .analysis()
        .get_accuracy(GetAccuracyRequest {
            key: Some(key.clone()),
        })
        .await
        .unwrap()
        .into_inner()
        .horizons
}

fn daily(range: std::ops::Range<i64>) -> impl Iterator<Item = f64> {
    let mut noise = noise(range.start as u64);
    range.map(move |t| {
        50.0 + 30.0 * (std::f64::consts::TAU * t as f64 / 288.0).sin() + 5.0 * noise()
    })
}

#[tokio::test]
async fn record_grows_for_every_horizon_and_survives_a_crash() {
    let mut server = Server::start().await;
    server.send(&cpu("a"), T0, 5 * MINUTE, daily(0..4000)).await;
    server.train().await;
    assert!(
        accuracy(&server, &cpu("a"))
            .await
            .iter()
            .all(|horizon| horizon.outcome_count == 0)
    );
    server
        .send(
            &cpu("a"),
            T0 + 4000 * 5 * MINUTE,
            5 * MINUTE,
            daily(4000..9000),
        )
        .await;
    server.train().await;
    server
        .send(
            &cpu("a"),
            T0 + 9000 * 5 * MINUTE,
            5 * MINUTE,
            daily(9000..9100),
        )
        .await;
    let record = accuracy(&server, &cpu("a")).await;
    assert!(record.iter().map(Accuracy::horizon).eq([
        Horizon::ShortTerm,
        Horizon::Pattern,
        Horizon::Day,
        Horizon::Week
    ]));
    assert!(
        record.iter().all(|horizon| horizon.outcome_count >= 8),
        "{record:?}"
    );
    // Uniform noise of 5 has a deviation of 2.9, which no forecast can beat.
    assert_near(record[0].rmse, 3.1, 0.4);
    assert_near(record[0].coverage, 0.8, 0.08);
    assert!(record[0].skill > 0.3 && record[1].skill > 0.8);
    server.crash_and_restart().await;
    assert_eq!(accuracy(&server, &cpu("a")).await, record);
    assert_mentions(
        &server.run(&["describe"]).ok().stdout,
        &["short term", "skill"],
    );
}

#[tokio::test]
async fn series_on_which_naive_does_as_well_says_so() {
    let server = Server::start().await;
    let mut noise = noise(1);
    server
        .send(
            &cpu("a"),
            T0,
            MINUTE,
            (0..1000).map(|_| 50.0 + 9.0 * noise()),
        )
        .await;
    server.train().await;
    // From here on it hardly moves, which suits the last value and not the averages that were
    // learnt.
    server
        .send(
            &cpu("a"),
            T0 + 1000 * MINUTE,
            MINUTE,
            (0..200).map(|t| 55.0 + 0.001 * f64::from(t)),
        )
        .await;
    // Forecasts are scored after the acknowledgement.
    eventually("it warns", async || {
        let warnings = server.short(&cpu("a")).await.basis?.warnings;
        warnings
            .concat()
            .contains("no better than naive")
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn drift_brings_the_next_training_forward() {
    let server = Server::start().await;
    for host in ["drifting", "steady"] {
        server
            .send(&cpu(host), T0, 5 * MINUTE, daily(0..4000))
            .await;
    }
    server.train().await;
    let before = server.list().await;
    server
        .send(
            &cpu("steady"),
            T0 + 4000 * 5 * MINUTE,
            5 * MINUTE,
            daily(4000..4060),
        )
        .await;
    server
        .send(
            &cpu("drifting"),
            T0 + 4000 * 5 * MINUTE,
            5 * MINUTE,
            (0..60).map(|t| 20.0 * 3f64.powi(t)),
        )
        .await;
    let retrained =
        async || Some(server.list().await).filter(|now| now[0].trained_at != before[0].trained_at);
    assert_eq!(
        eventually("the drifting series is retrained", retrained).await[1].trained_at,
        before[1].trained_at
    );
}

async fn backtest(
    server: &Server,
    request: BacktestRequest,
) -> Result<BacktestReport, tonic::Status> {
    let mut updates = server
        .client
        .analysis()
        .backtest(request)
        .await?
        .into_inner();
    let mut progress = 0.0;
    loop {
        let update = updates.message().await?.unwrap();
        assert!(update.progress >= std::mem::replace(&mut progress, update.progress));
        if let Some(report) = update.report {
            return Ok(report);
        }
    }
}

fn request(host: &str, kind: ForecastKind, models: &[&str]) -> BacktestRequest {
    let models = models.iter().filter_map(|name| model(name, &[])).collect();
    BacktestRequest {
        key: Some(cpu(host)),
        kind: kind.into(),
        models,
        origin_count: 6,
        include_forecasts: true,
        ..Default::default()
    }
}

#[tokio::test]
async fn changing_the_data_after_an_origin_changes_nothing_forecast_from_it() {
    let server = Server::start().await;
    server.send(&cpu("a"), T0, 5 * MINUTE, daily(0..2400)).await;
    server
        .send(
            &cpu("b"),
            T0,
            5 * MINUTE,
            (0..)
                .zip(daily(0..2400))
                .map(|(t, value)| if t < 1800 { value } else { -9.0 * value }),
        )
        .await;
    for (kind, models) in [
        (ForecastKind::ShortTerm, ["auto", "arima"]),
        (ForecastKind::Pattern, ["auto", "prior"]),
        (ForecastKind::MediumTerm, ["auto", "lpp"]),
    ] {
        let forecasts = async |host| {
            let report = backtest(&server, request(host, kind, &models))
                .await
                .unwrap();
            let estimates = |forecast: PastForecast| {
                forecast
                    .estimates
                    .into_iter()
                    .map(|scored| scored.estimate.unwrap())
                    .collect()
            };
            report
                .forecasts
                .into_iter()
                .map(estimates)
                .collect::<Vec<Vec<Estimate>>>()
        };
        let a = forecasts("a").await;
        let b = forecasts("b").await;
        let before = |forecast: &[Estimate]| ms(forecast[0].start) <= T0 + 1800 * 5 * MINUTE;
        assert!(before(&a[0]) && !before(&a[11]));
        a.iter()
            .zip(&b)
            .for_each(|(a, b)| assert_eq!(a == b, before(a), "{kind:?}"));
    }
}

#[tokio::test]
async fn scores_of_a_straight_line_match_a_hand_calculation() {
    let server = Server::start().await;
    server
        .send(&cpu("a"), T0, MINUTE, (200..400).map(f64::from))
        .await;
    let asked = BacktestRequest {
        horizon: span(2 * MINUTE),
        ..request("a", ForecastKind::ShortTerm, &["last", "linear"])
    };
    let report = backtest(&server, asked).await.unwrap();
    assert_eq!(
        (
            report.scores[0].mae,
            report.scores[0].mase,
            report.scores[0].outcome_count
        ),
        (Some(1.5), Some(1.5), 12)
    );
    assert_near(report.scores[0].rmse(), 2.5f64.sqrt(), 1e-12);
    assert_near(report.scores[1].rmse(), 0.0, 1e-9);
    // Six origins that all favour one side: twice 1 in 64.
    assert_near(report.comparisons[0].p_value, 2.0 / 64.0, 1e-12);
    assert_refused(
        backtest(&server, request("a", ForecastKind::MediumTerm, &[])).await,
        Code::FailedPrecondition,
        &["too short"],
    );
    assert_refused(
        backtest(&server, request("a", ForecastKind::ShortTerm, &["lpp"])).await,
        Code::InvalidArgument,
        &["lpp"],
    );
    let svg = server.path("chart.svg");
    let shown = server
        .run(&[
            "backtest",
            "--model",
            "linear:window=5,last",
            "--svg",
            svg.to_str().unwrap(),
        ])
        .ok()
        .stdout;
    assert_mentions(&shown, &["MASE", "linear:window=5 is better than last"]);
    assert_eq!(
        std::fs::read_to_string(svg)
            .unwrap()
            .matches("<polygon")
            .count(),
        60
    );
}

#[tokio::test]
async fn cancelled_backtest_stops_working_and_serving_goes_on_meanwhile() {
    let server = Server::with(&["--training-threads", "1"]).await;
    server.send(&cpu("a"), T0, 5 * MINUTE, daily(0..3000)).await;
    let long = BacktestRequest {
        origin_count: 1000,
        ..request("a", ForecastKind::MediumTerm, &["sarima", "lpp"])
    };
    let mut updates = server
        .client
        .analysis()
        .backtest(long)
        .await
        .unwrap()
        .into_inner();
    updates.message().await.unwrap();
    server.train().await;
    assert_sound(&server.short(&cpu("a")).await.estimates);
    drop(updates);
    let cpu_ticks = || {
        std::fs::read_to_string(format!("/proc/{}/stat", server.process.0.id()))
            .map(|stat| stat.split(' ').nth(13).unwrap().to_owned())
    };
    eventually("the server is idle", async || {
        let before = cpu_ticks().ok();
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        (cpu_ticks().ok() == before).then_some(())
    })
    .await;
}
