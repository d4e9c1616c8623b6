//! What the steps of an event that is under way say about the rest of it.

use std::ops::Range;

use super::{
    days_off::StandIn,
    effects::{Factor, LEAST_DOUBT},
};
use crate::{
    series::{
        View,
        event::{Events, MAX_FACTOR},
        time::MINUTE_MS,
    },
    stats::mean,
};

/// After this long, or two steps, what was observed counts as much as the factor, and after three times
/// as long nine times as much. A sale that starts some minutes late is not given up.
const HALF_BELIEVED_MS: i64 = 10 * MINUTE_MS;
/// So many of the newest steps speak for the near future.
const NEWEST_STEPS: usize = 4;
/// A holiday is taken for a working day if that explains it with this share of the error.
const CLEARLY_BETTER: f64 = 0.4;
/// The error must also be this share of the level, since nights are alike on all days.
const LEAST_ERROR: f64 = 0.05;

pub struct Evidence {
    /// Each step's span and value.
    steps: Vec<(Range<i64>, f64)>,
    /// From 0 to 1.
    weight: f64,
}

/// The sum of what was observed over that of the usual. Unset where the usual is nothing.
fn ratio(pairs: &[(f64, f64)]) -> Option<f64> {
    let observed = mean(pairs.iter().map(|(observed, _)| *observed));
    let ratio = observed / mean(pairs.iter().map(|(_, usual)| *usual));
    (0.0..=MAX_FACTOR).contains(&ratio).then_some(ratio)
}

impl Evidence {
    /// The whole steps of `observed` from `since_ms` on that are not ignored.
    pub fn since(since_ms: i64, observed: Option<View<'_>>, events: &Events) -> Self {
        let step_ms = observed.map_or(1, |view| view.step_ms);
        let steps: Vec<(Range<i64>, f64)> = observed
            .iter()
            .flat_map(View::samples)
            .filter(|step| step.time_ms >= since_ms && !events.ignores(step.time_ms))
            .map(|step| (step.time_ms..step.time_ms + step_ms, step.value))
            .collect();
        let seen_ms = steps.first().zip(steps.last());
        let seen_ms = seen_ms.map_or(0, |(first, last)| last.0.end - first.0.start);
        let odds = (seen_ms as f64 / HALF_BELIEVED_MS.max(2 * step_ms) as f64).powi(2);
        Self {
            steps,
            weight: odds / (1.0 + odds),
        }
    }

    /// Each value with what is usual then.
    fn pairs(&self, stand_in: StandIn, usual: &impl Fn(Range<i64>) -> f64) -> Vec<(f64, f64)> {
        let pair = |(span_ms, value): &(Range<i64>, f64)| {
            (*value, usual(stand_in.moved(span_ms)) + stand_in.offset)
        };
        self.steps.iter().map(pair).collect()
    }

    /// Whether a holiday has so far gone as a working day does.
    pub fn refutes(&self, day_off: StandIn, usual: &impl Fn(Range<i64>) -> f64) -> bool {
        let error_of = |stand_in: StandIn| {
            let pairs = self.pairs(stand_in, usual);
            // Only the newest count, so that a morning's rush is not drowned by the night before it.
            let newest = pairs.iter().rev().take(4 * NEWEST_STEPS);
            mean(newest.map(|(observed, usual)| (observed - usual).abs()))
        };
        let level = mean(self.steps.iter().map(|(_, value)| value.abs()));
        let as_day_off = error_of(day_off);
        as_day_off > LEAST_ERROR * level
            && error_of(StandIn::default()) < CLEARLY_BETTER * as_day_off
    }

    /// The `declared` factor as it now looks for the near future, and for the rest of the event.
    pub fn revise(
        &self,
        declared: Factor,
        stand_in: StandIn,
        usual: &impl Fn(Range<i64>) -> f64,
    ) -> [Factor; 2] {
        let mut pairs = self.pairs(stand_in, usual);
        // These steps have passed no glitch filter, so the highest of all but the newest goes.
        let older = 0..pairs.len().saturating_sub(NEWEST_STEPS);
        if let Some(highest) = older.max_by(|a, b| pairs[*a].0.total_cmp(&pairs[*b].0)) {
            pairs.remove(highest);
        }
        let Some(overall) = ratio(&pairs) else {
            return [declared; 2];
        };
        let newest = &pairs[pairs.len().saturating_sub(NEWEST_STEPS)..];
        let departure = ratio(newest).unwrap_or(overall) - overall;
        // The newest steps are believed as far as they stand out from the changes between steps.
        let residual = |(observed, usual): (f64, f64)| observed - overall * usual;
        let changes = pairs
            .windows(2)
            .map(|two| (residual(two[1]) - residual(two[0])).abs());
        let noise = mean(changes) / mean(newest.iter().map(|(_, usual)| *usual));
        let believed = departure.powi(2) / (departure.powi(2) + noise.powi(2));
        let lately = overall
            + if believed.is_nan() {
                0.0
            } else {
                believed * departure
            };

        [lately, overall].map(|observed| {
            let value = declared.value + self.weight * (observed - declared.value);
            let disagreement = (observed - declared.value) / value.max(declared.value).max(1e-9);
            let left =
                (1.0 - self.weight) * (declared.doubt.powi(2) + self.weight * disagreement.powi(2));
            Factor {
                value,
                doubt: left.sqrt().max(LEAST_DOUBT),
            }
        })
    }
}
