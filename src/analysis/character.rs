//! What kind of series this is, in figures and in plain words (Thio and Karunasekera, section III).

use super::{NOISY_ABOVE, Noise, Regimes};
use crate::{
    series::{
        Extent, MetricRule, Sample, View, Window,
        number::format_number,
        time::{DAY_MS, HOUR_MS, WEEK_MS, Zone, format_duration, format_time, natural_step_from},
        with_local_view,
    },
    stats::{autocorrelations, bartlett, decompose, has_unit_root, mean, variance},
};

/// The most slots in which periods are looked for, and in which change points are.
const PERIOD_SLOTS: usize = 1 << 16;
const REGIME_SLOTS: i64 = 4096;
/// The paper's length of a permanent shift. A shorter history lowers it to a quarter of itself.
const SHIFT_MS: i64 = 3 * DAY_MS;
/// The paper's limits between weak, moderate and strong seasonality.
const MODERATE_FROM: f64 = 0.4;
const STRONG_FROM: f64 = 0.7;
const NOTABLE_GROWTH: f64 = 0.001;

pub struct Character {
    pub mean: f64,
    pub deviation: f64,
    pub extent: Extent,
    pub noise_index: f64,
    pub autocorrelation: f64,
    pub white_noise_p: f64,
    pub stationary: bool,
    span_ms: i64,
    /// Each period's length and strength.
    pub periods: Vec<(i64, f64)>,
    pub regimes: Regimes,
    /// The mean in each local hour of the day. NaN where there is none.
    pub hourly_means: [f64; 24],
}

impl Character {
    /// `samples` must not be empty.
    pub fn of(samples: &[Sample], step_ms: i64, rule: &MetricRule) -> Self {
        let span_ms = samples
            .last()
            .zip(samples.first())
            .map_or(0, |(last, first)| last.time_ms - first.time_ms);
        let grid = |slots: i64| {
            Window::of(
                samples,
                natural_step_from(span_ms / slots).max(step_ms),
                2 * slots as usize,
            )
        };
        let steps = Window::of(samples, step_ms, PERIOD_SLOTS);
        let fine = grid(PERIOD_SLOTS as i64);
        let coarse = grid(REGIME_SLOTS);
        let steps = steps.view(&rule.zone);
        let fine = fine.view(&rule.zone);
        let coarse = coarse.view(&rule.zone);
        let periods = with_local_view(fine, |local| decompose(local).0);
        // A regular evening peak is no disruption, so changes are looked for beneath the cycles.
        let beneath = with_local_view(coarse, |local| {
            let (cycles, rest) = decompose(local);
            let strong = cycles.iter().any(|cycle| cycle.strength >= MODERATE_FROM);
            let at = |slot: i64| {
                rest.get(
                    (coarse.local_ms(slot).div_euclid(coarse.step_ms) - local.start()) as usize,
                )
                .copied()
            };
            let adjusted = (coarse.start()..).zip(coarse.values).map(|(slot, value)| {
                at(slot)
                    .filter(|_| strong && !value.is_nan())
                    .unwrap_or(*value)
            });
            adjusted.collect::<Vec<f64>>()
        });
        let shift_ms = SHIFT_MS.min(span_ms / 4).max(coarse.step_ms);
        let values = || samples.iter().map(|sample| sample.value);
        Self {
            mean: mean(values()),
            deviation: variance(values()).sqrt(),
            extent: Extent::of(samples),
            noise_index: Noise::fit(steps).index,
            autocorrelation: autocorrelations(steps.values, 1)[1],
            white_noise_p: bartlett(fine.values),
            stationary: !has_unit_root(&coarse.present().collect::<Vec<_>>()),
            span_ms,
            periods: periods
                .iter()
                .map(|period| (period.slots as i64 * fine.step_ms, period.strength))
                .collect(),
            regimes: Regimes::find(
                View {
                    values: &beneath,
                    ..coarse
                },
                shift_ms,
                rule.direction,
            ),
            hourly_means: hourly_means(samples, &rule.zone),
        }
    }

    /// Such as "It is going up 2% a week."
    fn growth_in_words(&self) -> Option<String> {
        let slope = self.regimes.slope?;
        let (period_ms, period) = [(WEEK_MS, "a week"), (DAY_MS, "a day")]
            .into_iter()
            .find(|(period_ms, _)| self.span_ms >= 2 * period_ms)
            .unwrap_or((HOUR_MS, "an hour"));
        let way = if slope > 0.0 { "up" } else { "down" };
        let amount = slope.abs() * period_ms as f64;
        let share = amount / self.mean.abs();
        if self.extent.low < 0.0 {
            return Some(format!(
                "It is going {way} {} {period}.",
                format_number(amount)
            ));
        }
        let decimals = usize::from(share < 0.01);
        (share >= NOTABLE_GROWTH).then(|| {
            format!(
                "It is going {way} {:.decimals$}% {period}, of its average.",
                100.0 * share
            )
        })
    }

    /// One sentence for each finding.
    pub fn in_words(&self) -> Vec<String> {
        let mean = format_number(self.mean);
        let low = format_number(self.extent.low);
        let high = format_number(self.extent.high);
        if self.extent.low == self.extent.high {
            return vec![format!("It is constant at {mean}.")];
        }
        let wandering = if self.stationary {
            ""
        } else {
            " It does not return to a steady level."
        };
        let mut lines = vec![format!(
            "It averages {mean} and ranges from {low} to {high}.{wandering}"
        )];
        lines.extend(self.growth_in_words());
        lines.extend(self.periods.iter().map(|(length_ms, strength)| {
            let word = [(STRONG_FROM, "strong"), (MODERATE_FROM, "moderate")]
                .into_iter()
                .find(|limit| *strength >= limit.0);
            format!(
                "It has a {} cycle of {} (strength {strength:.2}).",
                word.map_or("weak", |limit| limit.1),
                format_duration(*length_ms)
            )
        }));
        lines.extend(
            self.periods
                .is_empty()
                .then(|| "It has no cycle.".to_owned()),
        );
        let noise = if self.noise_index > NOISY_ABOVE {
            "It is noisy"
        } else {
            "Its noise is low"
        };
        lines.push(format!(
            "{noise}: single values lie {:.0}% from the level on average.",
            100.0 * self.noise_index
        ));
        let Regimes {
            shifts,
            disruptions,
            ..
        } = &self.regimes;
        let times = |count: usize| {
            if count == 1 {
                "once,".to_owned()
            } else {
                format!("{count} times, last")
            }
        };
        lines.push(shifts.last().map_or(
            "Its level has not shifted for good.".to_owned(),
            |last| {
                let before = format_number(last.before);
                let after = format_number(last.after);
                format!(
                    "Its level shifted for good {} from {before} to {after} at {} UTC.",
                    times(shifts.len()),
                    format_time(last.time_ms)
                )
            },
        ));
        lines.push(
            disruptions
                .last()
                .map_or("It has had no disruption.".to_owned(), |last| {
                    let start = format_time(last.span_ms.start);
                    let length = format_duration(last.span_ms.end - last.span_ms.start);
                    let so_far = if last.ongoing { " so far" } else { "" };
                    format!(
                        "It was disrupted {} at {start} UTC for {length}{so_far}.",
                        times(disruptions.len())
                    )
                }),
        );
        lines
    }
}

fn hourly_means(samples: &[Sample], zone: &Zone) -> [f64; 24] {
    let mut sums = [(0.0, 0.0); 24];
    for sample in samples {
        let hour = &mut sums[(zone.local_ms(sample.time_ms).rem_euclid(DAY_MS) / HOUR_MS) as usize];
        *hour = (hour.0 + sample.value, hour.1 + 1.0);
    }
    sums.map(|(sum, count)| sum / count)
}
