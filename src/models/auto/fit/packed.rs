//! Settled slots in a quarter of their memory.

use std::ops::Range;

use half::f16;
use serde::{Deserialize, Serialize};

use crate::{
    models::auto::experts::Ruler,
    series::{Extent, Sample, View},
    stats::median,
};

/// What the value furthest from the median measures, which leaves a half-precision number the most
/// room for small ones.
const FURTHEST_MEASURE: f64 = 32_768.0;

/// Each value is kept to a two-thousandth of its distance from the median.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Packed {
    ruler: Ruler,
    first_slot: i64,
    measures: Vec<u16>,
}

impl Packed {
    pub fn of(view: View<'_>) -> Self {
        let anchor = median(&mut view.present().collect::<Vec<f64>>());
        let furthest = Extent::over(view.present().map(|value| (value - anchor).abs())).high;
        let ruler = Ruler {
            anchor,
            unit: furthest.max(0.0) / FURTHEST_MEASURE,
        };
        let pack = |value: &f64| f16::from_f64(ruler.measure(*value)).to_bits();
        Self {
            ruler,
            first_slot: view.start(),
            measures: view.values.iter().map(pack).collect(),
        }
    }

    /// Each value at the start of its slot of `slot_ms`.
    pub fn samples(&self, slot_ms: i64) -> impl Iterator<Item = Sample> + Clone + '_ {
        let sample = move |slot: i64| Sample {
            time_ms: slot * slot_ms,
            value: self.at(slot),
        };
        self.slots()
            .map(sample)
            .filter(|sample| !sample.value.is_nan())
    }

    pub fn slots(&self) -> Range<i64> {
        self.first_slot..self.first_slot + self.measures.len() as i64
    }

    /// NaN if it is not known.
    #[inline]
    pub fn at(&self, slot: i64) -> f64 {
        let unpack = |bits: &u16| self.ruler.value(f16::from_bits(*bits).to_f64());
        let index = (slot - self.first_slot) as usize;
        self.measures.get(index).map_or(f64::NAN, unpack)
    }

    /// The newest `capacity` slots of these and of the `newer` ones together.
    pub fn joined_with(&self, newer: View<'_>, capacity: usize) -> Vec<f64> {
        let first_slot = self
            .first_slot
            .min(newer.start())
            .max(newer.end - capacity as i64);
        let at = |slot: i64, first_slot: i64| (slot - first_slot) as usize;
        let value_in = |slot: i64| {
            let new = newer
                .values
                .get(at(slot, newer.start()))
                .filter(|value| !value.is_nan());
            new.copied().unwrap_or_else(|| self.at(slot))
        };
        (first_slot..newer.end).map(value_in).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, view};

    #[test]
    fn small_values_keep_their_detail_beside_a_huge_one_and_gaps_stay() {
        let values = [5.0, 5.001, f64::NAN, 4.998, 9000.0, 5.0, 7.25];
        let packed = Packed::of(view(&values).settled());
        let joined = packed.joined_with(view(&values).tail(1), 6);
        assert!(joined[1].is_nan());
        assert_close(
            &[joined[0], joined[2], joined[4], joined[5]],
            &[5.001, 4.998, 5.0, 7.25],
            1e-6,
        );
        assert_close(&[joined[3]], &[9000.0], 5e-4);
    }
}
