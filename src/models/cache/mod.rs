//! Hit ratios of a web cache, window by window (Das, Datta, Sivasubramaniam and Urgaonkar,
//! "Predicting Web Cache Behavior using Stochastic State-Space Models").

pub mod auto;
mod inputs;
mod model;
pub mod rivals;
pub mod smcp;
mod state_space;

use serde::{Deserialize, Serialize};

pub use self::model::{CacheEntry, CacheModel, LOOKBACK};
use crate::series::cache::CacheWindow;

/// Stored fits refer to positions in this list: add at its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum AnyCacheModel {
    Auto(auto::Auto),
    Smcp(Box<smcp::Smcp>),
    Rival(rivals::Rival),
}

impl AnyCacheModel {
    pub fn get(&self) -> &dyn CacheModel {
        match self {
            Self::Auto(model) => model,
            Self::Smcp(model) => model.as_ref(),
            Self::Rival(model) => model,
        }
    }

    pub fn fit(&mut self, windows: &[CacheWindow]) {
        match self {
            Self::Auto(model) => model.fit(windows),
            Self::Smcp(model) => model.fit(windows),
            Self::Rival(model) => model.fit(windows),
        }
    }

    pub fn predict(&self, windows: &[CacheWindow], count: usize) -> Vec<f64> {
        let mut out = vec![0.0; count];
        self.get()
            .predict(&windows[windows.len().saturating_sub(LOOKBACK)..], &mut out);
        out.into_iter()
            .map(|ratio| {
                if ratio.is_nan() {
                    0.5
                } else {
                    ratio.clamp(0.0, 1.0)
                }
            })
            .collect()
    }
}
