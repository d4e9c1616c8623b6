//! The series that this node holds: what is in memory for each, and reading their history.

mod accuracy;
mod allowance;
mod cache;
mod fit;
mod history;
mod live;
mod registry;

use std::sync::Arc;

pub use self::{
    accuracy::{Accuracy, Scored},
    allowance::Allowance,
    cache::{CacheFit, CacheState, FittedCacheModel, cache_key},
    fit::{Fit, NamedFit},
    history::{PAGE_SAMPLES, Summary, UsualLevel},
    live::{Live, Sources},
    registry::{Index, Registry, Series},
};
use super::{Error, Result, clock::UptimeClock};
use crate::{
    series::{Rules, SeriesKey},
    store::{Blob, Database},
};

pub struct LocalStore {
    pub database: Database,
    pub registry: Registry,
    pub clock: UptimeClock,
    pub rules: Rules,
}

fn not_found(key: &SeriesKey) -> Error {
    Error::NotFound(format!(
        "there is no series with {key}; send it an observation, or see `loadcast series`"
    ))
}

impl LocalStore {
    pub fn series(&self, key: &SeriesKey) -> Result<Arc<Series>> {
        self.registry
            .read()
            .by_key
            .get(key)
            .cloned()
            .ok_or_else(|| not_found(key))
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
    pub fn save_fit(&self, series: &Series, blob: Blob, fit: &impl serde::Serialize) {
        if let Err(error) = self.database.save(blob, series.id, fit) {
            tracing::warn!(%error, series = %series.key, "cannot store a fitted model");
        }
    }
}
