//! Keeps a lone absurd reading, such as a wrapped counter, out of the averages that would carry it
//! for days.
//!
//! A value far outside everything seen so far is held to the known range. A second one like it
//! shows that the series really goes there, and widens the range, so a shift in level costs one
//! observation and bursts are learnt.

use serde::{Deserialize, Serialize};

use super::{Extent, Sample};

/// How many widths of the known range a value may lie outside it and still be believed.
const TOLERATED_WIDTHS: f64 = 20.0;
/// Two outliers are alike if neither is this many times as far out as the other.
const ALIKE_RATIO: f64 = 30.0;
/// For how many observations an outlier can be confirmed: more than a day at one a minute.
const CONFIRMABLE_FOR: u32 = 2000;
/// The starting range is read from about this many samples.
const SEED_SAMPLES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct GlitchFilter {
    known: Extent,
    suspect_excess: f64,
    suspect_life: u32,
}

impl GlitchFilter {
    /// Starts from the bulk of `samples`, so that a glitch among the very first is caught too.
    pub fn for_history(samples: &[Sample]) -> Self {
        let stride = samples.len() / SEED_SAMPLES + 1;
        let mut values: Vec<f64> = samples
            .iter()
            .step_by(stride)
            .map(|sample| sample.value)
            .collect();
        values.sort_unstable_by(f64::total_cmp);
        let trimmed = if values.len() < 5 {
            0
        } else {
            values.len().div_ceil(100)
        };
        let known = Extent::over(values[trimmed..values.len() - trimmed].iter().copied());
        Self {
            known,
            suspect_excess: 0.0,
            suspect_life: 0,
        }
    }

    /// One that also knows values as far as `reach` beyond its range.
    pub fn widened(self, reach: Extent) -> Self {
        let known = Extent {
            low: self.known.low + reach.low,
            high: self.known.high + reach.high,
        };
        Self { known, ..self }
    }

    /// The value to use in place of `value`, which the filter learns from.
    #[inline]
    pub fn pass(&mut self, value: f64) -> f64 {
        self.suspect_life = self.suspect_life.saturating_sub(1);
        if (self.known.low..=self.known.high).contains(&value) {
            return value;
        }
        let held = self.peek(value);
        let excess = value - held;
        let confirmed = self.suspect_life > 0
            && (1.0 / ALIKE_RATIO..ALIKE_RATIO).contains(&(excess / self.suspect_excess));
        if excess == 0.0 || confirmed {
            self.known = self.known.with(value);
            return value;
        }
        self.suspect_excess = excess;
        self.suspect_life = CONFIRMABLE_FOR;
        held
    }

    /// Like [`Self::pass`] for a late observation, which must not disturb the filter.
    pub fn peek(&self, value: f64) -> f64 {
        let Extent { low, high } = self.known;
        let margin = TOLERATED_WIDTHS * (high - low).max(0.1 * high.abs());
        if low > high || (low - margin..=high + margin).contains(&value) {
            value
        } else {
            value.clamp(low, high)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filtered(values: &[f64]) -> Vec<f64> {
        let history: Vec<_> = [1.0, 2.0].map(|value| Sample { time_ms: 0, value }).into();
        let mut filter = GlitchFilter::for_history(&history);
        values.iter().map(|value| filter.pass(*value)).collect()
    }

    #[test]
    fn lone_glitch_is_held_to_the_known_range() {
        assert_eq!(
            filtered(&[1.5, 1e9, 1.5, -1e9, 7.0]),
            [1.5, 2.0, 1.5, 1.0, 7.0]
        );
    }

    #[test]
    fn shift_is_believed_from_its_second_observation() {
        assert_eq!(filtered(&[1e6, 1.1e6, 1e6]), [2.0, 1.1e6, 1e6]);
    }
}
