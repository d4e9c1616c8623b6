//! ForecastShortTerm and ListModels.

use loadcast::proto::*;
use tonic::Code;

use crate::harness::*;

#[tokio::test]
async fn one_observation_is_enough_with_a_warning() {
    let server = Server::start().await;
    server.send(&cpu("a"), T0 + 1000, 1, [0.3]).await;
    let forecast = server.short(&cpu("a")).await;
    assert_eq!(forecast.estimates.len(), 12);
    assert!(
        forecast
            .estimates
            .iter()
            .all(|estimate| estimate.value == 0.3)
    );
    assert_mentions(
        &forecast.basis.unwrap().warnings.join(" "),
        &["short history", "stale"],
    );
}

#[tokio::test]
async fn every_listed_model_answers_with_its_defaults_and_keeps_a_constant_exact() {
    let server = Server::start().await;
    server.send(&cpu("wave"), T0, MINUTE, wave(400)).await;
    server.send(&cpu("flat"), T0, 300, [0.1; 900]).await;
    let models = server.models(ForecastKind::ShortTerm).await;
    let names: Vec<&str> = models.iter().map(|model| model.name.as_str()).collect();
    assert_eq!(
        names,
        [
            "auto",
            "last",
            "sma",
            "ema",
            "spline",
            "two-point",
            "tar",
            "ewma",
            "ar",
            "arima",
            "linear"
        ]
    );
    for info in &models {
        let defaults: Vec<_> = info
            .parameters
            .iter()
            .map(|p| (p.name.as_str(), p.default_value.as_str()))
            .collect();
        let ask = async |host, parameters: &[(&str, &str)]| {
            let request = ForecastShortTermRequest {
                model: model(&info.name, parameters),
                ..short_request(&cpu(host))
            };
            server.ask_short(request).await.unwrap()
        };
        let forecast = ask("wave", &defaults).await;
        assert_sound(&forecast.estimates);
        assert_near(forecast.estimates[0].value, 64.0, 10.0);
        assert_near(
            forecast
                .basis
                .unwrap()
                .models
                .iter()
                .map(|model| model.weight)
                .sum(),
            1.0,
            1e-9,
        );
        let flat = ask("flat", &[]).await.estimates;
        assert!(
            flat.iter()
                .all(|e| e.value == 0.1 && e.quantiles == [0.1; 3]),
            "{}: {flat:?}",
            info.name
        );
    }
}

#[tokio::test]
async fn forecast_starts_where_the_series_ends_on_the_epoch_grid() {
    let server = Server::start().await;
    let mut jitter = noise(2);
    let times_ms: Vec<i64> = (0..100)
        .map(|step| T0 + step * 300_000 + 100_000 + (9000.0 * jitter()) as i64)
        .collect();
    server
        .record(vec![Observations {
            key: Some(cpu("a")),
            times_ms,
            values: wave(100),
        }])
        .await;
    let request = ForecastShortTermRequest {
        horizon: span(11 * MINUTE),
        quantile_levels: vec![0.9, 0.1],
        ..short_request(&cpu("a"))
    };
    let forecast = server.ask_short(request).await.unwrap();
    let starts: Vec<i64> = forecast
        .estimates
        .iter()
        .map(|estimate| (ms(estimate.start) - T0) / 300_000)
        .collect();
    assert_eq!(
        (starts, ms(forecast.basis.unwrap().origin)),
        (vec![100, 101, 102], T0 + 100 * 300_000)
    );
    assert!(forecast.estimates[0].quantiles[0] > forecast.estimates[0].quantiles[1]);
}

#[tokio::test]
async fn step_value_is_the_mean_of_its_observations_also_after_a_correction() {
    let server = Server::with_settings("[metrics.cpu]\nstep = '1m'").await;
    let last = async || {
        let request = ForecastShortTermRequest {
            model: model("last", &[]),
            ..short_request(&cpu("a"))
        };
        server.ask_short(request).await.unwrap().estimates[0].value
    };
    server
        .send(
            &cpu("a"),
            T0,
            20_000,
            [9.0; 600].into_iter().chain([1.0, 2.0]),
        )
        .await;
    assert_eq!(last().await, 1.5);
    server
        .send(&cpu("a"), T0 + 601 * 20_000, 20_000, [5.0, 6.0])
        .await;
    assert_eq!(last().await, 4.0);
}

#[tokio::test]
async fn forecasts_stay_within_the_metrics_bounds() {
    let server = Server::with_settings("[metrics.fill]\nmax = 120").await;
    let end = async |metric: &str, values: Vec<f64>| {
        let key = SeriesKey::host("a", metric);
        server.send(&key, T0, MINUTE, values).await;
        let request = ForecastShortTermRequest {
            model: model("linear", &[]),
            horizon: span(2 * HOUR),
            ..short_request(&key)
        };
        let last = server
            .ask_short(request)
            .await
            .unwrap()
            .estimates
            .pop()
            .unwrap();
        (last.value, last.quantiles[2])
    };
    let ramp = |from: f64, by: f64| {
        (0..100)
            .map(|t| from + by * f64::from(t))
            .collect::<Vec<_>>()
    };
    assert_eq!(end("cpu", ramp(0.0, 0.01)).await, (1.0, 1.0));
    assert_eq!(end("memory", ramp(0.0, 1.0)).await, (100.0, 100.0));
    assert_eq!(end("fill", ramp(0.0, 1.0)).await, (120.0, 120.0));
    assert_eq!(end("queue", ramp(100.0, -1.0)).await.0, 0.0);
    assert_near(end("temperature", ramp(50.0, -1.0)).await.0, -169.0, 1e-6);
}

#[tokio::test]
async fn tracked_value_and_trend_see_through_noise() {
    let server = Server::start().await;
    let mut noise = noise(4);
    server
        .send(
            &cpu("a"),
            T0,
            MINUTE,
            (0..300).map(|t| 10.0 + 0.2 * f64::from(t) + noise()),
        )
        .await;
    let forecast = server.short(&cpu("a")).await;
    assert_eq!(forecast.trend(), Trend::Rising);
    assert_near(forecast.tracked_value, 69.8, 1.0);
    assert!((0.001..0.05).contains(&forecast.noise_index));
}

#[tokio::test]
async fn bad_requests_name_the_field_and_the_remedy() {
    let server = Server::start().await;
    server.send(&cpu("a"), T0, MINUTE, wave(10)).await;
    let base = || short_request(&cpu("a"));
    let with_model = |name, parameters| ForecastShortTermRequest {
        model: model(name, parameters),
        ..base()
    };
    for (request, code, parts) in [
        (
            short_request(&cpu("b")),
            Code::NotFound,
            &["host \"b\""][..],
        ),
        (
            ForecastShortTermRequest::default(),
            Code::InvalidArgument,
            &["key", "host"],
        ),
        (
            with_model("prophet", &[]),
            Code::InvalidArgument,
            &["prophet", "tar"],
        ),
        (
            with_model("tar", &[("z", "1")]),
            Code::InvalidArgument,
            &["\"z\"", "q, m"],
        ),
        (
            with_model("", &[("n", "1")]),
            Code::InvalidArgument,
            &["auto", "\"n\""],
        ),
        (
            with_model("sma", &[("n", "0")]),
            Code::InvalidArgument,
            &["\"0\"", "1 to 1000"],
        ),
        (
            with_model("sma", &[]),
            Code::FailedPrecondition,
            &["needs 30", "has 10"],
        ),
        (
            ForecastShortTermRequest {
                quantile_levels: vec![1.0],
                ..base()
            },
            Code::InvalidArgument,
            &["quantile_levels"],
        ),
        (
            ForecastShortTermRequest {
                quantile_levels: vec![f64::NAN],
                ..base()
            },
            Code::InvalidArgument,
            &["NaN"],
        ),
        (
            ForecastShortTermRequest {
                horizon: span(-MINUTE),
                ..base()
            },
            Code::InvalidArgument,
            &["horizon", "-60s"],
        ),
        (
            ForecastShortTermRequest {
                horizon: span(9 * DAY),
                ..base()
            },
            Code::InvalidArgument,
            &["horizon", "2d12h"],
        ),
    ] {
        assert_refused(server.ask_short(request).await, code, parts);
    }
}

#[tokio::test]
async fn repeated_question_sees_each_new_or_replaced_observation_at_once() {
    let server = Server::start().await;
    let key = cpu("a");
    server.send(&key, T0, MINUTE, wave(300)).await;
    server.train().await;
    let mut before = server.short(&key).await.estimates;
    for (minute, value) in [(300, 60.0), (300, 40.0), (301, 45.0)] {
        server
            .send(&key, T0 + minute * MINUTE, MINUTE, [value])
            .await;
        let after = server.short(&key).await.estimates;
        assert_ne!(after, before);
        before = after;
    }
    let other = ForecastShortTermRequest {
        quantile_levels: vec![0.3],
        ..short_request(&key)
    };
    assert_eq!(
        server.ask_short(other).await.unwrap().estimates[0]
            .quantiles
            .len(),
        1
    );
}
