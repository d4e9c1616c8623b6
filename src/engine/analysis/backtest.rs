//! Runs a backtest one origin at a time, so that it can be cancelled and holds one training thread
//! at most.

use std::sync::Arc;

use futures_util::{Stream, stream};
use tokio::sync::OwnedSemaphorePermit;

use super::Analysis;
use crate::{
    analysis::{
        DECILES,
        backtest::{self, Report, Task, Trial},
    },
    engine::{
        Error, Result,
        forecast::{checked_days, pattern_shape, steps_in},
        training::{Trainer, TrainingData},
    },
    models::{Choice, Horizon, Levels},
    series::{
        MetricRule, Sample, SeriesKey, between,
        cache::CacheWindow,
        event::{Event, Events},
        time::format_duration,
    },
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
    Finished {
        report: Report,
        /// The origins at which some model lacked history.
        skipped: usize,
        /// Those that lie in the time that was forecast, by name.
        events: Vec<String>,
    },
}

enum Material {
    Series {
        samples: Vec<Sample>,
        task: Task,
        origins_ms: Vec<i64>,
        estimates: usize,
    },
    Cache {
        windows: Vec<CacheWindow>,
        origins: Vec<usize>,
        estimates: usize,
    },
}

fn checked(task: Task, step_ms: i64) -> Result<Task> {
    Ok(match task {
        Task::Short { horizon_ms } => steps_in(horizon_ms, step_ms).map(|_| task)?,
        Task::Pattern { baseline_ms, count } => {
            let shape = pattern_shape((baseline_ms > 0).then_some(baseline_ms), count)?;
            Task::Pattern {
                baseline_ms: shape.baseline_ms,
                count: shape.count,
            }
        }
        Task::Medium { days } => Task::Medium {
            days: checked_days(days)?,
        },
    })
}

impl Material {
    fn new(
        key: &SeriesKey,
        rule: &MetricRule,
        data: TrainingData,
        tested: Tested,
        origin_count: usize,
    ) -> Result<Self> {
        let too_short = |span: String| {
            Error::Precondition(format!("{key} is too short to backtest {span} ahead"))
        };
        match tested {
            Tested::Series(task) => {
                let samples = data.samples;
                let step_ms = rule.step_for(&samples);
                let task = checked(task, step_ms)?;
                let ends_ms = task.ends_ms(step_ms);
                let span_ms = ends_ms.last().copied().unwrap_or(0);
                let origins_ms = backtest::origins(&samples, step_ms, span_ms, origin_count);
                if origins_ms.is_empty() {
                    return Err(too_short(format_duration(span_ms)));
                }
                Ok(Self::Series {
                    samples,
                    task,
                    origins_ms,
                    estimates: ends_ms.len(),
                })
            }
            Tested::Cache { windows: count } => {
                let windows = data.cache_windows;
                let estimates = count.max(1) as usize;
                let range =
                    (windows.len() / 2).max(1)..(windows.len() + 1).saturating_sub(estimates);
                if range.is_empty() {
                    return Err(too_short(format!("{estimates} windows")));
                }
                Ok(Self::Cache {
                    origins: backtest::spread(range, origin_count).collect(),
                    windows,
                    estimates,
                })
            }
        }
    }

    fn origin_count(&self) -> usize {
        match self {
            Self::Series { origins_ms, .. } => origins_ms.len(),
            Self::Cache { origins, .. } => origins.len(),
        }
    }

    /// How many estimates one model makes at one origin.
    fn estimates(&self) -> usize {
        let (Self::Series { estimates, .. } | Self::Cache { estimates, .. }) = self;
        *estimates
    }
}

struct Job {
    rule: Arc<MetricRule>,
    events: Events,
    choices: Vec<Choice>,
    material: Material,
}

impl Job {
    fn trial(&self, index: usize) -> Result<Trial> {
        match &self.material {
            Material::Series {
                samples,
                task,
                origins_ms,
                ..
            } => {
                let known = between(samples, 0..origins_ms[index]);
                let levels = Levels::new(&DECILES);
                let forecast = |choice: &Choice| {
                    Ok(backtest::forecast(
                        known,
                        &self.rule,
                        &self.events,
                        *task,
                        choice,
                        &levels,
                    )?)
                };
                Ok(Trial::of_series(
                    samples,
                    &self.events,
                    self.choices.iter().map(forecast).collect::<Result<_>>()?,
                ))
            }
            Material::Cache {
                windows,
                origins,
                estimates,
            } => Ok(Trial::of_cache(
                windows,
                origins[index],
                *estimates,
                &self.choices,
            )?),
        }
    }
}

/// A backtest under way.
struct Run {
    job: Arc<Job>,
    trainer: Arc<Trainer>,
    done: usize,
    trials: Vec<Trial>,
    _place: Option<OwnedSemaphorePermit>,
}

impl Run {
    /// Does the next piece of work, and returns itself unless that was the last.
    async fn advance(mut self) -> Result<(Progress, Option<Self>)> {
        let total = self.job.material.origin_count();
        if self.done == total {
            let skipped = total - self.trials.len();
            let by_length = matches!(
                self.job.material,
                Material::Series {
                    task: Task::Pattern { .. },
                    ..
                }
            );
            let estimates = || {
                self.trials
                    .iter()
                    .flat_map(|trial| trial.forecasts.iter().take(1).flatten())
            };
            let is_touched = |event: &&Arc<Event>| {
                estimates().any(|own| !event.spans_within(&own.span_ms).is_empty())
            };
            let events = self
                .job
                .events
                .iter()
                .filter(is_touched)
                .map(|event| event.name.clone())
                .collect();
            let trials = self.trials;
            let report = self
                .trainer
                .analyse(move || Ok(Report::new(trials, by_length)))
                .await?;
            return Ok((
                Progress::Finished {
                    report,
                    skipped,
                    events,
                },
                None,
            ));
        }
        let job = Arc::clone(&self.job);
        let index = self.done;
        self.done += 1;
        // Every model is scored on the same origins, so one that some model cannot serve is left
        // out.
        match self.trainer.analyse(move || job.trial(index)).await {
            Ok(trial) => self.trials.push(trial),
            Err(Error::Precondition(_)) if self.done < total || !self.trials.is_empty() => {}
            Err(error) => return Err(error),
        }
        Ok((
            Progress::Running {
                done: self.done,
                total,
            },
            Some(self),
        ))
    }
}

impl Analysis {
    /// Dropping the stream cancels the work.
    pub async fn backtest(
        &self,
        key: &SeriesKey,
        tested: Tested,
        choices: Vec<Choice>,
        origin_count: usize,
    ) -> Result<impl Stream<Item = Result<Progress>> + use<>> {
        let horizon = match tested {
            Tested::Series(task) => task.spec().horizon(),
            Tested::Cache { .. } => Horizon::Cache,
        };
        for choice in &choices {
            choice.resolve(horizon).map_err(Error::Invalid)?;
        }
        for (field, count, limit) in [
            ("models", choices.len(), MAX_MODELS),
            ("origin_count", origin_count, MAX_ORIGINS),
        ] {
            if count > limit {
                return Err(Error::Invalid(format!(
                    "{field} asks for {count}; the limit is {limit}"
                )));
            }
        }
        let origin_count = if origin_count == 0 {
            DEFAULT_ORIGINS
        } else {
            origin_count
        };
        let place = Arc::clone(&self.backtests).acquire_owned().await.ok();
        let data = self.trainer.training_data(key).await?;
        let rule = Arc::clone(self.local.rules.get(key.metric()));
        let events = self.local.events.about(key);
        let key = key.clone();
        let prepare = move || {
            let material = Material::new(&key, &rule, data, tested, origin_count)?;
            let count = material.estimates() * material.origin_count() * choices.len();
            if count > MAX_ESTIMATES {
                return Err(Error::Invalid(format!(
                    "that makes {count} estimates, and the limit is {MAX_ESTIMATES}; \
                     lower origin_count"
                )));
            }
            Ok(Arc::new(Job {
                rule,
                events,
                choices,
                material,
            }))
        };
        let run = Run {
            job: self.trainer.analyse(prepare).await?,
            trainer: Arc::clone(&self.trainer),
            done: 0,
            trials: Vec::new(),
            _place: place,
        };
        Ok(stream::try_unfold(
            Some(run),
            |run: Option<Run>| async move {
                match run {
                    Some(run) => run.advance().await.map(Some),
                    None => Ok(None),
                }
            },
        ))
    }
}
