//! The load that an autoscaler should provide for, and whether the service is needed at all.

mod cron;
mod judging;
mod kubernetes;
mod reactive;
pub mod replay;

use crate::{
    models::{Auto, Extreme, Habits, Side},
    series::{
        Bounds, Extent, MetricRule, Sample,
        event::Events,
        time::{MINUTE_MS, Zone},
    },
    stats::{median, quantile},
};

pub const DEFAULT_HORIZON_MS: i64 = 10 * MINUTE_MS;
/// Of the peak. On real traces it costs as many replicas as the 0.9 quantile of each single step.
pub const DEFAULT_QUANTILE: f64 = 0.7;
/// A value is absurd if it is both so many times the usual load and enough for so many replicas.
const ABSURD_MULTIPLE: f64 = 100.0;
pub const ABSURD_REPLICAS: f64 = 1000.0;
/// No history makes a load for more replicas than this plausible.
const MOST_REPLICAS: f64 = 1e9;
/// With fewer hours, a few absurd ones could pass for the busy part of the day.
const TELLING_HOURS: usize = 8;
const BUSY_HOURS_LEVEL: f64 = 0.75;
/// Without an activation threshold, a forecast below this share of the busiest hour is taken for the
/// forecast's own uncertainty around zero.
const NEGLIGIBLE: f64 = 0.03;

/// One series as the scaler sees it.
pub struct Demand<'a> {
    pub auto: &'a Auto,
    pub zone: &'a Zone,
    pub bounds: Bounds,
    /// As it was sent. `auto` holds a sudden surge back until a second observation confirms it.
    pub newest_value: f64,
    /// The load for one replica.
    pub target: f64,
}

impl Demand<'_> {
    /// What lies further from zero is a fault of the measurement, such as a wrapped counter.
    pub fn plausible_limit(&self) -> f64 {
        let mut steps: Vec<f64> = self.auto.usual_steps(self.zone).present().collect();
        let mut hours: Vec<f64> = self.auto.hours(self.zone).present().collect();
        let mut usual = median(&mut steps);
        if hours.len() >= TELLING_HOURS {
            usual = usual.max(quantile(&mut hours, BUSY_HOURS_LEVEL));
        }
        // A job that has kept to its schedule is real, however far it towers over the rest.
        (ABSURD_MULTIPLE * (usual + self.auto.scheduled_reach().high))
            .max(ABSURD_REPLICAS * self.target)
            .min(MOST_REPLICAS * self.target)
    }

    /// Whether values beyond `limit` have reached the model. It must then be fitted again, with
    /// [`Cleansed::fit`].
    pub fn is_tainted(&self, limit: f64) -> bool {
        let views = [self.auto.steps(self.zone), self.auto.hours(self.zone)];
        views
            .iter()
            .any(|view| view.present().any(|value| value.abs() > limit))
    }

    pub fn present(&self, limit: f64) -> f64 {
        let newest_step = self.auto.steps(self.zone).last();
        let believed = Some(self.newest_value).filter(|value| *value <= limit);
        believed
            .map_or(newest_step, |value| value.max(newest_step))
            .max(0.0)
    }

    /// For each of the rising `horizons_ms` and then each level, that quantile of the highest step
    /// within the horizon. None is below the present load.
    pub fn loads(&self, horizons_ms: &[i64], levels: &[f64], limit: f64) -> Vec<f64> {
        let highest_step = Extreme {
            side: Side::Above,
            hold_ms: 0,
        };
        let longest_ms = horizons_ms.last().copied().unwrap_or(1);
        let futures = self
            .auto
            .futures(longest_ms, highest_step, self.bounds, self.zone);
        let present = self.present(limit);
        let quantiles = horizons_ms.iter().flat_map(|horizon_ms| {
            let peaks = futures.peaks(*horizon_ms);
            levels
                .iter()
                .filter_map(move |level| peaks.quantile(*level))
        });
        quantiles.map(|load| load.min(limit).max(present)).collect()
    }

    /// Whether any replica is needed, given the `load` that [`Self::loads`] gave.
    pub fn is_active(&self, load: f64, threshold: Option<f64>, limit: f64) -> bool {
        let busiest_hour = Extent::over(self.auto.hours(self.zone).present())
            .high
            .max(self.auto.scheduled_reach().high);
        self.present(limit) > threshold.unwrap_or(0.0)
            || load
                > threshold
                    .filter(|own| *own > 0.0)
                    .unwrap_or(NEGLIGIBLE * busiest_hour.max(0.0))
    }
}

/// `auto`, fitted to the plausible part of a history.
pub struct Cleansed {
    auto: Auto,
    bounds: Bounds,
    pub newest: Sample,
}

impl Cleansed {
    /// Unset if nothing is plausible.
    pub fn fit(
        history: &[Sample],
        limit: f64,
        step_ms: i64,
        rule: &MetricRule,
        events: &Events,
    ) -> Option<Self> {
        let plausible: Vec<Sample> = history
            .iter()
            .copied()
            .filter(|sample| sample.value.abs() <= limit)
            .collect();
        let newest = *plausible.last()?;
        Some(Self {
            auto: Auto::fit_with(&Habits::default(), events, &plausible, step_ms, &rule.zone),
            bounds: rule.bounds(Extent::of(&plausible)),
            newest,
        })
    }

    pub fn demand<'a>(&'a self, target: f64, zone: &'a Zone) -> Demand<'a> {
        Demand {
            auto: &self.auto,
            zone,
            bounds: self.bounds,
            newest_value: self.newest.value,
            target,
        }
    }
}
