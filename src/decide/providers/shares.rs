//! Splits a client's traffic among its providers. A recommender sees only the providers that it sends
//! traffic to, so each gets some, and one that is hardly known gets no more than a trial.

use crate::{
    decide::{Candidate, Evidence, candidate::normalized},
    series::Direction,
};

/// The share of traffic that is spread evenly, so that every provider keeps being measured.
const EXPLORATION: f64 = 0.05;
/// The most that a provider gets without any measurement of its own, and that all stale ones get.
pub(super) const TRIAL: f64 = 0.05;

/// A provider that is expected to be a fifth worse than the leader keeps about half of its chance.
const REGRET_POWER: i32 = 4;

/// From 0 to 1, how near a provider is expected to come to the leader.
fn nearness(own: &Candidate, leader: &Candidate, better: Direction) -> f64 {
    let ratio = match (own.value().zip(leader.value()), better) {
        (Some((own, best)), Direction::Minimize) if best > 0.0 && own > 0.0 => best / own,
        (Some((own, best)), Direction::Maximize) if best > 0.0 => own.max(0.0) / best,
        _ => 1.0,
    };
    ratio.min(1.0)
}

/// An erratic provider is often best, and far behind when it is not. So its chance of being best counts
/// by what it is expected to lose. They sum to 1.
pub fn merits(ranking: &[Candidate], better: Direction) -> Vec<f64> {
    let merit = |own: &Candidate| {
        own.probability_best * nearness(own, &ranking[0], better).powi(REGRET_POWER)
    };
    if ranking.iter().all(|own| merit(own) == 0.0) {
        return ranking.iter().map(|own| own.probability_best).collect();
    }
    normalized(ranking.iter().map(merit))
}

/// Holds the `limited` providers to `most` together, and gives the rest to the `others`, of which the
/// first is the best. Without others nothing changes.
fn limit(weights: &mut [f64], limited: &[usize], most: f64, others: &[usize]) {
    let sum_of = |places: &[usize]| places.iter().map(|place| weights[*place]).sum::<f64>();
    let held = sum_of(limited);
    let of_others = sum_of(others);
    if held <= most || others.is_empty() {
        return;
    }
    for place in limited {
        weights[*place] *= most / held;
    }
    // Beside a newcomer that looks far better, the others' own weights hardly tell them apart. So
    // the best of them takes what they do not earn by those.
    let freed = held - most;
    for place in others {
        weights[*place] += freed * weights[*place];
    }
    weights[others[0]] += freed * (1.0 - of_others);
}

/// The shares sum to 1. `ranking` is in its final order, and its `merits` sum to 1. Those that are
/// `failing` take over from nobody.
pub fn of_traffic(
    ranking: &[Candidate],
    merits: &[f64],
    failing: &[String],
    better: Direction,
) -> Vec<f64> {
    let even = EXPLORATION / ranking.len() as f64;
    let places = |keep: &dyn Fn(&Candidate) -> bool| -> Vec<usize> {
        (0..ranking.len())
            .filter(|place| keep(&ranking[*place]))
            .collect()
    };

    let mut weights: Vec<f64> = merits.iter().map(|merit| merit + even).collect();
    // Without traffic, none of these could ever show that it is better than the leader.
    let untried = places(&|own| own.estimate.is_none());
    let once_better =
        places(&|own| own.evidence == Evidence::Stale && nearness(own, &ranking[0], better) >= 1.0);
    let hardly_known =
        places(&|own| own.estimate.is_none() || (own.is_contender() && own.maturity < 1.0));
    for hopefuls in [&hardly_known, &once_better] {
        for place in hopefuls {
            weights[*place] = weights[*place].max(TRIAL / hopefuls.len() as f64);
        }
    }
    let mut weights = normalized(weights.into_iter());

    let settled = places(&|own| own.is_contender() && own.maturity >= 1.0);
    let newcomers = places(&|own| own.is_contender() && own.maturity < 1.0);
    let trial_of = |place: &usize| TRIAL + (1.0 - TRIAL) * ranking[*place].maturity;
    for place in &newcomers {
        limit(&mut weights, &[*place], trial_of(place), &settled);
    }
    // Many newcomers at once must not crowd out what is known either.
    let together = newcomers.iter().map(trial_of).fold(0.0, f64::max) + 4.0 * TRIAL;
    limit(&mut weights, &newcomers, together, &settled);

    // While nothing is settled, a provider that was never tried is as likely to be best as one that was
    // tried once, so what the newcomers' trials leave goes to those.
    if settled.is_empty() && !untried.is_empty() {
        for place in &newcomers {
            let freed = (weights[*place] - trial_of(place)).max(0.0);
            weights[*place] -= freed;
            for other in &untried {
                weights[*other] += freed / untried.len() as f64;
            }
        }
    }

    let stale = places(&|own| own.evidence == Evidence::Stale);
    let working = places(&|own| {
        own.estimate.is_some() && own.evidence != Evidence::Stale && !failing.contains(&own.name)
    });
    limit(&mut weights, &stale, TRIAL, &working);
    weights
}
