//! Finds the periods of a series (Thio and Karunasekera, section III).
//!
//! The periodogram proposes lengths, and the hour, the day and the week are always proposed. A
//! period's strength is the adjusted R² of one mean for each phase, on the series less its moving
//! average over that period.

use realfft::RealFftPlanner;

use super::mean;
use crate::series::{
    View,
    time::{DAY_MS, HOUR_MS, WEEK_MS},
};

/// The periodogram's peaks that are tried, and the multiples of each: a train of spikes peaks at
/// every harmonic.
const PEAKS: usize = 4;
const MULTIPLES: usize = 3;
/// The most whole lengths that are tried for one frequency.
const REFINEMENTS: usize = 5;
const MAX_PERIODS: usize = 3;
/// A period must explain this share of the whole variance, and be this strong.
const MIN_SHARE: f64 = 0.02;
const MIN_STRENGTH: f64 = 0.1;
/// Of two periods that explain nearly as much, the shorter is the real one, and a calendar period
/// beats a neighbour.
const NEARLY: f64 = 0.85;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period {
    pub slots: usize,
    pub strength: f64,
}

/// The power at 1, 2, 3, ... cycles over the whole of `values`. Gaps count as the mean.
pub fn periodogram(values: &[f64]) -> Vec<f64> {
    let center = mean(values.iter().copied().filter(|value| !value.is_nan()));
    let mut centered: Vec<f64> = values
        .iter()
        .map(|value| if value.is_nan() { 0.0 } else { value - center })
        .collect();
    let transform = RealFftPlanner::new().plan_fft_forward(centered.len());
    let mut spectrum = transform.make_output_vec();
    if transform.process(&mut centered, &mut spectrum).is_err() {
        return Vec::new();
    }
    spectrum
        .iter()
        .skip(1)
        .map(|wave| wave.norm_sqr() / values.len() as f64)
        .collect()
}

/// The values less the mean of the `period` slots around each.
fn detrended(values: &[f64], period: usize) -> Vec<f64> {
    let anchor = values
        .iter()
        .copied()
        .find(|value| !value.is_nan())
        .unwrap_or(0.0);
    let mut running = vec![(0.0, 0.0)];
    running.extend(values.iter().scan((0.0, 0.0), |sum, value| {
        *sum = if value.is_nan() {
            *sum
        } else {
            (sum.0 + (value - anchor), sum.1 + 1.0)
        };
        Some(*sum)
    }));
    let departure = |(t, value): (usize, &f64)| {
        let start = t.saturating_sub(period / 2).min(values.len() - period);
        let from = running[start];
        let to = running[start + period];
        (value - anchor) - (to.0 - from.0) / (to.1 - from.1)
    };
    values.iter().enumerate().map(departure).collect()
}

struct Trial {
    period: Period,
    /// The sum of squares that it removes, beyond what chance would.
    explained: f64,
    profile: Vec<f64>,
}

fn try_period(values: &[f64], slots: usize) -> Trial {
    let mut phases = vec![(0.0, 0.0); slots];
    let mut total = 0.0;
    let mut count = 0.0;
    for cycle in detrended(values, slots).chunks(slots) {
        for (phase, departure) in phases.iter_mut().zip(cycle).filter(|pair| !pair.1.is_nan()) {
            *phase = (phase.0 + departure, phase.1 + 1.0);
            total += departure * departure;
            count += 1.0;
        }
    }
    let seen = || phases.iter().filter(|phase| phase.1 > 0.0);
    let left = total - seen().map(|(sum, count)| sum * sum / count).sum::<f64>();
    let freedom = count - seen().count() as f64;
    let explained = if freedom >= 0.3 * count {
        (total - left * count / freedom).max(0.0)
    } else {
        0.0
    };
    let strength = if total > 0.0 {
        (explained / total).min(1.0)
    } else {
        0.0
    };
    let profile = phases
        .iter()
        .map(|(sum, count)| sum / count.max(1.0))
        .collect();
    Trial {
        period: Period { slots, strength },
        explained,
        profile,
    }
}

fn proposals(values: &[f64]) -> Vec<usize> {
    let mut peaks: Vec<(usize, f64)> = (1..).zip(periodogram(values)).skip(2).collect();
    peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut lengths = Vec::new();
    for (cycles, _) in peaks.into_iter().take(PEAKS) {
        for multiple in 1..=MULTIPLES {
            let length = |offset: f64| (multiple * values.len()) as f64 / (cycles as f64 + offset);
            lengths.extend(
                (0..REFINEMENTS).map(|part| {
                    length(part as f64 / (REFINEMENTS - 1) as f64 - 0.5).round() as usize
                }),
            );
        }
    }
    // Fewer than four cycles of an arbitrary length turn up in any wandering series.
    lengths.retain(|length| (2..=values.len() / 4).contains(length));
    lengths.sort_unstable();
    lengths.dedup();
    lengths
}

/// The periods of a series, the one that explains most first, and the series with their profiles
/// taken out.
pub fn decompose(view: View<'_>) -> (Vec<Period>, Vec<f64>) {
    let mut rest = view.values.to_vec();
    let whole = crate::stats::variance(view.present()) * view.present().count() as f64;
    let calendar = [HOUR_MS, DAY_MS, WEEK_MS].map(|length_ms| (length_ms / view.step_ms) as usize);
    let mut periods: Vec<Period> = Vec::new();
    while periods.len() < MAX_PERIODS && whole > 0.0 {
        let lengths = calendar
            .into_iter()
            .filter(|length| (2..=rest.len() / 2).contains(length))
            .chain(proposals(&rest));
        let fresh = lengths.filter(|length| periods.iter().all(|known| known.slots != *length));
        let mut trials: Vec<Trial> = fresh.map(|length| try_period(&rest, length)).collect();
        trials.retain(|trial| {
            trial.period.strength >= MIN_STRENGTH && trial.explained >= MIN_SHARE * whole
        });
        let Some(best) = trials
            .iter()
            .max_by(|a, b| a.explained.total_cmp(&b.explained))
        else {
            break;
        };
        let most = best.explained;
        let longest = best.period.slots as f64;
        let rank = |trial: &Trial| {
            let fits_into_best = (longest / trial.period.slots as f64).round() as usize;
            (
                fits_into_best,
                calendar.contains(&trial.period.slots),
                trial.explained.to_bits(),
            )
        };
        // Within a week, the day is worth naming even when weekends matter more.
        let is_day_of_week =
            |trial: &Trial| trial.period.slots == calendar[1] && longest as usize == calendar[2];
        let Some(chosen) = trials
            .iter()
            .filter(|trial| trial.explained >= NEARLY * most || is_day_of_week(trial))
            .max_by_key(|trial| rank(trial))
        else {
            break;
        };
        rest.iter_mut()
            .zip(chosen.profile.iter().cycle())
            .for_each(|(value, seasonal)| *value -= seasonal);
        periods.push(chosen.period);
    }
    (periods, rest)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::testing::{assert_close, gaussian, reference, view};

    fn periods_of(shape: impl Fn(usize) -> f64) -> Vec<Period> {
        let mut noise = gaussian(2);
        decompose(view(
            &(0..1008)
                .map(|t| {
                    if t % 50 == 9 {
                        f64::NAN
                    } else {
                        shape(t) + noise()
                    }
                })
                .collect::<Vec<_>>(),
        ))
        .0
    }

    #[test]
    fn periodogram_matches_scipy() {
        assert_close(
            &periodogram(&reference("load"))[..20],
            &reference("periodogram"),
            1e-9,
        );
    }

    #[test]
    fn strength_is_the_share_of_variance_that_the_cycle_explains() {
        // A sine of amplitude 2 has variance 2, beside noise of variance 1.
        let found = periods_of(|t| 0.005 * t as f64 + 2.0 * (TAU * t as f64 / 24.0).sin());
        assert_eq!(found.len(), 1);
        assert_close(
            &[found[0].slots as f64, found[0].strength],
            &[24.0, 2.0 / 3.0],
            0.04,
        );
    }

    #[test]
    fn odd_periods_spikes_and_weekends_are_found_and_noise_has_none() {
        let lengths = |shape: fn(usize) -> f64| {
            periods_of(shape)
                .iter()
                .map(|period| period.slots)
                .collect::<Vec<_>>()
        };
        assert_eq!(lengths(|t| 3.0 * (TAU * t as f64 / 18.0).sin()), [18]);
        assert_eq!(lengths(|t| if t % 6 == 0 { 9.0 } else { 0.0 }), [6]);
        assert_eq!(
            lengths(
                |t| 5.0 * (TAU * t as f64 / 24.0).sin() + if t % 168 >= 120 { 9.0 } else { 0.0 }
            ),
            [24, 168]
        );
        assert_eq!(lengths(|_| 7.0), [0usize; 0]);
    }
}
