//! Forecasts from rolling origins, scored on what followed.
//!
//! A forecast is made from the slice of history before its origin and nothing else: its step, its
//! bounds and its fit. The code is the server's own, so the figures are those that the server would
//! have had right after a training.

use std::ops::Range;

use super::errors::{DECILES, Errors, Outcome};
use crate::{
    models::{CacheForecaster, Choice, Estimate, FitError, ForecastSpec, Forecaster, Levels},
    series::{
        Extent, MetricRule, Sample, Window, between,
        cache::CacheWindow,
        event::Events,
        time::{DAY_MS, HOUR_MS, Zone, step_end, steps_covering},
    },
    stats::{mean, wilcoxon},
};

/// The intervals before an origin that the scale of MASE is measured on.
const SCALE_INTERVALS: usize = 4096;

/// What is forecast from each origin.
#[derive(Clone, Copy, Debug)]
pub enum Task {
    Short { horizon_ms: Option<i64> },
    Pattern { baseline_ms: i64, count: u32 },
    Medium { days: u32 },
}

impl Task {
    pub fn spec(self) -> ForecastSpec {
        match self {
            Self::Short { .. } => ForecastSpec::Short,
            Self::Pattern { baseline_ms, count } => ForecastSpec::Pattern { baseline_ms, count },
            Self::Medium { .. } => ForecastSpec::Medium,
        }
    }

    /// Where its intervals end, counted from the origin.
    pub fn ends_ms(self, step_ms: i64) -> Vec<i64> {
        let even = |length_ms: i64, span_ms: i64| {
            (1..=steps_covering(span_ms, length_ms) as i64)
                .map(|count| count * length_ms)
                .collect()
        };
        match self {
            Self::Short { horizon_ms } => even(step_ms, horizon_ms.unwrap_or(12 * step_ms)),
            Self::Pattern { baseline_ms, count } => (0..count)
                .map(|doublings| baseline_ms << doublings)
                .collect(),
            Self::Medium { days } => even(step_ms.max(HOUR_MS), i64::from(days) * DAY_MS),
        }
    }
}

/// Up to `count` numbers spread evenly over `range`, ending with its last.
pub fn spread(range: Range<usize>, count: usize) -> impl Iterator<Item = usize> {
    let count = count.min(range.len());
    (1..=count).map(move |index| range.start + index * range.len() / count - 1)
}

/// Up to `count` origins over the later half of `samples`, each with room for `span_ms` after it.
pub fn origins(samples: &[Sample], step_ms: i64, span_ms: i64, count: usize) -> Vec<i64> {
    let latest_ms = samples
        .last()
        .map_or(0, |last| step_end(last.time_ms, step_ms) - span_ms);
    let usable = samples.partition_point(|sample| sample.time_ms < latest_ms);
    let indices = spread((samples.len() / 2).min(usable / 4 * 3)..usable, count);
    let mut origins: Vec<i64> = indices
        .map(|index| step_end(samples[index].time_ms, step_ms))
        .collect();
    origins.dedup();
    origins
}

/// What `choice` forecasts from `known`, with quantiles at `levels`.
pub fn forecast(
    known: &[Sample],
    rule: &MetricRule,
    events: &Events,
    task: Task,
    choice: &Choice,
    levels: &Levels,
) -> Result<Vec<Estimate>, FitError> {
    let step_ms = rule.step_for(known);
    let forecaster = Forecaster::fit(choice, task.spec(), known, rule, events)?;
    let origin_ms = known
        .last()
        .map_or(0, |last| step_end(last.time_ms, step_ms));
    let ends: Vec<i64> = task
        .ends_ms(step_ms)
        .into_iter()
        .map(|end_ms| origin_ms + end_ms)
        .collect();
    let outlook = forecaster.outlook(
        origin_ms..ends.last().copied().unwrap_or(origin_ms),
        rule.bounds(Extent::of(known)),
        &rule.zone,
    );
    Ok(std::iter::once(&origin_ms)
        .chain(&ends)
        .zip(&ends)
        .map(|(start, end)| outlook.estimate(*start..*end, levels))
        .collect())
}

fn mean_change(values: impl Iterator<Item = f64> + Clone) -> f64 {
    mean(
        values
            .clone()
            .zip(values.skip(1))
            .map(|(before, after)| (after - before).abs()),
    )
}

/// One origin: what happened, and what each model had said.
#[derive(Clone, Debug)]
pub struct Trial {
    /// NaN where nothing was observed.
    pub actuals: Vec<f64>,
    pub forecasts: Vec<Vec<Estimate>>,
    usual_change: f64,
}

impl Trial {
    /// `forecasts` share their intervals.
    pub fn of_series(samples: &[Sample], events: &Events, forecasts: Vec<Vec<Estimate>>) -> Self {
        let spans = || {
            forecasts
                .first()
                .into_iter()
                .flatten()
                .map(|estimate| estimate.span_ms.clone())
        };
        let first = spans().next().unwrap_or(0..1);
        let before = Window::of(
            between(samples, 0..first.start),
            first.end - first.start,
            SCALE_INTERVALS,
        );
        let actuals = spans()
            .map(|span| {
                let scored = between(samples, span)
                    .iter()
                    .filter(|sample| !events.ignores(sample.time_ms));
                mean(scored.map(|sample| sample.value))
            })
            .collect();
        Self {
            actuals,
            usual_change: mean_change(before.view(&Zone::UTC).present()),
            forecasts,
        }
    }

    /// Forecasts the `count` windows from `origin` on with each of `choices`.
    pub fn of_cache(
        windows: &[CacheWindow],
        origin: usize,
        count: usize,
        choices: &[Choice],
    ) -> Result<Self, FitError> {
        let (known, coming) = windows[..origin + count].split_at(origin);
        let forecast = |choice: &Choice| {
            let ratios =
                CacheForecaster::fit(choice, known)?.forecast(known, count, &Levels::new(&DECILES));
            let estimate =
                |((value, quantiles), window): ((f64, Vec<f64>), &CacheWindow)| Estimate {
                    span_ms: window.start_ms..window.end_ms.max(window.start_ms + 1),
                    value,
                    quantiles,
                };
            Ok(ratios.into_iter().zip(coming).map(estimate).collect())
        };
        Ok(Self {
            actuals: coming
                .iter()
                .map(|window| window.hit_ratio().unwrap_or(f64::NAN))
                .collect(),
            forecasts: choices.iter().map(forecast).collect::<Result<_, _>>()?,
            usual_change: mean_change(known.iter().filter_map(CacheWindow::hit_ratio)),
        })
    }

    /// `by_length` lets each interval count by its length, as a pattern's segments do.
    pub fn outcomes(&self, model: usize, by_length: bool) -> impl Iterator<Item = Outcome<'_>> {
        self.forecasts[model]
            .iter()
            .zip(&self.actuals)
            .filter(|pair| !pair.1.is_nan())
            .map(move |(estimate, actual)| Outcome {
                actual: *actual,
                value: estimate.value,
                quantiles: &estimate.quantiles,
                weight: if by_length {
                    (estimate.span_ms.end - estimate.span_ms.start) as f64
                } else {
                    1.0
                },
                usual_change: self.usual_change,
            })
    }
}

/// Two models, the mean by which the first's RMSE at an origin exceeds the second's, and the
/// Wilcoxon p-value.
pub struct Comparison {
    pub models: [usize; 2],
    pub mean_difference: f64,
    pub p_value: f64,
}

pub struct Report {
    pub errors: Vec<Errors>,
    pub comparisons: Vec<Comparison>,
    pub trials: Vec<Trial>,
}

impl Report {
    pub fn new(trials: Vec<Trial>, by_length: bool) -> Self {
        let models = trials.first().map_or(0, |trial| trial.forecasts.len());
        let over = |trials: &[Trial], model: usize| {
            Errors::of(
                &trials
                    .iter()
                    .flat_map(|trial| trial.outcomes(model, by_length))
                    .collect::<Vec<_>>(),
            )
        };
        let by_origin: Vec<Vec<f64>> = (0..models)
            .map(|model| trials.chunks(1).map(|one| over(one, model).rmse).collect())
            .collect();
        let compare = |models: [usize; 2]| {
            let differences = by_origin[models[0]]
                .iter()
                .zip(&by_origin[models[1]])
                .map(|(a, b)| a - b)
                .filter(|gap| !gap.is_nan());
            Comparison {
                models,
                mean_difference: mean(differences.clone()),
                p_value: wilcoxon(differences),
            }
        };
        let pairs =
            (0..models).flat_map(|first| (first + 1..models).map(move |second| [first, second]));
        Self {
            errors: (0..models).map(|model| over(&trials, model)).collect(),
            comparisons: pairs.map(compare).collect(),
            trials,
        }
    }
}
