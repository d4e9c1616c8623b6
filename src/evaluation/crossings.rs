//! How often real series crossed a threshold, beside the chance that they were given.

use super::*;
use crate::{
    decide::Crossing,
    models::{Auto, Extreme, Side},
    series::{
        Extent, Window, between,
        time::{DAY_MS, HOUR_MS, MINUTE_MS},
    },
    stats::{quantile, sliding_minima},
};

const ORIGINS: i64 = 8;
const SERIES_IN_A_SET: usize = 16;
/// The thresholds are these quantiles of the week before, and the last is also tried a fifth higher.
const LEVELS: [f64; 4] = [0.75, 0.9, 0.99, 1.0];
const BINS: usize = 5;
const WELL_FILLED: f64 = 200.0;
/// Each case's name, horizon and hold.
const CASES: [(&str, i64, i64); 5] = [
    ("an hour", HOUR_MS, 0),
    ("6 hours", 6 * HOUR_MS, 0),
    ("a day", DAY_MS, 0),
    ("a day, held for 15 minutes", DAY_MS, 15 * MINUTE_MS),
    ("3 days", 3 * DAY_MS, 0),
];

#[derive(Clone, Copy, Default)]
struct Bin {
    count: f64,
    said: f64,
    crossed: f64,
}

fn try_origin(samples: &[Sample], origin_ms: i64, bins: &mut [[Bin; BINS]]) {
    let rule = rule();
    let known = between(samples, 0..origin_ms);
    let step_ms = rule.step_for(known);
    let mut week: Vec<f64> = between(known, origin_ms - 7 * DAY_MS..origin_ms)
        .iter()
        .map(|s| s.value)
        .collect();
    if between(known, origin_ms - step_ms..origin_ms).is_empty() {
        return;
    }
    let mut thresholds = LEVELS.map(|level| quantile(&mut week, level)).to_vec();
    thresholds.push(1.2 * thresholds[LEVELS.len() - 1]);
    let auto = Auto::fit(known, step_ms, &rule.zone);
    for ((_, horizon_ms, hold_ms), bins) in CASES.into_iter().zip(bins) {
        let end_ms = origin_ms + horizon_ms;
        let coming = between(samples, origin_ms..end_ms);
        if (coming.len() as i64) < horizon_ms / step_ms * 9 / 10 {
            continue;
        }
        let steps = Window::of(
            between(samples, origin_ms - hold_ms..end_ms),
            step_ms,
            usize::MAX >> 32,
        );
        let steps = steps.view(&rule.zone);
        let held = sliding_minima(steps.values.iter().copied(), (hold_ms / step_ms) as usize);
        let highest = Extent::over(held.into_iter().skip((hold_ms / step_ms) as usize)).high;

        let extreme = Extreme {
            side: Side::Above,
            hold_ms,
        };
        let futures = auto.futures(
            horizon_ms,
            extreme,
            rule.bounds(Extent::of(known)),
            &rule.zone,
        );
        for threshold in &thresholds {
            let crossing = Crossing::find(&futures, *threshold, horizon_ms);
            if !crossing.already {
                let bin = &mut bins[((crossing.probability * BINS as f64) as usize).min(BINS - 1)];
                bin.count += 1.0;
                bin.said += crossing.probability;
                bin.crossed += f64::from(highest >= *threshold);
            }
        }
    }
}

#[test]
#[ignore = "needs the evaluation data"]
fn crossings_come_true_about_as_often_as_they_say() {
    let suite: BTreeMap<String, serde_json::Value> =
        serde_json::from_slice(&std::fs::read(data_path("suite.json")).unwrap()).unwrap();
    let sets = suite
        .values()
        .filter(|set| set["tasks"].as_array().unwrap().contains(&"day".into()));
    let mut bins = [[Bin::default(); BINS]; CASES.len()];
    for set in sets {
        for samples in series(set["file"].as_str().unwrap())
            .iter()
            .take(SERIES_IN_A_SET)
        {
            let end_ms = samples[samples.len() - 1].time_ms;
            let middle_ms = samples[0].time_ms.midpoint(end_ms);
            for origin in 0..ORIGINS {
                let origin_ms = middle_ms + (end_ms - DAY_MS - middle_ms) * origin / ORIGINS;
                try_origin(
                    samples,
                    origin_ms / HOUR_MS * HOUR_MS + origin % 3 * 20 * MINUTE_MS,
                    &mut bins,
                );
            }
        }
    }
    println!("\nThe chance given / how often it came true (cases)\n");
    for ((name, ..), bins) in CASES.iter().zip(&bins) {
        let cell = |bin: &Bin| {
            format!(
                "{:.2} / {:.2} ({})",
                bin.said / bin.count,
                bin.crossed / bin.count,
                bin.count
            )
        };
        println!("| {name} | {} |", bins.each_ref().map(cell).join(" | "));
    }
    for ((name, ..), bins) in CASES.iter().zip(&bins) {
        for bin in bins.iter().filter(|bin| bin.count >= WELL_FILLED) {
            assert!((bin.said - bin.crossed).abs() / bin.count <= 0.1, "{name}");
        }
    }
}
