//! Keeps each series' latest answer for a moment, since a balancer asks the same thing many times
//! between two observations.

use parking_lot::Mutex;

use crate::{engine::local::Series, models::Levels, store::SeriesId};

/// How many series' answers are kept, and for how long. Only their warnings depend on the clock.
const PLACES: usize = 1024;
const KEPT_FOR_MS: i64 = 250;

/// All that an answer of the default model depends on, besides the quantile levels.
#[derive(Clone, Copy, PartialEq)]
pub struct AnswerKey {
    series: SeriesId,
    changes: u64,
    trained_on_changes: u64,
    trained_at_ms: i64,
    horizon_ms: Option<i64>,
}

impl AnswerKey {
    /// `None` while the series has no fit.
    pub fn of(series: &Series, horizon_ms: Option<i64>) -> Option<Self> {
        let live = series.live.lock();
        let source = &live.usable_fit()?.source;
        Some(Self {
            series: series.id,
            changes: live.changes,
            trained_on_changes: source.changes,
            trained_at_ms: source.trained_at_ms,
            horizon_ms,
        })
    }
}

struct Kept<T> {
    key: AnswerKey,
    levels: Levels,
    kept_at_ms: i64,
    answer: T,
}

pub struct AnswerCache<T>(Vec<Mutex<Option<Kept<T>>>>);

impl<T> Default for AnswerCache<T> {
    fn default() -> Self {
        Self((0..PLACES).map(|_| Mutex::default()).collect())
    }
}

impl<T: Clone> AnswerCache<T> {
    fn place(&self, key: AnswerKey) -> &Mutex<Option<Kept<T>>> {
        &self.0[key.series as usize % PLACES]
    }

    pub fn get(&self, key: AnswerKey, levels: &Levels, now_ms: i64) -> Option<T> {
        let place = self.place(key).lock();
        let kept = place.as_ref()?;
        let is_recent = (0..KEPT_FOR_MS).contains(&(now_ms - kept.kept_at_ms));
        (is_recent && kept.key == key && kept.levels == *levels).then(|| kept.answer.clone())
    }

    pub fn keep(&self, key: AnswerKey, levels: &Levels, now_ms: i64, answer: &T) {
        *self.place(key).lock() = Some(Kept {
            key,
            levels: levels.clone(),
            kept_at_ms: now_ms,
            answer: answer.clone(),
        });
    }
}
