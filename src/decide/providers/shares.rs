//! Splits a client's traffic among its providers. A recommender sees only the providers that it sends
//! traffic to, so each gets some, and one that is hardly known gets no more than a trial.

use crate::{
    decide::{Candidate, Evidence, candidate::normalized},
    series::Direction,
};

/// The most traffic that is spread over all providers, so that each keeps being measured.
const EXPLORATION: f64 = 0.05;
/// However far behind a provider is, it keeps this part of its exploration or its trial.
const LEAST_PROMISE: f64 = 0.1;
/// The most that a provider gets without any measurement of its own, and that all stale ones get.
pub(super) const TRIAL: f64 = 0.05;

/// A provider that is expected to be a fifth worse than the leader keeps about half of its chance.
const REGRET_POWER: i32 = 4;

/// From 0 to 1, how near a value comes to the best one.
fn nearness(own: Option<f64>, best: Option<f64>, better: Direction) -> f64 {
    let ratio = match (own.zip(best), better) {
        (Some((own, best)), Direction::Minimize) if best > 0.0 && own > 0.0 => best / own,
        (Some((own, best)), Direction::Maximize) if best > 0.0 => own.max(0.0) / best,
        _ => 1.0,
    };
    ratio.min(1.0)
}

/// How much a call to a provider is worth for what it may show. It falls as even the good end of its
/// band lies behind the leader: once since the call costs more, and once since it will change nothing.
fn promise(own: &Candidate, leader: &Candidate, better: Direction) -> f64 {
    let good_end = own.estimate.as_ref().and_then(|estimate| match better {
        Direction::Minimize => estimate.quantiles.first(),
        Direction::Maximize => estimate.quantiles.last(),
    });
    let nearness = nearness(good_end.copied(), leader.value(), better);
    nearness.powi(2).max(LEAST_PROMISE)
}

/// How a trial is split among stale providers, of which the first was the best. Evenly split, it would
/// take a client with few calls days to find that the best one is back.
fn parts_of_trial(stale: &[&Candidate], better: Direction) -> Vec<f64> {
    let part =
        |own: &&Candidate| nearness(own.value(), stale[0].value(), better).powi(REGRET_POWER);
    normalized(stale.iter().map(part))
}

/// An erratic provider is often best, and far behind when it is not. So its chance of being best counts
/// by what it is expected to lose. They sum to 1.
pub fn merits(ranking: &[Candidate], better: Direction) -> Vec<f64> {
    let merit = |own: &Candidate| {
        own.probability_best * nearness(own.value(), ranking[0].value(), better).powi(REGRET_POWER)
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

    let leader = &ranking[0];
    let promises: Vec<f64> = ranking
        .iter()
        .map(|own| promise(own, leader, better))
        .collect();
    let explored = merits.iter().zip(&promises);
    let mut weights: Vec<f64> = explored
        .map(|(merit, promise)| merit + even * promise)
        .collect();

    // Without traffic, none of these could ever show that it is better than the leader.
    let untried = places(&|own| own.estimate.is_none());
    let hardly_known =
        places(&|own| own.estimate.is_none() || (own.is_contender() && own.maturity < 1.0));
    for place in &hardly_known {
        let trial = promises[*place] * TRIAL / hardly_known.len() as f64;
        weights[*place] = weights[*place].max(trial);
    }
    let once_better = places(&|own| {
        own.evidence == Evidence::Stale && nearness(own.value(), leader.value(), better) >= 1.0
    });
    let hopefuls: Vec<&Candidate> = once_better.iter().map(|place| &ranking[*place]).collect();
    for (place, part) in once_better.iter().zip(parts_of_trial(&hopefuls, better)) {
        weights[*place] = weights[*place].max(part * TRIAL);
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{decide::providers::newcomers::SETTLED_CALLS, models::Estimate};

    fn provider(latency: f64, calls: f64) -> Candidate {
        Candidate {
            estimate: Some(Estimate {
                span_ms: 0..1,
                value: latency,
                quantiles: vec![0.8 * latency, latency, 1.2 * latency],
            }),
            evidence: Evidence::Measured,
            maturity: (calls / SETTLED_CALLS).min(1.0),
            ..Candidate::unknown(latency.to_string())
        }
    }

    fn stale(latency: f64) -> Candidate {
        Candidate {
            evidence: Evidence::Stale,
            sidelined: true,
            ..provider(latency, 100.0)
        }
    }

    /// The first one is sure to be best.
    fn shares(ranking: &[Candidate]) -> Vec<f64> {
        let mut merits = vec![0.0; ranking.len()];
        merits[0] = 1.0;
        of_traffic(ranking, &merits, &[], Direction::Minimize)
    }

    #[test]
    fn far_slower_provider_is_measured_less_often_but_still() {
        let shares = shares(&[100.0, 120.0, 1000.0].map(|latency| provider(latency, 100.0)));
        assert!(shares[1] > 0.015, "{shares:?}");
        assert!((0.001..0.002).contains(&shares[2]), "{shares:?}");
    }

    #[test]
    fn newcomer_keeps_its_trial_while_its_band_reaches_the_leader() {
        let mut ranking = [provider(100.0, 100.0), provider(1000.0, 2.0)];
        assert!((0.004..0.006).contains(&shares(&ranking)[1]));
        ranking[1].estimate.as_mut().unwrap().quantiles[0] = 90.0;
        assert!(shares(&ranking)[1] > 0.045);
    }

    #[test]
    fn best_stale_provider_gets_most_of_the_trial() {
        let shares = shares(&[
            provider(500.0, 100.0),
            stale(100.0),
            stale(300.0),
            stale(5000.0),
        ]);
        assert!(shares[0] > 0.949 && shares[1] > 0.035, "{shares:?}");
        assert!(shares[2] > shares[3] && shares[3] > 0.0, "{shares:?}");
    }
}
