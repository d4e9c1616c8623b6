//! Holds the band of a mean to what the pair's own recent uses of that length came to.
//!
//! The gates learn from load, which wanders. A link keeps close to its capacity and only falls from it,
//! so their band is too wide for it, above all upwards, and every rival seems to have a chance.

use crate::{
    decide::candidate::LEVEL_LIST,
    models::{DEFAULT_LEVELS, Estimate},
    series::View,
    stats::mean,
};

/// Past uses start a quarter of their length apart, and go back twelve lengths.
const USES_IN_A_LENGTH: i64 = 4;
const PAST_USES: i64 = 48;
const FEWEST_USES: usize = 8;
/// These two were chosen on the Brier scores of the three sets in `docs/accuracy.md`.
const HALF_LIFE_LENGTHS: f64 = 2.0;
const MOST_WEIGHT: f64 = 0.85;
/// So few uses say nothing of rarer outcomes, which therefore stay with the forecast.
const KNOWN_TAIL: f64 = 0.1;

/// The past means in order, each after its level among them.
struct Record(Vec<(f64, f64)>);

impl Record {
    fn of(hours: View<'_>, length_ms: i64) -> Option<Self> {
        let slots = length_ms / hours.step_ms;
        let of_use = |back: i64| {
            let end = hours.end - back * slots / USES_IN_A_LENGTH;
            let before_end = hours.head((end - hours.start()).max(0) as usize);
            let age = back as f64 / USES_IN_A_LENGTH as f64;
            let value = mean(before_end.since(end - slots).present());
            (!value.is_nan()).then(|| (0.5f64.powf(age / HALF_LIFE_LENGTHS), value))
        };
        let mut uses: Vec<(f64, f64)> = (0..PAST_USES).filter_map(of_use).collect();
        uses.sort_unstable_by(|a, b| a.1.total_cmp(&b.1));
        let total: f64 = uses.iter().map(|(weight, _)| weight).sum();
        let mut below = 0.0;
        for (weight, _) in &mut uses {
            below += *weight;
            *weight = (below - *weight / 2.0) / total;
        }
        (slots >= USES_IN_A_LENGTH && uses.len() >= FEWEST_USES).then_some(Self(uses))
    }

    fn quantile(&self, level: f64) -> f64 {
        let above = self.0.partition_point(|(own, _)| *own < level);
        let above = above.clamp(1, self.0.len() - 1);
        let [(from, low), (to, high)] = [self.0[above - 1], self.0[above]];
        low + (high - low) * ((level - from) / (to - from)).clamp(0.0, 1.0)
    }
}

/// For a use that starts where the pair's `hours` end. The quantiles are at [`LEVEL_LIST`].
pub fn hold_to_past_uses(estimate: &mut Estimate, hours: View<'_>) {
    let Some(record) = Record::of(hours, estimate.span_ms.end - estimate.span_ms.start) else {
        return;
    };
    let [low, median, high] = DEFAULT_LEVELS.map(|level| record.quantile(level));
    let quantiles = &mut estimate.quantiles;
    // A forecast that lies apart from the record, or is narrower, knows of a shift or a cycle.
    let apart = (quantiles[1] - median) / (high - low);
    let narrower = ((quantiles[2] - quantiles[0]) / (high - low)).min(1.0);
    let weight = MOST_WEIGHT * narrower.powi(2) / (1.0 + apart.powi(2));
    if weight.is_nan() {
        return;
    }
    for (quantile, level) in quantiles.iter_mut().zip(LEVEL_LIST.iter()) {
        let known = (level.min(1.0 - level) / KNOWN_TAIL).min(1.0);
        *quantile += known * weight * (record.quantile(*level) - *quantile);
    }
    quantiles[DEFAULT_LEVELS.len()..].sort_unstable_by(f64::total_cmp);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        series::time::{HOUR_MS, Zone},
        stats::normal_score,
    };

    /// The 80% band of a day's mean that was forecast at `center` ± 13, after days between 98 and 102.
    fn band_around(center: f64) -> [f64; 2] {
        let values: Vec<f64> = (0..300)
            .map(|hour| 100.0 + 3.0 * (f64::from(hour) / 9.0).sin())
            .collect();
        let hours = View {
            values: &values,
            end: 300,
            step_ms: HOUR_MS,
            zone: &Zone::UTC,
        };
        let mut estimate = Estimate {
            span_ms: 300 * HOUR_MS..324 * HOUR_MS,
            value: center,
            quantiles: LEVEL_LIST
                .iter()
                .map(|level| center + 10.0 * normal_score(*level))
                .collect(),
        };
        hold_to_past_uses(&mut estimate, hours);
        [estimate.quantiles[0], estimate.quantiles[2]]
    }

    #[test]
    fn steady_record_narrows_a_band_unless_the_forecast_has_left_it() {
        let [low, high] = band_around(100.0);
        assert!(
            (95.0..99.0).contains(&low) && (101.0..105.0).contains(&high),
            "{low} {high}"
        );
        let [low, high] = band_around(50.0);
        assert!(low < 38.0 && (62.0..64.0).contains(&high), "{low} {high}");
    }
}
