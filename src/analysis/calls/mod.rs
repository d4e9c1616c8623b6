//! Forecasts a percentile of single calls over a time of use.
//!
//! A call is taken to be the level of its hour times a ratio. The levels follow from the forecast of
//! the mean, and the ratios are those of comparable past hours, which a sketch keeps. The percentile is
//! that of all the hours' calls together.

mod shape;
mod sketch;

use std::ops::Range;

use self::shape::Shape;
pub use self::{
    shape::Use,
    sketch::{CallSketch, MAX_POINTS},
};
use crate::{
    models::{Estimate, Levels, Outlook},
    series::{Extent, time::HOUR_MS},
    stats::{mean, normal_score},
};

/// The equally likely errors of the level, and of the share of slow calls.
const LEVEL_ERRORS: usize = 25;
const TAIL_ERRORS: usize = 11;
/// Slow calls come in spells, so their share varies by more than chance alone would make it.
const CLUSTERING: f64 = 2.0;
/// A forecast of the mean errs about as much as a mean of so many calls. More calls hardly help, since
/// they make the step finer, and the forecast leans on its newest steps.
const CALLS_IN_A_MEAN: f64 = 20.0;
const BISECTIONS: usize = 40;

fn even_levels(count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |index| (index as f64 + 0.5) / count as f64)
}

impl Shape {
    /// A mean moves with the luck of a few slow calls, and a level does not. So a departure from the
    /// usual level is believed as far as it stands out from that noise.
    fn level_for(&self, mean: f64) -> f64 {
        let ratio = (mean + self.offset) / (self.level * self.mean_ratio);
        let departure = ratio.max(f64::EPSILON).ln();
        let noise = self.scatter.powi(2) / CALLS_IN_A_MEAN;
        let believed = departure.powi(2) / (departure.powi(2) + noise).max(f64::MIN_POSITIVE);
        self.level * (believed * departure).exp()
    }

    /// The quantile of the calls of all `hours`, each a level with its share of the time.
    fn quantile_over(&self, hours: &[(f64, f64)], level: f64) -> f64 {
        let ratio = self.ratios.quantile(level);
        let Extent { mut low, mut high } = Extent::over(hours.iter().map(|(own, _)| own * ratio));
        for _ in 0..BISECTIONS {
            let middle = low.midpoint(high);
            let at_most = |(own, share): &(f64, f64)| share * self.ratios.at_most(middle / own);
            if hours.iter().map(at_most).sum::<f64>() < level {
                low = middle;
            } else {
                high = middle;
            }
        }
        high
    }
}

fn hours_in(span_ms: &Range<i64>) -> impl Iterator<Item = Range<i64>> + use<> {
    let Range { start, end } = *span_ms;
    (start / HOUR_MS..=(end - 1) / HOUR_MS)
        .map(move |hour| start.max(hour * HOUR_MS)..end.min((hour + 1) * HOUR_MS))
}

/// The quantile at `level` of the calls in `time_of_use`, with its own quantiles at `band_levels`.
/// Unset if the sketch is empty.
pub fn forecast_quantile(
    sketch: &CallSketch,
    outlook: &Outlook<'_>,
    time_of_use: &Use<'_>,
    level: f64,
    band_levels: &[f64],
) -> Option<Estimate> {
    let shape = Shape::of(sketch, time_of_use)?;
    let length_ms = time_of_use.length_ms() as f64;
    let of_hour = |hour_ms: Range<i64>| {
        let share = (hour_ms.end - hour_ms.start) as f64 / length_ms;
        (
            shape.level_for(outlook.estimate(hour_ms, &Levels::new(&[])).value),
            share,
        )
    };
    let hours: Vec<(f64, f64)> = time_of_use
        .spans_ms
        .iter()
        .flat_map(hours_in)
        .map(of_hour)
        .collect();

    let of_mean = outlook.estimate_union(
        time_of_use.spans_ms,
        &Levels::new(&even_levels(LEVEL_ERRORS).collect::<Vec<_>>()),
    );
    let levels: Vec<f64> = of_mean
        .quantiles
        .iter()
        .map(|mean| shape.level_for(*mean))
        .collect();
    let mean_level = mean(levels.iter().copied());

    // A use too short to have calls beyond the percentile is judged as one that has one.
    let tail = level.min(1.0 - level);
    let calls_in_use = (shape.calls_an_hour * length_ms / HOUR_MS as f64).max(tail.recip());
    let tail_error =
        (CLUSTERING * level * (1.0 - level) * (calls_in_use.recip() + shape.calls.recip())).sqrt();
    let with_error = |even: f64| {
        shape.quantile_over(
            &hours,
            (level + tail_error * normal_score(even)).clamp(0.0, 1.0),
        )
    };
    let mut outcomes: Vec<f64> = even_levels(TAIL_ERRORS)
        .map(with_error)
        .flat_map(|quantile| levels.iter().map(move |own| quantile * own / mean_level))
        .collect();
    outcomes.sort_unstable_by(f64::total_cmp);
    let at = |level: &f64| outcomes[(level * outcomes.len() as f64) as usize] - shape.offset;
    let estimate = Estimate {
        span_ms: of_mean.span_ms,
        value: shape.quantile_over(&hours, level) - shape.offset,
        quantiles: band_levels.iter().map(at).collect(),
    };
    let is_finite = estimate
        .quantiles
        .iter()
        .chain([&estimate.value])
        .all(|value| value.is_finite());
    is_finite.then_some(estimate)
}
