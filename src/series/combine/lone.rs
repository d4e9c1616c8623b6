//! A series with one source, and perhaps one divisor. It has a value at each of the source's
//! readings.

use serde::{Deserialize, Serialize};

use super::{
    Combined, Feed, LOOKBACK_MS, REVISABLE_MS, Reading,
    source::{Mark, Source},
};
use crate::series::{Sample, between, time::SECOND_MS};

/// The values of a ratio's two parts that are kept for each other, at any pace of readings.
const MAX_KEPT: usize = 4500;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Part {
    source: Option<(u64, Source)>,
    /// Kept only for a ratio, whose other part may lag.
    recent: Vec<Sample>,
}

impl Part {
    /// A zero for each delta that the source left out before this reading, as far as steps are revised.
    fn silence_before(&self, reading: &Reading) -> Vec<Sample> {
        let own = self.source.as_ref().filter(|(id, _)| *id == reading.source);
        let (Some((_, source)), Some(covered_ms)) = (own, reading.value.covered_ms()) else {
            return Vec::new();
        };
        let pace_ms = covered_ms.max(source.interval_ms).max(SECOND_MS);
        let after_ms = (source.seen_ms + pace_ms / 2).max(reading.time_ms - REVISABLE_MS);
        let times_ms = (1..).map(|back| reading.time_ms - back * pace_ms);
        let silent_ms = times_ms.take_while(|time_ms| *time_ms > after_ms);
        silent_ms
            .map(|time_ms| Sample {
                time_ms,
                value: 0.0,
            })
            .collect()
    }

    fn take(&mut self, reading: &Reading) -> Option<Sample> {
        let time_ms = reading.time_ms;
        let value = match &mut self.source {
            Some((id, source)) if *id == reading.source => {
                source.hear(reading).then_some(())?;
                source.advance(Mark::of(reading))?.value
            }
            Some((_, other)) if time_ms <= other.seen_ms || !other.can_be_replaced_at(time_ms) => {
                None
            }
            place => place.insert((reading.source, Source::new(reading))).1.value,
        };
        value.map(|value| Sample { time_ms, value })
    }

    fn keep(&mut self, sample: Sample) {
        self.recent.push(sample);
        let outdated = between(&self.recent, 0..sample.time_ms - REVISABLE_MS).len();
        let surplus = self.recent.len().saturating_sub(MAX_KEPT);
        self.recent.drain(..outdated.max(surplus));
    }

    fn value_at(&self, time_ms: i64) -> Option<f64> {
        let standing = between(&self.recent, time_ms - LOOKBACK_MS..time_ms + 1);
        standing.last().map(|sample| sample.value)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Lone {
    main: Part,
    divisor: Part,
}

impl Lone {
    pub fn take(&mut self, feed: &Feed, combined: &mut Combined) {
        let mut changed_from_ms = i64::MAX;
        for reading in &feed.readings {
            let part = if reading.is_divisor {
                &mut self.divisor
            } else {
                &mut self.main
            };
            let silence = part.silence_before(reading);
            let Some(sample) = part.take(reading) else {
                continue;
            };
            if !feed.recipe.has_divisor {
                combined.samples.extend(silence);
                combined.samples.push(sample);
                continue;
            }
            part.keep(sample);
            changed_from_ms = changed_from_ms.min(sample.time_ms);
            // A long feed would outrun what is kept.
            if sample.time_ms - changed_from_ms > LOOKBACK_MS {
                self.divide(changed_from_ms, combined);
                changed_from_ms = sample.time_ms;
            }
        }
        self.divide(changed_from_ms, combined);
    }

    fn divide(&self, from_ms: i64, combined: &mut Combined) {
        for &Sample { time_ms, value } in between(&self.main.recent, from_ms..i64::MAX) {
            if let Some(divisor) = self.divisor.value_at(time_ms) {
                let value = value / divisor;
                combined.samples.push(Sample { time_ms, value });
            }
        }
    }
}
