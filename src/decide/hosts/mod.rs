//! Judges how far each host's forecast can be trusted, and from that the share that the host should
//! come to have.

pub mod balancer;
mod scale;
mod shares;
mod sizes;
mod smoothing;
#[cfg(test)]
mod tests;
mod traffic;

use serde::{Deserialize, Serialize};

pub use self::{
    scale::Highs,
    sizes::Capacities,
    smoothing::{Round, Smoother},
    traffic::{Measured, Workload},
};
use self::{
    scale::Scale,
    shares::{Host, Standing},
};
use super::{Candidate, Evidence, availability};
use crate::series::{
    Bounds, Direction, MetricRule,
    number::format_brief,
    time::{SECOND_MS, format_duration},
};

/// A host is silent after this many steps without a measurement, and this long at least.
const SILENT_STEPS: i64 = 3;
const MIN_SILENT_MS: i64 = 5 * SECOND_MS;
/// A host counts as new until it has this many observations.
const SETTLED_SAMPLES: u64 = 10;
/// When every measurement is old, the forecasts are believed only this far.
const TRUST_WHEN_ALL_SILENT: f64 = 0.5;
/// The built-in metric that, like cores, grows with the size of an equally busy machine.
const LOAD_AVERAGE: &str = "load";

/// How fresh a host's measurements are. The default is that of a host without any.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct HostFacts {
    origin_ms: i64,
    patience_ms: i64,
    is_new: bool,
    /// Unused. It keeps its place in the message that nodes send each other.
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

    pub fn is_silent_at(&self, time_ms: i64) -> bool {
        time_ms - self.origin_ms > self.patience_ms
    }
}

/// What a host's history shows besides its forecast.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct HostTraits {
    pub highs: Option<Highs>,
    pub workload: Option<Workload>,
}

pub struct Comparison<'a> {
    pub metric: &'a str,
    pub rule: &'a MetricRule,
    pub better: Direction,
    pub capacities: &'a Capacities,
}

/// The hosts of one query. The three lists are in the same order.
pub struct Fleet<'a> {
    pub candidates: &'a mut [Candidate],
    pub facts: &'a [HostFacts],
    pub traits: &'a [HostTraits],
}

impl Fleet<'_> {
    /// Sets aside the hosts that have gone silent, and those that fail too many calls.
    fn standings(&mut self, any_fresh: bool, now_ms: i64) -> Vec<Standing> {
        let newest_ms = self.facts.iter().map(|facts| facts.origin_ms).max();
        let newest_ms = newest_ms.unwrap_or(0).min(now_ms);
        for (candidate, facts) in self.candidates.iter_mut().zip(self.facts) {
            if candidate.estimate.is_some() && facts.is_silent_at(now_ms) {
                candidate.evidence = Evidence::Stale;
                candidate.sidelined |= any_fresh || facts.is_silent_at(newest_ms);
                let silence = format_duration(now_ms - facts.origin_ms);
                candidate.warn(format!("silent: no measurement for {silence}"));
            }
        }
        let floor = availability::default_floor(self.candidates);
        let standing = |(candidate, facts): (&mut Candidate, &HostFacts)| {
            availability::sideline_if_below(candidate, floor);
            match candidate.value() {
                None => Standing::Unmeasured,
                Some(_) if candidate.sidelined => Standing::SetAside,
                Some(value) if facts.is_new => Standing::New(value),
                Some(value) => Standing::Known(value),
            }
        };
        self.candidates
            .iter_mut()
            .zip(self.facts)
            .map(standing)
            .collect()
    }

    fn set_sizes(&mut self, capacities: &Capacities) {
        let given: Vec<Option<f64>> = self
            .candidates
            .iter()
            .map(|host| capacities.of(&host.name))
            .collect();
        let learnt: Vec<Option<f64>> = self
            .traits
            .iter()
            .map(|traits| Some(traits.workload?.capacity))
            .collect();
        let sizes = sizes::combine(&given, &learnt);
        for (index, host) in self.candidates.iter_mut().enumerate() {
            host.size = sizes.as_ref().map(|sizes| sizes[index]);
            if capacities.count() > 0 && given[index].or(learnt[index]).is_none() {
                host.warn(
                    "size unknown: capacities does not name it, so it counts as the median".into(),
                );
            }
        }
    }

    /// The fleet's scale, and the factor that brings each host's readings to it. A host that seems to
    /// report fractions among percent is read so, since a full host must not pass for an idle one.
    fn scale(&mut self, standings: &[Standing]) -> (Scale, Vec<f64>) {
        let highs_of = |index: usize| {
            let value = self.candidates[index].value()?;
            let highs = self.traits[index].highs.unwrap_or(Highs::at(value));
            (standings[index] != Standing::SetAside).then_some(highs)
        };
        let highs: Vec<Option<Highs>> = (0..standings.len()).map(highs_of).collect();
        let known: Vec<Highs> = highs.iter().flatten().copied().collect();
        let scale = Scale::of_fleet(&known);
        let is_mixed = scale::seems_mixed(&known);
        let factor = |(host, highs): (&mut Candidate, Option<Highs>)| {
            if !(is_mixed && highs.is_some_and(|highs| highs.looks_like_fractions())) {
                return 1.0;
            }
            host.warn("mixed scales: it seems to report fractions, and other hosts percent or another unit; \
                 make them agree, or set max in the metric's rule".into());
            scale.full_load().unwrap_or(1.0)
        };
        (
            scale,
            self.candidates.iter_mut().zip(highs).map(factor).collect(),
        )
    }

    /// Sets each weight to the share that the host should come to have, and says why.
    pub fn set_targets(&mut self, comparison: &Comparison<'_>, now_ms: i64) -> Round {
        let Comparison {
            metric,
            rule,
            better,
            capacities,
        } = *comparison;
        let any_fresh = self.facts.iter().any(|facts| !facts.is_silent_at(now_ms));
        let standings = self.standings(any_fresh, now_ms);
        self.set_sizes(capacities);
        let (full_load, factors) = if rule.utilization && rule.max.is_none() {
            let (scale, factors) = self.scale(&standings);
            (scale.full_load(), factors)
        } else {
            (rule.max, vec![1.0; standings.len()])
        };
        let is_levelled = self.traits.iter().any(|traits| traits.workload.is_some());
        let grows_with_size =
            full_load.is_none() && !is_levelled && (rule.utilization || metric == LOAD_AVERAGE);

        let host = |(index, standing): (usize, Standing)| {
            let size = self.candidates[index].size.unwrap_or(1.0);
            let factor = factors[index] / if grows_with_size { size } else { 1.0 };
            Host {
                standing: match standing {
                    Standing::Known(load) => Standing::Known(factor * load),
                    Standing::New(load) => Standing::New(factor * load),
                    other => other,
                },
                size,
                availability: self.candidates[index].availability.unwrap_or(1.0),
                workload: self.traits[index].workload.filter(|_| factor == 1.0),
            }
        };
        let hosts: Vec<Host> = standings.into_iter().enumerate().map(host).collect();
        let trust = if any_fresh {
            1.0
        } else {
            TRUST_WHEN_ALL_SILENT
        };
        let targets = shares::targets(&hosts, better, full_load);
        for ((candidate, host), target) in self.candidates.iter_mut().zip(&hosts).zip(targets) {
            let by_size = host.size / hosts.len() as f64;
            candidate.weight = by_size + trust * (target - by_size);
            candidate.reason = reason(candidate, host, comparison, full_load);
        }
        let newest = self
            .facts
            .iter()
            .max_by_key(|facts| facts.origin_ms)
            .copied()
            .unwrap_or_default();
        Round {
            origin_ms: newest.origin_ms,
            length_ms: newest.patience_ms / SILENT_STEPS,
            is_levelled,
        }
    }
}

fn reason(
    candidate: &Candidate,
    host: &Host,
    comparison: &Comparison<'_>,
    full_load: Option<f64>,
) -> String {
    let (load, is_new) = match host.standing {
        Standing::Unmeasured => {
            return "It has no forecast, so it ranks last and gets only enough traffic to be measured.".into();
        }
        Standing::SetAside if candidate.evidence != Evidence::Stale => {
            return "Too many of its calls fail, so it ranks behind the others and gets almost no traffic.".into();
        }
        Standing::SetAside => {
            return "It has stopped reporting, so it ranks behind the others and gets almost no traffic.".into();
        }
        Standing::New(load) => (load, true),
        Standing::Known(load) => (load, false),
    };
    let value = format_brief(candidate.value().unwrap_or(load));
    let mut reason = format!("Its {} is expected at {value}", comparison.metric);
    reason += &match (
        comparison.better,
        full_load.filter(|full_load| *full_load > 0.0),
    ) {
        (Direction::Minimize, Some(full_load)) => {
            format!(
                ", which leaves {:.0}% spare",
                100.0 * (1.0 - load / full_load).max(0.0)
            )
        }
        (Direction::Minimize, None) => ", where lower is better".to_owned(),
        (Direction::Maximize, _) => ", where higher is better".to_owned(),
    };
    if let Some(size) = candidate.size {
        reason += &format!(
            ", and it has {} times the mean capacity",
            format_brief(size)
        );
    }
    if is_new {
        reason += ", but it is too new to be trusted far";
    }
    reason + "."
}
