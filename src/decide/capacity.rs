//! What a series needs within a horizon: its peak, its usual high, and whether its limit holds.

use serde::{Deserialize, Serialize};

use super::Crossing;
use crate::{
    models::{Auto, Extreme, Futures, Side},
    series::{
        Bounds, Sample,
        time::{DAY_MS, Zone, steps_covering},
    },
    stats::quantile,
};

pub const DEFAULT_LEVEL: f64 = 0.9;
/// The 95th percentile is read from so many steps of the horizon, each at so many levels.
const SAMPLED_STEPS: usize = 300;
const SAMPLED_LEVELS: usize = 20;
/// Its multiples spread evenly, and keep to no daily or weekly rhythm as even strides would.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Assumptions {
    pub horizon_ms: i64,
    /// The chance that the peak stays within what is planned.
    pub level: f64,
    /// All load is taken to be higher by this share.
    pub growth: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Need {
    pub peak: f64,
    pub percentile_95: f64,
    pub limit: Option<f64>,
    /// Of the limit.
    pub crossing: Option<Crossing>,
}

impl Assumptions {
    pub fn futures<'a>(&self, auto: &'a Auto, bounds: Bounds, zone: &'a Zone) -> Futures<'a> {
        let highest_step = Extreme {
            side: Side::Above,
            hold_ms: 0,
        };
        auto.futures(self.horizon_ms, highest_step, bounds, zone)
    }

    fn peak_within(&self, futures: &Futures<'_>, span_ms: i64) -> f64 {
        (1.0 + self.growth) * futures.peaks(span_ms).quantile(self.level).unwrap_or(0.0)
    }

    fn percentile_95(&self, futures: &Futures<'_>, step_ms: i64, bounds: Bounds) -> f64 {
        let steps = steps_covering(self.horizon_ms, step_ms).max(1);
        let mut values = Vec::with_capacity(SAMPLED_STEPS * SAMPLED_LEVELS);
        for index in 0..SAMPLED_STEPS {
            let step = ((index as f64 * GOLDEN_RATIO).fract() * steps as f64) as i64;
            let start_ms = futures.origin_ms() + step * step_ms;
            let span_ms = start_ms..start_ms + step_ms;
            let forecast = futures.path().over(&[span_ms]).distribution;
            let levels = (0..SAMPLED_LEVELS).map(|own| (own as f64 + 0.5) / SAMPLED_LEVELS as f64);
            values.extend(levels.map(|level| forecast.quantile(level)));
        }
        (1.0 + self.growth) * bounds.clamp(quantile(&mut values, 0.95))
    }

    pub fn need(
        &self,
        futures: &Futures<'_>,
        step_ms: i64,
        bounds: Bounds,
        limit: Option<f64>,
    ) -> Need {
        let peak = self.peak_within(futures, self.horizon_ms);
        Need {
            peak,
            percentile_95: self.percentile_95(futures, step_ms, bounds).min(peak),
            limit,
            crossing: limit
                .map(|limit| Crossing::find(futures, limit / (1.0 + self.growth), self.horizon_ms)),
        }
    }

    /// Each day's start, with the peak that is planned for until its end.
    pub fn peaks_by_day(&self, futures: &Futures<'_>) -> Vec<Sample> {
        let of_day = |start_ms: i64| Sample {
            time_ms: futures.origin_ms() + start_ms,
            value: self.peak_within(futures, self.horizon_ms.min(start_ms + DAY_MS)),
        };
        (0..self.horizon_ms)
            .step_by(DAY_MS as usize)
            .map(of_day)
            .collect()
    }
}
