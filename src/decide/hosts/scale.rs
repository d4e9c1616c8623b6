//! Tells from a fleet's readings whether its utilisation is a fraction, in percent, or in a unit
//! with no known end, such as cores or bytes. No single reading decides it.

use serde::{Deserialize, Serialize};

use crate::{series::View, stats::quantile};

/// The share of readings that may lie above a host's usual high.
const UNUSUAL: f64 = 0.05;
/// Readings overshoot a full host by about this factor, through timing jitter.
const OVERSHOOT: f64 = 1.05;
/// Few hosts use more cores than this, and few fleets stay below so many percent.
const MOST_CORES: f64 = 16.0;
/// A host that reports fractions never gets this far.
const BEYOND_FRACTIONS: f64 = 2.0;
/// A host that gets this far hardly shares a scale with one that reports fractions.
const FAR_FROM_FRACTIONS: f64 = 8.0;

/// How high one host's readings get.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Highs {
    /// Of the recent steps and of the last weeks' hours, rare ones aside.
    recent: f64,
    past: f64,
    ever: f64,
}

fn usual_high(view: View<'_>) -> Option<f64> {
    let mut values: Vec<f64> = view.present().collect();
    let count = values.len() as f64;
    (values.len() >= 3).then(|| quantile(&mut values, 1.0 - UNUSUAL.max(1.5 / count)))
}

impl Highs {
    pub fn of(steps: View<'_>, hours: View<'_>, ever: f64) -> Self {
        let recent = usual_high(steps).unwrap_or(steps.last());
        Self {
            recent,
            past: usual_high(hours).unwrap_or(recent),
            ever,
        }
    }

    /// Of a host of which only one `value` is known.
    pub fn at(value: f64) -> Self {
        Self {
            recent: value,
            past: value,
            ever: value,
        }
    }

    pub fn looks_like_fractions(&self) -> bool {
        self.recent <= OVERSHOOT && self.ever <= BEYOND_FRACTIONS
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    Fraction,
    Percent,
    Open,
}

impl Scale {
    /// The past counts only where most hosts agree on it, since one may have changed its unit.
    pub fn of_fleet(hosts: &[Highs]) -> Self {
        let passes = |limit: f64| {
            let did_before = hosts.iter().filter(|host| host.past > limit).count();
            hosts.iter().any(|host| host.recent > limit) || 2 * did_before > hosts.len()
        };
        if !passes(OVERSHOOT) {
            Self::Fraction
        } else if passes(MOST_CORES) && !passes(100.0 * OVERSHOOT) {
            Self::Percent
        } else {
            Self::Open
        }
    }

    pub fn full_load(self) -> Option<f64> {
        match self {
            Self::Fraction => Some(1.0),
            Self::Percent => Some(100.0),
            Self::Open => None,
        }
    }
}

pub fn seems_mixed(hosts: &[Highs]) -> bool {
    hosts.iter().any(Highs::looks_like_fractions)
        && hosts.iter().any(|host| host.recent > FAR_FROM_FRACTIONS)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::view;

    #[test]
    fn fleet_is_read_as_fractions_percent_or_cores() {
        let scale = |highs: [f64; 2]| Scale::of_fleet(&highs.map(Highs::at));
        assert_eq!(scale([0.2, 1.02]), Scale::Fraction);
        assert_eq!(scale([0.3, 1.6]), Scale::Open);
        assert_eq!(scale([3.0, 80.0]), Scale::Percent);
        assert_eq!(scale([3.0, 380.0]), Scale::Open);
    }

    #[test]
    fn one_high_reading_changes_nothing_however_short_the_history() {
        for count in [3, 10, 300] {
            let mut readings = vec![0.9; count];
            readings[1] = 70.0;
            let highs = Highs::of(view(&readings), view(&[24.0]), 70.0);
            assert_eq!(Scale::of_fleet(&[highs]), Scale::Fraction);
        }
    }
}
