//! The series that this node holds: what is in memory for each, and reading their history.

mod accuracy;

mod cache;
mod event_book;
mod fit;
mod history;
mod live;
mod registry;
mod scoring;

use std::{path::PathBuf, sync::Arc, time::Duration};

pub use self::{
    accuracy::{Accuracy, Scored},
    cache::{CacheFit, CacheState, FittedCacheModel, cache_key},
    event_book::EventBook,
    fit::{Fit, NamedFit, Staleness, StoredFit},
    history::{PAGE_SAMPLES, Summary, UsualLevel},
    live::{Live, Sources},
    registry::{Index, Registry, Series},
    scoring::ScoringQueue,
};
use super::{
    Error, Result,
    clock::UptimeClock,
    lanes::{Lanes, Purpose, READ},
};
use crate::{
    series::{Rules, SeriesKey},
    store::{Blob, Database, History, StoreError, Writes},
};

pub struct LocalStore {
    pub database: Arc<Database>,
    pub history: History,
    pub registry: Registry,
    pub clock: UptimeClock,
    pub rules: Rules,
    pub data_dir: PathBuf,
    pub events: EventBook,
    pub lanes: Arc<Lanes>,
    pub scoring: ScoringQueue,
    pub ends_with_its_data: bool,
}

fn not_found(key: &SeriesKey) -> Error {
    Error::NotFound(format!(
        "there is no series with {key}; send it an observation, or see `loadcast series`"
    ))
}

impl LocalStore {
    /// Runs `work` on this store, in the lane that its `estimate` calls for.
    pub async fn inform<T: Send + 'static>(
        self: Arc<Self>,
        estimate: Duration,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let lanes = Arc::clone(&self.lanes);
        lanes
            .run(Purpose::Informing, estimate, move || work(&self))
            .await
    }

    /// The estimate for work that looks at every series once.
    pub fn time_to_scan(&self) -> Duration {
        READ + Duration::from_nanos(300) * self.registry.count() as u32
    }

    pub fn series(&self, key: &SeriesKey) -> Result<Arc<Series>> {
        self.registry
            .read()
            .by_key
            .get(key)
            .cloned()
            .ok_or_else(|| not_found(key))
    }

    /// The time at which risks and anomalies are judged.
    pub fn present_ms(&self) -> i64 {
        if !self.ends_with_its_data {
            return super::now_ms();
        }
        let all = self.registry.all();
        all.iter()
            .map(|series| series.live.lock().newest_ms)
            .max()
            .unwrap_or(0)
    }

    /// A blob that cannot be read costs only itself: a model is trained again, and a cache collects
    /// new windows.
    pub fn load<T: serde::de::DeserializeOwned>(&self, series: &Series, blob: Blob) -> Option<T> {
        self.database
            .load(blob, series.id)
            .inspect_err(|error| tracing::error!(%error, series = %series.key, ?blob, "cannot read it; going on without"))
            .ok()?
    }

    /// A model that cannot be stored still serves. After a restart the series is simply trained
    /// again.
    pub fn save(
        &self,
        series: &Series,
        put: impl FnOnce(&Database, &mut Writes) -> std::result::Result<(), StoreError>,
    ) {
        if series.id == Series::DETACHED {
            return;
        }
        let mut writes = Writes::default();
        if let Err(error) =
            put(&self.database, &mut writes).and_then(|()| self.database.apply(writes))
        {
            tracing::warn!(%error, series = %series.key, "cannot store a fitted model");
        }
    }
}
