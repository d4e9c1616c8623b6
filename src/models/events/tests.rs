//! Events over generated series, from many standpoints.

use std::{f64::consts::TAU, sync::Arc};

use super::*;
use crate::{
    models::auto::{Auto, Extreme, Habits, Side},
    series::{
        Bounds,
        event::Scope,
        time::{HOUR_MS, MINUTE_MS, weekday},
    },
    testing::gaussian,
};

/// Monday 2024-10-07, 00:00 UTC.
const MONDAY_MS: i64 = 20_003 * DAY_MS;
const STEP_MS: i64 = 5 * MINUTE_MS;
const POSITIVE: Bounds = Bounds {
    min: 0.0,
    max: f64::MAX,
};

fn event(kind: EventKind, factor: Option<f64>, spans_ms: &[(i64, i64)]) -> Arc<Event> {
    Arc::new(Event {
        name: format!("{kind:?} {factor:?}"),
        kind,
        spans_ms: spans_ms.iter().map(|(start, end)| *start..*end).collect(),
        factor,
        scope: Scope::default(),
    })
}

/// Five weeks of `load` with 3% of noise. The last six hours come after the training.
fn fitted(end_ms: i64, events: &[Arc<Event>], load: impl Fn(i64) -> f64) -> Auto {
    let mut noise = gaussian(end_ms as u64);
    let times_ms = (end_ms - 35 * DAY_MS..end_ms).step_by(STEP_MS as usize);
    let sample = |time_ms| Sample {
        time_ms,
        value: load(time_ms) * (1.0 + 0.03 * noise()),
    };
    let samples: Vec<Sample> = times_ms.map(sample).collect();
    let (known, later) = samples.split_at(samples.len() - 72);
    let events = events.iter().cloned().collect();
    let mut auto = Auto::fit_with(&Habits::default(), &events, known, STEP_MS, &Zone::UTC);
    for sample in later {
        auto.follow(*sample);
    }
    auto
}

fn hour_from(auto: &Auto, start_ms: i64) -> f64 {
    let span_ms = start_ms..start_ms + HOUR_MS;
    auto.path(span_ms.end, POSITIVE, &Zone::UTC)
        .over(&[span_ms])
        .expected
}

fn median_peak(auto: &Auto, horizon_ms: i64, hold_ms: i64) -> f64 {
    let extreme = Extreme {
        side: Side::Above,
        hold_ms,
    };
    let futures = auto.futures(horizon_ms, extreme, POSITIVE, &Zone::UTC);
    futures.peaks(horizon_ms).quantile(0.5).unwrap()
}

#[track_caller]
fn assert_about(got: f64, right: f64, case: impl std::fmt::Debug) {
    assert!(
        (got - right).abs() <= 0.15 * right,
        "{case:?}: got {got}, right {right}"
    );
}

fn wave(time_ms: i64) -> f64 {
    200.0 - 100.0 * (TAU * (time_ms % DAY_MS) as f64 / DAY_MS as f64).cos()
}

#[test]
fn factor_multiplies_the_usual_of_its_own_hours() {
    let night_ms = (MONDAY_MS + 23 * HOUR_MS, MONDAY_MS + 25 * HOUR_MS);
    let now_ms = MONDAY_MS + 6 * HOUR_MS;
    for (factor, peak) in [(2.0, 315.0), (6.0, 640.0)] {
        let auto = fitted(
            now_ms,
            &[event(EventKind::Planned, Some(factor), &[night_ms])],
            wave,
        );
        assert_about(hour_from(&auto, night_ms.0), factor * 101.0, factor);
        assert_about(hour_from(&auto, night_ms.1), wave(night_ms.1), factor);
        assert_about(median_peak(&auto, DAY_MS, 0), peak, factor);
        assert_about(median_peak(&auto, 12 * HOUR_MS, 0), 315.0, factor);
        // It does not last for the hold.
        assert_about(median_peak(&auto, DAY_MS, 3 * HOUR_MS), 280.0, factor);
    }
}

#[test]
fn what_is_observed_outweighs_a_wrong_factor_and_leaves_no_trace() {
    let sale_ms = (MONDAY_MS + 9 * HOUR_MS, MONDAY_MS + 20 * HOUR_MS);
    let sale = [event(EventKind::Planned, Some(3.0), &[sale_ms])];
    for real in [1.0, 3.0, 6.0] {
        let load = |time_ms| {
            wave(time_ms)
                * if (sale_ms.0..sale_ms.1).contains(&time_ms) {
                    real
                } else {
                    1.0
                }
        };
        for hours in [1, 8, 12, 20] {
            let now_ms = sale_ms.0 + hours * HOUR_MS;
            let auto = fitted(now_ms, &sale, load);
            for ahead_ms in [0, 2 * HOUR_MS, 14 * HOUR_MS, DAY_MS] {
                let start_ms = now_ms + ahead_ms;
                assert_about(
                    hour_from(&auto, start_ms),
                    load(start_ms + HOUR_MS / 2),
                    (real, hours, ahead_ms),
                );
            }
            assert_about(
                median_peak(&auto, 10 * MINUTE_MS, 0),
                load(now_ms),
                (real, hours),
            );
        }
    }
}

#[test]
fn holiday_is_like_the_series_own_days_off_whichever_those_are() {
    let weekends: [(&[usize], f64); 4] =
        [(&[5, 6], 0.3), (&[4, 5], 0.3), (&[6], 0.3), (&[5, 6], 1.8)];
    for ((days_off, share), is_sharp) in weekends
        .into_iter()
        .flat_map(|own| [(own, true), (own, false)])
    {
        // Its days begin at 15:00 UTC, as in Tokyo.
        let local_ms = |time_ms: i64| time_ms + 9 * HOUR_MS;
        let holiday_ms = MONDAY_MS + 2 * DAY_MS - 9 * HOUR_MS;
        let load = |time_ms: i64| {
            let is_off = days_off.contains(&weekday(local_ms(time_ms) / DAY_MS))
                || (holiday_ms..holiday_ms + DAY_MS).contains(&time_ms);
            let rush = match is_sharp {
                true => {
                    400.0 * f64::from((9..17).contains(&(local_ms(time_ms) % DAY_MS / HOUR_MS)))
                }
                false => 2.0 * (wave(local_ms(time_ms)) - 100.0),
            };
            100.0 + rush * if is_off { share } else { 1.0 }
        };
        let holiday = [event(
            EventKind::DayOff,
            None,
            &[(holiday_ms, holiday_ms + DAY_MS)],
        )];
        let noon_ms = holiday_ms + 12 * HOUR_MS;
        for now_ms in [holiday_ms - DAY_MS, holiday_ms + 8 * HOUR_MS, noon_ms] {
            let auto = fitted(now_ms, &holiday, load);
            let case = (days_off, share, is_sharp, (now_ms - holiday_ms) / HOUR_MS);
            assert_about(hour_from(&auto, noon_ms), load(noon_ms), case);
            assert_about(
                hour_from(&auto, noon_ms + DAY_MS),
                load(noon_ms + DAY_MS),
                case,
            );
            if now_ms > holiday_ms {
                assert_about(
                    median_peak(&auto, 5 * HOUR_MS, 0),
                    1.05 * load(noon_ms),
                    case,
                );
            }
        }
    }
}

#[test]
fn holiday_changes_nothing_without_days_off_or_where_work_goes_on() {
    let holiday_ms = MONDAY_MS + 2 * DAY_MS;
    let holiday = [event(
        EventKind::DayOff,
        None,
        &[(holiday_ms, holiday_ms + DAY_MS)],
    )];
    let growing = |time_ms: i64| 1000.0 + 25.0 * (time_ms - MONDAY_MS) as f64 / DAY_MS as f64;
    let weekly_job = |time_ms: i64| {
        100.0 + 900.0 * f64::from((time_ms - MONDAY_MS).rem_euclid(7 * DAY_MS) / HOUR_MS == 108)
    };
    let office = |time_ms: i64| {
        if weekday(time_ms / DAY_MS) < 5 {
            wave(time_ms)
        } else {
            100.0
        }
    };
    let noon_ms = holiday_ms + 12 * HOUR_MS;
    let cases: [(&dyn Fn(i64) -> f64, i64); 3] = [
        (&growing, holiday_ms),
        (&weekly_job, holiday_ms),
        (&office, noon_ms - 3 * HOUR_MS),
    ];
    for (index, (load, now_ms)) in cases.into_iter().enumerate() {
        assert_about(
            hour_from(&fitted(now_ms, &holiday, load), noon_ms),
            load(noon_ms),
            index,
        );
    }
}

#[test]
fn effect_is_learnt_or_else_said_to_be_unknown() {
    let spans_ms = [-20, -9, 1].map(|day| {
        (
            MONDAY_MS + day * DAY_MS,
            MONDAY_MS + day * DAY_MS + 4 * HOUR_MS,
        )
    });
    let load = |time_ms| {
        wave(time_ms)
            * if spans_ms.iter().any(|own| (own.0..own.1).contains(&time_ms)) {
                0.4
            } else {
                1.0
            }
    };
    let coming_ms = MONDAY_MS..MONDAY_MS + 2 * DAY_MS;
    let known = fitted(
        MONDAY_MS,
        &[event(EventKind::Planned, None, &spans_ms)],
        load,
    );
    assert_about(
        hour_from(&known, spans_ms[2].0),
        load(spans_ms[2].0),
        "learnt",
    );
    assert!(known.events.warnings(&coming_ms).is_empty());
    let unknown = fitted(
        MONDAY_MS,
        &[event(EventKind::Planned, None, &spans_ms[2..])],
        wave,
    );
    assert!(unknown.events.warnings(&coming_ms)[0].starts_with("unknown effect"));
}

#[test]
fn series_that_was_born_in_an_event_is_not_multiplied() {
    let sale = [event(
        EventKind::Planned,
        Some(3.0),
        &[(0, MONDAY_MS + DAY_MS)],
    )];
    assert_about(
        hour_from(&fitted(MONDAY_MS, &sale, |_| 300.0), MONDAY_MS),
        300.0,
        "born",
    );
}
