//! Forecasts a series in this process, with no server.
//!
//! ```
//! let observations: Vec<(i64, f64)> = (0..100).map(|minute| (1_700_000_040_000 + minute * 60_000, 0.25)).collect();
//! let steps = loadcast::forecast::short_term(&observations, 12, &[0.1, 0.9])?;
//! assert_eq!(steps[0].value, 0.25);
//! # Ok::<(), loadcast::forecast::Error>(())
//! ```

use crate::{
    analysis::backtest::{self, Task},
    engine::{Question, now_ms, steps_in},
    models::Choice,
    proto::Estimate,
    series::{Rules, Sample, tidy, time::Zone},
};

/// The input cannot be forecast.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

fn error(cause: impl ToString) -> Error {
    Error(cause.to_string())
}

/// Fits the default model to `observations`, each a Unix time in milliseconds and a value, and
/// forecasts `steps` steps with quantiles at `levels`. It takes what ForecastShortTerm takes, and
/// gives what that gives after a training.
pub fn short_term(
    observations: &[(i64, f64)],
    steps: u16,
    levels: &[f64],
) -> Result<Vec<Estimate>, Error> {
    let now_ms = now_ms();
    let samples = observations
        .iter()
        .map(|(time_ms, value)| Sample::checked(*time_ms, *value, now_ms));
    let mut samples = samples.collect::<Result<Vec<_>, _>>().map_err(error)?;
    tidy(&mut samples);
    let rules = Rules::built_in(i64::MAX, Zone::UTC);
    let question = Question::new(Choice::default(), levels).map_err(error)?;
    let step_ms = rules.get("").step_for(&samples);
    let horizon_ms = Some(i64::from(steps) * step_ms);
    steps_in(horizon_ms, step_ms).map_err(error)?;
    let estimates = backtest::forecast(
        &samples,
        rules.get(""),
        &Default::default(),
        Task::Short { horizon_ms },
        &question.choice,
        &question.levels,
    );
    Ok(estimates
        .map_err(error)?
        .into_iter()
        .map(Estimate::of)
        .collect())
}
