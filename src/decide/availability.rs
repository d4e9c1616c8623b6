//! The share of a provider's or a host's calls that can be expected to succeed, and who has too few.

use crate::{decide::Candidate, series::Sample, stats::mean};

/// The metric that says whether calls succeed, as 1 or 0, or as the share that did.
pub const AVAILABILITY: &str = "availability";

/// How many of the newest measurements are counted.
pub const COUNTED: usize = 100;
/// How many of them show a present fault, and how many measurements the usual share counts as
/// beside them.
const RECENT: usize = 30;
const USUAL_COUNTS_AS: f64 = 10.0;
/// Unless the request sets a floor, it is this share of the best candidate's availability.
const FLOOR_OF_BEST: f64 = 0.9;

/// `newest` are the last measurements, and `forecast` is set once they span enough to forecast from.
/// Values are 1 or 0, or shares as fractions or in percent. Recent failures count if use
/// `starts_soon`.
pub fn expected(newest: &[Sample], forecast: Option<f64>, starts_soon: bool) -> Option<f64> {
    let values = || newest.iter().map(|sample| sample.value);
    let highest = values().chain(forecast).reduce(f64::max)?;
    let whole = if highest > 1.5 { 100.0 } else { 1.0 };
    let usual = forecast.unwrap_or_else(|| mean(values()));
    let recent = values().rev().take(RECENT);
    let lately = (USUAL_COUNTS_AS * usual + recent.clone().sum::<f64>())
        / (USUAL_COUNTS_AS + recent.count() as f64);
    let expected = if starts_soon {
        usual.min(lately)
    } else {
        usual
    };
    Some((expected / whole).clamp(0.0, 1.0))
}

/// `newest` are the last measurements. Failures before `since_ms` are over.
pub fn sideline_if_failing(candidate: &mut Candidate, newest: &[Sample], since_ms: i64) {
    let failed = |sample: &Sample| sample.value == 0.0 && sample.time_ms >= since_ms;
    if newest
        .last_chunk::<2>()
        .is_some_and(|last_two| last_two.iter().all(failed))
    {
        candidate.sidelined = true;
        candidate.warn("failing: its last two measurements failed".to_owned());
    }
}

/// A contender whose availability is not measured counts as always there.
pub(super) fn default_floor(candidates: &[Candidate]) -> f64 {
    let contenders = candidates.iter().filter(|own| own.is_contender());
    FLOOR_OF_BEST
        * contenders
            .map(|own| own.availability.unwrap_or(1.0))
            .fold(0.0, f64::max)
}

pub(super) fn sideline_if_below(candidate: &mut Candidate, floor: f64) {
    let Some(availability) = candidate
        .availability
        .filter(|own| candidate.is_contender() && *own < floor)
    else {
        return;
    };
    let shortfall = format!(
        "{:.1}% of its calls are expected to succeed, below the floor of {:.1}%",
        100.0 * availability,
        100.0 * floor
    );
    candidate.sidelined = true;
    candidate.reason = format!("Only {shortfall}.");
    candidate.warn(format!("unreliable: {shortfall}"));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn samples(values: &[f64]) -> Vec<Sample> {
        values
            .iter()
            .map(|&value| Sample { time_ms: 0, value })
            .collect()
    }

    #[test]
    fn failures_count_from_the_first_measurements_in_either_scale() {
        assert_eq!(
            expected(&samples(&[1.0, 0.0, 1.0, 1.0]), None, true),
            Some(0.75)
        );
        assert_eq!(expected(&samples(&[100.0, 50.0]), None, true), Some(0.75));
        assert_eq!(expected(&[], None, true), None);
    }

    #[test]
    fn present_fault_counts_only_for_use_that_starts_soon() {
        let failing = samples(&[0.0, 0.0, 1.0].repeat(10));
        assert_eq!(expected(&failing, Some(1.0), true), Some(0.5));
        assert_eq!(expected(&failing, Some(1.0), false), Some(1.0));
    }
}
