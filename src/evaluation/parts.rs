//! `auto` on the series that it was tuned on and on those set aside, with how often its upper
//! quantiles are exceeded.

use super::*;
use crate::{
    analysis::{
        DECILES,
        backtest::{self, Task, Trial},
        errors::{Errors, Outcome},
    },
    models::{Choice, Levels},
    series::{
        between,
        time::{DAY_MS, HOUR_MS},
    },
};

const ORIGINS: usize = 16;

/// RMSE and twice the pinball loss relative to the naive forecast's RMSE and MAE; coverage; and the
/// shares of outcomes above the quantiles 0.95 and 0.99. `None` where the naive forecast is exact.
fn figures(samples: &[Sample], task: Task) -> Option<[f64; 5]> {
    let rule = rule();
    let levels = Levels::new(&[&DECILES[..], &[0.95, 0.99]].concat());
    let step_ms = rule.step_for(samples);
    let trial = |origin_ms: i64| {
        let known = between(samples, 0..origin_ms);
        let ours = backtest::forecast(
            known,
            &rule,
            &Default::default(),
            task,
            &Choice::default(),
            &levels,
        )
        .unwrap();
        let mean_over = |from_ms: i64, length_ms: i64| {
            mean(
                between(known, from_ms..from_ms + length_ms)
                    .iter()
                    .map(|s| s.value),
            )
        };
        let mut naive = ours.clone();
        for estimate in &mut naive {
            let yesterday = mean_over(
                origin_ms - DAY_MS + (estimate.span_ms.start - origin_ms).rem_euclid(DAY_MS),
                HOUR_MS,
            );
            let seasonal = matches!(task, Task::Medium { .. }) && !yesterday.is_nan();
            estimate.value = if seasonal {
                yesterday
            } else {
                mean_over(origin_ms - step_ms, step_ms)
            };
        }
        Trial::of_series(samples, &Default::default(), vec![ours, naive])
    };
    let trials: Vec<Trial> =
        backtest::origins(samples, step_ms, *task.ends_ms(step_ms).last()?, ORIGINS)
            .into_iter()
            .map(trial)
            .collect();
    let [ours, naive] = [0, 1].map(|model| {
        trials
            .iter()
            .flat_map(|trial| trial.outcomes(model, true))
            .collect::<Vec<Outcome>>()
    });
    let above = |quantile: usize| {
        mean(
            ours.iter()
                .map(|outcome| f64::from(outcome.actual > outcome.quantiles[quantile])),
        )
    };
    let errors = Errors::of(&ours);
    let naive = Errors::of(&naive);
    let [rmse, pinball] = [errors.rmse / naive.rmse, 2.0 * errors.pinball / naive.mae]
        .map(|ratio| ratio.clamp(0.1, 10.0));
    (naive.rmse > 1e-9).then(|| [rmse, pinball, errors.coverage, above(9), above(10)])
}

#[test]
#[ignore = "needs the evaluation data"]
fn auto_beats_naive_and_is_calibrated_on_both_parts() {
    let suite: BTreeMap<String, serde_json::Value> =
        serde_json::from_slice(&std::fs::read(data_path("suite.json")).unwrap()).unwrap();
    let mut rows = Vec::new();
    for (name, task) in [
        ("short", Task::Short { horizon_ms: None }),
        (
            "pattern",
            Task::Pattern {
                baseline_ms: HOUR_MS,
                count: 5,
            },
        ),
        ("day", Task::Medium { days: 1 }),
        ("week", Task::Medium { days: 7 }),
    ] {
        let sets = suite
            .values()
            .filter(|set| set["tasks"].as_array().unwrap().contains(&name.into()));
        let sets: Vec<Vec<Vec<Sample>>> = sets
            .map(|set| series(set["file"].as_str().unwrap()))
            .collect();
        for (part, set_aside) in [("tuning", false), ("set aside", true)] {
            let chosen = sets
                .iter()
                .flat_map(|set| set.iter().enumerate())
                .filter(|(index, _)| (index % 3 == 2) == set_aside);
            let all: Vec<[f64; 5]> = chosen
                .filter_map(|(_, samples)| figures(samples, task))
                .collect();
            let column = |index: usize| all.iter().map(move |figures| figures[index]);
            rows.push((
                format!("{name}, {part}"),
                (0..5)
                    .map(|i| {
                        if i < 2 {
                            geometric_mean(column(i))
                        } else {
                            mean(column(i))
                        }
                    })
                    .collect::<Vec<_>>(),
            ));
        }
    }
    table(
        "auto by part",
        &[
            "task and part",
            "RMSE",
            "pinball",
            "in 80% interval",
            "above q0.95",
            "above q0.99",
        ],
        rows.clone(),
    );
    assert!(rows.iter().all(|(_, row)| row[0] < 1.0
        && (0.72..0.88).contains(&row[2])
        && row[3] < 0.1
        && row[4] < 0.04));
}
