//! What the small networks share: their layers, their files, and how numbers are shown to them.
//!
//! A file of weights starts with the hash of the features that it was trained on. Each layer follows
//! as its number of rows, its width and its rows, all little-endian.

use std::f32::consts::{LN_2, SQRT_2};

/// Sizes below this count as zero.
const NEGLIGIBLE: f64 = 0.003;
/// No input lies further out, so that a network's sums stay finite.
pub const MAX_INPUT: f64 = 1e5;

/// The hash at the start of a file of weights, and the layers after it.
pub fn split_layout(weights: &[u8]) -> (u64, &[u8]) {
    weights
        .split_first_chunk()
        .map_or((0, &[]), |(hash, layers)| {
            (u64::from_le_bytes(*hash), layers)
        })
}

/// Features in named groups. The names are the layout that weights are trained for, so a feature
/// whose meaning changes needs a new name.
#[derive(Default)]
pub struct Inputs {
    pub values: Vec<f32>,
    /// Each group's name, and where it ends.
    groups: Vec<(&'static str, usize)>,
}

impl Inputs {
    pub fn with_room() -> Self {
        Self {
            values: Vec::with_capacity(128),
            groups: Vec::with_capacity(32),
        }
    }

    pub fn add(&mut self, name: &'static str, values: impl IntoIterator<Item = f32>) {
        self.values.extend(values);
        self.groups.push((name, self.values.len()));
    }

    /// A hash of these groups and of the `other` things that the network is shown.
    #[cfg_attr(not(test), allow(dead_code, reason = "the trainer and a test use it"))]
    pub fn layout(&self, other: impl std::fmt::Debug) -> u64 {
        xxhash_rust::xxh3::xxh3_64(format!("{:?} {other:?}", self.groups).as_bytes())
    }
}

/// Near zero it is the value itself, and far out it grows like a logarithm. Roots vectorise.
#[inline(always)]
pub fn squash(value: f32) -> f32 {
    (8.0 * ((1.0 + value.abs()).sqrt().sqrt().sqrt() - 1.0)).copysign(value)
}

/// A measure as a network computes with it. NaN stays NaN.
#[inline]
pub fn limited(measure: f64) -> f32 {
    measure.clamp(-MAX_INPUT, MAX_INPUT) as f32
}

/// A signed measure as a feature. An unknown one is zero.
#[inline]
pub fn signed(measure: f64) -> f32 {
    if measure.is_finite() {
        squash(limited(measure))
    } else {
        0.0
    }
}

/// The natural logarithm to about five digits. Unlike the library's it vectorises, and a forecast takes
/// hundreds. NaN stays NaN.
#[inline]
pub fn log_size(size: f64) -> f32 {
    let size = (size + NEGLIGIBLE).clamp(NEGLIGIBLE, MAX_INPUT) as f32;
    let exponent = (size.to_bits() >> 23) as i32 - 127;
    let mantissa = f32::from_bits(size.to_bits() & 0x7f_ffff | 1f32.to_bits());
    // The series of the inverse hyperbolic tangent, around the middle of the mantissas.
    let ratio = (mantissa - SQRT_2) / (mantissa + SQRT_2);
    let square = ratio * ratio;
    let of_mantissa = ratio * (2.0 + square * (2.0 / 3.0 + square * 0.4));
    (exponent as f32 + 0.5) * LN_2 + of_mantissa + 0.0 * size
}

/// A size as a feature, which mostly lies between -2 and 2. An unknown one is zero.
pub fn sized(size: f64) -> f32 {
    if size.is_nan() {
        0.0
    } else {
        log_size(size) / 2.0
    }
}

/// Each row holds what one input adds to the outputs, so that the inner loop runs along a row.
pub struct Rows<const WIDTH: usize>(pub Vec<[f32; WIDTH]>);

impl<const WIDTH: usize> Rows<WIDTH> {
    /// Takes the number of rows, the width and the rows off the front of `bytes`.
    pub fn read(bytes: &mut &[u8]) -> Option<Self> {
        let (&[rows, width], _) = bytes.as_chunks::<4>().0.split_first_chunk()?;
        let size = u32::from_le_bytes(rows) as usize * WIDTH * size_of::<f32>();
        let (numbers, rest) = bytes[8..].split_at_checked(size)?;
        *bytes = rest;
        let numbers: Vec<f32> = numbers
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(f32::from_le_bytes)
            .collect();
        (u32::from_le_bytes(width) as usize == WIDTH).then(|| Self(numbers.as_chunks().0.to_vec()))
    }

    /// Its columns as rows, filled up with zeros.
    pub fn transposed<const HEIGHT: usize>(&self) -> Rows<HEIGHT> {
        let at = |row: usize, column: usize| self.0.get(row).map_or(0.0, |row| row[column]);
        let columns = (0..WIDTH).map(|column| std::array::from_fn(|row| at(row, column)));
        Rows(columns.collect())
    }

    /// Adds each input times its row to `sums`.
    #[inline(always)]
    pub fn add(&self, inputs: &[f32], mut sums: [f32; WIDTH]) -> [f32; WIDTH] {
        let mut done = self.add_in_blocks::<64>(inputs, &mut sums, 0);
        done = self.add_in_blocks::<48>(inputs, &mut sums, done);
        done = self.add_in_blocks::<32>(inputs, &mut sums, done);
        done = self.add_in_blocks::<24>(inputs, &mut sums, done);
        done = self.add_in_blocks::<16>(inputs, &mut sums, done);
        done = self.add_in_blocks::<8>(inputs, &mut sums, done);
        self.add_in_blocks::<1>(inputs, &mut sums, done);
        sums
    }

    /// Takes as many whole blocks of columns as follow `start`, and returns where they end. The sums
    /// of a block stay in registers, which those of a whole row would not.
    #[inline(always)]
    fn add_in_blocks<const BLOCK: usize>(
        &self,
        inputs: &[f32],
        sums: &mut [f32; WIDTH],
        mut start: usize,
    ) -> usize {
        while start + BLOCK <= WIDTH {
            let mut block: [f32; BLOCK] = std::array::from_fn(|column| sums[start + column]);
            for (input, row) in inputs.iter().zip(&self.0) {
                let row = &row[start..start + BLOCK];
                for column in 0..BLOCK {
                    block[column] += input * row[column];
                }
            }
            sums[start..start + BLOCK].copy_from_slice(&block);
            start += BLOCK;
        }
        start
    }

    /// The same from the bias, which is the row after those of the inputs.
    #[inline(always)]
    pub fn apply(&self, inputs: &[f32]) -> [f32; WIDTH] {
        self.add(
            inputs,
            self.0.get(inputs.len()).copied().unwrap_or([0.0; WIDTH]),
        )
    }
}

#[inline(always)]
pub fn positive(value: f32) -> f32 {
    if value > 0.0 { value } else { 0.0 }
}

#[inline(always)]
pub fn relu<const WIDTH: usize>(mut values: [f32; WIDTH]) -> [f32; WIDTH] {
    for value in &mut values {
        *value = positive(*value);
    }
    values
}

pub fn sigmoid(value: f32) -> f32 {
    1.0 / (1.0 + (-value).exp())
}

/// A weight's least share. It is taken off every weight, so that a choice which is far out and ruled
/// out counts for nothing.
const NEGLIGIBLE_WEIGHT: f32 = 0.001;
/// A score this far below the highest has a negligible weight, so it need not be worked out.
const NEGLIGIBLE_SCORE: f32 = -12.0;

/// Turns scores into weights that sum to 1. A score of minus infinity gets none.
#[inline(always)]
pub fn softmax(scores: &mut [f32]) {
    let highest = scores.iter().copied().fold(f32::MIN, f32::max);
    for score in scores.iter_mut() {
        let below = *score - highest;
        *score = if below > NEGLIGIBLE_SCORE {
            below.exp()
        } else {
            0.0
        };
    }
    let negligible = NEGLIGIBLE_WEIGHT * scores.iter().sum::<f32>();
    scores
        .iter_mut()
        .for_each(|score| *score = positive(*score - negligible));
    let total: f32 = scores.iter().sum();
    scores.iter_mut().for_each(|score| *score /= total);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logarithm_agrees_with_the_librarys() {
        for size in (-60..50).map(|tenths| 10f64.powf(f64::from(tenths) / 10.0)) {
            assert!(
                (f64::from(log_size(size)) - (size + NEGLIGIBLE).ln()).abs() < 1e-5,
                "{size}"
            );
        }
        assert!(log_size(f64::NAN).is_nan());
    }
}
