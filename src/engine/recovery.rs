//! Rebuilds the live state at start-up from the database and the journal, without fitting anything.

use std::{collections::HashMap, sync::Arc};

use super::{Engine, Result, Series, fit::Fit, live::Live};
use crate::store::{Entry, SeriesId};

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
            by_id.insert(id, Series::new(id, &record.key, rules, live));
        }
        let uptime_ms = self.uptime.ms();
        self.journal.lock().replay(|entry| match entry {
            Entry::Create { id, key } => {
                self.registry.reserve(id);
                by_id.entry(id).or_insert_with(|| Series::new(id, key, rules, Live::default()));
            }
            Entry::Samples { id, samples } => {
                if let Some(series) = by_id.get(&id) {
                    series.live.lock().take(&samples, uptime_ms);
                }
            }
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

    /// A stored model that cannot be used costs only itself: the series is trained again.
    fn restore_fit(&self, series: &Series) {
        let restored = self.database.load_fit::<Fit>(series.id).map_err(Into::into).and_then(|fit| {
            fit.filter(|fit| fit.suits(&series.rule)).map_or(Ok(()), |fit| self.install(series, fit).map(drop))
        });
        if let Err(error) = restored {
            tracing::error!(%error, series = %series.key, "cannot use a stored model; the series will be retrained");
        }
    }
}
