//! What is normal for each coming step, as seen from one moment.
//!
//! A value is unusual if it lies far beyond the forecast's tail. It is also unusual if it lies well
//! beyond the forecast's band and has no precedent at this time of day. The second rule sees an outage
//! that the tail allows for, and a job that does not come.

use std::{collections::VecDeque, ops::Range};

use super::episode::Episode;
use crate::{
    models::{Auto, Distribution, Path, Stretch},
    series::{
        Bounds, Extent,
        event::Events,
        time::{DAY_MS, MINUTE_MS, Zone},
    },
    stats::quantile,
};

/// A fall to less than this share of the expected value is one to nothing.
pub const NOTHING: f64 = 0.05;
/// So many steps are forecast at a time: a quarter of an hour's, within these limits.
const FORECAST_MS: i64 = 15 * MINUTE_MS;
const FORECAST_STEPS: Range<i64> = 4..40;
/// The two rules, in multiples of the distance from the median to q0.01 and to q0.1. They were chosen
/// on the incidents and the false alarms of `docs/accuracy.md`.
const BEYOND_THE_TAIL: f64 = 1.5;
const BEYOND_THE_BAND: f64 = 2.5;
/// A precedent counts for this share more than it was.
const PRECEDENT_MARGIN: f64 = 0.15;
/// Below this share of all precedents a value is unusual even if the forecast has come to expect it.
const COLLAPSE: f64 = 0.4;
/// An event of unknown effect may bring so many times the usual.
const UNKNOWN_FACTOR: f64 = 10.0;
/// No smaller change is unusual than this share of the level, and this share of the usual hours' range.
const LEAST_OF_LEVEL: f64 = 0.03;
const LEAST_OF_RANGE: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
pub struct Expected {
    pub start_ms: i64,
    pub median: f64,
    /// From q0.1 to q0.9.
    pub band: Extent,
    /// A value within it needs no closer look.
    pub calm: Extent,
    /// From q0.01 to q0.99.
    pub tails: Extent,
    /// A value beyond it is unusual.
    pub range: Extent,
    /// What earlier days had at this time, with a margin.
    pub precedent: Option<Extent>,
}

/// What the judging of one series depends on, beside its model.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub bounds: Bounds,
    pub zone: &'a Zone,
    /// After this long, a change is the new normal.
    pub new_normal_ms: i64,
}

/// `auto` as it was before the series began to stray.
pub struct Norm {
    auto: Auto,
    pub origin_ms: i64,
    least_change: f64,
    /// The steps that have been forecast and not yet judged.
    coming: VecDeque<Expected>,
}

/// `forecast` is the series', `precedent` has its runs added, and `returning` is the sign of a way back
/// from a recent episode.
fn expected(
    start_ms: i64,
    forecast: &Distribution,
    precedent: Option<Extent>,
    least_change: f64,
    returning: f64,
) -> Expected {
    let mut median = forecast.quantile(0.5);
    let room = least_change.max(LEAST_OF_LEVEL * median.abs());
    let between = |tail: f64| Extent {
        low: forecast.quantile(tail),
        high: forecast.quantile(1.0 - tail),
    };
    let with_room = |range: Extent| range.with(median - room).with(median + room);
    let stretched = |range: Extent, factor: f64| Extent {
        low: median + factor * (range.low - median),
        high: median + factor * (range.high - median),
    };
    let band = between(0.1);
    let tails = with_room(between(0.01));
    let mut range = stretched(tails, BEYOND_THE_TAIL);
    let usual = precedent.map(|Extent { low, high }| Extent {
        low: low - PRECEDENT_MARGIN * low.abs(),
        high: high + PRECEDENT_MARGIN * high.abs(),
    });
    if let (Some(Extent { low, .. }), Some(usual)) = (precedent, usual) {
        let mut near = stretched(with_room(band), BEYOND_THE_BAND);
        if band.low > 0.0 {
            // A positive series falls by factors, so that nothing at all always lies beyond.
            near.low = near
                .low
                .max(median * (band.low / median).powf(BEYOND_THE_BAND))
                .min(median - room);
        }
        range.low = range.low.max(near.low.min(usual.low));
        range.high = range.high.min(near.high.max(usual.high));
        // A forecast that has followed a series away must not find its return unusual.
        if median < usual.low || returning > 0.0 {
            range.high = range.high.max(usual.high);
        }
        // Nor is it unusual for a series to be idle at a time at which it has often been.
        if median > usual.high || returning < 0.0 || low.abs() <= NOTHING * median {
            range.low = range.low.min(usual.low);
        }
        if low > room && range.low < COLLAPSE * low {
            range.low = COLLAPSE * low;
            median = median.max(low);
        }
    }
    let calm = between(0.03)
        .with(median - room / 2.0)
        .with(median + room / 2.0);
    let calm = Extent {
        low: calm.low.max(range.low),
        high: calm.high.min(range.high),
    };
    Expected {
        start_ms,
        median,
        band,
        calm,
        tails,
        range,
        precedent: usual,
    }
}

impl Expected {
    /// It also takes what is `usual`, since a sale that flops or a busy holiday is no incident.
    fn or_as(self, usual: Self) -> Self {
        let joined = |own: Extent, other: Extent| own.with(other.low).with(other.high);
        Self {
            band: joined(self.band, usual.band),
            calm: joined(self.calm, usual.calm),
            tails: joined(self.tails, usual.tails),
            range: joined(self.range, usual.range),
            precedent: self
                .precedent
                .zip(usual.precedent)
                .map(|(own, other)| joined(own, other)),
            ..self
        }
    }
}

impl Norm {
    pub fn of(auto: Auto, zone: &Zone) -> Self {
        let steps = auto.steps(zone);
        let mut hours: Vec<f64> = auto.hours(zone).settled().present().collect();
        // Without its extremes, so that one old spike does not hide all smaller changes.
        let usual_range = quantile(&mut hours, 0.95) - quantile(&mut hours, 0.05);
        Self {
            origin_ms: steps.end * steps.step_ms,
            least_change: (LEAST_OF_RANGE * usual_range).max(0.0),
            auto,
            coming: VecDeque::new(),
        }
    }

    pub fn adopt(&mut self, events: Events) {
        self.auto.events.adopt(events);
        self.coming.clear();
    }

    /// Of the step from `start_ms`, which lies after all that it was asked about before.
    pub fn of_step(&mut self, start_ms: i64, ended: &[Episode], setting: Setting<'_>) -> Expected {
        while self
            .coming
            .pop_front_if(|own| own.start_ms < start_ms)
            .is_some()
        {}
        if self.coming.is_empty() {
            self.forecast(start_ms, ended, setting);
        }
        self.coming[0]
    }

    /// The steps after the one that it was last asked about, as far as they are forecast.
    pub fn coming(&self) -> impl Iterator<Item = &Expected> {
        self.coming.iter().skip(1)
    }

    fn forecast(
        &mut self,
        first_ms: i64,
        ended: &[Episode],
        Setting { bounds, zone, .. }: Setting<'_>,
    ) {
        let step_ms = self.auto.steps(zone).step_ms;
        let count = (FORECAST_MS / step_ms).clamp(FORECAST_STEPS.start, FORECAST_STEPS.end);
        let until_ms = first_ms + count * step_ms;
        let usual = self.auto.usual_path(until_ms, bounds, zone);
        let has_events = self.auto.events.touches(first_ms..until_ms);
        let with_events = has_events.then(|| self.auto.path(until_ms, bounds, zone));
        let passed = ended.iter().filter(|episode| !episode.became_normal);
        let ignored: Vec<Range<i64>> = passed
            .map(|own| own.since_ms..own.until_ms.unwrap_or(own.since_ms))
            .collect();
        let recent = ended
            .last()
            .filter(|last| last.until_ms > Some(first_ms - DAY_MS));
        let returning = recent.map_or(0.0, |last| -last.reading.kind.sign());
        let mut precedent = None;
        for start_ms in (0..count).map(|lead| first_ms + lead * step_ms) {
            if (start_ms - first_ms) % FORECAST_MS < step_ms {
                precedent = self.auto.precedent(start_ms, &ignored, zone);
            }
            let along = |path: &Path<'_>, stretch: &Stretch, precedent: Option<Extent>| {
                let spans_ms = std::slice::from_ref(&stretch.span_ms);
                let median_of = |forecast: Distribution| bounds.clamp(forecast.quantile(0.5));
                let later_ms = start_ms + stretch.shift_ms..stretch.span_ms.end + stretch.shift_ms;
                let background = median_of(path.background_over(&[later_ms]).distribution);
                let forecast = path.over(spans_ms).distribution.within(bounds);
                let runs = median_of(forecast) - stretch.applied_to(background);
                let with_runs = precedent.map(|own| Extent {
                    low: stretch.applied_to(own.low) + runs,
                    high: stretch.applied_to(own.high) + runs,
                });
                expected(start_ms, &forecast, with_runs, self.least_change, returning)
            };
            let span_ms = start_ms..start_ms + step_ms;
            let mut own = along(&usual, &Stretch::usual(span_ms.clone()), precedent);
            if let Some(path) = &with_events {
                for stretch in path.stretches.covering(span_ms) {
                    let precedent =
                        self.auto
                            .precedent(start_ms + stretch.shift_ms, &ignored, zone);
                    own = along(path, &stretch, precedent).or_as(own);
                    if stretch.is_unknown() {
                        own.range = own.range.with(UNKNOWN_FACTOR * own.median);
                        own.tails = own.tails.with(UNKNOWN_FACTOR * own.median);
                    }
                }
            }
            self.coming.push_back(own);
        }
    }
}
