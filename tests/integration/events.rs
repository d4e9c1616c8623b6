//! The moments that people forecast for, on generated series whose future is known.

use std::f64::consts::TAU;

use loadcast::proto::*;

use crate::harness::*;

const STEP: i64 = 5 * MINUTE;
/// Noon on a Wednesday.
const ORIGIN: i64 = T0 + 30 * DAY + 12 * HOUR;

/// A curve over the days since the origin, which are negative in the past.
type Truth = fn(f64) -> f64;

fn days(time_ms: i64) -> f64 {
    (time_ms - ORIGIN) as f64 / DAY as f64
}

fn traffic(day: f64) -> f64 {
    1000.0 + 400.0 * (TAU * day).cos()
}

async fn taught(truth: Truth, noise_size: f64) -> Server {
    let server = Server::start().await;
    let mut noise = noise(14);
    let times = (T0..ORIGIN).step_by(STEP as usize);
    let values = times.map(|time| (truth(days(time)) + noise_size * noise()).max(0.0));
    server.send(&cpu("a"), T0, STEP, values).await;
    server.train().await;
    server
}

async fn ahead(server: &Server, days: u32) -> ForecastMediumTermResponse {
    let request = ForecastMediumTermRequest {
        days,
        quantile_levels: vec![0.05, 0.95],
        ..medium_request(&cpu("a"))
    };
    server.ask_medium(request).await.unwrap()
}

/// Checks the mean error of the hours, and returns the kind of expert that weighed most.
async fn assert_followed(truth: Truth, noise_size: f64, day_count: u32, tolerance: f64) -> String {
    let forecast = ahead(&taught(truth, noise_size).await, day_count).await;
    let mut total_error = 0.0;
    for hour in &forecast.estimates {
        assert!(
            (hour.quantiles[0]..=hour.quantiles[1]).contains(&hour.value),
            "{hour:?}"
        );
        total_error += (hour.value - truth(days(ms(hour.start) + HOUR / 2))).abs();
    }
    assert_near(
        total_error / forecast.estimates.len() as f64,
        0.0,
        tolerance,
    );
    forecast.basis.unwrap().models.swap_remove(0).name
}

#[tokio::test]
async fn leak_that_began_hours_ago_climbs_on() {
    let memory = |day: f64| 30.0 + 24.0 * (day + 0.75).max(0.0);
    assert_eq!(assert_followed(memory, 0.3, 1, 3.0).await, "trend");
}

#[tokio::test]
async fn traffic_that_has_halved_stays_so() {
    assert_followed(
        |day| traffic(day) / if day < -2.0 { 1.0 } else { 2.0 },
        15.0,
        1,
        40.0,
    )
    .await;
}

#[tokio::test]
async fn outage_yesterday_leaves_no_mark() {
    let with_outage = |day: f64| {
        if (-1.1..-0.9).contains(&day) {
            0.0
        } else {
            traffic(day)
        }
    };
    assert_followed(with_outage, 15.0, 7, 25.0).await;
}

#[tokio::test]
async fn daily_cycle_keeps_growing() {
    assert_followed(|day| traffic(day) + 15.0 * day, 15.0, 7, 15.0).await;
}

#[tokio::test]
async fn disk_fills_at_its_own_pace_under_rotating_logs() {
    assert_followed(
        |day| 80.0 + 2.0 * day + 6.0 * (day + 0.5).rem_euclid(1.0),
        0.05,
        5,
        1.0,
    )
    .await;
}

#[tokio::test]
async fn nightly_job_is_forecast_at_its_height() {
    // It runs in the fifth and sixth step after the origin.
    let load = |day: f64| {
        if (0.013..0.02).contains(&day.rem_euclid(1.0)) {
            95.0
        } else {
            20.0
        }
    };
    let steps = taught(load, 1.0).await.short(&cpu("a")).await.estimates;
    for step in steps {
        assert_near(step.value, load(days(ms(step.start))), 7.0);
    }
}

#[tokio::test]
async fn growth_carries_on_for_90_days_in_a_widening_band() {
    let usage = |day: f64| 500.0 + 3.0 * day;
    let forecast = ahead(&taught(usage, 2.0).await, 90).await;
    assert_eq!(forecast.days.len(), 90);
    assert_near(forecast.days[89].value, usage(89.5), 0.25 * 3.0 * 90.0);
    let width = |day: usize| forecast.days[day].quantiles[1] - forecast.days[day].quantiles[0];
    assert!([0, 6, 29, 89].map(width).is_sorted());
}

#[tokio::test]
async fn steps_hours_and_patterns_tell_one_story() {
    let server = taught(|day| traffic(day) + 2000.0 * (day + 0.2).max(0.0), 15.0).await;
    let request = ForecastShortTermRequest {
        horizon: span(4 * HOUR),
        ..short_request(&cpu("a"))
    };
    let steps = server.ask_short(request).await.unwrap().estimates;
    let hours = ahead(&server, 1).await.estimates;
    let segments = server
        .ask_pattern(pattern_request(&cpu("a")))
        .await
        .unwrap()
        .segments;
    let mean =
        |parts: &[Estimate]| parts.iter().map(|part| part.value).sum::<f64>() / parts.len() as f64;
    for (hour, its_steps) in hours.iter().zip(steps.chunks(12)) {
        assert_near(mean(its_steps), hour.value, 0.5);
    }
    assert_near(mean(&hours[8..16]), segments[4].value, 1e-6);
}
