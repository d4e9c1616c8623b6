//! Widens the estimates of providers that have few measurements.
//!
//! A newcomer is either as its own calls say, or those were flukes and it is like its peers: the same
//! provider at similar clients, or else this client's other providers. The chance of the latter is the
//! weight that a normal prior would get, `e² / (e² + t²)`, where `e` is the error of the calls' mean
//! and `t` the spread of the peers. Both are relative.

use serde::{Deserialize, Serialize};

use crate::{
    analysis::similarity::Inferred,
    decide::{Candidate, Evidence, candidate::LEVEL_LIST},
    series::Bounds,
    stats::{mean, normal_score, variance},
};

/// From this many calls on, a provider's own forecast stands alone.
pub(super) const SETTLED_CALLS: f64 = 20.0;
/// However alike the known providers and their calls are, a stranger's may differ by this much.
const LEAST_SPREAD: f64 = 0.5;
/// The scatter of the other providers' calls counts as this many calls of a newcomer's own.
const BORROWED_CALLS: f64 = 2.0;
/// The equally likely outcomes that stand for the mixture.
const OUTCOMES: usize = 200;
/// From q0.1 to q0.9 of a standard normal distribution.
const NORMAL_WIDTH: f64 = 2.563;

/// What a provider's single calls show.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Calls {
    /// For a percentile it is less than their number, since only those in the tail tell of it.
    pub count: f64,
    /// About the standard deviation of their logarithms.
    pub scatter: f64,
    /// The estimate as a multiple of their expected mean. It is 1 unless it is of a percentile.
    pub over_mean: f64,
}

impl Calls {
    /// So many of the newest are enough for the scatter.
    pub const READ: usize = 100;

    /// `level` is that of the estimate, which is 0.5 for a mean.
    pub fn new(
        count: u64,
        newest: impl Iterator<Item = f64> + Clone,
        level: f64,
        over_mean: f64,
    ) -> Self {
        let relative_variance = variance(newest.clone()) / mean(newest).powi(2);
        let finite_or = |value: f64, other: f64| if value.is_finite() { value } else { other };
        Self {
            count: count as f64 * 2.0 * level.min(1.0 - level),
            scatter: finite_or(relative_variance.ln_1p().sqrt(), 0.0),
            over_mean: finite_or(over_mean, 1.0),
        }
    }

    /// What turns a mean from other clients into an estimate like those of `all`.
    pub fn usual_over_mean(all: &[Option<Self>]) -> f64 {
        let usual = mean(all.iter().flatten().map(|calls| calls.over_mean));
        if usual > 0.0 { usual } else { 1.0 }
    }

    pub fn are_few(&self) -> bool {
        self.count < SETTLED_CALLS
    }
}

/// A level that is known within a relative error.
#[derive(Clone, Copy)]
struct Guess {
    level: f64,
    error: f64,
}

impl Guess {
    fn of_peers(levels: &[f64]) -> Option<Self> {
        let are_positive = levels.iter().all(|level| *level > 0.0);
        let logarithms = || levels.iter().map(|level| level.ln());
        (!levels.is_empty()).then(|| {
            if are_positive {
                Self {
                    level: mean(logarithms()).exp(),
                    error: variance(logarithms()).sqrt().max(LEAST_SPREAD),
                }
            } else {
                Self {
                    level: mean(levels.iter().copied()),
                    error: 1.0,
                }
            }
        })
    }

    /// `unit` gives the error its size where the level is not positive.
    fn outcomes(self, count: usize, unit: f64) -> impl Iterator<Item = f64> {
        (0..count).map(move |index| {
            let departure = self.error * normal_score((index as f64 + 0.5) / count as f64);
            if self.level > 0.0 {
                self.level * departure.exp()
            } else {
                self.level + departure * unit
            }
        })
    }
}

fn widen(
    candidate: &mut Candidate,
    calls: Calls,
    others_scatter: f64,
    peers: Option<Guess>,
    bounds: Bounds,
) {
    let Some(estimate) = &mut candidate.estimate else {
        return;
    };
    let value = estimate.value;
    let own_calls = (calls.count - 1.0).max(0.0);
    let call_variance = (BORROWED_CALLS * others_scatter.powi(2)
        + own_calls * calls.scatter.powi(2))
        / (BORROWED_CALLS + own_calls);
    let error = (call_variance / calls.count.max(1.0)).sqrt();
    let peers = peers.unwrap_or(Guess {
        level: value,
        error: LEAST_SPREAD,
    });
    let fluke_chance = error.powi(2) / (error.powi(2) + peers.error.powi(2));

    let unit = value.abs().max(peers.level.abs());
    let forecast_error = (estimate.quantiles[2] - estimate.quantiles[0]) / NORMAL_WIDTH / unit;
    let own = Guess {
        level: value,
        error: error.hypot(forecast_error.min(1.0)),
    };
    let flukes = (fluke_chance * OUTCOMES as f64).round() as usize;
    let mut outcomes: Vec<f64> = own
        .outcomes(OUTCOMES - flukes, unit)
        .chain(peers.outcomes(flukes, unit))
        .collect();
    outcomes.sort_unstable_by(f64::total_cmp);
    let at = |level: &f64| bounds.clamp(outcomes[(level * OUTCOMES as f64) as usize]);
    estimate.quantiles = LEVEL_LIST.iter().map(at).collect();
    candidate.believed_value = Some(value + fluke_chance * (peers.level - value));
    candidate.maturity = calls.count / SETTLED_CALLS;
}

/// `calls` are those of each candidate that has a forecast. `at_similar_clients` gives the mean that
/// a provider would have for this client.
pub fn allow_for_newcomers(
    candidates: &mut [Candidate],
    calls: &[Option<Calls>],
    at_similar_clients: impl Fn(&str) -> Option<Inferred>,
    bounds: Bounds,
) {
    let measured: Vec<(usize, f64, Calls)> = (candidates.iter().zip(calls).enumerate())
        .filter_map(|(place, (own, calls))| Some((place, own.value()?, (*calls)?)))
        .collect();
    let over_mean = Calls::usual_over_mean(calls);
    for (place, _, calls) in measured.iter().filter(|(_, _, calls)| calls.are_few()) {
        let others = || measured.iter().filter(|(other, ..)| other != place);
        let scatter = mean(others().map(|(_, _, calls)| calls.scatter)).max(LEAST_SPREAD);
        let candidate = &mut candidates[*place];
        let similar = at_similar_clients(&candidate.name).map(|inferred| Guess {
            level: over_mean * inferred.value(),
            error: inferred.relative_error().max(LEAST_SPREAD),
        });
        let own_others =
            || Guess::of_peers(&others().map(|(_, value, _)| *value).collect::<Vec<_>>());
        widen(
            candidate,
            *calls,
            scatter,
            similar.or_else(own_others),
            bounds,
        );
    }
    for candidate in candidates
        .iter_mut()
        .filter(|own| own.evidence == Evidence::Inferred)
    {
        candidate.maturity = 0.0;
    }
}
