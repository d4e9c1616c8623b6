//! The hit ratios of a cache's next windows.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Forecasting, Question, cost};
use crate::{
    analysis::{Basis, Record},
    engine::{
        Error, Result,
        clock::now_ms,
        lanes::{Purpose, Room},
        local::{FittedCacheModel, Series, cache_key},
        sharding::{Consistency, Query, UNCONFIRMED},
    },
    models::{CACHE_LOOKBACK, Choice, Estimate, Horizon, Levels},
    series::{
        Shard,
        cache::CacheWindow,
        time::{MINUTE_MS, format_duration},
    },
};

const MAX_WINDOWS_AHEAD: u32 = 1000;
/// The windows whose request rate projects the times of those to come.
const RATE_WINDOWS: usize = 10;
const SHORT_HISTORY_WINDOWS: usize = 50;
/// A cache is stale when its last window ended this many windows ago, and a minute.
const STALE_WINDOWS: i64 = 5;

#[derive(Serialize, Deserialize)]
pub struct HitRatio {
    pub estimates: Vec<Estimate>,
    pub basis: Basis,
    pub window_size: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct NextWindows {
    cache: String,
    count: u32,
    question: Question,
}

impl Query for NextWindows {
    type Part = Forecasting;
    type Answer = HitRatio;
    const NAME: &'static str = "next windows";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, forecasting: Arc<Forecasting>, _: Shard) -> Result<HitRatio> {
        forecasting.next_windows(&self).await
    }

    fn caution(forecast: &mut HitRatio) {
        forecast.basis.warnings.push(UNCONFIRMED.to_owned());
    }
}

/// A copy of what a cache is forecast from.
struct CacheSnapshot {
    recent: Vec<CacheWindow>,
    window_size: usize,
    /// Unset if the model is not fitted, or the cache has outgrown it.
    model: Option<FittedCacheModel>,
    record: Record,
}

impl Forecasting {
    pub async fn hit_ratio(
        self: &Arc<Self>,
        cache: &str,
        count: u32,
        question: &Question,
    ) -> Result<HitRatio> {
        let query = NextWindows {
            cache: cache.to_owned(),
            count,
            question: question.clone(),
        };
        self.router.ask_about(self, &cache_key(cache)?, query).await
    }

    /// Room for that answer.
    pub async fn room_for_hit_ratio(&self, count: u32, levels: &Levels) -> Result<Option<Room>> {
        let bytes = cost::bytes_of_estimates(count.min(MAX_WINDOWS_AHEAD) as usize, levels);
        self.local.lanes.room_for(bytes).await
    }

    fn cache_snapshot(
        &self,
        name: &str,
        series: &Series,
        choice: &Choice,
    ) -> Result<CacheSnapshot> {
        let too_few = |has: usize, needs: usize| {
            Error::Precondition(format!(
                "cache {name:?} has {has} requests and needs {needs} for its first window"
            ))
        };
        let live = series.live.lock();
        let cache = live
            .cache
            .as_deref()
            .ok_or_else(|| too_few(0, self.cache_window))?;
        let windows = &cache.log.windows;
        if windows.is_empty() {
            return Err(too_few(cache.log.unfinished.len(), cache.log.window_size));
        }
        let is_outgrown = choice.is_auto() && 2 * cache.fit.completed < cache.log.completed();
        Ok(CacheSnapshot {
            recent: windows[windows.len().saturating_sub(CACHE_LOOKBACK)..].to_vec(),
            window_size: cache.log.window_size,
            model: cache
                .fit
                .models
                .iter()
                .find(|model| model.choice == *choice && !is_outgrown)
                .cloned(),
            record: cache.fit.record,
        })
    }

    async fn next_windows(
        &self,
        NextWindows {
            cache,
            count,
            question,
        }: &NextWindows,
    ) -> Result<HitRatio> {
        let (entry, _) = question
            .choice
            .resolve(Horizon::Cache)
            .map_err(Error::Invalid)?;
        if *count > MAX_WINDOWS_AHEAD {
            return Err(Error::Invalid(format!(
                "window_count is {count}; ask for 1 to {MAX_WINDOWS_AHEAD}"
            )));
        }
        let series = self.local.series(&cache_key(cache)?)?;
        let is_auto = question.choice.is_auto();
        let choice = if is_auto {
            Choice::default()
        } else {
            question.choice.clone()
        };
        let CacheSnapshot {
            recent,
            window_size,
            model,
            record,
        } = self.cache_snapshot(cache, &series, &choice)?;
        let is_provisional = is_auto && model.is_none();
        let model = match model {
            Some(model) => model,
            None if is_auto => {
                let recent = recent.clone();
                let fit = move || FittedCacheModel::fit(choice, &recent);
                self.local
                    .lanes
                    .run(Purpose::Informing, cost::PROVISIONAL_FIT, fit)
                    .await?
            }
            None => self.trainer.fit_cache_model(series, choice).await?,
        };

        let paced = &recent[recent.len().saturating_sub(RATE_WINDOWS)..];
        let origin_ms = paced.iter().map(|window| window.end_ms).max().unwrap_or(0);
        let paced_from_ms = paced.first().map_or(0, |first| first.start_ms);
        let length_ms = ((origin_ms - paced_from_ms) / paced.len() as i64).max(1);
        let age_ms = (now_ms() - origin_ms).max(0);
        let mut warnings = evidence_warnings(&recent, model.examples);
        if age_ms > (STALE_WINDOWS * length_ms).max(MINUTE_MS) {
            let age = format_duration(age_ms);
            warnings.push(format!(
                "stale: the last window ended {age} ago, and the forecast starts there"
            ));
        }
        warnings.extend(record.warning().filter(|_| is_auto));
        // Windows that are under way already show an event, so only those to come change anything.
        let events = self.local.events.about(&cache_key(cache)?);
        let coming: Vec<_> = events
            .within(origin_ms..origin_ms + i64::from(*count.max(&1)) * length_ms)
            .filter(|(_, span)| span.start >= origin_ms)
            .filter_map(|(event, span)| Some((&event.name, span, event.factor?)))
            .collect();
        let mut names: Vec<String> = coming.iter().map(|(name, ..)| (*name).clone()).collect();
        names.dedup();
        let basis = Basis {
            events: names,
            schedules: Vec::new(),
            origin_ms,
            age_ms,
            models: vec![(
                if is_auto {
                    "closing-regression"
                } else {
                    entry.name
                }
                .into(),
                1.0,
            )],
            trained_at_ms: (!is_provisional).then_some(model.trained_at_ms),
            warnings,
        };

        let count = (*count).max(1) as usize;
        let levels = question.levels.clone();
        let estimate = cost::of_estimates(count, &levels);
        let work = move || Ok(model.forecaster.forecast(&recent, count, &levels));
        let ratios = self
            .local
            .lanes
            .run(Purpose::Informing, estimate, work)
            .await?;
        let starts_ms = (0..).map(|ahead| origin_ms + ahead * length_ms);
        let estimates = ratios
            .into_iter()
            .zip(starts_ms)
            .map(|((value, quantiles), start_ms)| {
                let covering = coming
                    .iter()
                    .filter(|(_, span, _)| span.contains(&start_ms));
                let factor: f64 = covering.map(|(.., factor)| factor).product();
                let scaled = |ratio: f64| (factor * ratio).min(1.0);
                Estimate {
                    span_ms: start_ms..start_ms + length_ms,
                    value: scaled(value),
                    quantiles: quantiles.into_iter().map(scaled).collect(),
                }
            });
        Ok(HitRatio {
            estimates: estimates.collect(),
            basis,
            window_size,
        })
    }
}

/// `examples` is how many windows with hits the model learnt from.
fn evidence_warnings(recent: &[CacheWindow], examples: usize) -> Vec<String> {
    let mut warnings = Vec::new();
    if recent.last().is_some_and(|last| last.hits.is_none()) {
        warnings.push(String::from(match examples {
            0 => {
                "no hit was ever seen: this is only the share of requests that repeat \
                 within a window"
            }
            _ => "open loop: the newest window shows no hits, so this rests on the requests alone",
        }));
    }
    if recent.len() < SHORT_HISTORY_WINDOWS {
        warnings.push(format!(
            "short history: only {} of {SHORT_HISTORY_WINDOWS} windows",
            recent.len()
        ));
    }
    warnings
}
