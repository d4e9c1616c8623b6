//! Empirical quantiles of a model's errors, by how far ahead an interval starts and how long it
//! is.
//!
//! The errors of an interval's mean are measured on that mean, since errors of single steps partly
//! cancel.
//! Quantiles are kept at fixed levels for a few leads and lengths, and interpolated in between.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::replay::Trial;
use crate::models::distribution::{KNOT_LEVELS, KNOTS, logit};

/// Where the groups of leads end whose errors are measured together.
const GROUP_ENDS: [usize; 8] = [1, 2, 4, 8, 12, 24, 72, 240];
/// The lengths, in slots, whose means are measured.
const LENGTHS: [usize; 5] = [3, 8, 24, 72, 240];
/// More errors than this are thinned before they are sorted.
const MAX_ERRORS: usize = 1200;
/// Measured quantiles and the fallback shape count equally at this many independent errors.
const PRIOR_ERRORS: f64 = 1.5;
/// A median error other than zero is believed by half at this many.
const BIAS_ERRORS: f64 = 30.0;
/// Few errors have not shown the extremes yet. From the outermost knots inwards, this says how much
/// each is moved out for that: by this share of its distance from the median, times
/// `1 / sqrt(errors) - 1 / sqrt(ENOUGH_ERRORS)`.
const WIDENING: [f64; 3] = [5.5, 1.7, 0.3];
const ENOUGH_ERRORS: f64 = 600.0;
/// Beyond the furthest measured lead, errors are taken to grow with this power of the lead.
const GROWTH_POWER: f64 = 0.3;

/// Outcome minus forecast at each of the knot levels, in units of the volatility.
pub type Knots = [f32; KNOTS];

fn mix(a: &Knots, b: &Knots, toward_b: f64) -> Knots {
    std::array::from_fn(|knot| a[knot] + toward_b as f32 * (b[knot] - a[knot]))
}

/// A logistic distribution with the given mean absolute value.
pub fn logistic(mean_size: f64) -> Knots {
    KNOT_LEVELS.map(|level| (logit(level) * mean_size / 4f64.ln()) as f32)
}

/// The errors of means over one length, by rising lead.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Row {
    length: f32,
    by_lead: Vec<(f32, Knots)>,
}

impl Row {
    fn at(&self, lead: f64) -> Knots {
        let after = self
            .by_lead
            .partition_point(|point| f64::from(point.0) <= lead);
        match (
            after.checked_sub(1).map(|before| &self.by_lead[before]),
            self.by_lead.get(after),
        ) {
            (Some(a), Some(b)) => mix(&a.1, &b.1, (lead - f64::from(a.0)) / f64::from(b.0 - a.0)),
            (Some(last), None) => {
                let middle = f64::from(self.length + 1.0) / 2.0;
                let growth =
                    ((lead + middle) / (f64::from(last.0) + middle)).powf(GROWTH_POWER) as f32;
                last.1.map(|error| error * growth)
            }
            (None, first) => first.map_or([0.0; KNOTS], |point| point.1),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Spread {
    /// By rising length, starting with single slots.
    rows: Vec<Row>,
}

/// The weighted quantiles of `(error, weight)` pairs, drawn towards a symmetric shape while few are
/// `independent`.
pub fn error_quantiles(errors: &[(f32, f32)], independent: f64) -> Option<Knots> {
    let total: f32 = errors.iter().map(|pair| pair.1).sum();
    if total <= 0.0 {
        return None;
    }
    // As whole numbers in the same order, pairs sort twice as fast.
    let flip = |bits: i32| bits ^ ((bits >> 31) as u32 >> 1) as i32;
    let pack = |(error, weight): &(f32, f32)| {
        i64::from(flip(error.to_bits() as i32)) << 32 | i64::from(weight.to_bits())
    };
    let mut sorted: Vec<i64> = errors.iter().map(pack).collect();
    sorted.sort_unstable();
    let mut index = 0;
    let mut below = 0.0;
    let measured = KNOT_LEVELS.map(|level| {
        while index + 1 < errors.len()
            && below + f32::from_bits(sorted[index] as u32) < level as f32 * total
        {
            below += f32::from_bits(sorted[index] as u32);
            index += 1;
        }
        f32::from_bits(flip((sorted[index] >> 32) as i32) as u32)
    });
    let mean_size = errors
        .iter()
        .map(|(error, weight)| error.abs() * weight)
        .sum::<f32>()
        / total;
    let fallback = logistic(f64::from(mean_size) * (1.0 + 1.0 / independent));
    let mixed = mix(
        &measured,
        &fallback,
        PRIOR_ERRORS / (PRIOR_ERRORS + independent),
    );
    let middle = mixed[KNOTS / 2];
    let doubt = (independent.sqrt().recip() - ENOUGH_ERRORS.sqrt().recip()).max(0.0);
    let stretch =
        |knot: usize| 1.0 + doubt * WIDENING.get(knot.min(KNOTS - 1 - knot)).unwrap_or(&0.0);
    let bias = middle * (independent / (independent + BIAS_ERRORS)) as f32;
    Some(std::array::from_fn(|knot| {
        bias + (mixed[knot] - middle) * stretch(knot) as f32
    }))
}

/// How many of `count` errors, each looking `depth` slots ahead, do not overlap.
fn independent(trials: &[Trial], count: usize, depth: usize) -> f64 {
    let span = trials
        .last()
        .zip(trials.first())
        .map_or(0, |(newest, oldest)| newest.origin - oldest.origin);
    (span as f64 / depth as f64).min(count as f64).max(1.0)
}

fn single_slots(trials: &[Trial], reach: usize) -> Row {
    let measure = |leads: Range<usize>| {
        let cases = || {
            trials.iter().flat_map(|trial| {
                trial
                    .errors
                    .iter()
                    .skip(leads.start)
                    .take(leads.len())
                    .map(|error| (*error, trial.recency))
            })
        };
        // An odd stride does not fall in step with the groups' widths, which are even.
        let stride = (cases().count() / MAX_ERRORS) | 1;
        let errors: Vec<(f32, f32)> = cases()
            .step_by(stride)
            .filter(|(error, _)| !error.is_nan())
            .collect();
        let knots = error_quantiles(&errors, independent(trials, errors.len(), leads.end))?;
        Some(((leads.start + leads.end - 1) as f32 / 2.0, knots))
    };
    let ends = GROUP_ENDS
        .into_iter()
        .take_while(|end| *end < reach)
        .chain([reach]);
    let groups = ends.scan(0, |start, end| Some(std::mem::replace(start, end)..end));
    let mut by_lead: Vec<(f32, Knots)> = groups.filter_map(measure).collect();
    if by_lead.is_empty() {
        by_lead.push((0.0, logistic(2.0)));
    }
    Row {
        length: 1.0,
        by_lead,
    }
}

/// The error of a trial's mean over `leads`, if it reached that far and had an outcome there.
fn error_of_mean(trial: &Trial, leads: Range<usize>) -> Option<f32> {
    let mut error_sum = 0.0;
    let mut scale_sum = 0.0;
    for (error, scale) in trial
        .errors
        .get(leads.clone())?
        .iter()
        .zip(&trial.scales[leads])
    {
        if !error.is_nan() {
            error_sum += error * scale;
            scale_sum += scale;
        }
    }
    (scale_sum > 0.0).then(|| error_sum / scale_sum)
}

impl Spread {
    pub fn measure(trials: &[Trial], reach: usize) -> Self {
        let measure = |lead: usize, length: usize| {
            let weighted =
                |trial: &Trial| Some((error_of_mean(trial, lead..lead + length)?, trial.recency));
            let errors: Vec<(f32, f32)> = trials.iter().filter_map(weighted).collect();
            let count = independent(trials, errors.len(), lead + length);
            Some((lead as f32, error_quantiles(&errors, count)?))
        };
        let mut rows = vec![single_slots(trials, reach)];
        for length in LENGTHS
            .into_iter()
            .filter(|length| *length < reach)
            .chain((reach > 1).then_some(reach))
        {
            let leads = [0, length, 4 * length]
                .into_iter()
                .filter(|lead| lead + length <= reach);
            let by_lead: Vec<(f32, Knots)> =
                leads.filter_map(|lead| measure(lead, length)).collect();
            rows.extend((!by_lead.is_empty()).then_some(Row {
                length: length as f32,
                by_lead,
            }));
        }
        Self { rows }
    }

    /// The error quantiles of a mean that starts `lead` slots ahead and is `length` slots long.
    pub fn errors(&self, lead: f64, length: f64) -> Knots {
        let lead = lead.max(0.0);
        let after = self
            .rows
            .partition_point(|row| f64::from(row.length) <= length)
            .max(1);
        let Some(shorter) = self.rows.get(after - 1) else {
            return [0.0; KNOTS];
        };
        let shorter_length = f64::from(shorter.length);
        // Rows are compared where their intervals have the same middle.
        let centered = |row: &Row| row.at((lead + (length - f64::from(row.length)) / 2.0).max(0.0));
        match self.rows.get(after) {
            Some(longer) if length > shorter_length => {
                let toward = (length / shorter_length).ln()
                    / (f64::from(longer.length) / shorter_length).ln();
                mix(&centered(shorter), &centered(longer), toward)
            }
            _ => centered(shorter),
        }
    }
}
