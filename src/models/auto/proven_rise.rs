//! Holds a step's forecast to the record of a rise that recurs, such as a nightly job.
//!
//! Few of a gate's examples lie just before such a rise. So it trusts one less than it should while
//! the job runs, and for too long once the job has stopped.

use std::ops::RangeInclusive;

use super::{
    foresight::{Foresight, Record},
    gate::SlotForecast,
};
use crate::{
    models::distribution::{Distribution, KNOTS, MEDIAN_KNOT},
    series::Extent,
};

/// The knots from q0.1 to q0.9. Those below still allow for a proven job's being skipped.
const BAND: RangeInclusive<usize> = 2..=KNOTS - 3;
/// The knots above that of q0.8 still allow for a stopped job's coming back.
const WITHOUT_THE_JOB: RangeInclusive<usize> = 0..=KNOTS - 4;

/// What one table foretells for a step.
#[derive(Clone, Copy)]
pub struct Rise {
    /// Its entry for the newest step.
    pub from: f64,
    /// Its entries for that step and both neighbours, since a jump's edge is not exact.
    pub to: Extent,
    pub foresight: Foresight,
}

/// Where the series stands.
#[derive(Clone, Copy)]
pub struct Start {
    value: f64,
    /// How far the next step may lie above its median.
    usual_tail: f64,
}

/// Spreads the 80% band evenly over `range`, unless it is narrower already.
fn narrow(forecast: &mut Distribution, range: Extent) {
    if forecast.width() <= range.high - range.low {
        return;
    }
    let gap = (range.high - range.low) / (BAND.end() - BAND.start()) as f64;
    for (index, knot) in forecast.0.iter_mut().enumerate() {
        *knot = match index {
            _ if index < *BAND.start() => knot.min(range.low),
            _ if index > *BAND.end() => knot.max(range.high),
            _ => range.low + gap * (index - BAND.start()) as f64,
        };
    }
}

impl Start {
    pub fn of(value: f64, next: &SlotForecast) -> Self {
        let knots = next.distribution.0;
        Self {
            value,
            usual_tail: knots[KNOTS - 1] - knots[MEDIAN_KNOT],
        }
    }

    fn most_after(self, rise: Rise) -> Option<f64> {
        let size = rise.to.high - rise.from;
        Some(self.value + size + rise.foresight.margin_of(size)?)
    }

    /// Unset also where the series has left its table, or the gate's `median` doubts the rise.
    fn range_after(self, rise: Rise, median: f64) -> Option<Extent> {
        let size = rise.to.low - rise.from;
        let margin = rise.foresight.margin_of(size)?.max(self.usual_tail);
        let keeps_to_table = (self.value - rise.from).abs() <= margin;
        let is_believed = median > self.value + size / 3.0;
        (keeps_to_table && is_believed).then_some(Extent {
            low: rise.to.low - margin,
            high: rise.to.high + margin,
        })
    }

    pub fn hold(self, forecast: &mut Distribution, rises: impl Iterator<Item = Rise> + Clone) {
        for rise in rises.clone() {
            match rise.foresight.record {
                Record::Kept(_) => {
                    if let Some(range) = self.range_after(rise, forecast.0[MEDIAN_KNOT]) {
                        narrow(forecast, range);
                    }
                }
                Record::CalledOff(_) if self.most_after(rise).is_some() => {
                    for knot in &mut forecast.0[WITHOUT_THE_JOB] {
                        *knot = knot.min(self.value + self.usual_tail);
                    }
                }
                _ => {}
            }
        }
        let most = rises.filter_map(|rise| self.most_after(rise));
        if let Some(most) = most.reduce(f64::max) {
            let ceiling = most.max(forecast.mean()) + self.usual_tail;
            *forecast = forecast.map(|knot| knot.min(ceiling));
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{
        models::{Auto, distribution::Distribution},
        series::{
            Bounds, Sample,
            time::{DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, Zone},
        },
        testing::gaussian,
    };

    const JOB_MS: i64 = 20_000 * DAY_MS + 2 * HOUR_MS;

    /// The middle of a job that lifts 150 to 1,000, after its last `missed` runs did not come.
    fn forecast(step_ms: i64, period_ms: i64, missed: i64) -> Distribution {
        let mut noise = gaussian(5);
        let sample = |time_ms: i64| {
            let is_due = (time_ms - JOB_MS).rem_euclid(period_ms) < 10 * MINUTE_MS;
            let runs = is_due && time_ms < JOB_MS - missed * period_ms;
            Sample {
                time_ms,
                value: if runs { 1000.0 } else { 150.0 } + 15.0 * noise(),
            }
        };
        let times_ms = (JOB_MS - 8 * DAY_MS..JOB_MS - 10 * MINUTE_MS).step_by(step_ms as usize);
        let samples: Vec<Sample> = times_ms.map(sample).collect();
        let middle = JOB_MS + 5 * MINUTE_MS..JOB_MS + 5 * MINUTE_MS + step_ms;
        let auto = Auto::fit(&samples, step_ms, &Zone::UTC);
        auto.path(middle.end, Bounds::NONE, &Zone::UTC)
            .over(&[middle])
    }

    #[test]
    fn job_that_always_came_is_forecast_at_its_height() {
        for step_ms in [15 * SECOND_MS, MINUTE_MS] {
            let job = forecast(step_ms, DAY_MS, 0);
            assert!(
                (job.mean() - 1000.0).abs() < 30.0 && job.width() < 250.0,
                "{job:?}"
            );
        }
    }

    #[test]
    fn job_that_has_stopped_is_no_longer_expected() {
        for step_ms in [15 * SECOND_MS, MINUTE_MS, 5 * MINUTE_MS] {
            let job = forecast(step_ms, HOUR_MS, 3);
            assert!(job.mean() < 400.0, "{job:?}");
        }
    }
}
