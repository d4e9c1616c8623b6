//! A real or generated series on a regular grid.

use crate::{
    series::{
        Sample,
        time::{DAY_MS, HOUR_MS},
    },
    stats::mean,
};

/// Where a trace comes from. The trainer reports on each, and learns nothing from those held out.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Real,
    HeldOut,
    Generated,
}

#[derive(Clone)]
pub struct Trace {
    pub source: Source,
    /// A multiple of the step.
    pub start_ms: i64,
    pub step_ms: i64,
    /// A gap is NaN.
    pub values: Vec<f64>,
    /// The steps at which an event starts or ends. Forecasts soon after them matter most.
    pub marks: Vec<usize>,
    /// The steps at which a generated event begins that nothing announced.
    pub surprises: Vec<usize>,
    /// Forecasts are made from the steps before this, and the rest only holds their outcomes.
    pub last_origin: usize,
}

impl Trace {
    pub fn present(&self) -> impl Iterator<Item = f64> + Clone {
        self.values.iter().copied().filter(|value| !value.is_nan())
    }

    pub fn time_ms(&self, step: usize) -> i64 {
        self.start_ms + step as i64 * self.step_ms
    }

    /// The time of a step in hours since the epoch.
    pub fn hour(&self, step: usize) -> f64 {
        self.time_ms(step) as f64 / HOUR_MS as f64
    }

    pub fn samples(&self, steps: std::ops::Range<usize>) -> Vec<Sample> {
        let samples = steps.map(|step| Sample {
            time_ms: self.time_ms(step),
            value: self.values[step],
        });
        samples.filter(|sample| !sample.value.is_nan()).collect()
    }

    /// With its whole days in the opposite order, and each day as it was. A trace has only a few weeks,
    /// so this gives it another past and another future.
    pub fn with_days_reversed(mut self) -> Self {
        let day = (DAY_MS / self.step_ms).max(1) as usize;
        let days = self.values.chunks_exact(day).rev();
        self.values = days
            .flatten()
            .chain(self.values.chunks_exact(day).remainder())
            .copied()
            .collect();
        self
    }

    /// Only its values at the multiples of `every_ms`, as a rare probe would have seen it.
    pub fn thinned(mut self, every_ms: i64) -> Self {
        for step in 0..self.values.len() {
            if self.time_ms(step) % every_ms != 0 {
                self.values[step] = f64::NAN;
            }
        }
        self
    }

    /// The means over steps of `step_ms`, which is a multiple of its own.
    pub fn coarsened(&self, step_ms: i64) -> Self {
        let factor = (step_ms / self.step_ms) as usize;
        let skipped = ((-self.start_ms).rem_euclid(step_ms) / self.step_ms) as usize;
        let mean_of = |part: &[f64]| mean(part.iter().copied().filter(|value| !value.is_nan()));
        let coarse = |step: usize| step.saturating_sub(skipped) / factor;
        Self {
            source: self.source,
            start_ms: self.time_ms(skipped),
            step_ms,
            values: self.values[skipped..]
                .chunks_exact(factor)
                .map(mean_of)
                .collect(),
            marks: self.marks.iter().copied().map(coarse).collect(),
            surprises: self.surprises.iter().copied().map(coarse).collect(),
            last_origin: coarse(self.last_origin),
        }
    }
}
