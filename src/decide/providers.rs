//! Chooses among providers: which to set aside, how likely each is to be best, and how to split
//! traffic.

use serde::{Deserialize, Serialize};

use super::{
    Candidate, Evidence,
    candidate::{rank, set_weights},
    chances, shares,
};
use crate::{
    series::{
        Bounds, Direction, GlitchFilter, Sample,
        time::{SECOND_MS, format_duration},
    },
    stats::median,
};

/// A provider is silent after this many of its usual intervals without a measurement, and this long
/// at least.
const SILENT_INTERVALS: i64 = 10;
const MIN_SILENT_MS: i64 = 15 * SECOND_MS;
/// The share of traffic that is spread evenly, so that every provider keeps being measured.
const EXPLORATION: f64 = 0.05;
/// Older measurements have no weight to speak of in a recent level.
pub const LEVEL_SAMPLES: usize = 64;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Requirement {
    AtLeast(f64),
    AtMost(f64),
}

impl Requirement {
    fn chance_for(self, candidate: &Candidate) -> Option<f64> {
        Some(match self {
            Self::AtMost(limit) => {
                chances::of_at_most(&candidate.outcome(Direction::Minimize)?, limit)
            }
            Self::AtLeast(limit) => {
                chances::of_at_most(&candidate.outcome(Direction::Maximize)?, -limit)
            }
        })
    }
}

/// How long a provider may go without a measurement while others have some.
pub fn patience_ms(usual_interval_ms: i64) -> i64 {
    (SILENT_INTERVALS * usual_interval_ms).max(MIN_SILENT_MS)
}

pub fn sideline_as_silent(candidate: &mut Candidate, silence_ms: i64) {
    candidate.evidence = Evidence::Stale;
    candidate.sidelined = true;
    candidate.warn(format!(
        "silent: its measurements stopped {} before the others'",
        format_duration(silence_ms)
    ));
}

/// `availability` is the provider's newest measurements of whether calls succeed.
pub fn sideline_if_failing(candidate: &mut Candidate, availability: &[Sample], since_ms: i64) {
    let failed = |sample: &Sample| sample.value == 0.0 && sample.time_ms >= since_ms;
    if availability
        .last_chunk::<2>()
        .is_some_and(|last_two| last_two.iter().all(failed))
    {
        candidate.sidelined = true;
        candidate.warn("failing: its last two measurements failed".to_owned());
    }
}

/// Halfway between an exponential average and the median of the last ten.
fn recent_level(newest: &[Sample]) -> Option<f64> {
    let mut filter = GlitchFilter::for_history(newest);
    let passed: Vec<f64> = newest
        .iter()
        .map(|sample| filter.pass(sample.value))
        .collect();
    let average = passed
        .iter()
        .copied()
        .reduce(|average, value| 0.8 * average + 0.2 * value)?;
    let mut last_ten: Vec<f64> = passed.into_iter().rev().take(10).collect();
    Some(average / 2.0 + median(&mut last_ten) / 2.0)
}

/// With under one measurement an hour, `auto`'s weights rest on few errors, and their noise
/// reorders close providers. So this moves a mean over whole days halfway to the level of the
/// `newest` measurements.
pub fn steady(candidate: &mut Candidate, newest: &[Sample], bounds: Bounds) {
    let Some(level) = recent_level(newest) else {
        return;
    };
    let Candidate {
        estimate: Some(estimate),
        basis: Some(basis),
        ..
    } = candidate
    else {
        return;
    };
    let shift = bounds.clamp(level) / 2.0 - estimate.value / 2.0;
    for value in estimate.quantiles.iter_mut().chain([&mut estimate.value]) {
        *value = bounds.clamp(*value + shift);
    }
    for (_, weight) in &mut basis.models {
        *weight /= 2.0;
    }
    basis.models.insert(0, ("recent-level".into(), 0.5));
}

/// Ranks the candidates, and gives each its chances and its share.
pub fn conclude(candidates: &mut [Candidate], better: Direction, requirement: Option<Requirement>) {
    for candidate in candidates.iter_mut() {
        candidate.probability_meets =
            requirement.and_then(|requirement| requirement.chance_for(candidate));
    }
    rank(candidates, better);
    let trial = EXPLORATION / candidates.len() as f64;
    let weights = shares::normalized(
        candidates
            .iter()
            .map(|candidate| candidate.probability_best + trial),
    );
    set_weights(candidates, weights);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_level_is_between_the_average_and_the_median() {
        let samples = [10.0, 20.0, 62.0].map(|value| Sample { time_ms: 0, value });
        // The average goes 10, 12, 22, and the median is 20.
        assert!((recent_level(&samples).unwrap() - 21.0).abs() < 1e-12);
        assert_eq!(recent_level(&[]), None);
    }

    #[test]
    fn lone_glitch_does_not_move_the_recent_level() {
        let samples = [100.0, 100.0, 100.0, 100.0, 100.0, 1e6, 100.0]
            .map(|value| Sample { time_ms: 0, value });
        assert!((recent_level(&samples).unwrap() - 100.0).abs() < 1e-9);
    }
}
