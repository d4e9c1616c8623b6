//! Everything that a training produces for one series. It is stored whole, and follows new
//! observations in memory.

use serde::{Deserialize, Serialize};

use super::{
    Allowance,
    accuracy::{Accuracy, Standpoint},
};
use crate::{
    analysis::Noise,
    models::{Auto, Choice, ForecastSpec, Named, Plan},
    series::{
        Extent, GlitchFilter, MetricRule, Sample, Window, between,
        time::{WEEK_MS, step_end},
    },
    stats::mean,
};

/// How many named models a series keeps fitted. A further one displaces the one unused for longest.
const MAX_NAMED: usize = 4;
/// A fit from fewer samples than this may have even the step wrong.
const RELIABLE_SAMPLES: u64 = 256;

/// A model that a caller asked for by name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NamedFit {
    pub choice: Choice,
    pub plan: Plan,
    pub model: Named,
    pub trained_at_ms: i64,
    pub used_at_ms: i64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fit {
    pub auto: Auto,
    pub named: Vec<NamedFit>,
    pub extent: Extent,
    /// The newest time that the windows hold.
    pub followed_until_ms: i64,
    /// The value at that time, as it was sent.
    pub newest_value: f64,
    /// How many samples have come in order since the training.
    pub followed: u64,
    pub accuracy: Accuracy,
    pub step_ms: i64,
    pub noise: Noise,
    /// The mean of the history, by which clients are compared.
    pub typical: f64,
    pub source: Source,
}

/// What a training saw, and when.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    pub trained_at_ms: i64,
    pub first_ms: i64,
    pub newest_ms: i64,
    pub samples: u64,
    /// The series' count of changes then.
    pub changes: u64,
    /// The settings that the fit depends on.
    pub rule: (Option<i64>, String),
}

/// The mean of the last four weeks, glitches aside.
pub fn typical_level(samples: &[Sample]) -> f64 {
    let recent = between(
        samples,
        samples.last().map_or(0, |last| last.time_ms - 4 * WEEK_MS)..i64::MAX,
    );
    let filter = GlitchFilter::for_history(recent);
    mean(recent.iter().map(|sample| filter.peek(sample.value)))
}

impl Fit {
    /// Fits `auto` to tidy `samples`, of which there is at least one.
    pub fn new(samples: &[Sample], rule: &MetricRule, changes: u64, now_ms: i64) -> Self {
        let step_ms = rule.step_for(samples);
        let auto = Auto::fit(samples, step_ms, &rule.zone);
        Self::around(auto, step_ms, samples, rule, changes, now_ms)
    }

    /// Like [`Self::new`] from the `recent` samples alone. This one stands in for those before them.
    pub fn continued(
        &self,
        recent: &[Sample],
        rule: &MetricRule,
        changes: u64,
        now_ms: i64,
    ) -> Self {
        let keep_ms = recent.last().map_or(0, |last| last.time_ms) - rule.retention_ms;
        let auto = self
            .auto
            .continued(recent, self.step_ms, keep_ms, &rule.zone);
        let mut fit = Self::around(auto, self.step_ms, recent, rule, changes, now_ms);
        fit.extent = fit.extent.with(self.extent.low).with(self.extent.high);
        fit.source.first_ms = self.source.first_ms.max(keep_ms);
        let span_ms = |first_ms: i64| (fit.source.newest_ms - first_ms).max(1) as f64;
        let retained = span_ms(fit.source.first_ms) / span_ms(self.source.first_ms);
        fit.source.samples = ((self.source.samples + self.followed) as f64 * retained) as u64;
        fit
    }

    fn around(
        auto: Auto,
        step_ms: i64,
        samples: &[Sample],
        rule: &MetricRule,
        changes: u64,
        now_ms: i64,
    ) -> Self {
        let first_ms = samples.first().map_or(0, |first| first.time_ms);
        let newest_ms = samples.last().map_or(0, |last| last.time_ms);
        Self {
            noise: Noise::fit(auto.steps(&rule.zone)),
            auto,
            typical: typical_level(samples),
            named: Vec::new(),
            extent: Extent::of(samples),
            followed_until_ms: newest_ms,
            newest_value: samples.last().map_or(0.0, |last| last.value),
            followed: 0,
            accuracy: Accuracy::default(),
            step_ms,
            source: Source {
                trained_at_ms: now_ms,
                first_ms,
                newest_ms,
                samples: samples.len() as u64,
                changes,
                rule: (rule.step_ms, rule.zone.name().to_owned()),
            },
        }
    }

    pub fn suits(&self, rule: &MetricRule) -> bool {
        self.source.rule.0 == rule.step_ms && self.source.rule.1 == rule.zone.name()
    }

    pub fn windows(&mut self) -> impl Iterator<Item = &mut Window> {
        self.auto
            .windows()
            .chain(self.named.iter_mut().map(|named| &mut named.model.window))
    }

    /// Takes in samples that are newer than all before them.
    #[inline]
    pub fn follow(&mut self, samples: &[Sample], rule: &MetricRule, allowance: &mut Allowance) {
        for sample in samples {
            let scored = sample.time_ms >= self.accuracy.quiet_until_ms;
            if scored {
                let now = Standpoint {
                    auto: &self.auto,
                    origin_ms: step_end(self.followed_until_ms, self.step_ms),
                    step_ms: self.step_ms,
                    bounds: rule.bounds(self.extent),
                    zone: &rule.zone,
                };
                self.accuracy
                    .test_forecasts(sample.time_ms, &now, allowance);
            }
            let value = self.auto.follow(*sample);
            for named in &mut self.named {
                named.model.window.push(*sample);
            }
            if scored {
                // A glitch would drown the record just as it would the averages.
                self.accuracy.take(Sample { value, ..*sample });
            }
            self.extent = self.extent.with(sample.value);
            self.followed_until_ms = sample.time_ms;
            self.newest_value = sample.value;
        }
        self.followed += samples.len() as u64;
    }

    pub fn is_outgrown(&self, changes: u64) -> bool {
        self.source.samples < RELIABLE_SAMPLES
            && changes.saturating_sub(self.source.changes) >= self.source.samples
    }

    /// Where among the named models this one is, if it is fitted.
    pub fn position_of(&self, choice: &Choice, spec: ForecastSpec) -> Option<usize> {
        let plan = spec.plan(self.step_ms);
        self.named
            .iter()
            .position(|named| named.choice == *choice && named.plan == plan)
    }

    pub fn keep_named(&mut self, named: NamedFit) {
        self.named
            .retain(|kept| (&kept.choice, kept.plan) != (&named.choice, named.plan));
        self.named
            .sort_by_key(|kept| std::cmp::Reverse(kept.used_at_ms));
        self.named.truncate(MAX_NAMED - 1);
        self.named.push(named);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn fit_keeps_its_encoding() {
        crate::testing::pins::check::<super::Fit>("format 2 fit");
    }
}
