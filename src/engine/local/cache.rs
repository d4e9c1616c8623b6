//! What is in memory for one cache: its windows, its fitted models and their live record.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    analysis::{Probe, Record},
    engine::{Result, clock::now_ms},
    models::{CACHE_LOOKBACK, CacheForecaster, Choice, Levels, with_hits},
    series::{
        SeriesKey, Subject,
        cache::{CacheLog, CacheWindow, HIT_RATIO},
    },
};

pub fn cache_key(cache: &str) -> Result<SeriesKey> {
    Ok(SeriesKey::new(Subject::Cache(cache), HIT_RATIO)?)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FittedCacheModel {
    pub choice: Choice,
    pub forecaster: Arc<CacheForecaster>,
    pub trained_at_ms: i64,
    /// How many windows with hits it learnt from.
    pub examples: usize,
}

impl FittedCacheModel {
    pub fn fit(choice: Choice, windows: &[CacheWindow]) -> Result<Self> {
        let forecaster = Arc::new(CacheForecaster::fit(&choice, windows)?);
        Ok(Self {
            choice,
            forecaster,
            trained_at_ms: now_ms(),
            examples: with_hits(windows),
        })
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CacheFit {
    pub models: Vec<FittedCacheModel>,
    /// How many windows the cache had completed at the last training.
    pub completed: u64,
    pub record: Record,
    /// The windows before this one are in the record, or came before the first training.
    pub scored_until: u64,
}

pub struct CacheState {
    pub log: CacheLog,
    /// Whether the log has changed since it was last sealed.
    pub unsealed: bool,
    pub fit: CacheFit,
}

impl CacheState {
    pub fn new(log: CacheLog) -> Box<Self> {
        Box::new(Self {
            log,
            unsealed: false,
            fit: CacheFit::default(),
        })
    }

    /// The windows that have been completed since the last call. Unset while `auto` is not fitted.
    pub fn take_unscored(&mut self) -> Option<Unscored> {
        let windows = &self.log.windows;
        let first = windows
            .partition_point(|window| window.number < self.fit.scored_until)
            .max(1);
        self.fit.scored_until = self.log.completed();
        let auto = self
            .fit
            .models
            .iter()
            .find(|model| model.choice.is_auto())?;
        let start = first.saturating_sub(CACHE_LOOKBACK);
        Some(Unscored {
            auto: Arc::clone(&auto.forecaster),
            windows: windows.get(start..)?.to_vec(),
            first: first - start,
        })
    }
}

pub struct Unscored {
    auto: Arc<CacheForecaster>,
    /// Those before `first` are only what it is forecast from.
    windows: Vec<CacheWindow>,
    first: usize,
}

impl Unscored {
    /// What `auto` would have said of each window, beside its hit ratio.
    pub fn outcomes(&self) -> Vec<(Probe, f64)> {
        let levels = Levels::new(&[0.1, 0.9]);
        let outcome_of = |index: usize| {
            let naive = self.windows[index - 1].hit_ratio()?;
            let outcome = self.windows[index].hit_ratio()?;
            let (value, interval) = self
                .auto
                .forecast(&self.windows[..index], 1, &levels)
                .pop()?;
            let probe = Probe {
                span_ms: 0..0,
                value,
                interval: [interval[0], interval[1]],
                naive,
            };
            Some((probe, outcome))
        };
        (self.first..self.windows.len())
            .filter_map(outcome_of)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn cache_fit_keeps_its_encoding() {
        crate::testing::pins::check::<super::CacheFit>("cache fit");
    }
}
