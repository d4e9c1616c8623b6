//! Judges how far each host's forecast can be trusted, and from that the share that the host should
//! come to have.

use serde::{Deserialize, Serialize};

use super::{
    Candidate, Evidence,
    shares::{self, Standing},
};
use crate::series::{
    Bounds, Direction,
    time::{SECOND_MS, format_duration},
};

/// A host is silent after this many steps without a measurement, and this long at least.
const SILENT_STEPS: i64 = 3;
const MIN_SILENT_MS: i64 = 5 * SECOND_MS;
/// A host counts as new until it has this many observations.
const SETTLED_SAMPLES: u64 = 10;
/// When every measurement is old, the forecasts are believed only this far.
const TRUST_WHEN_ALL_SILENT: f64 = 0.5;

/// What a host's share depends on besides its estimate. The default is that of a host without
/// measurements.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct HostFacts {
    origin_ms: i64,
    patience_ms: i64,
    is_new: bool,
    capacity: Option<f64>,
}

impl HostFacts {
    pub fn new(origin_ms: i64, step_ms: i64, samples: u64, bounds: Bounds) -> Self {
        Self {
            origin_ms,
            patience_ms: (SILENT_STEPS * step_ms).max(MIN_SILENT_MS),
            is_new: samples < SETTLED_SAMPLES,
            capacity: (bounds.max < f64::MAX).then_some(bounds.max),
        }
    }

    fn is_silent_at(&self, time_ms: i64) -> bool {
        time_ms - self.origin_ms > self.patience_ms
    }
}

/// Marks the hosts that have gone silent, and sets each weight to the share that the host should
/// come to have.
pub fn set_targets(
    candidates: &mut [Candidate],
    facts: &[HostFacts],
    better: Direction,
    now_ms: i64,
) {
    let newest_ms = facts
        .iter()
        .map(|facts| facts.origin_ms)
        .max()
        .unwrap_or(0)
        .min(now_ms);
    let any_fresh = facts.iter().any(|facts| !facts.is_silent_at(now_ms));
    let standing = |(candidate, facts): (&mut Candidate, &HostFacts)| {
        let Some(value) = candidate.value() else {
            return Standing::Unmeasured;
        };
        if facts.is_silent_at(now_ms) {
            candidate.evidence = Evidence::Stale;
            candidate.sidelined = any_fresh || facts.is_silent_at(newest_ms);
            candidate.warn(format!(
                "silent: no measurement for {}",
                format_duration(now_ms - facts.origin_ms)
            ));
        }
        match (candidate.sidelined, facts.is_new) {
            (true, _) => Standing::Silent,
            (false, true) => Standing::New(value),
            (false, false) => Standing::Known(value),
        }
    };
    let standings: Vec<Standing> = candidates.iter_mut().zip(facts).map(standing).collect();

    // A fleet that reports percent may have a host that never passed 1, so the largest capacity
    // counts for all.
    let measured = facts.iter().filter(|facts| facts.origin_ms > 0);
    let capacity = measured
        .map(|facts| facts.capacity)
        .reduce(|a, b| Some(a?.max(b?)))
        .flatten();
    let trust = if any_fresh {
        1.0
    } else {
        TRUST_WHEN_ALL_SILENT
    };
    let equal = 1.0 / candidates.len() as f64;
    for (candidate, target) in candidates
        .iter_mut()
        .zip(shares::targets(&standings, better, capacity))
    {
        candidate.weight = equal + trust * (target - equal);
    }
}
