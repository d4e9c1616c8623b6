//! Estimates how a provider would perform for a client that never measured it, from clients that
//! did.
//!
//! Assumes that clients which agree on the providers that they share, up to a factor for their own
//! line, also agree on the rest. Each other client offers its own level for the provider, scaled by
//! part of that factor, and offers count for more the better the two clients agree. Positive
//! metrics are compared by their logarithms.

use std::collections::BTreeMap;

use crate::stats::{mean, variance, weighted_mean};

/// A client's typical level with each provider that it has measured.
pub type Levels<'a> = BTreeMap<&'a str, f64>;

/// A factor between two clients is believed by half when it rests on this many shared providers.
const HALF_TRUST: f64 = 1.0;
/// How sharply disagreement lowers an offer's weight.
const SHARPNESS: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
pub struct Inferred {
    center: f64,
    deviation: f64,
    logarithmic: bool,
    /// How many clients it rests on.
    pub clients: usize,
}

impl Inferred {
    pub fn value(&self) -> f64 {
        self.quantile(0.5)
    }

    pub fn relative_error(&self) -> f64 {
        if self.logarithmic {
            self.deviation
        } else {
            (self.deviation / self.center.abs()).min(1.0)
        }
    }

    /// Errors are taken to be logistic.
    pub fn quantile(&self, level: f64) -> f64 {
        let value = self.center
            + self.deviation * 3f64.sqrt() / std::f64::consts::PI * (level / (1.0 - level)).ln();
        if self.logarithmic { value.exp() } else { value }
    }
}

/// `None` if no other client has measured `provider`.
pub fn infer(own: &Levels<'_>, others: &[Levels<'_>], provider: &str) -> Option<Inferred> {
    let informed: Vec<&Levels<'_>> = others
        .iter()
        .filter(|other| other.contains_key(provider))
        .collect();
    let all = || {
        informed
            .iter()
            .copied()
            .chain([own])
            .flat_map(|levels| levels.values().copied())
    };
    let logarithmic = all().all(|level| level >= 0.0) && all().any(|level| level > 0.0);
    // A dead pair has the level 0, whose logarithm would outweigh all the rest.
    let floor = 1e-3 * mean(all());
    let scaled = |level: f64| {
        if logarithmic {
            level.max(floor).ln()
        } else {
            level
        }
    };
    let overall = variance(all().map(scaled));
    let offer = |other: &&Levels<'_>| {
        let gaps: Vec<f64> = own
            .iter()
            .filter(|(name, _)| **name != provider)
            .filter_map(|(name, level)| Some(scaled(*level) - scaled(*other.get(name)?)))
            .collect();
        let shared = gaps.len() as f64;
        let offset = if gaps.is_empty() {
            0.0
        } else {
            mean(gaps.iter().copied()) * shared / (shared + HALF_TRUST)
        };
        let squares: f64 = gaps.iter().map(|gap| (gap - offset).powi(2)).sum();
        (
            other.get(provider).map_or(f64::NAN, |level| scaled(*level)) + offset,
            (squares + 0.5 * overall) / (shared + 0.5),
        )
    };
    let offers: Vec<(f64, f64)> = informed.iter().map(offer).collect();
    let least = offers.iter().map(|offer| offer.1).reduce(f64::min)?;
    let weight = |doubt: f64| {
        if doubt > least {
            (least / doubt).powf(SHARPNESS)
        } else {
            1.0
        }
    };
    let center = weighted_mean(offers.iter().map(|(value, doubt)| (*value, weight(*doubt))));
    let spread = weighted_mean(
        offers
            .iter()
            .map(|(value, doubt)| (0.5 * (doubt + (value - center).powi(2)), weight(*doubt))),
    );
    Some(Inferred {
        center,
        deviation: spread.sqrt(),
        logarithmic,
        clients: offers.len(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn estimate_follows_the_client_that_agrees_and_its_own_line() {
        let own = Levels::from([("a", 200.0), ("b", 20.0), ("c", 60.0)]);
        let alike = Levels::from([("a", 100.0), ("b", 10.0), ("c", 30.0), ("x", 50.0)]);
        let unlike = Levels::from([("a", 10.0), ("b", 400.0), ("c", 5.0), ("x", 900.0)]);
        let inferred = infer(&own, &[alike, unlike.clone()], "x").unwrap();
        assert!((80.0..110.0).contains(&inferred.value()), "{inferred:?}");
        assert!(inferred.quantile(0.1) < inferred.value() && inferred.clients == 2);
        assert!(infer(&own, &[unlike], "y").is_none());
    }
}
