//! Series that break forecasters, put to every forecast call with the default model.

use loadcast::proto::*;

use crate::harness::*;

const STEP: i64 = 5 * MINUTE;
const PER_DAY: usize = 288;

struct Answers {
    short: Vec<Estimate>,
    segments: Vec<Estimate>,
    hours: Vec<Estimate>,
    days: Vec<Estimate>,
}

impl Answers {
    /// Also checks that every figure is finite and every set of quantiles ordered.
    async fn now(server: &Server) -> Self {
        let key = SeriesKey::host("h", "x");
        let quantile_levels = vec![0.001, 0.1, 0.5, 0.9, 0.99];
        let short = server
            .ask_short(ForecastShortTermRequest {
                quantile_levels: quantile_levels.clone(),
                ..short_request(&key)
            })
            .await
            .unwrap();
        let pattern = server
            .ask_pattern(ForecastPatternRequest {
                quantile_levels: quantile_levels.clone(),
                ..pattern_request(&key)
            })
            .await
            .unwrap();
        let medium = server
            .ask_medium(ForecastMediumTermRequest {
                days: 7,
                quantile_levels,
                ..medium_request(&key)
            })
            .await
            .unwrap();
        let query = HostQuery {
            metric: "x".into(),
            objective: Objective::Minimize.into(),
            ..Default::default()
        };
        let ranked = server
            .client
            .recommend()
            .rank_hosts(RankHostsRequest { query: Some(query) })
            .await
            .unwrap()
            .into_inner();
        assert!(
            short.tracked_value.is_finite()
                && short.noise_index.is_finite()
                && ranked.candidates[0].weight == 1.0
        );
        assert_sound(&pattern.cumulative);
        let answers = Self {
            short: short.estimates,
            segments: pattern.segments,
            hours: medium.estimates,
            days: medium.days,
        };
        assert_sound(&answers.all().cloned().collect::<Vec<_>>());
        answers
    }

    async fn to(values: impl IntoIterator<Item = f64>) -> (Server, Self) {
        let server = Server::start().await;
        extend(&server, 0, values).await;
        Self::now(&server).await;
        server.train().await;
        let answers = Self::now(&server).await;
        (server, answers)
    }

    fn all(&self) -> impl Iterator<Item = &Estimate> {
        self.short
            .iter()
            .chain(&self.segments)
            .chain(&self.hours)
            .chain(&self.days)
    }
}

async fn extend(server: &Server, from: usize, values: impl IntoIterator<Item = f64>) {
    server
        .send(
            &SeriesKey::host("h", "x"),
            T0 + from as i64 * STEP,
            STEP,
            values,
        )
        .await;
}

/// A shape with noise of `size` on it.
fn noisy(count: usize, size: f64, shape: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut noise = noise(12);
    (0..count).map(|t| shape(t) + size * noise()).collect()
}

fn daily(t: usize) -> f64 {
    50.0 + 30.0 * (std::f64::consts::TAU * t as f64 / PER_DAY as f64).sin()
}

#[tokio::test]
async fn constants_and_zeros_come_back_exactly() {
    for (value, count) in [(0.7, 3000), (0.0, 3000)] {
        let (_, answers) = Answers::to(vec![value; count]).await;
        assert!(
            answers
                .all()
                .all(|estimate| estimate.value == value && estimate.quantiles == [value; 5])
        );
    }
}

#[tokio::test]
async fn single_point_keeps_its_value_and_is_uncertain() {
    let (_, answers) = Answers::to([-4.1]).await;
    for estimate in answers.all() {
        assert_eq!(estimate.value, -4.1);
        assert!(
            estimate.quantiles[1] < -4.2 && estimate.quantiles[3] > -4.0,
            "{estimate:?}"
        );
    }
}

#[tokio::test]
async fn two_points_give_a_level_between_them_and_room_for_doubt() {
    let (_, answers) = Answers::to([10.0, 12.0]).await;
    assert!(
        answers
            .all()
            .all(|estimate| (10.0..=12.0).contains(&estimate.value)
                && estimate.quantiles[1] < estimate.quantiles[3])
    );
}

#[tokio::test]
async fn rare_bursts_leave_the_median_at_zero_and_show_in_the_mean() {
    let mut random = fastrand::Rng::with_seed(3);
    let (_, answers) = Answers::to((0..4000).map(|t| {
        if random.f64() < 0.02 && t < 3980 {
            100.0
        } else {
            0.0
        }
    }))
    .await;
    assert!(
        answers
            .short
            .iter()
            .all(|step| step.quantiles[2] < 0.5 && step.quantiles[4] > 20.0),
        "{:?}",
        answers.short
    );
    assert!(
        answers
            .days
            .iter()
            .all(|day| (0.7..4.0).contains(&day.value)),
        "{:?}",
        answers.days
    );
}

#[tokio::test]
async fn fall_towards_zero_never_goes_below_it() {
    let (_, answers) = Answers::to((0..2000).map(|t| f64::from(2005 - t))).await;
    assert!(
        answers
            .all()
            .all(|estimate| estimate.quantiles[0] >= 0.0 && (0.0..30.0).contains(&estimate.value))
    );
}

#[tokio::test]
async fn huge_and_tiny_values_are_forecast_like_ordinary_ones() {
    let (_, ordinary) = Answers::to(noisy(3000, 3.0, daily)).await;
    for scale in [2f64.powi(54), 2f64.powi(-56), 2f64.powi(320)] {
        let (_, scaled) = Answers::to(
            noisy(3000, 3.0, daily)
                .into_iter()
                .map(|value| value * scale),
        )
        .await;
        ordinary
            .all()
            .zip(scaled.all())
            .for_each(|(a, b)| assert_near(b.value / scale, a.value, 1e-6));
    }
}

#[tokio::test]
async fn filling_disk_keeps_filling() {
    let (_, answers) = Answers::to(noisy(4000, 0.5, |t| 1000.0 + t as f64)).await;
    assert_near(answers.short[11].value, 5011.0, 2.0);
    assert_near(answers.days[6].value, 5000.0 + 6.5 * PER_DAY as f64, 60.0);
}

#[tokio::test]
async fn daily_phase_is_right_after_a_hole_of_days() {
    let end = 14 * PER_DAY + 100;
    let (_, answers) = Answers::to(noisy(end, 2.0, |t| {
        if (10 * PER_DAY + 30..end - 20).contains(&t) {
            f64::NAN
        } else {
            daily(t)
        }
    }))
    .await;
    (0..24)
        .for_each(|hour| assert_near(answers.hours[hour].value, daily(end + 12 * hour + 6), 5.0));
}

#[tokio::test]
async fn jobs_every_hour_and_every_quarter_are_expected_on_time() {
    for period in [12, 3] {
        let job = |t: usize| if t % period == 1 { 80.0 } else { 10.0 };
        let (_, answers) = Answers::to(noisy(1000, 2.0, job)).await;
        (0..12).for_each(|step| assert_near(answers.short[step].value, job(1000 + step), 3.0));
    }
}

#[tokio::test]
async fn weekends_are_told_from_weekdays() {
    let (_, answers) = Answers::to(noisy(24 * PER_DAY, 3.0, |t| {
        if t / PER_DAY % 7 >= 5 { 15.0 } else { daily(t) }
    }))
    .await;
    answers
        .days
        .iter()
        .zip([50.0, 50.0, 15.0, 15.0, 50.0, 50.0, 50.0])
        .for_each(|(day, level)| assert_near(day.value, level, 5.0));
}

#[tokio::test]
async fn one_huge_glitch_leaves_the_next_day_where_it_was() {
    let values = noisy(3003, 3.0, daily);
    let (_, clean) = Answers::to(values.clone()).await;
    let (server, _) = Answers::to(values[..3000].to_vec()).await;
    extend(&server, 3000, [5e10, values[3001], values[3002]]).await;
    for _ in 0..2 {
        let glitched = Answers::now(&server).await;
        (0..24).for_each(|hour| {
            assert_near(
                glitched.hours[hour].quantiles[2],
                clean.hours[hour].quantiles[2],
                1.5,
            )
        });
        assert!(glitched.short[0].quantiles[3] < 100.0);
        server.train().await;
    }
}

#[tokio::test]
async fn lasting_shift_is_followed_within_a_few_steps_before_and_after_training() {
    for level in [40.0, 8.0, 20_000.0] {
        let (server, _) = Answers::to(noisy(3000, 2.0, |_| 20.0)).await;
        extend(&server, 3000, noisy(5, 2.0, |_| level)).await;
        // After five steps it may still be a burst.
        let tolerance = 3.0 + 0.05 * (level - 20.0f64).abs();
        for _ in 0..2 {
            let answers = Answers::now(&server).await;
            answers
                .short
                .iter()
                .for_each(|step| assert_near(step.value, level, tolerance));
            server.train().await;
        }
        extend(&server, 3005, noisy(48, 2.0, |_| level)).await;
        assert_near(
            Answers::now(&server).await.days[0].value,
            level,
            0.15 * (level - 20.0f64).abs(),
        );
    }
}

#[tokio::test]
async fn brief_burst_that_comes_every_hour_is_learnt_in_full() {
    let server = Server::start().await;
    let burst = |minute: usize| if minute % 60 < 3 { 400.0 } else { 100.0 };
    let key = SeriesKey::host("shop", "requests");
    let minutes = 72 * 60 - 5;
    server.send(&key, T0, MINUTE, (0..minutes).map(burst)).await;
    server.train().await;
    for (minute, estimate) in (minutes..).zip(server.short(&key).await.estimates) {
        assert_near(estimate.value, burst(minute), 5.0);
        assert_near(estimate.quantiles[2], burst(minute), 5.0);
    }
}

#[tokio::test]
async fn hourly_job_does_not_tilt_the_next_hours_wherever_in_the_hour_the_series_ends() {
    let server = Server::start().await;
    for minutes in [5, 27, 49] {
        let key = SeriesKey::host(format!("ends-at-{minutes}"), "requests");
        let mut noise = noise(1);
        // The level moves every two days, which earns the newest values their weight.
        let load = |minute: usize| {
            15.0 + 10.0 * (minute / 2880 % 2) as f64
                + 60.0 * f64::from(matches!(minute % 60, 0..10 | 40..50))
                + noise()
        };
        server
            .send(&key, T0, MINUTE, (0..13 * 1440 + minutes).map(load))
            .await;
        server.train().await;
        assert_near(
            server
                .ask_pattern(pattern_request(&key))
                .await
                .unwrap()
                .segments[0]
                .value,
            35.0,
            1.0,
        );
    }
}
