//! ForecastMediumTerm and Describe.

use loadcast::proto::*;
use tonic::Code;

use crate::harness::*;

/// 80 from 18:00 to 22:00, and 20 otherwise.
pub fn evening_peak(hour_of_day: i64) -> f64 {
    if (18..22).contains(&hour_of_day) {
        80.0
    } else {
        20.0
    }
}

async fn send_evenings(server: &Server, key: &SeriesKey, days: i64) {
    let mut noise = noise(3);
    server
        .send(
            key,
            T0,
            20 * MINUTE,
            (0..days * 72).map(|t| evening_peak(t / 3 % 24) + 2.0 * noise()),
        )
        .await;
}

#[tokio::test]
async fn every_model_gives_slots_and_days_that_agree() {
    let server = Server::start().await;
    send_evenings(&server, &cpu("a"), 10).await;
    server.send(&cpu("flat"), T0, HOUR, [0.1; 200]).await;
    server.train().await;
    let names = server.model_names(ForecastKind::MediumTerm).await;
    assert_eq!(
        names,
        ["auto", "arima", "lpp", "es", "holt-winters", "sarima"]
    );
    for name in &names {
        let ask = async |host| {
            server
                .ask_medium(ForecastMediumTermRequest {
                    days: 3,
                    model: model(name, &[]),
                    ..medium_request(&cpu(host))
                })
                .await
                .unwrap()
        };
        let forecast = ask("a").await;
        assert_eq!(
            (
                forecast.estimates.len(),
                forecast.days.len(),
                ms(forecast.days[1].start)
            ),
            (72, 3, T0 + 11 * DAY)
        );
        assert_sound(&forecast.estimates);
        assert_sound(&forecast.days);
        assert_near(
            forecast.days[2].value,
            forecast.estimates[48..]
                .iter()
                .map(|slot| slot.value)
                .sum::<f64>()
                / 24.0,
            1e-9,
        );
        if !["arima", "es"].contains(&name.as_str()) {
            (0..)
                .zip(&forecast.estimates)
                .for_each(|(hour, slot)| assert_near(slot.value, evening_peak(hour % 24), 4.0));
        }
        assert!(
            ask("flat")
                .await
                .estimates
                .iter()
                .all(|slot| slot.value == 0.1 && slot.quantiles == [0.1; 3]),
            "{name}"
        );
    }
}

#[tokio::test]
async fn daily_cycle_follows_the_local_clock_across_daylight_saving() {
    let server = Server::with_settings("time_zone = 'Europe/Berlin'").await;
    // The history ends a day before Berlin goes from UTC+1 to UTC+2, on 2024-03-31 at 01:00 UTC.
    let end = T0 + 89 * DAY;
    server
        .send(
            &cpu("a"),
            end - 21 * DAY,
            HOUR,
            (0..21 * 24).map(|hour| evening_peak((hour + 1) % 24)),
        )
        .await;
    server.train().await;
    for name in ["auto", "lpp", "holt-winters", "sarima"] {
        let request = ForecastMediumTermRequest {
            days: 3,
            model: model(name, &[]),
            ..medium_request(&cpu("a"))
        };
        let slots = server.ask_medium(request).await.unwrap().estimates;
        let busy: Vec<usize> = (0..72).filter(|hour| slots[*hour].value > 50.0).collect();
        assert_eq!(
            busy,
            [17, 18, 19, 20, 40, 41, 42, 43, 64, 65, 66, 67],
            "{name}"
        );
    }
}

#[tokio::test]
async fn sparse_irregular_series_with_a_hole_is_forecast_by_every_model() {
    let server = Server::start().await;
    let mut jitter = noise(8);
    let times_ms: Vec<i64> = (0..120)
        .filter(|t| !(60..72).contains(t))
        .map(|t| T0 + t * 8 * HOUR + 4 * HOUR + (3.0 * HOUR as f64 * jitter()) as i64)
        .collect();
    let values = times_ms
        .iter()
        .map(|time| if time % DAY >= 16 * HOUR { 30.0 } else { 90.0 } + jitter())
        .collect();
    server
        .record(vec![Observations {
            key: Some(cpu("a")),
            times_ms,
            values,
        }])
        .await;
    for name in server.model_names(ForecastKind::MediumTerm).await {
        let request = ForecastMediumTermRequest {
            model: model(&name, &[]),
            ..medium_request(&cpu("a"))
        };
        let slots = server.ask_medium(request).await.unwrap().estimates;
        assert_sound(&slots);
        assert_eq!(slots[0].length, span(8 * HOUR));
        assert!(
            ["arima", "es"].contains(&name.as_str()) || slots[2].value < slots[0].value - 40.0,
            "{name}: {slots:?}"
        );
    }
}

#[tokio::test]
async fn fine_resolution_shows_what_happens_within_the_hour_from_any_origin() {
    let server = Server::start().await;
    let mut noise = noise(1);
    server
        .send(
            &cpu("a"),
            T0,
            5 * MINUTE,
            (0..2000).map(|t| if t % 12 < 3 { 70.0 } else { 10.0 } + noise()),
        )
        .await;
    server.train().await;
    let request = ForecastMediumTermRequest {
        days: 2,
        resolution: span(5 * MINUTE),
        ..medium_request(&cpu("a"))
    };
    let slots = server.ask_medium(request).await.unwrap().estimates;
    assert_sound(&slots);
    (2000..)
        .zip(&slots)
        .skip(12)
        .for_each(|(t, slot)| assert_near(slot.value, if t % 12 < 3 { 70.0 } else { 10.0 }, 4.0));
}

#[tokio::test]
async fn bad_requests_name_the_field() {
    let server = Server::start().await;
    server.send(&cpu("a"), T0, HOUR, wave(10)).await;
    let base = || medium_request(&cpu("a"));
    for (request, code, parts) in [
        (
            ForecastMediumTermRequest { days: 91, ..base() },
            Code::InvalidArgument,
            ["days", "91"],
        ),
        (
            ForecastMediumTermRequest {
                resolution: span(1000),
                ..base()
            },
            Code::InvalidArgument,
            ["resolution", "86400"],
        ),
        (
            ForecastMediumTermRequest {
                model: model("tar", &[]),
                ..base()
            },
            Code::InvalidArgument,
            ["tar", "lpp"],
        ),
        (
            ForecastMediumTermRequest {
                model: model("lpp", &[]),
                ..base()
            },
            Code::FailedPrecondition,
            ["lpp", "needs 24"],
        ),
    ] {
        assert_refused(server.ask_medium(request).await, code, &parts);
    }
}

#[tokio::test]
async fn describe_finds_the_cycle_the_disruption_and_the_shift() {
    let server = Server::start().await;
    let mut noise = noise(6);
    let key = SeriesKey::pair("home", "isp", "latency");
    let extra = |hour: i64| {
        if (200..208).contains(&hour) {
            45.0
        } else if hour >= 400 {
            25.0
        } else {
            0.0
        }
    };
    server
        .send(
            &key,
            T0,
            20 * MINUTE,
            (0..28 * 72).map(|t| evening_peak(t / 3 % 24) + extra(t / 3) + 4.0 * noise()),
        )
        .await;
    let reply = server
        .client
        .analysis()
        .describe(DescribeRequest { key: Some(key) })
        .await
        .unwrap()
        .into_inner();
    assert_eq!(reply.periods[0].length, span(DAY));
    assert!(reply.periods[0].strength > 0.9 && reply.white_noise_p_value < 0.01);
    assert_eq!(
        reply
            .shifts
            .iter()
            .map(|shift| ms(shift.time))
            .collect::<Vec<_>>(),
        [T0 + 400 * HOUR]
    );
    assert_eq!(
        reply
            .disruptions
            .iter()
            .map(|dip| (ms(dip.start), dip.length))
            .collect::<Vec<_>>(),
        [(T0 + 200 * HOUR, span(8 * HOUR))]
    );
    assert_near(
        reply.daily_profile[19].mean - reply.daily_profile[3].mean,
        60.0,
        3.0,
    );
    assert_mentions(
        &server.run(&["describe"]).ok().stdout,
        &[
            "strong cycle of 1d",
            "shifted for good once",
            "disruption of 8h",
        ],
    );
}

#[tokio::test]
async fn describe_copes_with_one_point_and_with_a_constant() {
    let server = Server::start().await;
    for (host, count) in [("one", 1), ("two", 2), ("flat", 500)] {
        server.send(&cpu(host), T0, MINUTE, vec![0.25; count]).await;
        assert_mentions(
            &server.run(&["describe", "--host", host]).ok().stdout,
            &["constant at 0.25"],
        );
    }
}
