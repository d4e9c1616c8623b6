use super::{episode::severity, *};
use crate::{
    series::{
        Bounds,
        time::{MINUTE_MS, SECOND_MS, Zone},
    },
    testing::gaussian,
};

/// A Monday.
const START_MS: i64 = 20_003 * DAY_MS;
const SETTING: Setting<'_> = Setting {
    bounds: Bounds {
        min: 0.0,
        max: f64::MAX,
    },
    zone: &Zone::UTC,
    new_normal_ms: DAY_MS,
};

/// A daily cycle with a job at 02:00.
fn usual(time_ms: i64) -> f64 {
    let cycle = (std::f64::consts::TAU * time_ms as f64 / DAY_MS as f64).sin();
    100.0
        + 30.0 * cycle
        + if (120..160).contains(&(time_ms % DAY_MS / MINUTE_MS)) {
            300.0
        } else {
            0.0
        }
}

/// Two weeks are fitted, and the time from then until `end_ms` is judged. NaN is silence.
fn judged(step_ms: i64, end_ms: i64, load: impl Fn(i64) -> f64) -> (Sentry, Auto) {
    let mut noise = gaussian(3);
    let sample = |time_ms: i64| Sample {
        time_ms,
        value: load(time_ms) * (1.0 + 0.03 * noise()),
    };
    let all = (START_MS - 15 * DAY_MS..end_ms)
        .step_by(step_ms as usize)
        .map(sample);
    let (known, later): (Vec<Sample>, Vec<Sample>) = all
        .filter(|own| !own.value.is_nan())
        .partition(|own| own.time_ms < START_MS);
    let mut sentry = Sentry::default();
    sentry.follow(
        Auto::fit(&known, step_ms, &Zone::UTC),
        later.iter().copied(),
        SETTING,
    );
    (
        sentry,
        Auto::fit(&[known, later].concat(), step_ms, &Zone::UTC),
    )
}

fn scaled(span_ms: std::ops::Range<i64>, factor: f64) -> impl Fn(i64) -> f64 {
    move |time_ms| {
        usual(time_ms)
            * if span_ms.contains(&time_ms) {
                factor
            } else {
                1.0
            }
    }
}

fn pageable(sentry: &Sentry) -> Vec<Episode> {
    let all = sentry.ended().iter().copied().chain(sentry.open());
    all.filter(|own| own.reading.severity >= 3.0).collect()
}

#[test]
fn cycle_and_job_wake_nobody() {
    for step_ms in [15 * SECOND_MS, MINUTE_MS, 10 * MINUTE_MS, HOUR_MS] {
        assert_eq!(
            pageable(&judged(step_ms, START_MS + 2 * DAY_MS, usual).0),
            [],
            "{step_ms}"
        );
    }
}

#[test]
fn outage_is_one_episode_from_its_first_step_to_its_last_at_any_step() {
    for step_ms in [15 * SECOND_MS, MINUTE_MS, 10 * MINUTE_MS, HOUR_MS] {
        let outage_ms = START_MS + 7 * HOUR_MS..START_MS + 55 * HOUR_MS;
        let (during, auto) = judged(step_ms, outage_ms.end, scaled(outage_ms.clone(), 0.0));
        assert_eq!(
            during
                .open()
                .map(|own| (own.since_ms, own.reading.severity)),
            Some((outage_ms.start, 10.0))
        );
        // One that has not seen it begin finds it too.
        let start_ms = Sentry::default().replay_start_ms(&auto, SETTING);
        assert!(start_ms <= outage_ms.start, "{step_ms}");

        let (after, _) = judged(
            step_ms,
            outage_ms.end + DAY_MS,
            scaled(outage_ms.clone(), 0.0),
        );
        let spans: Vec<_> = pageable(&after)
            .iter()
            .map(|own| (own.since_ms, own.until_ms))
            .collect();
        assert_eq!(spans, [(outage_ms.start, Some(outage_ms.end))], "{step_ms}");
    }
}

#[test]
fn lasting_change_is_the_new_normal_after_a_day_and_an_outage_after_three() {
    let since_ms = START_MS + 7 * HOUR_MS;
    for (factor, lasts_ms) in [(0.5, DAY_MS), (2.5, DAY_MS), (0.0, 3 * DAY_MS)] {
        let (sentry, _) = judged(
            5 * MINUTE_MS,
            since_ms + lasts_ms + 6 * HOUR_MS,
            scaled(since_ms..i64::MAX, factor),
        );
        let found = sentry.ended().iter().find(|own| own.became_normal).unwrap();
        assert!(
            (found.until_ms.unwrap() - since_ms - lasts_ms).abs() <= 10 * MINUTE_MS,
            "{found:?}"
        );
        assert_eq!(sentry.open(), None, "{factor}");
    }
}

#[test]
fn job_that_does_not_come_is_an_episode() {
    let job_ms = START_MS + 2 * HOUR_MS;
    let missed = |time_ms: i64| {
        if time_ms < job_ms {
            usual(time_ms)
        } else {
            usual(job_ms - 1)
        }
    };
    let found = judged(MINUTE_MS, job_ms + 30 * MINUTE_MS, missed)
        .0
        .open()
        .unwrap();
    assert!(
        matches!(found.reading.kind, AnomalyKind::Low(_))
            && (found.since_ms - job_ms).abs() <= MINUTE_MS
    );
}

#[test]
fn small_share_that_grows_a_hundredfold_is_seen_after_an_old_spike() {
    let failures = |time_ms: i64| match (time_ms - START_MS).div_euclid(HOUR_MS) {
        -200 => 1.0,
        5.. => 0.01,
        _ => 0.0001,
    };
    assert!(
        judged(MINUTE_MS, START_MS + 6 * HOUR_MS, failures)
            .0
            .open()
            .unwrap()
            .reading
            .severity
            > 9.0
    );
}

#[test]
fn silence_is_a_stop_only_in_working_hours() {
    let minute_of = |time_ms: i64| time_ms % DAY_MS / MINUTE_MS;
    let works = |time_ms: i64| {
        crate::series::time::weekday(time_ms / DAY_MS) < 5
            && (530..1040).contains(&minute_of(time_ms))
    };
    let office = |time_ms: i64| if works(time_ms) { 100.0 } else { f64::NAN };
    for step_ms in [MINUTE_MS, 5 * MINUTE_MS] {
        let stop_after =
            |end_ms: i64| stop_ms(&judged(step_ms, end_ms, office).1, &Zone::UTC) - START_MS;
        assert!(stop_after(START_MS + 11 * HOUR_MS) <= 11 * HOUR_MS + 5 * step_ms);
        // From Friday evening, nothing is due until Monday morning.
        let monday_ms = stop_after(START_MS + 5 * DAY_MS) - 7 * DAY_MS;
        assert!(
            (9 * HOUR_MS..10 * HOUR_MS).contains(&monday_ms),
            "{monday_ms}"
        );
        assert_eq!(
            pageable(&judged(step_ms, START_MS + 9 * DAY_MS, office).0),
            []
        );
    }
}

#[test]
fn severity_follows_the_size_of_a_change_and_not_only_its_surprise() {
    assert_eq!(severity(0.0, 1000.0, 10.0), 10.0);
    assert_eq!(severity(900.0, 1000.0, 999.0), 1.0);
    assert_eq!(severity(500.0, 1000.0, 875.0), 4.0);
}

#[test]
fn noise_on_a_rising_day_is_no_episode_and_a_lone_spike_is_one() {
    let spike_ms = START_MS + 22 * HOUR_MS;
    let load = scaled(spike_ms..spike_ms + MINUTE_MS, 1.6);
    let (sentry, _) = judged(MINUTE_MS, START_MS + DAY_MS, load);
    let episodes = sentry.ended();
    assert!(episodes.len() <= 2, "{episodes:?}");
    let spike = episodes
        .iter()
        .find(|own| own.since_ms.abs_diff(spike_ms) <= 120_000);
    let Reading { kind, value, .. } = spike.unwrap().reading;
    assert!(matches!(kind, AnomalyKind::High(range) if value > range.high));
}
