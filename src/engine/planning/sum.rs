//! The history of a sum of series, gathered shard by shard.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::series::{
    Sample,
    event::{Event, EventKind, Events},
};

/// A series that skips up to so many of its steps is taken to have stayed where it was. After more it
/// is gone, as a replaced pod is.
const BRIDGED_STEPS: i64 = 3;
/// An event that is about a smaller share of the load would only tear holes into the sum.
const LEAST_SHARE: f64 = 0.02;

#[derive(Clone, Serialize, Deserialize)]
pub struct Sum {
    start_ms: i64,
    step_ms: i64,
    /// NaN where no series has a value.
    values: Vec<f64>,
    /// By an event's name, all the load of the series that it is about.
    loads: BTreeMap<String, f64>,
    load: f64,
}

impl Sum {
    /// `span_ms` is in whole steps.
    pub fn over(span_ms: Range<i64>, step_ms: i64) -> Self {
        Self {
            start_ms: span_ms.start,
            step_ms,
            values: vec![f64::NAN; ((span_ms.end - span_ms.start) / step_ms) as usize],
            loads: BTreeMap::new(),
            load: 0.0,
        }
    }

    pub fn start_ms(&self) -> i64 {
        self.start_ms
    }

    pub fn step_ms(&self) -> i64 {
        self.step_ms
    }

    fn add_at(&mut self, slot: usize, value: f64) {
        if let Some(sum) = self.values.get_mut(slot).filter(|_| !value.is_nan()) {
            *sum = if sum.is_nan() { value } else { *sum + value };
        }
    }

    /// Adds the `means` of one series' steps. It reports every `interval_ms`, and is still there at the end
    /// if it `is_current`.
    pub fn add(&mut self, means: &[Sample], interval_ms: i64, is_current: bool, events: &Events) {
        let slot_of = |time_ms: i64| (time_ms - self.start_ms) / self.step_ms;
        let slots: Vec<i64> = means.iter().map(|mean| slot_of(mean.time_ms)).collect();
        let bridged = BRIDGED_STEPS * interval_ms.max(self.step_ms) / self.step_ms + 1;
        let mut load = 0.0;
        for (index, (mean, slot)) in means.iter().zip(&slots).enumerate() {
            let end = match slots.get(index + 1) {
                Some(next) if next - slot <= bridged => *next,
                None if is_current => self.values.len() as i64,
                _ => slot + 1,
            };
            for own in (*slot).max(0)..end {
                self.add_at(own as usize, mean.value);
                load += mean.value.abs();
            }
        }
        self.load += load;
        for event in events.iter() {
            *self.loads.entry(event.name.clone()).or_default() += load;
        }
    }

    /// `other` is over the same steps.
    pub fn merged(mut self, other: Self) -> Self {
        for (slot, value) in other.values.into_iter().enumerate() {
            self.add_at(slot, value);
        }
        for (name, load) in other.loads {
            *self.loads.entry(name).or_default() += load;
        }
        self.load += other.load;
        self
    }

    pub fn samples(&self) -> Vec<Sample> {
        let times_ms = (0..).map(|slot| self.start_ms + slot * self.step_ms);
        let samples = times_ms
            .zip(&self.values)
            .map(|(time_ms, &value)| Sample { time_ms, value });
        samples.filter(|sample| !sample.value.is_nan()).collect()
    }

    /// Those of `all` that matter to the sum. A factor counts by the share of the load that it is about.
    pub fn events(&self, all: &[Arc<Event>]) -> Events {
        let of_sum = |event: &Arc<Event>| {
            let share = self.loads.get(&event.name)? / self.load;
            let factor = event.factor.map(|factor| 1.0 + share * (factor - 1.0));
            // The sum's own days off are those of most of it.
            let least = if event.kind == EventKind::DayOff {
                0.5
            } else {
                LEAST_SHARE
            };
            let matters =
                share >= least || factor.is_some_and(|own| (own - 1.0).abs() >= LEAST_SHARE);
            matters.then(|| {
                Arc::new(Event {
                    factor,
                    ..Event::clone(event)
                })
            })
        };
        all.iter().filter_map(of_sum).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missed_scrape_is_bridged_and_a_replaced_pod_is_not() {
        let series = |slots: &[i64], value: f64| -> Vec<Sample> {
            slots
                .iter()
                .map(|slot| Sample {
                    time_ms: slot * 10,
                    value,
                })
                .collect()
        };
        let mut sum = Sum::over(0..80, 10);
        sum.add(&series(&[0, 1, 3, 4, 5, 6], 1.0), 10, true, &Events::NONE);
        sum.add(&series(&[0, 1, 2], 10.0), 10, false, &Events::NONE);
        sum.add(&series(&[0, 6, 7], 100.0), 10, true, &Events::NONE);
        let values: Vec<f64> = sum.samples().iter().map(|sample| sample.value).collect();
        assert_eq!(values, [111.0, 11.0, 11.0, 1.0, 1.0, 1.0, 101.0, 101.0]);
    }
}
