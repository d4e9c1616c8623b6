//! Puts the cheapest provider that is good enough first.

use std::collections::BTreeMap;

use crate::decide::Candidate;

/// From this chance on, a provider is likely to meet the requirement.
const LIKELY: f64 = 0.8;

/// By provider, in any one unit.
#[derive(Clone, Debug, Default)]
pub struct Prices(BTreeMap<String, f64>);

pub(super) fn is_good_enough(candidate: &Candidate) -> bool {
    candidate.is_contender() && candidate.probability_meets >= Some(LIKELY)
}

impl Prices {
    pub fn new(prices: BTreeMap<String, f64>) -> Result<Self, String> {
        let is_price = |price: f64| price.is_finite() && price >= 0.0;
        match prices.iter().find(|(_, price)| !is_price(**price)) {
            Some((name, price)) => Err(format!(
                "prices gives {price} for {name:?}; give a finite number of 0 or more"
            )),
            None => Ok(Self(prices)),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn of(&self, candidate: &Candidate) -> Option<f64> {
        self.0.get(&candidate.name).copied()
    }

    /// Those that are good enough come first by price, and the other contenders by their chance of
    /// being so. Ties keep the order of `ranking`.
    pub(super) fn reorder(&self, ranking: &mut [Candidate]) {
        let count = ranking.iter().take_while(|own| own.is_contender()).count();
        let contenders = &mut ranking[..count];
        let key = |own: &Candidate| {
            if is_good_enough(own) {
                self.of(own).unwrap_or(f64::INFINITY)
            } else {
                -own.probability_meets.unwrap_or(0.0)
            }
        };
        contenders.sort_by(|a, b| {
            let by_fitness = is_good_enough(b).cmp(&is_good_enough(a));
            by_fitness.then(key(a).total_cmp(&key(b)))
        });
        for own in contenders.iter_mut().filter(|own| self.of(own).is_none()) {
            own.warn("price unknown: prices does not name it, so it counts as the dearest".into());
        }
    }
}

/// Each provider's chance of being the first in `ranking` that meets the requirement. What is left
/// over goes by the chance of being best.
pub(super) fn merits(ranking: &[Candidate]) -> Vec<f64> {
    let mut unmet = 1.0;
    let mut merits = Vec::with_capacity(ranking.len());
    for own in ranking {
        let chance = own.probability_meets.filter(|_| is_good_enough(own));
        let merit = unmet * chance.unwrap_or(0.0);
        unmet -= merit;
        merits.push(merit);
    }
    for (merit, own) in merits.iter_mut().zip(ranking) {
        *merit += unmet * own.probability_best;
    }
    merits
}
