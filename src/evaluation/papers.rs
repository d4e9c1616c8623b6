//! Each paper's main comparison, with its own measure, on the nearest real data and with `auto`
//! added.

use super::*;
use crate::{
    analysis::{
        DECILES,
        backtest::{self, Task, Trial},
        errors::Errors,
        smoothed_levels,
    },
    models::{CacheForecaster, Choice, Estimate, ForecastSpec, Forecaster, Levels},
    series::{
        Extent, Window, between,
        cache::{CacheLog, CacheRequest},
        time::{DAY_MS, HOUR_MS, SECOND_MS, step_end},
    },
    stats::{median, weighted_mean, wilcoxon},
    testing::gaussian,
};

/// Fits once on `samples[..split]`. Then, at every `stride`-th later sample, gives its index and
/// the estimates of the intervals between `edges_ms`.
fn follow(
    samples: &[Sample],
    split: usize,
    choice: &Choice,
    spec: ForecastSpec,
    edges_ms: &[i64],
    stride: usize,
) -> Vec<(usize, Vec<Estimate>)> {
    let rule = rule();
    let known = &samples[..split];
    let step_ms = rule.step_for(known);
    let mut forecaster = Forecaster::fit(choice, spec, known, &rule, &Default::default()).unwrap();
    let bounds = rule.bounds(Extent::of(known));
    let span_ms = edges_ms[edges_ms.len() - 1];
    let testable = samples
        .iter()
        .enumerate()
        .skip(split)
        .take_while(|(_, s)| s.time_ms + span_ms <= samples[samples.len() - 1].time_ms);
    let forecast = |(index, sample): (usize, &Sample)| {
        forecaster.follow(*sample);
        let origin_ms = step_end(sample.time_ms, step_ms);
        let outlook = index
            .is_multiple_of(stride)
            .then(|| forecaster.outlook(origin_ms..origin_ms + span_ms, bounds, &rule.zone))?;
        Some((
            index,
            edges_ms
                .windows(2)
                .map(|edge| {
                    outlook.estimate(origin_ms + edge[0]..origin_ms + edge[1], &Levels::new(&[]))
                })
                .collect(),
        ))
    };
    testable.filter_map(forecast).collect()
}

/// The forecast `lead` samples ahead from each origin in the later half of a regular series.
fn ahead(samples: &[Sample], choice: &Choice, lead: i64, stride: usize) -> Vec<(usize, f64)> {
    let step_ms = rule().step_for(samples);
    let forecasts = follow(
        samples,
        samples.len() / 2,
        choice,
        ForecastSpec::Short,
        &[(lead - 1) * step_ms, lead * step_ms],
        stride,
    );
    forecasts
        .into_iter()
        .map(|(index, estimates)| (index, estimates[0].value))
        .collect()
}

/// The last 3,000 values of each CPU and memory series of the two data sets nearest to the papers'
/// servers.
fn server_loads() -> Vec<Vec<Sample>> {
    let all = ["hosts/alibaba_10s.csv.gz", "hosts/google_jobs.csv.gz"]
        .into_iter()
        .flat_map(series);
    all.map(|samples| samples[samples.len().saturating_sub(3000)..].to_vec())
        .collect()
}

#[test]
#[ignore = "needs the evaluation data"]
fn trackers_and_two_point() {
    let scenarios: [&[f64]; 3] = [
        &[0.3, 0.3, 0.3, 0.7, 0.7],
        &[0.2, 0.4, 0.6, 0.4, 0.2],
        &[0.3, 0.6, 0.3, 0.6, 0.3],
    ];
    let loads = server_loads();
    let mut rows = Vec::new();
    for (tracker, n) in [
        ("sma", "30"),
        ("sma", "60"),
        ("ema", "30"),
        ("ema", "60"),
        ("spline", "30"),
        ("spline", "60"),
        ("auto", ""),
    ] {
        let window: &[(&str, &str)] = if tracker == "auto" { &[] } else { &[("n", n)] };
        let tracking = Choice::named(tracker, window);
        let distance = |levels: &[f64]| {
            let mut noise = gaussian(1);
            let ideal = |t: usize| levels[t / 120 % 5];
            let samples: Vec<Sample> = (0..1200)
                .map(|t| Sample {
                    time_ms: t as i64 * SECOND_MS,
                    value: ideal(t) + 0.15 * noise(),
                })
                .collect();
            mean(
                ahead(&samples, &tracking, 1, 1)
                    .into_iter()
                    .map(|(t, level)| (level - ideal(t)).abs()),
            )
        };
        let predictor = if tracker == "auto" {
            Choice::default()
        } else {
            Choice::named("two-point", &[("tracker", tracker), ("n", n)])
        };
        let errors = |lead: usize| {
            let of_series = |samples: &Vec<Sample>| {
                let tracked: BTreeMap<usize, f64> =
                    ahead(samples, &tracking, 1, 10).into_iter().collect();
                let forecasts = ahead(samples, &predictor, lead as i64, 10);
                let against = |truth: &dyn Fn(usize) -> Option<f64>| {
                    mean(forecasts.iter().filter_map(|(t, value)| {
                        Some((value / truth(t + lead).filter(|truth| *truth > 0.0)? - 1.0).abs())
                    }))
                };
                [
                    against(&|t| tracked.get(&t).copied()),
                    against(&|t| Some(samples.get(t)?.value)),
                ]
            };
            let all: Vec<[f64; 2]> = loads.iter().map(of_series).collect();
            [0, 1].map(|side| mean(all.iter().map(|pair| pair[side])))
        };
        rows.push((
            format!("{tracker} {n}"),
            [&scenarios.map(distance)[..], &errors(10), &errors(30)].concat(),
        ));
    }
    let header = [
        "tracker",
        "step",
        "staircase",
        "alternating",
        "k=10, tracked",
        "k=10, observed",
        "k=30, tracked",
        "k=30, observed",
    ];
    table("Trackers", &header, rows.clone());
    assert!(rows.iter().all(|row| rows[6].1[6] <= row.1[6]));
}

/// The paper's delay: in each stretch of 30 forecasts, by how many steps they trail what they
/// forecast, found as the shift that brings the two closest.
fn mean_delay(forecasts: &[(usize, f64)], lead: usize, truth: &[f64]) -> f64 {
    let delay_in = |stretch: &[(usize, f64)]| {
        let distance = |delay: usize| {
            mean(
                stretch
                    .iter()
                    .map(|(origin, value)| (value - truth[origin + lead - delay]).abs()),
            )
        };
        let by_delay = (0..=2 * lead).map(|delay| (distance(delay), delay));
        by_delay.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1 as f64
    };
    let is_known = |stretch: &&[(usize, f64)]| stretch[stretch.len() - 1].0 + lead < truth.len();
    mean(forecasts.chunks(30).filter(is_known).map(delay_in))
}

#[test]
fn forecast_of_the_last_value_is_late_by_its_lead() {
    let truth: Vec<f64> = (0..300).map(|t| f64::from(t).sqrt()).collect();
    let forecasts =
        |foresight: usize| Vec::from_iter((100..200).map(|t| (t, truth[t + foresight])));
    assert_eq!(mean_delay(&forecasts(0), 30, &truth), 30.0);
    assert_eq!(mean_delay(&forecasts(30), 30, &truth), 0.0);
}

#[test]
#[ignore = "needs the evaluation data"]
fn tar_against_its_rivals() {
    let loads = server_loads();
    let row = |(name, parameters): (&'static str, &[(&str, &str)])| {
        let of_series = |samples: &Vec<Sample>| {
            let values: Vec<f64> = samples.iter().map(|sample| sample.value).collect();
            let choice = Choice::named(name.split(',').next().unwrap(), parameters);
            let level = mean(values.iter().copied());
            let forecasts = ahead(samples, &choice, 30, 1);
            let smoothed = smoothed_levels(
                Window::of(samples, rule().step_for(samples), usize::MAX >> 16).view(&Zone::UTC),
            );
            let online: BTreeMap<usize, f64> = ahead(samples, &Choice::named("ema", &[]), 1, 10)
                .into_iter()
                .collect();
            let against = |truth: &dyn Fn(usize) -> Option<f64>| {
                100.0
                    * mean(
                        forecasts
                            .iter()
                            .filter_map(|(t, value)| Some((value - truth(t + 30)?).abs())),
                    )
                    / level
            };
            [
                against(&|t| online.get(&t).copied()),
                against(&|t| smoothed.get(t).copied()),
                against(&|t| values.get(t).copied()),
                mean_delay(&forecasts, 30, &values),
            ]
        };
        let all: Vec<[f64; 4]> = loads.iter().map(of_series).collect();
        (
            name,
            (0..4)
                .map(|side| mean(all.iter().map(|figures| figures[side])))
                .collect::<Vec<_>>(),
        )
    };
    let tracked: &[(&str, &str)] = &[("tracker", "ema")];
    let rows = [
        ("tar", &[][..]),
        ("tar, delay undone", &[("undo_delay", "true")]),
        ("ewma", tracked),
        ("ar", tracked),
        ("arima", tracked),
        ("linear", tracked),
        ("auto", &[]),
    ]
    .map(row);
    table(
        "Trend-aware regression",
        &["model", "tracked", "smoothed", "observed", "delay"],
        rows.clone(),
    );
    assert!(rows.iter().all(|row| rows[6].1[2] <= row.1[2]));
}

#[test]
#[ignore = "needs the evaluation data"]
fn lpp_against_its_rivals() {
    let names = ["lpp", "arima", "sarima", "es", "holt-winters", "auto"];
    let rule = rule();
    let levels = Levels::new(&DECILES);
    let mut cases = Vec::<Vec<f64>>::new();
    for samples in ["pairs/websites_latency.csv.gz", "pairs/ripe_latency.csv.gz"]
        .into_iter()
        .flat_map(series)
    {
        // As in the paper: a value every 20 minutes, three days to learn from, and no two cases
        // that share any.
        let grid = Window::of(&samples, HOUR_MS / 3, usize::MAX >> 16);
        let samples: Vec<Sample> = grid
            .view(&Zone::UTC)
            .observed()
            .map(|(slot, value)| Sample {
                time_ms: slot * HOUR_MS / 3,
                value,
            })
            .collect();
        for start_ms in (samples[0].time_ms..samples[samples.len() - 1].time_ms - 4 * DAY_MS)
            .step_by((3 * DAY_MS + 2 * HOUR_MS) as usize)
        {
            let known = between(&samples, start_ms..start_ms + 3 * DAY_MS);
            let forecast = |name: &&str| {
                backtest::forecast(
                    known,
                    &rule,
                    &Default::default(),
                    Task::Medium { days: 1 },
                    &Choice::named(name, &[]),
                    &levels,
                )
                .ok()
            };
            let Some(forecasts) = names.iter().map(forecast).collect() else {
                continue;
            };
            let trial = Trial::of_series(&samples, &Default::default(), forecasts);
            cases.push(
                (0..names.len())
                    .map(|model| {
                        Errors::of(&trial.outcomes(model, false).collect::<Vec<_>>()).rmsre
                    })
                    .collect(),
            );
        }
    }
    cases.retain(|case| !case[0].is_nan());
    let row = |model: usize| {
        let mut own: Vec<f64> = cases.iter().map(|case| case[model]).collect();
        let wins = mean(cases.iter().map(|case| f64::from(case[0] < case[model])));
        (
            names[model],
            vec![
                median(&mut own),
                wins,
                wilcoxon(cases.iter().map(|case| case[model] - case[0])),
            ],
        )
    };
    let rows: Vec<_> = (0..names.len()).map(row).collect();
    table(
        &format!("Last-period prediction, {} cases", cases.len()),
        &["model", "median RMSRE", "cases that lpp wins", "Wilcoxon p"],
        rows.clone(),
    );
    assert!(rows[0].1[0] < rows[4].1[0]);
}

#[test]
#[ignore = "needs the evaluation data"]
fn bayes_against_its_rivals() {
    let sets = ["hosts/google_machine.csv.gz", "hosts/google_jobs.csv.gz"].map(series);
    let edges_ms = [0, 1, 2, 4, 8, 16].map(|hours| hours * HOUR_MS);
    let spec = ForecastSpec::Pattern {
        baseline_ms: HOUR_MS,
        count: 5,
    };
    let row = |name: &'static str| {
        let of_series = |samples: &Vec<Sample>| {
            let forecasts = follow(
                samples,
                samples.len() * 7 / 10,
                &Choice::named(name, &[]),
                spec,
                &edges_ms,
                12,
            );
            let actual = |span_ms: std::ops::Range<i64>| {
                mean(between(samples, span_ms).iter().map(|sample| sample.value))
            };
            let by_length = |segments: &[Estimate], figure: &dyn Fn(&Estimate) -> f64| {
                weighted_mean(segments.iter().map(|segment| {
                    (
                        figure(segment),
                        (segment.span_ms.end - segment.span_ms.start) as f64,
                    )
                }))
            };
            let succeeds = |segments: &[Estimate]| {
                let truth = actual(segments[0].span_ms.start..segments[3].span_ms.end);
                f64::from(
                    (by_length(&segments[..4], &|segment| segment.value) - truth).abs()
                        <= 0.1 * truth,
                )
            };
            let miss = |power: i32| {
                mean(forecasts.iter().map(|(_, segments)| {
                    by_length(segments, &|s| {
                        (s.value - actual(s.span_ms.clone())).abs().powi(power)
                    })
                }))
            };
            [
                mean(forecasts.iter().map(|forecast| succeeds(&forecast.1))),
                1000.0 * miss(2),
                100.0 * miss(1),
            ]
        };
        let of_set = |set: &Vec<Vec<Sample>>| {
            let all: Vec<[f64; 3]> = set.iter().map(of_series).collect();
            [0, 1, 2].map(|index| mean(all.iter().map(|figures| figures[index])))
        };
        (name, sets.iter().flat_map(of_set).collect::<Vec<_>>())
    };
    let rows = [
        "bayes",
        "last",
        "sma",
        "linear-wma",
        "ema",
        "prior",
        "ar",
        "hybrid",
        "auto",
    ]
    .map(row);
    let header = [
        "model",
        "machine: success",
        "MSE × 1000",
        "mean error × 100",
        "jobs: success",
        "MSE × 1000",
        "mean error × 100",
    ];
    table("Bayes", &header, rows.clone());
    assert!(rows[0].1[3] > rows[3].1[3] && rows.iter().all(|row| rows[8].1[4] <= row.1[4]));
}

#[test]
#[ignore = "needs the evaluation data"]
fn smcp_against_its_rivals() {
    let trace: Vec<Vec<u64>> = rows("caches/cran_asia.csv.gz")
        .map(|row| row.split(',').map(|field| field.parse().unwrap()).collect())
        .collect();
    let logs = [3, 4].map(|column| {
        let request = |row: &Vec<u64>| CacheRequest {
            time_ms: 1000 * row[0] as i64,
            object: row[1],
            size_bytes: row[2],
            hit: Some(row[column] == 1),
        };
        CacheLog::new(500).take(None, &trace.iter().map(request).collect::<Vec<_>>())
    });
    let row = |(name, parameters): (&'static str, &[(&str, &str)])| {
        let of_policy = |windows: &Vec<crate::series::cache::CacheWindow>| {
            let half = windows.len() / 2;
            let fitted = CacheForecaster::fit(
                &Choice::named(name.split(',').next().unwrap(), parameters),
                &windows[..half],
            )
            .unwrap();
            let miss = |at: usize| {
                fitted.forecast(&windows[..at], 1, &Levels::new(&[]))[0].0
                    - windows[at].hit_ratio().unwrap()
            };
            let misses: Vec<f64> = (half..windows.len()).map(miss).collect();
            [
                mean(misses.iter().map(|miss| f64::from(miss.abs() <= 0.05))),
                mean(misses.iter().map(|miss| miss * miss)).sqrt(),
            ]
        };
        (name, logs.iter().flat_map(of_policy).collect::<Vec<_>>())
    };
    let shown_the_window: &[(&str, &str)] = &[("loop", "open"), ("inputs", "same")];
    let rows = [
        ("smcp", &[][..]),
        ("smcp, open loop", &[("loop", "open")]),
        ("smcp, shown the window's own requests", shown_the_window),
        ("regression", &[]),
        ("last", &[]),
        ("random", &[]),
        ("auto", &[]),
    ]
    .map(row);
    table(
        "Cache hit ratio",
        &[
            "model",
            "LRU: within 0.05",
            "RMSE",
            "LFU: within 0.05",
            "RMSE",
        ],
        rows.clone(),
    );
    assert!(rows[6].1[1] < rows[0].1[1] && rows[0].1[1] < rows[4].1[1]);
}
