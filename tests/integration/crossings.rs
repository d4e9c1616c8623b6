//! ForecastCrossing and `loadcast when`, on generated series.

use loadcast::proto::*;
use tonic::Code;

use crate::harness::*;

fn request(key: &SeriesKey, threshold: f64, horizon: i64) -> ForecastCrossingRequest {
    ForecastCrossingRequest {
        key: Some(key.clone()),
        threshold,
        horizon: span(horizon),
        ..Default::default()
    }
}

async fn ask(
    server: &Server,
    request: ForecastCrossingRequest,
) -> Result<ForecastCrossingResponse, tonic::Status> {
    Ok(server
        .client
        .forecast()
        .forecast_crossing(request)
        .await?
        .into_inner())
}

/// Two weeks by the minute, with a job that takes it from 15 to 95 for ten minutes at 03:00.
async fn nightly_job() -> (Server, SeriesKey) {
    let server = Server::start().await;
    let key = SeriesKey::host("db", "load");
    let mut noise = noise(1);
    let level = |minute: i64| {
        if (180..190).contains(&(minute % 1440)) {
            95.0
        } else {
            15.0
        }
    };
    server
        .send(
            &key,
            T0,
            MINUTE,
            (0..14 * 1440).map(|minute| level(minute) + 2.0 * noise()),
        )
        .await;
    server.train().await;
    (server, key)
}

#[tokio::test]
async fn short_peak_counts_at_any_horizon_unless_it_must_be_held_for_longer() {
    let (server, key) = nightly_job().await;
    let job = T0 + 14 * DAY + 3 * HOUR;
    assert!(
        ask(&server, request(&key, 80.0, 2 * HOUR))
            .await
            .unwrap()
            .probability
            < 0.1
    );
    for (hold, expected) in [
        (0, Some(job)),
        (5 * MINUTE, Some(job + 4 * MINUTE)),
        (20 * MINUTE, None),
    ] {
        let held = ForecastCrossingRequest {
            hold: span(hold),
            ..request(&key, 80.0, DAY)
        };
        let crossing = ask(&server, held).await.unwrap();
        assert_eq!(crossing.expected_time, expected.and_then(at));
        assert_near(crossing.probability, f64::from(expected.is_some()), 0.15);
    }
    let falling = ask(&server, request(&key, 5.0, DAY)).await.unwrap();
    assert!(falling.direction() == CrossingDirection::Falling && falling.probability < 0.2);
}

#[tokio::test]
async fn chance_never_falls_as_the_horizon_grows_with_any_model() {
    let (server, key) = nightly_job().await;
    let minutes = [
        1, 12, 59, 60, 61, 121, 185, 240, 1440, 1441, 10_080, 129_600,
    ];
    for (name, count) in [("auto", 12), ("arima", 11), ("lpp", 11), ("ema", 10)] {
        for threshold in [16.9, 18.0, 97.0] {
            let mut chances = Vec::new();
            for minutes in &minutes[..count] {
                let asked = ForecastCrossingRequest {
                    model: model(name, &[]),
                    ..request(&key, threshold, minutes * MINUTE)
                };
                chances.push(ask(&server, asked).await.unwrap().probability);
            }
            assert!(chances.is_sorted(), "{name} at {threshold}: {chances:?}");
        }
    }
    assert_refused(
        ask(&server, request(&key, 1.0, 91 * DAY)).await,
        Code::InvalidArgument,
        &["horizon", "90d"],
    );
    for hold in [-MINUTE, 2 * DAY] {
        let asked = ForecastCrossingRequest {
            hold: span(hold),
            ..request(&key, 1.0, DAY)
        };
        assert_refused(ask(&server, asked).await, Code::InvalidArgument, &["hold"]);
    }
}

#[tokio::test]
async fn crossing_says_when_a_disk_fills_and_how_likely_that_is() {
    let server = Server::start().await;
    let mut noise = noise(1);
    let key = SeriesKey::host("db", "disk");
    server
        .send(
            &key,
            T0,
            5 * MINUTE,
            (0..3000).map(|t| 0.02 * f64::from(t) + 0.05 * noise() + 1.0),
        )
        .await;
    server.train().await;
    let within = async |threshold, horizon| {
        ask(&server, request(&key, threshold, horizon))
            .await
            .unwrap()
    };
    let full = within(70.0, 3 * DAY).await;
    assert_near(
        (ms(full.expected_time) - T0) as f64,
        (3450 * 5 * MINUTE) as f64,
        1.5 * HOUR as f64,
    );
    assert!(full.probability > 0.95 && ms(full.earliest_time) <= ms(full.expected_time));
    assert_eq!(full.direction(), CrossingDirection::Rising);
    for unlikely in [within(70.0, HOUR).await, within(50.0, DAY).await] {
        assert!(unlikely.probability < 0.05 && unlikely.expected_time.is_none());
    }
    assert_mentions(
        &server
            .run(&["when", "--above", "70", "--horizon", "3d"])
            .ok()
            .stdout,
        &[
            &format!("is {:.0}%", 100.0 * full.probability),
            "Expected: in 1d1",
            "stale",
        ],
    );
    assert_mentions(
        &server
            .run(&["when", "--above", "10", "--hold", "1h"])
            .ok()
            .stdout,
        &["already", "for 1h", "stale"],
    );
    // It passed 60 only four hours ago.
    assert_mentions(
        &server
            .run(&["when", "--above", "60", "--for", "6h"])
            .ok()
            .stdout,
        &["Expected: in 1h"],
    );
}
