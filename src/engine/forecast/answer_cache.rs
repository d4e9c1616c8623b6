//! Keeps each series' latest answer, since a balancer asks the same thing many times between
//! two observations.

use parking_lot::Mutex;

use crate::{engine::local::Series, models::Levels, store::SeriesId};

/// All that an answer of the default model depends on, besides the quantile levels.
#[derive(Clone, Copy, PartialEq)]
pub struct AnswerKey {
    series: SeriesId,
    changes: u64,
    trained_on_changes: u64,
    trained_at_ms: i64,
    revision: u32,
    horizon_ms: Option<i64>,
}

impl AnswerKey {
    /// `None` while the series has no fit, and for a copy of another node's.
    pub fn of(series: &Series, horizon_ms: Option<i64>) -> Option<Self> {
        let live = series.live.lock();
        let fit = live.usable_fit()?;
        let source = &fit.source;
        (series.id != Series::DETACHED).then_some(Self {
            series: series.id,
            changes: live.changes,
            trained_on_changes: source.changes,
            trained_at_ms: source.trained_at_ms,
            revision: fit.revision,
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

pub struct AnswerCache<T> {
    /// Series whose ids differ by the number of places share one.
    places: Vec<Mutex<Option<Box<Kept<T>>>>>,
    kept_for_ms: i64,
}

impl<T: Clone> AnswerCache<T> {
    pub fn new(places: usize, kept_for_ms: i64) -> Self {
        Self {
            places: (0..places.max(1)).map(|_| Mutex::default()).collect(),
            kept_for_ms,
        }
    }

    fn place(&self, key: AnswerKey) -> &Mutex<Option<Box<Kept<T>>>> {
        &self.places[key.series as usize % self.places.len()]
    }

    pub fn get(&self, key: AnswerKey, levels: &Levels, now_ms: i64) -> Option<T> {
        let place = self.place(key).lock();
        let kept = place.as_ref()?;
        let is_recent = (0..self.kept_for_ms).contains(&(now_ms - kept.kept_at_ms));
        (is_recent && kept.key == key && kept.levels == *levels).then(|| kept.answer.clone())
    }

    pub fn keep(&self, key: AnswerKey, levels: &Levels, now_ms: i64, answer: &T) {
        *self.place(key).lock() = Some(Box::new(Kept {
            key,
            levels: levels.clone(),
            kept_at_ms: now_ms,
            answer: answer.clone(),
        }));
    }
}
