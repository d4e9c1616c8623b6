//! Separates a series' level from its noise (the trend-aware regression paper, eq. 1 and 2).
//!
//! Assumes a level that takes a random walk, seen through white noise. The paper's filter has no
//! process noise, so it converges to the overall mean; here the ratio of the two variances is
//! fitted by maximum likelihood. The noise index is `sum |x - level| / sum |level|`: the paper's
//! signed residuals would cancel, and its ratio at each point is undefined where the level is zero.

use serde::{Deserialize, Serialize};

use crate::{
    series::View,
    stats::{argmin, weighted_mean},
};

/// The paper's threshold for a noise index that makes single values useless.
pub const NOISY_ABOVE: f64 = 0.3;
/// Slots that the fit looks at.
const FIT_SLOTS: usize = 512;
/// The candidates for the level's variance over the noise's.
const RATIOS: [f64; 8] = [0.001, 0.004, 0.016, 0.06, 0.25, 1.0, 4.0, 30.0];
/// A few jumps would make the level follow every value, and so hide the noise between them. The
/// index therefore passes over this share of the surprises.
const JUMP_SHARE: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Noise {
    pub index: f64,
    /// The settled Kalman gain.
    gain: f64,
}

/// The filter's belief after one value. Variances are in units of the noise's.
#[derive(Clone, Copy)]
struct Belief {
    level: f64,
    variance: f64,
    prior_variance: f64,
    surprise: f64,
}

fn filter(view: View<'_>, ratio: f64) -> impl Iterator<Item = Belief> {
    view.observed().scan(
        None,
        move |state: &mut Option<(i64, Belief)>, (slot, value)| {
            let belief = match *state {
                None => Belief {
                    level: value,
                    variance: 1.0,
                    prior_variance: 0.0,
                    surprise: 0.0,
                },
                Some((before_slot, before)) => {
                    let prior_variance = before.variance + ratio * (slot - before_slot) as f64;
                    let gain = prior_variance / (prior_variance + 1.0);
                    let surprise = value - before.level;
                    Belief {
                        level: before.level + gain * surprise,
                        variance: gain,
                        prior_variance,
                        surprise,
                    }
                }
            };
            *state = Some((slot, belief));
            Some(belief)
        },
    )
}

/// Minus twice the log-likelihood, up to a constant, with the noise variance profiled out. The
/// `ignored_share` of the surprises that are largest does not count.
fn deviance(view: View<'_>, ratio: f64, ignored_share: f64) -> f64 {
    let mut squares = Vec::new();
    let mut log_variances = 0.0;
    for belief in filter(view, ratio).skip(1) {
        squares.push(belief.surprise.powi(2) / (belief.prior_variance + 1.0));
        log_variances += belief.prior_variance.ln_1p();
    }
    let count = squares.len() as f64;
    let kept = squares.len() - (ignored_share * count) as usize;
    if kept < squares.len() {
        squares.select_nth_unstable_by(kept, f64::total_cmp);
    }
    count * f64::ln(squares[..kept].iter().sum()) + log_variances
}

/// The Rauch-Tung-Striebel smoothed level at each value.
fn smooth(view: View<'_>, ratio: f64) -> Vec<f64> {
    let beliefs: Vec<Belief> = filter(view, ratio).collect();
    let mut levels: Vec<f64> = beliefs.iter().map(|belief| belief.level).collect();
    for t in (1..levels.len()).rev() {
        levels[t - 1] +=
            beliefs[t - 1].variance / beliefs[t].prior_variance * (levels[t] - levels[t - 1]);
    }
    levels
}

fn likeliest_ratio(view: View<'_>, ignored_share: f64) -> f64 {
    argmin(RATIOS, |ratio| deviance(view, *ratio, ignored_share)).unwrap_or(1.0)
}

/// The level at each value, judged from the values on both sides of it.
#[cfg(test)]
pub fn smoothed_levels(view: View<'_>) -> Vec<f64> {
    smooth(view, likeliest_ratio(view, 0.0))
}

impl Noise {
    pub fn fit(past: View<'_>) -> Self {
        let past = past.last_present(FIT_SLOTS);
        let ratio = likeliest_ratio(past, 0.0);
        let levels = smooth(past, ratio.min(likeliest_ratio(past, JUMP_SHARE)));
        let residual: f64 = levels
            .iter()
            .zip(past.present())
            .map(|(level, value)| (value - level).abs())
            .sum();
        let size: f64 = levels.iter().map(|level| level.abs()).sum();
        let settled = f64::midpoint(ratio, (ratio * ratio + 4.0 * ratio).sqrt());
        Self {
            index: if size > 0.0 { residual / size } else { 0.0 },
            gain: settled / (settled + 1.0),
        }
    }

    /// The present level with the noise filtered out.
    pub fn tracked_value(&self, recent: View<'_>) -> f64 {
        // Older values weigh less than 2% together.
        let values = recent.tail((4.0 / self.gain) as usize + 1).present().rev();
        let weights = std::iter::successors(Some(1.0), |weight| Some(weight * (1.0 - self.gain)));
        weighted_mean(values.zip(weights))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, reference, view};

    #[test]
    fn smoother_matches_statsmodels_across_gaps() {
        let mut load = reference("load");
        load[40..45].fill(f64::NAN);
        assert_close(&smooth(view(&load), 0.25), &reference("local_level"), 1e-6);
    }

    #[test]
    fn index_tells_noise_from_movement() {
        let mut random = fastrand::Rng::with_seed(3);
        let noise: Vec<f64> = (0..500).map(|_| 2.0 * random.f64()).collect();
        let wave: Vec<f64> = (0..500)
            .map(|t| 1.0 + (f64::from(t) / 20.0).sin())
            .collect();
        // Uniform noise on 0..2 lies 0.5 from its mean of 1 on average.
        assert_close(&[Noise::fit(view(&noise)).index], &[0.5], 0.05);
        assert!(Noise::fit(view(&wave)).index < 0.01);
    }

    #[test]
    fn few_jumps_do_not_hide_the_noise_between_them() {
        let mut random = fastrand::Rng::with_seed(3);
        let level = |t: u32| if t % 250 / 12 == 10 { 200.0 } else { 100.0 };
        let values: Vec<f64> = (0..500)
            .map(|t| level(t) + 12.0 * (random.f64() - 0.5))
            .collect();
        // The noise lies 3 from the level on average.
        assert_close(&[Noise::fit(view(&values)).index], &[0.03], 0.012);
    }

    #[test]
    fn constant_has_no_noise_and_is_tracked_exactly() {
        let noise = Noise::fit(view(&[0.1; 50]));
        assert_eq!(
            (noise.index, noise.tracked_value(view(&[0.1; 50]))),
            (0.0, 0.1)
        );
    }
}
