//! Each host's coming load, kept for a minute or until its series changes. Pools are ranked far more
//! often than their hosts report.

use super::MAX_CANDIDATES;
use crate::{
    decide::candidate::LEVELS,
    engine::{
        clock::now_ms,
        forecast::{AnswerCache, AnswerKey, Snapshot},
    },
    models::Estimate,
    series::time::MINUTE_MS,
};

#[derive(Clone)]
pub struct ComingLoad {
    pub estimate: Estimate,
    pub weights: Vec<(&'static str, f64)>,
}

pub struct ComingLoads(AnswerCache<ComingLoad>);

impl Default for ComingLoads {
    fn default() -> Self {
        Self(AnswerCache::new(MAX_CANDIDATES, MINUTE_MS))
    }
}

impl ComingLoads {
    /// The mean over `span_ms`. Without a `key` it is worked out anew and not kept.
    pub fn of(&self, key: Option<AnswerKey>, snapshot: &Snapshot, span_ms: i64) -> ComingLoad {
        let now_ms = now_ms();
        if let Some(kept) = key.and_then(|key| self.0.get(key, &LEVELS, now_ms)) {
            return kept;
        }
        let outlook = snapshot.outlook(span_ms);
        let coming = ComingLoad {
            estimate: outlook.estimate(snapshot.origin_ms..snapshot.origin_ms + span_ms, &LEVELS),
            weights: outlook.weights(),
        };
        if let Some(key) = key {
            self.0.keep(key, &LEVELS, now_ms, &coming);
        }
        coming
    }
}
