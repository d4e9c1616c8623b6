//! The messages of a backtest, to and from the engine's types.

use super::convert;
use crate::{
    analysis::backtest::{Report, Task},
    engine::{self, Error, Progress, Tested},
    models::Choice,
    proto::{self, BacktestRequest, BacktestResponse, ForecastKind},
};

pub fn tested(request: &BacktestRequest, is_cache: bool) -> engine::Result<Tested> {
    let kind = ForecastKind::try_from(request.kind)
        .map_err(|_| Error::Invalid(format!("kind {} is unknown", request.kind)))?;
    Ok(match kind {
        ForecastKind::HitRatio => Tested::Cache {
            windows: request.window_count,
        },
        ForecastKind::Unspecified if is_cache => Tested::Cache {
            windows: request.window_count,
        },
        ForecastKind::Unspecified | ForecastKind::ShortTerm => Tested::Series(Task::Short {
            horizon_ms: convert::span_ms("horizon", request.horizon)?,
        }),
        ForecastKind::Pattern => {
            let baseline_ms = convert::span_ms("baseline", request.baseline)?.unwrap_or(0);
            Tested::Series(Task::Pattern {
                baseline_ms,
                count: request.segment_count,
            })
        }
        ForecastKind::MediumTerm => Tested::Series(Task::Medium { days: request.days }),
    })
}

/// With none named, `auto` meets a simple rival.
pub fn choices(models: Vec<proto::ModelSpec>, tested: Tested) -> Vec<Choice> {
    if models.is_empty() {
        let rival = if let Tested::Series(Task::Medium { .. }) = tested {
            "es"
        } else {
            "last"
        };
        return vec![Choice::default(), Choice::named(rival, &[])];
    }
    models.into_iter().map(Some).map(convert::choice).collect()
}

/// A model's name, with any parameters as in `tar:q=10:m=4`.
pub fn label(choice: &Choice) -> String {
    let name = if choice.is_auto() {
        "auto"
    } else {
        &choice.name
    };
    choice
        .parameters
        .iter()
        .fold(name.to_owned(), |label, (name, value)| {
            format!("{label}:{name}={value}")
        })
}

fn report(
    report: Report,
    labels: &[String],
    skipped: usize,
    events: Vec<String>,
    with_forecasts: bool,
) -> proto::BacktestReport {
    let known = |figure: f64| Some(figure).filter(|figure| figure.is_finite());
    let scores = report
        .errors
        .iter()
        .zip(labels)
        .map(|(errors, label)| proto::ModelScore {
            model: label.clone(),
            outcome_count: errors.outcomes as u64,
            rmse: known(errors.rmse),
            mae: known(errors.mae),
            mase: known(errors.mase),
            rmsre: known(errors.rmsre),
            zero_outcome_count: errors.zeros_left_out as u64,
            pinball_loss: known(errors.pinball),
            coverage: known(errors.coverage),
        });
    let comparisons = report
        .comparisons
        .iter()
        .map(|comparison| proto::ModelComparison {
            first: labels[comparison.models[0]].clone(),
            second: labels[comparison.models[1]].clone(),
            mean_difference: known(comparison.mean_difference).unwrap_or(0.0),
            p_value: comparison.p_value,
        });
    let origin_count = report.trials.len() as u32;
    let forecasts =
        report
            .trials
            .into_iter()
            .filter(|_| with_forecasts)
            .flat_map(|trial| {
                trial
                    .forecasts
                    .into_iter()
                    .zip(labels)
                    .map(move |(estimates, label)| {
                        let scored = estimates.into_iter().zip(&trial.actuals).map(
                            |(mut estimate, actual)| {
                                estimate.quantiles =
                                    estimate.quantiles.into_iter().step_by(4).collect();
                                proto::ScoredEstimate {
                                    estimate: Some(proto::Estimate::of(estimate)),
                                    outcome: known(*actual),
                                }
                            },
                        );
                        proto::PastForecast {
                            model: label.clone(),
                            estimates: scored.collect(),
                        }
                    })
            });
    proto::BacktestReport {
        scores: scores.collect(),
        comparisons: comparisons.collect(),
        origin_count,
        skipped_origin_count: skipped as u32,
        events,
        forecasts: forecasts.collect(),
    }
}

pub fn response(progress: Progress, labels: &[String], with_forecasts: bool) -> BacktestResponse {
    match progress {
        Progress::Running { done, total } => BacktestResponse {
            progress: done as f64 / total as f64,
            report: None,
        },
        Progress::Finished {
            report: finished,
            skipped,
            events,
        } => BacktestResponse {
            progress: 1.0,
            report: Some(report(finished, labels, skipped, events, with_forecasts)),
        },
    }
}
