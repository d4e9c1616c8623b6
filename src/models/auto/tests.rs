//! `auto` as a whole, on generated series whose future is known.

use std::ops::Range;

use proptest::prelude::*;

use super::{experts::roster, futures::candidates::Survey, path::Mean, *};
use crate::{
    series::time::{DAY_MS, MINUTE_MS, SECOND_MS, WEEK_MS},
    testing::gaussian,
};

/// 2026-06-01 at midnight.
const MONDAY_MS: i64 = 20_605 * DAY_MS;
const HIGHEST_STEP: Extreme = Extreme {
    side: Side::Above,
    hold_ms: 0,
};

/// With 2% of noise.
fn series(span_ms: Range<i64>, step_ms: i64, load: impl Fn(i64) -> f64) -> Vec<Sample> {
    let mut noise = gaussian(5);
    let sample = |time_ms: i64| Sample {
        time_ms,
        value: load(time_ms) * (1.0 + 0.02 * noise()),
    };
    span_ms.step_by(step_ms as usize).map(sample).collect()
}

fn fitted(origin_ms: i64, days: i64, step_ms: i64, load: impl Fn(i64) -> f64) -> Auto {
    Auto::fit(
        &series(origin_ms - days * DAY_MS..origin_ms, step_ms, load),
        step_ms,
        &Zone::UTC,
    )
}

/// 100, and 500 from 09:00 to 17:00 on Mondays to Fridays.
fn office(local_ms: i64) -> f64 {
    let is_working = (local_ms - MONDAY_MS).rem_euclid(WEEK_MS) < 5 * DAY_MS
        && (9..17).contains(&(local_ms % DAY_MS / HOUR_MS));
    if is_working { 500.0 } else { 100.0 }
}

fn chance(auto: &Auto, extreme: Extreme, threshold: f64, horizon_ms: i64) -> f64 {
    let futures = auto.futures(horizon_ms, extreme, Bounds::NONE, &Zone::UTC);
    futures
        .times_ms(extreme.side.sign() * threshold, horizon_ms)
        .chance()
}

fn mean_over(auto: &Auto, span_ms: Range<i64>) -> Mean {
    auto.path(span_ms.end, Bounds::NONE, &Zone::UTC)
        .over(&[span_ms])
}

#[test]
fn weights_were_trained_on_the_features_that_the_code_shows() {
    let auto = fitted(MONDAY_MS, 3, 5 * MINUTE_MS, office);
    let zone = &Zone::UTC;
    let Background { by_step, by_hour } = &auto.background;
    let path = auto.path(MONDAY_MS + HOUR_MS, Bounds::NONE, zone);
    let of_code = [
        by_step
            .as_ref()
            .unwrap()
            .situation(zone, &[0])
            .layout(&roster::BY_STEP),
        by_hour
            .situation(by_hour.view(zone), &[0])
            .layout(&roster::BY_HOUR),
        Survey::new(&path, HIGHEST_STEP)
            .candidates(&path, HOUR_MS)
            .layout(),
    ];
    let of_weights = [
        gate::STEP_WEIGHTS,
        gate::HOUR_WEIGHTS,
        futures::PEAK_WEIGHTS,
    ]
    .map(|own| split_layout(own).0);
    assert_eq!(of_code, of_weights, "run training/run");
    assert_eq!(roster::BY_STEP.expert_count(), roster::STEP_EXPERTS);
    assert_eq!(roster::BY_HOUR.expert_count(), roster::HOUR_EXPERTS);
}

#[test]
fn rush_is_expected_on_working_days_alone_however_early_one_asks() {
    for day in 0..7 {
        for notice_ms in [10 * MINUTE_MS, 70 * MINUTE_MS, 135 * MINUTE_MS, 8 * HOUR_MS] {
            let rush_ms = MONDAY_MS + day * DAY_MS + 9 * HOUR_MS;
            let auto = fitted(rush_ms - notice_ms, 24, 5 * MINUTE_MS, office);
            let said = chance(&auto, HIGHEST_STEP, 300.0, notice_ms + 20 * MINUTE_MS);
            assert!(
                (said - f64::from(day < 5)).abs() < 0.12,
                "{said} on day {day}, {notice_ms} before"
            );
            let expected = mean_over(&auto, rush_ms..rush_ms + 20 * MINUTE_MS).expected;
            assert!(
                (expected - office(rush_ms)).abs() < 50.0,
                "{expected} on day {day}"
            );
        }
    }
}

#[test]
fn run_is_followed_from_its_start_to_its_end_without_a_training() {
    for step_ms in [15 * SECOND_MS, MINUTE_MS, 15 * MINUTE_MS, HOUR_MS] {
        let trained_ms = MONDAY_MS + 7 * HOUR_MS;
        let mut auto = fitted(trained_ms, 22, step_ms, office);
        for sample in series(trained_ms..trained_ms + 13 * HOUR_MS, step_ms, office) {
            auto.follow(sample);
            let now_ms = sample.time_ms + step_ms;
            if now_ms % HOUR_MS == 0 {
                let expected = mean_over(&auto, now_ms..now_ms + HOUR_MS).expected;
                assert!(
                    (expected - office(now_ms)).abs() < 60.0,
                    "{expected} at {} with {step_ms}",
                    now_ms % DAY_MS / HOUR_MS
                );
            }
        }
    }
}

#[test]
fn run_of_today_is_no_part_of_the_background_at_any_hour_of_a_training() {
    for (step_ms, hour) in [5 * MINUTE_MS, HOUR_MS]
        .into_iter()
        .flat_map(|step_ms| (10..33).map(move |hour| (step_ms, hour)))
    {
        let auto = fitted(MONDAY_MS + hour * HOUR_MS, 22, step_ms, office);
        let noon_ms = MONDAY_MS + 36 * HOUR_MS;
        let expected = mean_over(&auto, noon_ms..noon_ms + HOUR_MS).expected;
        assert!(
            (expected - 490.0).abs() < 30.0,
            "{expected} at {hour} with {step_ms}"
        );
    }
}

#[test]
fn rush_that_has_not_come_is_given_up_and_one_on_a_day_off_is_seen_through() {
    let holiday = |time_ms: i64| {
        if time_ms < MONDAY_MS {
            office(time_ms)
        } else {
            100.0
        }
    };
    let auto = fitted(MONDAY_MS + 10 * HOUR_MS, 24, MINUTE_MS, holiday);
    assert!(chance(&auto, HIGHEST_STEP, 300.0, 6 * HOUR_MS) < 0.1);
    assert!(chance(&auto, HIGHEST_STEP, 300.0, DAY_MS) > 0.7);

    let saturday_ms = MONDAY_MS - 2 * DAY_MS;
    let overtime = |time_ms: i64| {
        office(if time_ms < saturday_ms {
            time_ms
        } else {
            time_ms - DAY_MS
        })
    };
    let auto = fitted(saturday_ms + 10 * HOUR_MS, 24, MINUTE_MS, overtime);
    let fall = Extreme {
        side: Side::Below,
        hold_ms: 0,
    };
    assert!(chance(&auto, fall, 300.0, 6 * HOUR_MS) < 0.1);
    assert!(chance(&auto, fall, 300.0, 8 * HOUR_MS) > 0.9);
}

#[test]
fn blip_shortly_before_a_job_does_not_pass_for_its_run_and_an_early_run_does() {
    let due_ms = MONDAY_MS + 2 * HOUR_MS;
    let chance_after = |step_ms: i64, early_minutes: i64, height: f64| {
        let early_ms = due_ms - early_minutes * MINUTE_MS;
        let load = |time_ms: i64| {
            let lasts_from =
                |start_ms: i64| (start_ms..start_ms + 5 * MINUTE_MS).contains(&time_ms);
            let job = 400.0 * f64::from(lasts_from(time_ms / DAY_MS * DAY_MS + 2 * HOUR_MS));
            100.0 + job + height * f64::from(lasts_from(early_ms))
        };
        let auto = fitted(due_ms - 5 * MINUTE_MS, 15, step_ms, load);
        chance(&auto, HIGHEST_STEP, 400.0, 30 * MINUTE_MS)
    };
    for step_ms in [MINUTE_MS, 5 * MINUTE_MS] {
        for early_minutes in [10, 15, 20] {
            assert!(chance_after(step_ms, early_minutes, 150.0) > 0.85);
        }
        assert!(chance_after(step_ms, 15, 400.0) < 0.5);
    }
}

#[test]
fn run_reaches_a_held_threshold_only_if_it_lasts_that_long() {
    let job = |time_ms: i64| {
        if time_ms % DAY_MS < 20 * MINUTE_MS {
            800.0
        } else {
            100.0
        }
    };
    let auto = fitted(MONDAY_MS - HOUR_MS, 12, MINUTE_MS, job);
    let held = |minutes: i64| Extreme {
        side: Side::Above,
        hold_ms: minutes * MINUTE_MS,
    };
    assert!(chance(&auto, held(15), 400.0, 3 * HOUR_MS) > 0.9);
    assert!(chance(&auto, held(30), 400.0, 3 * HOUR_MS) < 0.05);
    let futures = auto.futures(DAY_MS, held(15), Bounds::NONE, &Zone::UTC);
    assert!(
        (futures.expected_time_ms(400.0, DAY_MS).unwrap() - MONDAY_MS - 14 * MINUTE_MS).abs()
            <= MINUTE_MS
    );
}

#[test]
fn schedule_keeps_to_the_local_clock_across_daylight_saving() {
    let zone = Zone::named("Europe/Berlin").unwrap();
    // The clocks went back on the day before, 2026-10-25.
    let rush_ms = MONDAY_MS + 21 * WEEK_MS + 8 * HOUR_MS;
    let samples = series(
        rush_ms - 30 * DAY_MS..rush_ms - 3 * HOUR_MS,
        5 * MINUTE_MS,
        |time_ms| office(zone.local_ms(time_ms)),
    );
    let auto = Auto::fit(&samples, 5 * MINUTE_MS, &zone);
    let futures = auto.futures(DAY_MS, HIGHEST_STEP, Bounds::NONE, &zone);
    assert_eq!(futures.expected_time_ms(300.0, DAY_MS), Some(rush_ms));
    let said = futures.path().schedules().concat();
    assert!(
        said.ends_with(" at 09:00 on Mondays to Fridays, 20 of 20 times, for 8h (Europe/Berlin)"),
        "{said}"
    );
}

#[test]
fn monthly_job_is_remembered_for_over_a_year_in_a_few_hundred_bytes() {
    let is_first = |time_ms: i64| crate::series::time::format_time(time_ms).contains("-01 02:");
    let job = |time_ms: i64| if is_first(time_ms) { 800.0 } else { 100.0 };
    let mut habits = Habits::default();
    let mut said = Vec::new();
    // No training sees more than 20 days, and so never two runs.
    for end_ms in (0..=40)
        .rev()
        .map(|back| MONDAY_MS + HOUR_MS - back * 10 * DAY_MS)
    {
        let samples = series(end_ms - 20 * DAY_MS..end_ms, 15 * MINUTE_MS, job);
        let auto = Auto::fit_with(&habits, &Events::NONE, &samples, 15 * MINUTE_MS, &Zone::UTC);
        let stored = postcard::to_stdvec(&auto.habits()).unwrap();
        assert!(stored.len() < 600, "{}", stored.len());
        habits = postcard::from_bytes(&stored).unwrap();
        said.push((
            chance(&auto, HIGHEST_STEP, 400.0, 3 * HOUR_MS),
            Auto::schedules_in(&habits, &Events::NONE, &samples, 15 * MINUTE_MS, &Zone::UTC),
        ));
    }
    let (today, words) = &said[40];
    assert!(*today > 0.9 && said[39].0 < 0.05, "{said:?}");
    assert!(
        words
            .concat()
            .contains("on the 1st of the month, 13 of 13 times"),
        "{words:?}"
    );
}

#[test]
fn bursts_at_random_times_are_no_schedule() {
    let mut random = fastrand::Rng::with_seed(1);
    for count in [3, 10, 40, 200] {
        let starts: Vec<i64> = (0..count)
            .map(|_| MONDAY_MS - random.i64(0..40 * DAY_MS))
            .collect();
        let bursts = |time_ms: i64| {
            100.0
                + 600.0
                    * f64::from(
                        starts
                            .iter()
                            .any(|start| (0..20 * MINUTE_MS).contains(&(time_ms - start))),
                    )
        };
        assert!(
            fitted(MONDAY_MS, 40, 5 * MINUTE_MS, bursts)
                .calendar
                .is_empty(),
            "{count}"
        );
    }
}

/// The middle of a job that lifts 150 to 1,000, after its last `missed` runs did not come.
fn job_forecast(step_ms: i64, period_ms: i64, missed: i64) -> Mean {
    let job_ms = MONDAY_MS + 2 * HOUR_MS;
    let load = |time_ms: i64| {
        let is_due = (time_ms - job_ms).rem_euclid(period_ms) < 10 * MINUTE_MS;
        if is_due && time_ms < job_ms - missed * period_ms {
            1000.0
        } else {
            150.0
        }
    };
    let middle_ms = job_ms + 5 * MINUTE_MS;
    mean_over(
        &fitted(job_ms - 10 * MINUTE_MS, 8, step_ms, load),
        middle_ms..middle_ms + step_ms,
    )
}

#[test]
fn job_that_always_came_is_forecast_at_its_height() {
    for step_ms in [15 * SECOND_MS, MINUTE_MS] {
        let job = job_forecast(step_ms, DAY_MS, 0);
        let median = job.distribution.0[crate::models::distribution::MEDIAN_KNOT];
        assert!(
            (median - 1000.0).abs() < 30.0 && job.distribution.width() < 250.0,
            "{job:?}"
        );
        // The expected value allows for the small chance that it does not come.
        assert!((job.expected - 1000.0).abs() < 80.0, "{job:?}");
    }
}

#[test]
fn job_that_has_stopped_is_no_longer_expected() {
    for step_ms in [15 * SECOND_MS, MINUTE_MS, 5 * MINUTE_MS] {
        let job = job_forecast(step_ms, HOUR_MS, 3);
        assert!(job.expected < 400.0, "{job:?}");
    }
}

#[test]
fn expected_value_counts_recurring_bursts_and_not_a_single_one() {
    let mut random = fastrand::Rng::with_seed(2);
    let slow: Vec<bool> = (0..3 * 1440).map(|_| random.u8(0..14) == 0).collect();
    let calls = |time_ms: i64| {
        if slow[(time_ms / MINUTE_MS) as usize % slow.len()] {
            2500.0
        } else {
            200.0
        }
    };
    let auto = fitted(MONDAY_MS, 3, MINUTE_MS, calls);
    for length_ms in [MINUTE_MS, 15 * MINUTE_MS, 4 * HOUR_MS] {
        let expected = mean_over(&auto, MONDAY_MS..MONDAY_MS + length_ms).expected;
        assert!(
            (expected - 364.0).abs() < 65.0,
            "{expected} over {length_ms}"
        );
    }
    let once = |time_ms: i64| {
        if (time_ms - MONDAY_MS) / (10 * MINUTE_MS) == -12 {
            2500.0
        } else {
            200.0
        }
    };
    let expected = mean_over(
        &fitted(MONDAY_MS, 3, MINUTE_MS, once),
        MONDAY_MS..MONDAY_MS + HOUR_MS,
    )
    .expected;
    assert!((expected - 200.0).abs() < 15.0, "{expected}");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_chance_falls_as_the_horizon_grows(
        minute in 0..10_080i64,
        step_minutes in prop::sample::select(vec![1, 4, 15, 60]),
        hold_minutes in prop::sample::select(vec![0, 10, 90]),
        is_above in any::<bool>(),
        threshold in 90.0..530.0,
        mut minutes in prop::array::uniform4(1..4000i64),
    ) {
        let step_ms = step_minutes * MINUTE_MS;
        let auto = fitted((MONDAY_MS + minute * MINUTE_MS) / step_ms * step_ms, 16, step_ms, office);
        let extreme = Extreme { side: if is_above { Side::Above } else { Side::Below }, hold_ms: hold_minutes * MINUTE_MS };
        minutes.sort_unstable();
        let chances = minutes.map(|minutes| chance(&auto, extreme, threshold, minutes * MINUTE_MS));
        prop_assert!(chances.is_sorted(), "{chances:?}");
    }
}
