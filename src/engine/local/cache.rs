//! Caches: their live state, their training and their forecasts.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Basis, Engine, Error, Needs, Question, Result, Series,
    clock::now_ms,
    live::Live,
    off_thread,
    query::{Query, UNCONFIRMED},
};
use crate::{
    analysis::{Probe, Record},
    models::{CACHE_LOOKBACK, CacheForecaster, Choice, Estimate, FitError, Horizon, Levels, with_hits},
    series::{
        MetricRule, Sample, SeriesKey, Shard, Subject,
        cache::{CacheLog, CacheRequest, CacheWindow, HIT_RATIO},
        time::{MINUTE_MS, format_duration},
    },
    store::Blob,
};

const MAX_WINDOWS_AHEAD: u32 = 1000;
/// The models that a cache keeps fitted. A further one displaces the oldest that a caller named.
const MAX_MODELS: usize = 6;
/// The windows whose request rate projects the times of those to come.
const RATE_WINDOWS: usize = 10;
const SHORT_HISTORY_WINDOWS: usize = 50;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Fitted {
    choice: Choice,
    forecaster: Arc<CacheForecaster>,
    trained_at_ms: i64,
    /// How many windows with hits it learnt from.
    examples: usize,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CacheFit {
    models: Vec<Fitted>,
    /// How many windows the cache had completed at the last training.
    completed: u64,
    pub record: Record,
    /// The windows before this one are in the record, or came before the first training.
    scored_until: u64,
}

pub struct CacheState {
    pub log: CacheLog,
    /// Whether the log has changed since it was last sealed.
    pub unsealed: bool,
    pub fit: CacheFit,
}

impl CacheState {
    pub fn new(log: CacheLog) -> Box<Self> {
        Box::new(Self { log, unsealed: false, fit: CacheFit::default() })
    }

    /// Scores what `auto` would have said of each window that has been completed since the last call.
    pub fn score_new_windows(&mut self) {
        let (windows, levels) = (&self.log.windows, Levels::new(&[0.1, 0.9]));
        let first = windows.partition_point(|window| window.number < self.fit.scored_until).max(1);
        self.fit.scored_until = self.log.completed();
        let Some(auto) = self.fit.models.iter().find(|model| model.choice.is_auto()) else { return };
        for index in first..windows.len() {
            if let (Some(naive), Some(outcome)) = (windows[index - 1].hit_ratio(), windows[index].hit_ratio())
                && let [(value, interval)] = auto.forecaster.forecast(&windows[..index], 1, &levels).as_slice()
            {
                self.fit.record.score(
                    &Probe { span_ms: 0..0, value: *value, interval: [interval[0], interval[1]], naive },
                    outcome,
                );
            }
        }
    }

    /// It is due from 1: when it has grown by a quarter, and at the latest after 100 windows.
    pub fn overdue(&self) -> f64 {
        let new = self.log.completed().saturating_sub(self.fit.completed);
        f64::from(self.fit.record.has_drifted()) + new as f64 / (self.fit.completed as f64 / 4.0).clamp(1.0, 100.0)
    }
}

impl Live {
    /// Takes over a cache's log from another store, unless its own has seen as many batches.
    pub fn adopt_log(&mut self, log: &CacheLog, uptime_ms: i64) {
        self.written_at_ms = uptime_ms;
        if self.cache.as_ref().is_none_or(|cache| cache.log.batches < log.batches) {
            self.cache.insert(CacheState::new(log.clone())).unsealed = true;
        }
    }

    /// Takes in a batch of requests. Each window that it completes adds its hit ratio to the series' history.
    pub fn take_requests(
        &mut self,
        window_size: usize,
        batch_id: Option<u64>,
        requests: &[CacheRequest],
        rule: &MetricRule,
        uptime_ms: i64,
    ) {
        let cache = self.cache.get_or_insert_with(|| CacheState::new(CacheLog::new(window_size)));
        cache.unsealed = true;
        self.written_at_ms = uptime_ms;
        let completed = cache.log.take(batch_id, requests);
        cache.score_new_windows();
        for window in completed {
            // Several windows can end within one tick of a log's clock.
            let sample =
                window.hit_ratio().map(|value| Sample { time_ms: window.end_ms.max(self.newest_ms + 1), value });
            self.take(sample.as_slice(), rule, uptime_ms);
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct HitRatio {
    pub estimates: Vec<Estimate>,
    pub basis: Basis,
    pub window_size: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct NewestRequest(SeriesKey);

impl Query for NewestRequest {
    type Answer = Option<i64>;
    const NAME: &'static str = "newest request";

    async fn answer(self, engine: Arc<Engine>, _: Shard) -> Result<Self::Answer> {
        Ok(engine
            .series(&self.0)
            .ok()
            .and_then(|series| series.live.lock().cache.as_ref().map(|cache| cache.log.newest_ms)))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct NextWindows(String, u32, Question);

impl Query for NextWindows {
    type Answer = HitRatio;
    const NAME: &'static str = "next windows";
    const NEEDS: Needs = Needs::WhatThereIs;

    async fn answer(self, engine: Arc<Engine>, _: Shard) -> Result<HitRatio> {
        engine.next_windows(&self.0, self.1, &self.2).await
    }

    fn caution(forecast: &mut HitRatio) {
        forecast.basis.warnings.push(UNCONFIRMED.to_owned());
    }
}

pub fn cache_key(cache: &str) -> Result<SeriesKey> {
    Ok(SeriesKey::new(Subject::Cache(cache), HIT_RATIO)?)
}

fn canonical(choice: &Choice) -> Choice {
    if choice.is_auto() { Choice::default() } else { choice.clone() }
}

fn fitted(choice: Choice, windows: &[CacheWindow]) -> std::result::Result<Fitted, FitError> {
    let forecaster = Arc::new(CacheForecaster::fit(&choice, windows)?);
    Ok(Fitted { choice, forecaster, trained_at_ms: now_ms(), examples: with_hits(windows) })
}

impl Engine {
    /// Refits `auto`, `smcp` and the models that callers named. The caller holds the series' `training`.
    pub(super) fn retrain_cache(&self, series: &Series) {
        let Some((windows, mut fit)) =
            series.live.lock().cache.as_ref().map(|cache| (cache.log.windows.clone(), cache.fit.clone()))
        else {
            return;
        };
        let mut choices = vec![Choice::default(), Choice::named("smcp", &[])];
        choices.extend(
            fit.models
                .iter()
                .map(|model| model.choice.clone())
                .filter(|choice| !choices.contains(choice))
                .collect::<Vec<_>>(),
        );
        let previous = std::mem::take(&mut fit.models);
        for choice in choices {
            // While hits are hidden, the examples only dwindle, and the model that saw the most of them stays.
            let kept = previous.iter().find(|model| model.choice == choice && model.examples >= with_hits(&windows));
            let kept = kept.filter(|_| windows.last().is_some_and(|last| last.hits.is_none())).cloned();
            fit.models.extend(kept.or_else(|| fitted(choice, &windows).ok()));
        }
        fit.completed = windows.last().map_or(0, |last| last.number + 1);
        self.install_cache_fit(series, fit);
    }

    fn install_cache_fit(&self, series: &Series, mut fit: CacheFit) {
        let _io = series.io.lock();
        let mut live = series.live.lock();
        let deleted = live.deleted;
        let Some(cache) = live.cache.as_mut().filter(|_| !deleted) else { return };
        (fit.record, fit.scored_until) = (cache.fit.record, cache.fit.scored_until);
        fit.record.forgive();
        cache.fit = fit.clone();
        drop(live);
        self.store_fit(series, Blob::CacheFit, &fit);
    }

    fn fit_cache_model(&self, series: &Series, choice: Choice) -> Result<Fitted> {
        let _turn = series.training.lock();
        let state = series.live.lock().cache.as_ref().map(|cache| (cache.log.windows.clone(), cache.fit.clone()));
        let (windows, mut fit) = state.unwrap_or_default();
        if let Some(model) = fit.models.iter().find(|model| model.choice == choice) {
            return Ok(model.clone());
        }
        let model = fitted(choice, &windows)?;
        if fit.models.len() >= MAX_MODELS {
            fit.models.remove(2);
        }
        fit.models.push(model.clone());
        self.install_cache_fit(series, fit);
        Ok(model)
    }

    /// The time of the latest request that a cache has been sent.
    pub async fn newest_request_ms(self: &Arc<Self>, key: &SeriesKey) -> Result<Option<i64>> {
        self.ask(self.shard_of(key), NewestRequest(key.clone())).await
    }

    pub async fn hit_ratio(self: &Arc<Self>, cache: &str, count: u32, question: &Question) -> Result<HitRatio> {
        self.ask(self.shard_of(&cache_key(cache)?), NextWindows(cache.to_owned(), count, question.clone())).await
    }

    async fn next_windows(self: &Arc<Self>, cache: &str, count: u32, question: &Question) -> Result<HitRatio> {
        let (entry, _) = question.choice.resolve(Horizon::Cache).map_err(Error::Invalid)?;
        if count > MAX_WINDOWS_AHEAD {
            return Err(Error::Invalid(format!("window_count is {count}; ask for 1 to {MAX_WINDOWS_AHEAD}")));
        }
        let (series, choice) = (self.series(&cache_key(cache)?)?, canonical(&question.choice));
        let (recent, window_size, ready, record) = {
            let live = series.live.lock();
            let Some(CacheState { log, fit, .. }) = live.cache.as_deref().filter(|cache| !cache.log.windows.is_empty())
            else {
                let (has, needs) = live
                    .cache
                    .as_ref()
                    .map_or((0, self.config.cache_window), |cache| (cache.log.unfinished.len(), cache.log.window_size));
                return Err(Error::Precondition(format!(
                    "cache {cache:?} has {has} requests and needs {needs} for its first window"
                )));
            };
            let outgrown = choice.is_auto() && 2 * fit.completed < log.completed();
            let ready = fit.models.iter().find(|model| model.choice == choice && !outgrown).cloned();
            (
                log.windows[log.windows.len().saturating_sub(CACHE_LOOKBACK)..].to_vec(),
                log.window_size,
                ready,
                fit.record,
            )
        };
        let (engine, provisional) = (Arc::clone(self), ready.is_none() && choice.is_auto());
        let model = match ready {
            Some(model) => model,
            None if provisional => {
                off_thread({
                    let recent = recent.clone();
                    move || Ok(fitted(choice, &recent)?)
                })
                .await?
            }
            None => self.pool.run(move || engine.fit_cache_model(&series, choice)).await?,
        };

        let paced = &recent[recent.len().saturating_sub(RATE_WINDOWS)..];
        let origin_ms = paced.iter().map(|window| window.end_ms).max().unwrap_or(0);
        let length_ms = ((origin_ms - paced.first().map_or(0, |first| first.start_ms)) / paced.len() as i64).max(1);
        let estimate = |((value, quantiles), ahead): ((f64, Vec<f64>), i64)| Estimate {
            span_ms: origin_ms + ahead * length_ms..origin_ms + (ahead + 1) * length_ms,
            value,
            quantiles,
        };
        let age_ms = (now_ms() - origin_ms).max(0);
        let mut warnings = warnings(&recent, model.examples, age_ms > (5 * length_ms).max(MINUTE_MS), age_ms);
        warnings.extend(record.warning().filter(|_| question.choice.is_auto()));
        let basis = Basis {
            origin_ms,
            age_ms,
            models: vec![(if entry.name == "auto" { "closing-regression" } else { entry.name }.into(), 1.0)],
            trained_at_ms: (!provisional).then_some(model.trained_at_ms),
            warnings,
        };
        let ratios = model.forecaster.forecast(&recent, count.max(1) as usize, &question.levels);
        Ok(HitRatio { estimates: ratios.into_iter().zip(0..).map(estimate).collect(), basis, window_size })
    }
}

fn warnings(recent: &[CacheWindow], examples: usize, stale: bool, age_ms: i64) -> Vec<String> {
    let hidden = recent.last().is_some_and(|last| last.hits.is_none());
    let possible = [
        (
            examples == 0 && hidden,
            "no hit was ever seen: this is only the share of requests that repeat within a window".to_owned(),
        ),
        (
            examples > 0 && hidden,
            "open loop: the newest window shows no hits, so this rests on the requests alone".to_owned(),
        ),
        (
            recent.len() < SHORT_HISTORY_WINDOWS,
            format!("short history: only {} of {SHORT_HISTORY_WINDOWS} windows", recent.len()),
        ),
        (stale, format!("stale: the last window ended {} ago, and the forecast starts there", format_duration(age_ms))),
    ];
    possible.into_iter().filter(|warning| warning.0).map(|warning| warning.1).collect()
}
