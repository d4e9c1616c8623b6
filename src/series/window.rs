//! Turns observations into step means as they arrive, in constant time each, and keeps the newest
//! of them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Extent, GlitchFilter, Sample, View, time::Zone};

/// Old slots are dropped this many at a time, which keeps the window one slice at little cost.
const SLACK: usize = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Window {
    step_ms: i64,
    capacity: usize,
    values: Vec<f64>,
    /// When the newest slot ends.
    end_ms: i64,
    newest_count: u32,
    filter: Option<GlitchFilter>,
}

impl Window {
    pub fn new(step_ms: i64, capacity: usize, filter: Option<GlitchFilter>) -> Self {
        Self {
            step_ms,
            capacity,
            values: Vec::new(),
            end_ms: 0,
            newest_count: 0,

            filter,
        }
    }

    /// A window of all of tidy `samples`, or of their last `capacity` slots.
    pub fn of(samples: &[Sample], step_ms: i64, capacity: usize) -> Self {
        let mut window = Self::new(step_ms, capacity, None);
        for sample in window.within_reach(samples) {
            window.push(*sample);
        }
        window
    }

    /// From now on, new samples pass `filter` first.
    pub fn with_filter(self, filter: GlitchFilter) -> Self {
        Self {
            filter: Some(filter),
            ..self
        }
    }

    /// The part of tidy `samples` that the window would still hold after taking them all.
    fn within_reach<'a>(&self, samples: &'a [Sample]) -> &'a [Sample] {
        let Some(newest) = samples.last() else {
            return samples;
        };
        let first_slot = newest.time_ms / self.step_ms + 1 - self.capacity as i64;
        super::between(samples, first_slot.saturating_mul(self.step_ms)..i64::MAX)
    }

    /// Adds a sample that is newer than all before it, and returns the value that it counted as.
    #[inline]
    pub fn push(&mut self, sample: Sample) -> f64 {
        let value = self
            .filter
            .as_mut()
            .map_or(sample.value, |filter| filter.pass(sample.value));
        match self.values.last_mut() {
            Some(mean) if sample.time_ms < self.end_ms => {
                // A running mean keeps a constant exact, which a sum would not.
                self.newest_count += 1;
                *mean += (value - *mean) / f64::from(self.newest_count);
            }
            _ => self.open_slot(sample.time_ms, value),
        }
        value
    }

    #[inline]
    fn open_slot(&mut self, time_ms: i64, value: f64) {
        let ahead_ms = time_ms - self.end_ms;
        let skipped = if ahead_ms < self.step_ms {
            0
        } else {
            ahead_ms / self.step_ms
        };
        self.end_ms += (skipped + 1) * self.step_ms;
        let gap = if self.values.is_empty() {
            0
        } else {
            (skipped as usize).min(self.capacity - 1)
        };
        let needed = self.values.len() + gap + 1;
        if needed > self.capacity + SLACK {
            self.values.drain(..needed - self.capacity);
        } else if needed > self.values.capacity() {
            self.values
                .reserve_exact((2 * needed).min(self.capacity + SLACK) - self.values.len());
        }
        self.values.extend(std::iter::repeat_n(f64::NAN, gap));
        self.values.push(value);
        self.newest_count = 1;
    }

    /// The times that share a slot with `time_ms`.
    pub fn slot_around(&self, time_ms: i64) -> Range<i64> {
        let start = time_ms / self.step_ms * self.step_ms;
        start..start + self.step_ms
    }

    /// Works one slot's mean out again from all its `samples`, after one came late or was replaced.
    pub fn revise(&mut self, samples: &[Sample]) {
        let Some(first) = samples.first() else { return };
        let age = (self.end_ms - 1 - first.time_ms) / self.step_ms;
        if !(0..self.capacity as i64).contains(&age) {
            return;
        }
        let missing = (age as usize + 1).saturating_sub(self.values.len());
        self.values
            .splice(..0, std::iter::repeat_n(f64::NAN, missing));
        let mut mean = 0.0;

        for (index, sample) in samples.iter().enumerate() {
            let value = self
                .filter
                .map_or(sample.value, |filter| filter.peek(sample.value));
            mean += (value - mean) / (index + 1) as f64;
        }
        let index = self.values.len() - 1 - age as usize;
        self.values[index] = mean;
        if age == 0 {
            self.newest_count = samples.len() as u32;
        }
    }

    /// Keeps only the newest `capacity` slots from now on.
    pub fn shrunk(&self, capacity: usize) -> Self {
        let values = self.values[self.values.len().saturating_sub(capacity)..].to_vec();
        Self {
            capacity,
            values,
            ..*self
        }
    }

    /// One like this from tidy `samples`. Its filter believes values as far as `reach` beyond its range.
    pub fn refilled(&self, samples: &[Sample], reach: Extent) -> Self {
        let filter = self.filter.map(|filter| filter.widened(reach));
        let mut window = Self::new(self.step_ms, self.capacity, filter);
        for sample in samples {
            window.push(*sample);
        }
        window.values.shrink_to_fit();
        window
    }

    /// Replaces each value, oldest first, given it and the start of its slot. Gaps stay.
    pub fn change(&mut self, mut change: impl FnMut(i64, f64) -> f64) {
        let skipped = self.values.len().saturating_sub(self.capacity);
        let start_ms = self.end_ms - self.values.len() as i64 * self.step_ms;
        for (index, value) in self.values.iter_mut().enumerate().skip(skipped) {
            if !value.is_nan() {
                *value = change(start_ms + index as i64 * self.step_ms, *value);
            }
        }
    }

    /// Drops the slots from `end_ms` on, and the gap before them.
    pub fn rewind_to(&mut self, end_ms: i64) {
        while self
            .values
            .last()
            .is_some_and(|last| self.end_ms > end_ms || last.is_nan())
        {
            self.values.pop();
            self.end_ms -= self.step_ms;
        }
    }

    /// Frees the memory of the older slots. It still grows to its capacity.
    pub fn forget_all_but(&mut self, count: usize) {
        self.values = self
            .values
            .split_off(self.values.len().saturating_sub(count));
    }

    pub fn view<'a>(&'a self, zone: &'a Zone) -> View<'a> {
        let end = self.end_ms / self.step_ms;
        View {
            values: &self.values,
            end,
            step_ms: self.step_ms,
            zone,
        }
        .tail(self.capacity)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::series::{between, tidy};

    fn slots(window: &Window) -> Vec<(i64, f64)> {
        window.view(&Zone::UTC).observed().collect()
    }

    #[test]
    fn slots_hold_means_and_gaps_stay_gaps() {
        let samples =
            [(100, 1.0), (109, 3.0), (135, 5.0)].map(|(time_ms, value)| Sample { time_ms, value });
        assert_eq!(slots(&Window::of(&samples, 10, 8)), [(10, 2.0), (13, 5.0)]);
        assert_eq!(slots(&Window::of(&samples, 10, 3)), [(13, 5.0)]);
    }

    proptest! {
            #![proptest_config(crate::testing::seeded(256))]

            #[test]
            fn late_samples_give_the_slots_of_tidy_ones(arrivals in prop::collection::vec((0..900i64, -9.0..9.0), 1..200)) {
    let mut window = Window::new(10, 20, None);
    let mut history = Vec::<Sample>::new();
                for (time_ms, value) in arrivals {
                    let late = history.last().is_some_and(|newest| time_ms <= newest.time_ms);
                    history.push(Sample { time_ms, value });
                    tidy(&mut history);
                    if late {
                        window.revise(between(&history, window.slot_around(time_ms)));
                    } else {
                        window.push(Sample { time_ms, value });
                    }
                }
                prop_assert_eq!(slots(&window), slots(&Window::of(&history, 10, 20)));
            }
        }
}
