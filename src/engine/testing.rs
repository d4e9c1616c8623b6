//! A store with no threads, for testing one part of the engine at a time.

use std::{sync::Arc, time::Duration};

use tempfile::TempDir;

use super::{
    Batch, Config, Receipt, SeriesLimits, forecast::Forecasting, ingest::Writer, local::LocalStore,
    now_ms, sharding::Router, training::Trainer, workers::Workers,
};
use crate::series::{
    Rules, SeriesKey, Subject,
    time::{DAY_MS, MINUTE_MS, Zone},
};

/// Monday 2024-01-01, 00:00 UTC.
pub const T0: i64 = 1_704_067_200_000;

pub fn cpu(host: &str) -> SeriesKey {
    SeriesKey::new(Subject::Host(host), "cpu").unwrap()
}

/// One value a minute from [`T0`].
pub fn batch(key: &SeriesKey, values: &[f64]) -> Batch {
    let times_ms: Vec<i64> = (0..values.len() as i64)
        .map(|minute| T0 + minute * MINUTE_MS)
        .collect();
    let mut batch = Batch::new(now_ms());
    batch.add(Some(key.subject()), key.metric(), &times_ms, values);
    batch
}

pub struct TestStore {
    pub config: Config,
    pub writer: Arc<Writer>,
    pub router: Arc<Router>,
    pub workers: Workers,
    folder: TempDir,
}

impl TestStore {
    pub fn new() -> Self {
        Self::in_folder(tempfile::tempdir().unwrap())
    }

    fn in_folder(folder: TempDir) -> Self {
        let config = Config {
            data_dir: folder.path().to_owned(),
            rules: Rules::built_in(90 * DAY_MS, Zone::UTC),
            events: Vec::new(),
            idle_expiry: Duration::from_secs(3600),
            limits: SeriesLimits {
                max_series: 3,
                max_caches: 1,
            },
            cache_window: 10,
            training_threads: 1,
            background_training: false,
            ends_with_its_data: false,
            is_clustered: false,
            seal_bytes: 1 << 20,
            share_smoothing: Duration::from_secs(3),
        };
        let workers = Workers::default();
        let writer = Writer::recover(&config, workers.stop_signal()).unwrap();
        Self {
            config,
            writer,
            router: Arc::default(),
            workers,
            folder,
        }
    }

    /// Opens the folder again without sealing, as after a crash.
    pub fn reopened(self) -> Self {
        drop(self.writer);
        Self::in_folder(self.folder)
    }

    pub fn local(&self) -> &Arc<LocalStore> {
        self.writer.local()
    }

    pub fn write(&self, key: &SeriesKey, values: &[f64]) -> Receipt {
        self.writer
            .commit(&[&batch(key, values)], None)
            .unwrap()
            .remove(0)
    }

    pub fn values(&self, key: &SeriesKey) -> Vec<f64> {
        let series = self.local().series(key).unwrap();
        let samples = self.local().read(&series, 0..i64::MAX, usize::MAX).unwrap();
        samples.iter().map(|sample| sample.value).collect()
    }

    /// A trainer whose threads are not started.
    pub fn trainer(&self) -> Arc<Trainer> {
        Trainer::new(self.local(), &self.router, 1)
    }

    pub fn forecasting(&self) -> Arc<Forecasting> {
        Forecasting::new(
            self.local(),
            &self.trainer(),
            &self.router,
            self.config.cache_window,
        )
    }
}
