//! Runs a backtest on the training pool, one origin at a time, so that it can be cancelled and holds one thread at most.

use std::sync::Arc;

use futures_util::{Stream, stream};

use super::{Engine, Error, Result, catalog::TrainingData, medium_term::checked_days, pattern, short_term::steps_in};
use crate::{
    analysis::{
        DECILES,
        backtest::{self, Report, Task, Trial},
    },
    models::{Choice, Horizon, Levels},
    series::{MetricRule, Sample, SeriesKey, between, cache::CacheWindow, time::format_duration},
};

const DEFAULT_ORIGINS: usize = 30;
const MAX_ORIGINS: usize = 1000;
const MAX_MODELS: usize = 16;
/// The estimates that a report may hold, over all its models and origins.
const MAX_ESTIMATES: usize = 250_000;

#[derive(Clone, Copy, Debug)]
pub enum Tested {
    Series(Task),
    Cache { windows: u32 },
}

pub enum Progress {
    Running {
        done: usize,
        total: usize,
    },
    /// With the number of origins at which some model lacked history.
    Finished(Report, usize),
}

enum Material {
    Series { samples: Vec<Sample>, task: Task, origins_ms: Vec<i64> },
    Cache { windows: Vec<CacheWindow>, count: usize, origins: Vec<usize> },
}

struct Job {
    rule: Arc<MetricRule>,
    choices: Vec<Choice>,
    material: Material,
}

impl Job {
    fn origins(&self) -> usize {
        match &self.material {
            Material::Series { origins_ms, .. } => origins_ms.len(),
            Material::Cache { origins, .. } => origins.len(),
        }
    }

    fn trial(&self, index: usize) -> Result<Trial> {
        match &self.material {
            Material::Series { samples, task, origins_ms } => {
                let (known, levels) = (between(samples, 0..origins_ms[index]), Levels::new(&DECILES));
                let forecasts = self
                    .choices
                    .iter()
                    .map(|choice| Ok(backtest::forecast(known, &self.rule, *task, choice, &levels)?));
                Ok(Trial::of_series(samples, forecasts.collect::<Result<_>>()?))
            }
            Material::Cache { windows, count, origins } => {
                Ok(Trial::of_cache(windows, origins[index], *count, &self.choices)?)
            }
        }
    }
}

fn checked(task: Task, step_ms: i64) -> Result<Task> {
    Ok(match task {
        Task::Short { horizon_ms } => steps_in(horizon_ms, step_ms).map(|_| task)?,
        Task::Pattern { baseline_ms, count } => {
            let (baseline_ms, count) = pattern::shape(Some(baseline_ms).filter(|ms| *ms > 0), count)?;
            Task::Pattern { baseline_ms, count }
        }
        Task::Medium { days } => Task::Medium { days: checked_days(days)? },
    })
}

/// The material, and how many estimates one model makes at one origin.
fn material(
    key: &SeriesKey,
    rule: &MetricRule,
    (samples, windows): (Vec<Sample>, Vec<CacheWindow>),
    tested: Tested,
    origins: usize,
) -> Result<(Material, usize)> {
    let too_short = |span: String| Error::Precondition(format!("{key} is too short to backtest {span} ahead"));
    match tested {
        Tested::Series(task) => {
            let step_ms = rule.step_for(&samples);
            let task = checked(task, step_ms)?;
            let ends_ms = task.ends_ms(step_ms);
            let span_ms = ends_ms.last().copied().unwrap_or(0);
            let origins_ms =
                Some(backtest::origins(&samples, step_ms, span_ms, origins)).filter(|found| !found.is_empty());
            Ok((
                Material::Series {
                    origins_ms: origins_ms.ok_or_else(|| too_short(format_duration(span_ms)))?,
                    samples,
                    task,
                },
                ends_ms.len(),
            ))
        }
        Tested::Cache { windows: count } => {
            let count = count.max(1) as usize;
            let range = (windows.len() / 2).max(1)..(windows.len() + 1).saturating_sub(count);
            if range.is_empty() {
                return Err(too_short(format!("{count} windows")));
            }
            Ok((Material::Cache { origins: backtest::spread(range, origins).collect(), windows, count }, count))
        }
    }
}

impl Engine {
    /// Dropping the stream cancels the work.
    pub async fn backtest(
        self: &Arc<Self>,
        key: &SeriesKey,
        tested: Tested,
        choices: Vec<Choice>,
        origins: usize,
    ) -> Result<impl Stream<Item = Result<Progress>> + use<>> {
        let horizon = if let Tested::Series(task) = tested { task.want().horizon() } else { Horizon::Cache };
        choices.iter().try_for_each(|choice| choice.resolve(horizon).map(drop)).map_err(Error::Invalid)?;
        for (field, count, limit) in [("models", choices.len(), MAX_MODELS), ("origin_count", origins, MAX_ORIGINS)] {
            if count > limit {
                return Err(Error::Invalid(format!("{field} asks for {count}; the limit is {limit}")));
            }
        }
        let data = self.ask(self.shard_of(key), TrainingData(key.clone())).await?;
        let (key, rule) = (key.clone(), Arc::clone(self.config.rules.get(key.metric())));
        let prepare = move || {
            let (material, estimates) =
                material(&key, &rule, data, tested, if origins == 0 { DEFAULT_ORIGINS } else { origins })?;
            let job = Job { rule, choices, material };
            match estimates * job.origins() * job.choices.len() {
                ..=MAX_ESTIMATES => Ok(Arc::new(job)),
                count => Err(Error::Invalid(format!(
                    "that makes {count} estimates, and the limit is {MAX_ESTIMATES}; lower origin_count"
                ))),
            }
        };
        let (job, engine) = (self.pool.run(prepare).await?, Arc::clone(self));
        let by_length = matches!(tested, Tested::Series(Task::Pattern { .. }));
        Ok(stream::try_unfold(Some((0, Vec::new())), move |state: Option<(usize, Vec<Trial>)>| {
            let (job, engine) = (Arc::clone(&job), Arc::clone(&engine));
            async move {
                let (Some((done, mut trials)), total) = (state, job.origins()) else { return Ok(None) };
                if done == total {
                    let skipped = total - trials.len();
                    return Ok(Some((
                        engine
                            .pool
                            .run(move || Ok(Progress::Finished(Report::new(trials, by_length), skipped)))
                            .await?,
                        None,
                    )));
                }
                // Every model is scored on the same origins, so one that some model cannot serve is left out.
                match engine.pool.run(move || job.trial(done)).await {
                    Ok(trial) => trials.push(trial),
                    Err(Error::Precondition(_)) if done + 1 < total || !trials.is_empty() => {}
                    Err(error) => return Err(error),
                }
                Ok(Some((Progress::Running { done: done + 1, total }, Some((done + 1, trials)))))
            }
        }))
    }
}
