//! How often real series are listed as unusual, and how many labelled incidents are found, beside a
//! rolling three-sigma rule.

use std::ops::Range;

use super::*;
use crate::{
    decide::episodes::{Sentry, Setting},
    models::Auto,
    series::{Extent, between, time::DAY_MS},
    stats::variance,
};

const MOMENTS: usize = 6;
/// As in the server, which retrains about once an hour.
const RETRAIN_EVERY: usize = 12;
/// A day of these series, which is also the window of the rival.
const WARM_UP: usize = 288;

/// Whether the series is listed after each sample from `first` on.
fn listed(samples: &[Sample], first: usize, retrain_every: usize) -> Vec<bool> {
    let rule = rule();
    let mut verdicts = Vec::new();
    let mut sentry = Sentry::default();
    for start in (first..samples.len()).step_by(retrain_every) {
        let known = &samples[..start];
        let mut auto = Auto::fit(known, rule.step_for(known), &rule.zone);
        let setting = Setting {
            bounds: rule.bounds(Extent::of(known)),
            zone: &rule.zone,
            new_normal_ms: rule.new_normal_ms,
        };
        for sample in samples[start..].iter().take(retrain_every) {
            let before = auto.clone();
            let next = before.steps(&rule.zone).end;
            auto.follow(*sample);
            sentry.follow(
                before,
                auto.steps(&rule.zone).since(next).samples(),
                setting,
            );
            verdicts.push(sentry.open().is_some());
        }
    }
    verdicts
}

#[test]
#[ignore = "needs the evaluation data"]
fn few_series_are_listed_at_a_random_moment() {
    let suite = std::fs::read_to_string(data_path("suite.json")).unwrap();
    let suite: BTreeMap<String, serde_json::Value> = serde_json::from_str(&suite).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut shares = Vec::new();
    let mut all = Vec::new();
    for (name, entry) in suite {
        let file = entry["file"].as_str().unwrap();
        if !entry["tasks"].to_string().contains("short") {
            continue;
        }
        let mut verdicts = Vec::new();
        for samples in series(file).iter().filter(|samples| samples.len() > 200) {
            for _ in 0..MOMENTS {
                let end = random.usize(samples.len() / 2..samples.len());
                let known = between(
                    &samples[..end],
                    samples[end].time_ms - 21 * DAY_MS..i64::MAX,
                );
                // A server has been watching for a while, and an episode may be that old.
                let watched = between(known, samples[end].time_ms - DAY_MS..i64::MAX)
                    .len()
                    .min(known.len() / 2);
                if known.len() > 2 * RETRAIN_EVERY {
                    verdicts.extend(listed(known, known.len() - watched, watched / 6 + 1).last());
                }
            }
        }
        let share = |verdicts: &[bool]| mean(verdicts.iter().map(|own| f64::from(*own)));
        shares.push((name, vec![share(&verdicts)]));
        all.extend(verdicts.into_iter().map(f64::from));
    }
    let overall = mean(all);
    shares.push(("all".to_owned(), vec![overall]));
    table(
        "The share of series that are listed",
        &["set", "share"],
        shares,
    );
    assert!(overall <= 0.02);
}

/// One series' samples after the warm-up, each with its verdict and its distance in sigmas.
struct Trial {
    incidents: Vec<Range<i64>>,
    moments: Vec<(i64, bool, f64)>,
}

/// The incidents with an alarm, and the shares of the other moments at which one is raised and is on.
/// An episode stays open while a labelled change lasts, often past its label, and is still one alarm.
fn outcome(trials: &[Trial], alarms: impl Fn(bool, f64) -> bool) -> Vec<f64> {
    let mut found = 0.0;
    let mut outside = Vec::new();
    let mut raised = Vec::new();
    for Trial { incidents, moments } in trials {
        for incident in incidents {
            let mut within = moments.iter().filter(|moment| incident.contains(&moment.0));
            found += f64::from(within.any(|moment| alarms(moment.1, moment.2)));
        }
        let is_quiet = |time_ms: i64| !incidents.iter().any(|own| own.contains(&time_ms));
        let is_on = |moment: &(i64, bool, f64)| alarms(moment.1, moment.2);
        let pairs = moments.windows(2).filter(|pair| is_quiet(pair[1].0));
        raised.extend(pairs.map(|pair| f64::from(is_on(&pair[1]) && !is_on(&pair[0]))));
        let quiet = moments.iter().filter(|moment| is_quiet(moment.0));
        outside.extend(quiet.map(|moment| f64::from(alarms(moment.1, moment.2))));
    }
    vec![found, 100.0 * mean(raised), 100.0 * mean(outside)]
}

#[test]
#[ignore = "needs the evaluation data"]
fn more_incidents_are_found_than_by_sigmas_at_the_same_rate_of_false_alarms() {
    let labels = std::fs::read_to_string(data_path("hosts/aws_cloudwatch_incidents.csv")).unwrap();
    let trial = |(name, samples): (String, Vec<Sample>)| {
        let incident = |line: &str| {
            let (from, to) = line.strip_prefix(&format!("{name},"))?.split_once(',')?;
            Some(1000 * from.parse::<i64>().ok()?..1000 * to.parse::<i64>().ok()? + 1)
        };
        let moment = |(window, is_listed): (&[Sample], bool)| {
            let (newest, before) = window.split_last().unwrap();
            let values = || before.iter().map(|sample| sample.value);
            let sigmas = (newest.value - mean(values())).abs() / variance(values()).sqrt();
            (newest.time_ms, is_listed, sigmas)
        };
        Trial {
            incidents: labels.lines().filter_map(incident).collect(),
            moments: samples
                .windows(WARM_UP + 1)
                .zip(listed(&samples, WARM_UP, RETRAIN_EVERY))
                .map(moment)
                .collect(),
        }
    };
    let trials: Vec<Trial> = named_series("hosts/aws_cloudwatch.csv.gz")
        .into_iter()
        .map(trial)
        .collect();
    let ours = outcome(&trials, |is_listed, _| is_listed);
    let beyond = |limit: f64| outcome(&trials, |_, sigmas| sigmas > limit);
    let limits = (10..1000).map(|tenths| f64::from(tenths) / 10.0);
    let equal = limits
        .into_iter()
        .find(|limit| beyond(*limit)[1] <= ours[1])
        .unwrap();
    let count: usize = trials.iter().map(|trial| trial.incidents.len()).sum();
    table(
        &format!("Of {count} incidents"),
        &[
            "rule",
            "found",
            "alarms raised, % of other moments",
            "alarms on",
        ],
        [
            ("loadcast".to_owned(), ours.clone()),
            (format!("{equal} sigmas"), beyond(equal)),
            ("3 sigmas".to_owned(), beyond(3.0)),
        ],
    );
    assert!(ours[0] > beyond(equal)[0]);
}
