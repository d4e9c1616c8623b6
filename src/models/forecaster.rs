//! A fitted blend together with the window of recent values that it forecasts from.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Choice, FitError, Horizon, Outlook, Plan,
    auto::{experts, partial_slot::PartialSlot},
    blend::{Blend, Expert, Past},
};
use crate::{
    series::{
        Bounds, GlitchFilter, Sample, View, Window,
        time::{Zone, format_duration},
    },
    stats::variance,
};

/// The most slots that a training looks at: six weeks at one a minute.
const MAX_TRAINING_SLOTS: usize = 1 << 16;

const SCATTER_SAMPLES: usize = 256;

/// What a training learns from.
#[derive(Clone, Copy)]
pub struct History<'a> {
    /// In time order.
    pub samples: &'a [Sample],
    pub zone: &'a Zone,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forecaster {
    blend: Arc<Blend>,
    window: Window,
    partial_slot: Option<Arc<PartialSlot>>,
}

impl Forecaster {
    pub fn fit(choice: &Choice, plan: &Plan, history: History<'_>) -> Result<Self, FitError> {
        let model = choice.build(plan).map_err(FitError::Choice)?;
        let needed = model.get().min_history();
        let (experts, filter) = if choice.is_auto() {
            (
                experts(plan),
                Some(GlitchFilter::for_history(history.samples)),
            )
        } else {
            (vec![Expert::new(model, 1.0)], None)
        };
        let mut window = Window::new(plan.step_ms, MAX_TRAINING_SLOTS, filter);
        let mut closings = Vec::new();
        for sample in window.within_reach(history.samples) {
            if sample.time_ms >= window.end_ms() && window.end_ms() > 0 {
                closings.push(window.closing());
            }
            window.push(*sample);
        }
        closings.push(window.closing());
        if window.end_ms() == 0 || closings.len() < needed {
            let present = if window.end_ms() == 0 {
                0
            } else {
                closings.len()
            };
            return Err(FitError::ShortHistory {
                model: choice.name.clone(),
                needed,
                present,
                step: format_duration(plan.step_ms),
            });
        }
        let newest = history.samples.iter().rev().take(SCATTER_SAMPLES);
        let newest =
            newest.map(|sample| filter.map_or(sample.value, |filter| filter.peek(sample.value)));
        let past = Past {
            view: window.view(history.zone),
            closings: &closings,
            scatter: variance(newest).sqrt(),
        };
        let blend = Blend::fit(experts, plan, past, needed);
        let is_coarse = choice.is_auto() && plan.horizon != Horizon::Short;
        let partial_slot = is_coarse
            .then(|| PartialSlot::fit(history.samples, plan.step_ms, filter))
            .flatten()
            .map(Arc::new);
        Ok(Self {
            window: window.shrunk(blend.lookback()),
            blend: Arc::new(blend),
            partial_slot,
        })
    }

    pub fn reach_ms(&self, zone: &Zone) -> i64 {
        self.blend.reach() as i64 * self.view(zone).step_ms
    }

    pub fn window_mut(&mut self) -> &mut Window {
        &mut self.window
    }

    pub fn view<'a>(&'a self, zone: &'a Zone) -> View<'a> {
        self.window.view(zone)
    }

    /// Forecasts from `origin_ms`, where the series ends, until `until_ms`.
    pub fn outlook(
        &self,
        origin_ms: i64,
        until_ms: i64,
        bounds: Bounds,
        zone: &Zone,
    ) -> Outlook<'_> {
        let view = self.view(zone);
        let corrected = self
            .partial_slot
            .as_ref()
            .and_then(|partial_slot| partial_slot.corrected(view, origin_ms));
        let view = corrected.as_ref().map_or(view, |(values, closing)| View {
            values,
            closing: *closing,
            ..view
        });
        Outlook::new(&self.blend, view, origin_ms..until_ms, bounds)
    }
}
