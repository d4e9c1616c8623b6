//! Turns hosts' coming load into shares of traffic that are safe to act on.
//!
//! Shares follow spare capacity in proportion, rather than sending everything to the best host,
//! because the traffic that they steer becomes load.

use crate::{series::Direction, stats::mean};

/// Shares as multiples of an equal one. Even a full host gets enough to show that it has recovered.
const FLOOR: f64 = 0.05;
/// A host about which little is known gets enough to be measured, and no rush.
const NEW_HOST: std::ops::RangeInclusive<f64> = 0.5..=1.25;
/// Without a known capacity, this share of the mean load is added to each, so that an idle host is
/// not infinitely good.
const CUSHION: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    /// Its forecast rests on enough fresh measurements.
    Known(f64),
    New(f64),
    Unmeasured,
    /// Its measurements have stopped while those of others go on.
    Silent,
}

/// Sums to 1. `capacity` is the load at which a host is full, where the metric has one.
pub fn targets(hosts: &[Standing], better: Direction, capacity: Option<f64>) -> Vec<f64> {
    let values = || {
        hosts.iter().filter_map(|host| {
            if let Standing::Known(value) | Standing::New(value) = host {
                Some(*value)
            } else {
                None
            }
        })
    };
    let zero = values().fold(0.0, f64::min);
    let typical = mean(values()) - zero;
    let merit = |value: f64| match (better, capacity) {
        (Direction::Minimize, Some(capacity)) => (capacity - value).max(0.0),
        (Direction::Minimize, None) => typical / (value - zero + CUSHION * typical),
        (Direction::Maximize, _) => value - zero,
    };
    let mean_merit = mean(values().map(merit));
    let relative = |value: f64| {
        if mean_merit > 0.0 {
            merit(value) / mean_merit
        } else {
            1.0
        }
    };
    normalized(hosts.iter().map(|host| match host {
        Standing::Known(value) => relative(*value).max(FLOOR),
        Standing::New(value) => relative(*value).clamp(*NEW_HOST.start(), *NEW_HOST.end()),
        Standing::Unmeasured => *NEW_HOST.start(),
        Standing::Silent => FLOOR,
    }))
}

pub fn normalized(parts: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let total: f64 = parts.clone().sum();
    parts.map(|part| part / total).collect()
}

#[cfg(test)]
mod tests {
    use super::{Standing::*, *};
    use crate::testing::assert_close;

    #[test]
    fn shares_follow_spare_capacity() {
        assert_close(
            &targets(&[Known(0.2), Known(0.8)], Direction::Minimize, Some(1.0)),
            &[0.8, 0.2],
            1e-12,
        );
        assert_close(
            &targets(&[Known(30.0), Known(10.0)], Direction::Maximize, None),
            &[0.75, 0.25],
            1e-12,
        );
    }

    #[test]
    fn idle_or_full_fleets_share_equally() {
        assert_eq!(
            targets(&[Known(0.0), Known(0.0)], Direction::Minimize, None),
            [0.5, 0.5]
        );
        assert_eq!(
            targets(&[Known(1.0), Known(1.0)], Direction::Minimize, Some(1.0)),
            [0.5, 0.5]
        );
    }

    #[test]
    fn newcomers_get_some_traffic_and_the_silent_little() {
        let shares = targets(
            &[Known(0.5), Unmeasured, Silent],
            Direction::Minimize,
            Some(1.0),
        );
        assert_close(&shares, &[1.0 / 1.55, 0.5 / 1.55, 0.05 / 1.55], 1e-12);
    }
}
