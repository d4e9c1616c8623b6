//! The engine's settings. Their defaults and descriptions are with the flags of `loadcast serve`.

use std::{path::PathBuf, time::Duration};

use crate::series::{Rules, event::Event};

#[derive(Clone, Copy, Debug)]
pub struct SeriesLimits {
    pub max_series: usize,
    pub max_caches: usize,
}

#[derive(Clone, Debug)]
pub struct Config {
    pub data_dir: PathBuf,
    pub rules: Rules,
    /// Those of the settings, which are checked and have different names.
    pub events: Vec<Event>,
    pub idle_expiry: Duration,
    pub limits: SeriesLimits,
    pub cache_window: usize,
    pub training_threads: usize,
    /// Off where every fit is asked for, as in the commands that work on a file.
    pub background_training: bool,
    /// The fleet is judged as of its newest observation, and not by the clock, as a file's is.
    pub ends_with_its_data: bool,
    /// In a cluster, idle series are dropped through the log instead.
    pub is_clustered: bool,
    pub seal_bytes: u64,
    pub share_smoothing: Duration,
}
