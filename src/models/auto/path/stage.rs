//! One gate's forecast on the clock, and means over several of its slots.

use std::ops::Range;

use crate::{
    models::{
        auto::gate::{GateForecast, Persistence, SlotForecast},
        distribution::Distribution,
    },
    series::time::WEEK_MS,
};

/// One gate's forecast for consecutive slots.
pub struct Stage {
    pub forecast: GateForecast,
    pub first_slot: i64,
    pub slot_ms: i64,
}

impl Stage {
    /// Slots that no gate made, from the one that holds `start_ms`. Unset if there are none.
    pub fn of(slots: Vec<SlotForecast>, start_ms: i64, slot_ms: i64) -> Option<Self> {
        (!slots.is_empty()).then(|| Self {
            forecast: GateForecast {
                weights: vec![1.0; slots.len()],
                slots,
                names: &["named"],
            },
            first_slot: start_ms / slot_ms,
            slot_ms,
        })
    }

    pub fn end_ms(&self) -> i64 {
        (self.first_slot + self.forecast.slots.len() as i64) * self.slot_ms
    }

    /// Beyond its end it repeats its last week, or all of itself if that is shorter.
    pub fn slot(&self, slot: i64) -> &SlotForecast {
        let count = self.forecast.slots.len() as i64;
        let repeated = (WEEK_MS / self.slot_ms).clamp(1, count);
        let index = (slot - self.first_slot).max(0);
        let wrapped = count - repeated + (index - count).rem_euclid(repeated);
        &self.forecast.slots[if index < count { index } else { wrapped } as usize]
    }

    /// Cuts `span_ms` where the slots end.
    pub fn pieces(&self, span_ms: Range<i64>) -> impl Iterator<Item = Range<i64>> + use<> {
        let slot_ms = self.slot_ms;
        let slots = span_ms.start / slot_ms..(span_ms.end + slot_ms - 1) / slot_ms;
        let pieces = slots.map(move |slot| {
            span_ms.start.max(slot * slot_ms)..span_ms.end.min((slot + 1) * slot_ms)
        });
        pieces.filter(|piece| !piece.is_empty())
    }

    /// Puts the newest hour in front, whose mean is taken to be `value`, with the errors of the
    /// next.
    pub fn start_with(&mut self, value: f64) {
        let GateForecast {
            slots,
            weights,
            names,
        } = &mut self.forecast;
        let next = slots[0];

        slots.insert(
            0,
            SlotForecast {
                distribution: next.distribution.map(|knot| value + (knot - next.mean)),
                mean: value,
                ..next
            },
        );
        weights.splice(..0, weights[..names.len()].to_vec());
        self.first_slot -= 1;
    }

    /// Each expert's weight, summed over the milliseconds of `span_ms`.
    pub fn weights_over(&self, span_ms: Range<i64>) -> Vec<f64> {
        let experts = self.forecast.names.len();
        let mut sums = vec![0.0; experts];
        for piece in self.pieces(span_ms) {
            let index = (piece.start / self.slot_ms - self.first_slot) as usize;
            let row = self
                .forecast
                .weights
                .chunks(experts)
                .nth(index)
                .unwrap_or_default();
            for (sum, weight) in sums.iter_mut().zip(row) {
                *sum += f64::from(*weight) * (piece.end - piece.start) as f64;
            }
        }
        sums
    }
}

/// The forecast of a series' mean over some time.
#[derive(Clone, Copy, Debug)]
pub struct Mean {
    pub distribution: Distribution,
    pub expected: f64,
}

/// The mean of several slots' forecasts, each counting by its length.
#[derive(Default)]
pub struct Average {
    pub distribution: Distribution,
    pub mean: f64,
    pub persistence: Persistence,
    pub covered_ms: i64,
}

impl Average {
    pub fn add(&mut self, slot: &SlotForecast, length_ms: i64) {
        self.covered_ms += length_ms;
        let share = length_ms as f64 / self.covered_ms as f64;
        self.distribution = self.distribution.toward(&slot.distribution, share);
        self.mean += share * (slot.mean - self.mean);
        let own = &mut self.persistence;
        own.lasting_share += share * (slot.persistence.lasting_share - own.lasting_share);
        own.fading_slots += share * (slot.persistence.fading_slots - own.fading_slots);
    }

    /// The forecast of the mean over all that was added.
    pub fn of_mean(&self, slot_ms: i64) -> Mean {
        let slots = self.covered_ms as f64 / slot_ms as f64;
        let distribution = if slots <= 1.0 {
            self.distribution
        } else {
            self.distribution
                .averaged(self.persistence.mean_correlation(slots), self.mean)
        };
        Mean {
            distribution,
            expected: self.mean,
        }
    }
}
