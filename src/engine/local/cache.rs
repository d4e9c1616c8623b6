//! What is in memory for one cache: its windows, its fitted models and their live record.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    analysis::{Probe, Record},
    engine::{Result, clock::now_ms},
    models::{CacheForecaster, Choice, Levels, with_hits},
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

    /// Scores what `auto` would have said of each window that has been completed since the last
    /// call.
    pub fn score_new_windows(&mut self) {
        let windows = &self.log.windows;
        let first = windows
            .partition_point(|window| window.number < self.fit.scored_until)
            .max(1);
        self.fit.scored_until = self.log.completed();
        let Some(auto) = self.fit.models.iter().find(|model| model.choice.is_auto()) else {
            return;
        };
        let levels = Levels::new(&[0.1, 0.9]);
        for index in first..windows.len() {
            if let Some(naive) = windows[index - 1].hit_ratio()
                && let Some(outcome) = windows[index].hit_ratio()
                && let [(value, interval)] = auto
                    .forecaster
                    .forecast(&windows[..index], 1, &levels)
                    .as_slice()
            {
                let probe = Probe {
                    span_ms: 0..0,
                    value: *value,
                    interval: [interval[0], interval[1]],
                    naive,
                };
                self.fit.record.score(&probe, outcome);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn cache_fit_keeps_its_encoding() {
        crate::testing::pins::check::<super::CacheFit>("cache fit");
    }
}
