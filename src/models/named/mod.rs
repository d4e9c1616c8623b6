//! A model that a caller named, with quantiles from its own past errors.
//!
//! `replay` forecasts from many past origins, and `spread` keeps the quantiles of the errors there,
//! in units of the `volatility`.

mod path;
mod replay;
mod spread;
mod volatility;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::{
    path::Path,
    spread::{Knots, error_quantiles, logistic},
};
use self::{spread::Spread, volatility::Volatility};
use super::{Choice, FitError, Plan, distribution::unseen_scatter, fitted::Fitted};
use crate::{
    series::{
        Bounds, Sample, View, Window,
        time::{Zone, format_duration},
    },
    stats::variance,
};

/// The most slots that a training looks at: six weeks at one a minute.
const MAX_TRAINING_SLOTS: usize = 1 << 16;
/// The newest samples whose scatter stands in while there are few slots to judge errors by.
const SCATTER_SAMPLES: usize = 256;

#[derive(Debug, Serialize, Deserialize)]
struct Calibrated {
    model: Fitted,
    /// For how many slots ahead its errors were measured.
    reach: usize,
    spread: Spread,
    volatility: Volatility,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Named {
    calibrated: Arc<Calibrated>,
    pub window: Window,
}

impl Named {
    /// `samples` are tidy.
    pub fn fit(
        choice: &Choice,
        plan: &Plan,
        samples: &[Sample],
        zone: &Zone,
    ) -> Result<Self, FitError> {
        let unfitted = choice.build(plan).map_err(FitError::Choice)?;
        let window = Window::of(samples, plan.step_ms, MAX_TRAINING_SLOTS);
        let past = window.view(zone);
        let needed = unfitted.min_history();
        let present = past.present().count();
        if present < needed {
            return Err(FitError::ShortHistory {
                model: choice.name.clone(),
                needed,
                present,
                step: format_duration(plan.step_ms),
            });
        }
        let newest = samples
            .iter()
            .rev()
            .take(SCATTER_SAMPLES)
            .map(|sample| sample.value);
        let mut volatility = Volatility::new(
            past,
            variance(newest.clone()).sqrt().max(unseen_scatter(newest)),
        );
        let trials = replay::run(&unfitted, &mut volatility, past, plan.reach);
        volatility.advance(past.settled());
        let model = unfitted.fit(past);
        Ok(Self {
            window: window.shrunk(model.lookback() + 1),
            calibrated: Arc::new(Calibrated {
                model,
                reach: plan.reach,
                spread: Spread::measure(&trials, plan.reach),
                volatility,
            }),
        })
    }

    pub fn view<'a>(&'a self, zone: &'a Zone) -> View<'a> {
        self.window.view(zone)
    }

    pub fn name(&self) -> &'static str {
        self.calibrated.model.name()
    }

    pub fn reach_ms(&self) -> i64 {
        self.calibrated.reach as i64 * self.view(&Zone::UTC).step_ms
    }

    /// `span_ms` starts where the series ends.
    pub fn path(&self, span_ms: std::ops::Range<i64>, bounds: Bounds, zone: &Zone) -> Path<'_> {
        Path::new(&self.calibrated, self.view(zone), span_ms, bounds)
    }
}
