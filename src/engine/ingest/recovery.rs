//! Rebuilds the live state at start-up from the database and the journal, without fitting anything.

use std::{collections::HashMap, sync::Arc};

use super::{Engine, Result, Series, cache::CacheState, fit::Fit, live::Live};
use crate::{
    series::Subject,
    store::{Blob, Entry, SeriesId},
};

impl Engine {
    pub(super) fn recover(&self) -> Result<()> {
        let rules = &self.config.rules;
        let mut by_id: HashMap<SeriesId, Arc<Series>, foldhash::fast::RandomState> = HashMap::default();
        for (id, record) in self.database.all_series()? {
            let live = Live {
                sealed_until_ms: record.sealed.last_ms,
                newest_ms: record.sealed.last_ms,
                changes: record.changes,
                written_at_ms: record.written_at_ms,
                ..Live::default()
            };
            let series = Series::new(id, &record.key, rules, live);
            if let Subject::Cache(_) = series.key.subject() {
                series.live.lock().cache = self.load(&series, Blob::CacheLog).map(CacheState::new);
            }
            by_id.insert(id, series);
        }
        let uptime_ms = self.uptime.ms();
        self.journal.lock().replay(|entry| match entry {
            Entry::Create { id, key } => {
                self.registry.reserve(id);
                by_id.entry(id).or_insert_with(|| Series::new(id, key, rules, Live::default()));
            }
            Entry::Samples { id, samples } => {
                if let Some(series) = by_id.get(&id) {
                    series.live.lock().take(&samples, &series.rule, uptime_ms);
                }
            }
            Entry::Requests { id, number, window_size, batch_id, requests } => {
                if let Some((series, mut live)) = by_id.get(&id).map(|series| (series, series.live.lock()))
                    && live.cache.as_ref().is_none_or(|cache| cache.log.batches <= number)
                {
                    live.take_requests(window_size, batch_id, &requests, &series.rule, uptime_ms);
                }
            }
            Entry::CacheLog { id, log } => {
                by_id.get(&id).into_iter().for_each(|series| series.live.lock().adopt_log(&log, uptime_ms))
            }
            Entry::Position { shard, number } => self.positions.lock().extend([(shard, number)]),
            Entry::Delete { id } => self.sealing.deleted.lock().extend(by_id.remove(&id)),
        })?;
        by_id.into_values().for_each(|series| self.registry.insert(series));

        let mut all = self.registry.all();
        all.sort_unstable_by_key(|series| series.id);
        let share = all.len().div_ceil(self.config.training_threads).max(1);
        std::thread::scope(|scope| {
            for part in all.chunks(share) {
                scope.spawn(|| part.iter().for_each(|series| self.restore_fit(series)));
            }
        });
        Ok(())
    }

    /// A blob that cannot be read costs only itself: a model is trained again, and a cache collects new windows.
    fn load<T: serde::de::DeserializeOwned>(&self, series: &Series, blob: Blob) -> Option<T> {
        let report =
            |error: &_| tracing::error!(%error, series = %series.key, ?blob, "cannot read it; going on without");
        self.database.load(blob, series.id).inspect_err(report).ok()?
    }

    fn restore_fit(&self, series: &Series) {
        if let Some(cache) = &mut series.live.lock().cache {
            cache.fit = self.load(series, Blob::CacheFit).unwrap_or_default();
            cache.score_new_windows();
        }
        if let Some(fit) = self.load::<Fit>(series, Blob::Fit).filter(|fit| fit.suits(&series.rule))
            && let Err(error) = self.install(series, fit)
        {
            tracing::error!(%error, series = %series.key, "cannot use a stored model; the series will be retrained");
        }
    }
}
