//! What the peak gate is shown: levels that the background's peak within a horizon may lie near.
//!
//! Some come from the forecast. Most come from the series' record: its peak at this time on each of
//! the last fourteen days, in the last hours, and ever. The trainer's examples are made by this code.

use std::ops::Range;

use super::{
    Extreme, Side,
    course::{Course, EXPECTED, HIGH, LOW, MEDIAN},
    daily_peaks::{DailyPeaks, OF_DAILY_PEAKS, RECORD_MARGINS},
    past::{self, Past},
    steadiness::{PACES, Steadiness},
};
use crate::{
    models::auto::{
        fit::{QUARTER_MS, RECORDED_DAYS},
        layers::{Inputs, limited, signed, sized},
        path::Path,
    },
    series::{
        Extent,
        time::{DAY_MS, HOUR_MS, steps_covering},
    },
    stats::{mean, quantile, sliding_minima},
};

const FROM_THE_FORECAST: usize = 11;
const RECENT_SPANS: usize = 4;
const CLIMB_LEVELS: [f64; 3] = [0.5, 0.8, 0.95];
pub const CANDIDATES: usize = FROM_THE_FORECAST
    + 2 * RECORDED_DAYS
    + RECENT_SPANS
    + 2
    + CLIMB_LEVELS.len()
    + PACES
    + OF_DAILY_PEAKS;
pub const CANDIDATE_FEATURES: [&str; 6] = [
    "level",
    "place in the range",
    "rank",
    "level then",
    "is a like day",
    "share of its span that is known",
];
/// A climb is measured from the mean of so many steps.
const BASE_STEPS: usize = 16;
/// Candidates that agree with the forecast still leave this share of their range as the unit.
const LEAST_UNIT: f64 = 0.002;

#[derive(Clone, Copy)]
struct Candidate {
    /// NaN if the record does not say.
    level: f64,
    /// How far the series stood above where it stands now, when that span began.
    stood: f64,
    is_like_today: bool,
    known_share: f64,
}

impl Candidate {
    fn at(level: f64) -> Self {
        Self {
            level,
            stood: 0.0,
            is_like_today: true,
            known_share: 1.0,
        }
    }
}

pub struct Candidates {
    /// Levels are measured from the median forecast's peak, in about the width of its band.
    pub anchor: f64,
    /// Zero if all candidates agree.
    pub unit: f64,
    pub context: Inputs,
    /// NaN where the record does not say.
    pub levels: [f32; CANDIDATES],
    pub features: [[f32; CANDIDATE_FEATURES.len()]; CANDIDATES],
    /// From the lowest level to the highest.
    pub range: f32,
}

impl Candidates {
    /// The hash that weights for these candidates carry.
    #[cfg_attr(not(test), allow(dead_code, reason = "the trainer and a test use it"))]
    pub fn layout(&self) -> u64 {
        self.context.layout((CANDIDATES, CANDIDATE_FEATURES))
    }
}

/// What the candidates of all horizons are read from.
pub struct Survey {
    pub(super) extreme: Extreme,
    pub(super) step_ms: i64,
    /// In whole steps, and at least one.
    pub hold_ms: i64,
    pub(super) course: Course,
    past: Past,
    daily_peaks: DailyPeaks,
    steadiness: Steadiness,
}

impl Survey {
    pub fn new(path: &Path<'_>, extreme: Extreme) -> Self {
        let steps = path.background.steps(path.zone);
        let step_ms = steps.step_ms;
        let hold_ms = steps_covering(extreme.hold_ms, step_ms).max(1) as i64 * step_ms;
        // A history that is shorter than the hold says no more than its lowest step.
        let lowest = steps
            .present()
            .map(|value| extreme.side.sign() * value)
            .fold(f64::INFINITY, f64::min);
        let held_since =
            |since_ms: i64| match past::held(path, extreme, path.span_ms.start - since_ms, false) {
                f64::NEG_INFINITY => lowest,
                held => held,
            };
        let past = Past::new(steps, extreme.side, hold_ms);
        Self {
            daily_peaks: DailyPeaks::new(path, &past),
            course: Course::new(path, extreme.side, step_ms, hold_ms, held_since),
            steadiness: Steadiness::of(
                path.background.by_hour.view(path.zone),
                extreme.side.sign(),
            ),
            past,
            extreme,
            step_ms,
            hold_ms,
        }
    }

    /// How far recurring bursts go, and how often the series has turned back at its furthest.
    fn bursts_and_turns(&self, path: &Path<'_>) -> (f64, u8) {
        let background = &path.background;
        let of_hours = background.by_hour.statistics();
        let of_steps = background
            .by_step
            .as_ref()
            .map_or(of_hours, |by_step| by_step.statistics());
        let end = usize::from(self.extreme.side == Side::Above);
        (
            of_steps.unit * f64::from(of_steps.recurring[end].abs()),
            of_hours.turns[end],
        )
    }

    fn of_forecast(&self, path: &Path<'_>, end_ms: i64, present: f64) -> [f64; FROM_THE_FORECAST] {
        let highest = self.course.part(end_ms).highest;
        let (burst, _) = self.bursts_and_turns(path);
        let usual = path
            .background
            .by_step
            .as_ref()
            .map_or(0.0, |by_step| by_step.highs().usual);
        let [_, low, lower, median, upper, high, top, expected] = highest;
        [
            present,
            low,
            lower,
            median,
            upper,
            high,
            top,
            expected,
            median + usual,
            median + burst,
            high + burst,
        ]
    }

    /// The same span on earlier days, as it was and moved to where the series stands now.
    fn of_earlier_days(
        &self,
        path: &Path<'_>,
        horizon_ms: i64,
        known_from_ms: i64,
        all: &mut Vec<Candidate>,
    ) {
        let (background, zone, origin_ms) = (&*path.background, path.zone, path.span_ms.start);
        let days = steps_covering(horizon_ms, DAY_MS) as i64;
        let is_within_a_day = days == 1;
        // Within a day, the hour before tells where a series stands. Over days, their mean does.
        let lead_in_ms = self.step_ms.max(HOUR_MS);
        let level_now = if is_within_a_day {
            self.past
                .level(background, origin_ms - lead_in_ms..origin_ms, zone)
        } else {
            let part = self.course.part(origin_ms + horizon_ms);
            part.area / (part.end_ms - origin_ms) as f64
        };
        let local_ms = zone.local_ms(origin_ms);
        let is_off = |back_ms: i64| {
            background
                .by_hour
                .days_off()
                .hold(local_ms + horizon_ms / 2 - back_ms)
        };
        for earlier in 0..RECORDED_DAYS as i64 {
            let back_ms = (days + earlier * (days / 4).max(1)) * DAY_MS;
            let start_ms = zone.instant_ms(local_ms - back_ms);
            let span_ms = start_ms..start_ms + horizon_ms;
            let known_share =
                ((span_ms.end - known_from_ms) as f64 / horizon_ms as f64).clamp(0.0, 1.0);
            let compared_ms = if is_within_a_day {
                start_ms - lead_in_ms..start_ms
            } else {
                span_ms.clone()
            };
            let stood = self.past.level(background, compared_ms, zone) - level_now;
            let level = if known_share > 0.0 {
                self.past.peak(background, span_ms, zone)
            } else {
                f64::NAN
            };
            let as_it_was = Candidate {
                level,
                stood,
                is_like_today: is_off(back_ms) == is_off(0),
                known_share,
            };
            all.extend([
                as_it_was,
                Candidate {
                    level: level - stood,
                    ..as_it_was
                },
            ]);
        }
    }

    /// The span just before the origin, and those whole hours earlier, where an hourly job shows.
    fn recent_spans(path: &Path<'_>, horizon_ms: i64) -> [Range<i64>; RECENT_SPANS] {
        let period_ms = steps_covering(horizon_ms, HOUR_MS) as i64 * HOUR_MS;
        let first = i64::from(period_ms == horizon_ms);
        std::array::from_fn(|index| {
            let back_ms = if index == 0 {
                horizon_ms
            } else {
                (first + index as i64) * period_ms
            };
            path.span_ms.start - back_ms..path.span_ms.start - back_ms + horizon_ms
        })
    }

    /// Quantiles of how far the newest steps have climbed within so many, from their present base.
    fn climbs(&self, steps: usize) -> [f64; CLIMB_LEVELS.len()] {
        let values: Vec<f64> = self
            .past
            .held_steps
            .iter()
            .copied()
            .filter(|value| !value.is_nan())
            .collect();
        if values.len() < 2 * steps + 2 * BASE_STEPS {
            return [f64::NAN; CLIMB_LEVELS.len()];
        }
        let base =
            |end: usize| values[end - BASE_STEPS..end].iter().sum::<f64>() / BASE_STEPS as f64;
        let negated_peaks = sliding_minima(values.iter().map(|value| -value), steps);
        let climb = |start: usize| -negated_peaks[start + steps - 1] - base(start);
        let mut climbs: Vec<f64> = (BASE_STEPS..=values.len() - steps)
            .rev()
            .step_by(steps.min(3))
            .map(climb)
            .collect();
        CLIMB_LEVELS.map(|level| base(values.len()) + quantile(&mut climbs, level))
    }

    pub fn candidates(&self, path: &Path<'_>, horizon_ms: i64) -> Candidates {
        let (background, zone, origin_ms) = (&*path.background, path.zone, path.span_ms.start);
        let sign = self.extreme.side.sign();
        let steps = background.steps(zone);
        let known_from_ms = background.by_hour.known_from_ms(zone);
        let present = self
            .past
            .held_steps
            .iter()
            .copied()
            .rfind(|value| !value.is_nan())
            .unwrap_or(sign * steps.last());
        let mut all = Vec::with_capacity(CANDIDATES);
        all.extend(
            self.of_forecast(path, origin_ms + horizon_ms, present)
                .map(Candidate::at),
        );
        // A named model is to answer by its own forecast.
        if path.is_from_the_gates {
            self.of_earlier_days(path, horizon_ms, known_from_ms, &mut all);
            let ever = [
                origin_ms - DAY_MS..origin_ms,
                known_from_ms.min(origin_ms - 2 * DAY_MS)..origin_ms,
            ];
            let spans = Self::recent_spans(path, horizon_ms).into_iter().chain(ever);
            all.extend(
                spans.map(|span_ms| Candidate::at(self.past.peak(background, span_ms, zone))),
            );
            all.extend(
                self.climbs((horizon_ms / self.step_ms) as usize)
                    .map(Candidate::at),
            );
            let reached = self.steadiness.reached(present, horizon_ms);
            all.extend(reached.map(Candidate::at));
            all.extend(self.daily_peaks.candidates().map(Candidate::at));
        }
        all.resize(CANDIDATES, Candidate::at(f64::NAN));

        let part = self.course.part(origin_ms + horizon_ms);
        let anchor = part.highest[MEDIAN];
        // Broken records are only guesses, and no measure of the range.
        let extent = Extent::over(
            all[..CANDIDATES - RECORD_MARGINS.len()]
                .iter()
                .map(|own| own.level)
                .filter(|level| !level.is_nan()),
        );
        let range = extent.high - extent.low;
        let unit = (part.highest[HIGH] - part.highest[LOW]) / 2.0 + LEAST_UNIT * range;
        let measure = |level: f64| (level - anchor) / unit;
        let levels: [f32; CANDIDATES] =
            std::array::from_fn(|index| limited(measure(all[index].level)));
        let count = levels.iter().filter(|level| !level.is_nan()).count() as f32;
        let features = std::array::from_fn(|index| {
            let own = all[index];
            if own.level.is_nan() {
                return [0.0; CANDIDATE_FEATURES.len()];
            }
            let lower = levels
                .iter()
                .map(|other| u32::from(*other < levels[index]))
                .sum::<u32>();
            [
                signed(measure(own.level)) / 2.0,
                (2.0 * (own.level - extent.low) / range - 1.0) as f32,
                2.0 * lower as f32 / count - 1.0,
                signed(own.stood / unit) / 2.0,
                own.is_like_today.into(),
                own.known_share as f32,
            ]
        });

        let mut context = Inputs::with_room();
        let log_ratio = |a_ms: i64, b_ms: i64| (a_ms.max(1) as f32 / b_ms as f32).ln() / 3.0;
        let shown = |level: f64| signed(measure(level)) / 2.0;
        context.add(
            "levels",
            features
                .iter()
                .map(|own: &[f32; CANDIDATE_FEATURES.len()]| own[0]),
        );
        context.add(
            "horizon in steps and hours",
            [self.step_ms, HOUR_MS].map(|own_ms| log_ratio(horizon_ms, own_ms)),
        );
        context.add(
            "hold in steps and horizons",
            [
                log_ratio(self.hold_ms, self.step_ms),
                (self.hold_ms as f32 / horizon_ms as f32).min(2.0),
            ],
        );
        let kind = [
            self.extreme.side == Side::Above,
            self.hold_ms > self.step_ms,
            horizon_ms > DAY_MS,
            self.step_ms >= HOUR_MS,
            path.is_from_the_gates,
        ];
        context.add("kind of question", kind.map(f32::from));
        context.add(
            "history in days and horizons",
            [DAY_MS, horizon_ms].map(|own_ms| log_ratio(origin_ms - known_from_ms, own_ms)),
        );
        context.add("share of candidates", [count / CANDIDATES as f32]);
        let newest = steps
            .present()
            .rev()
            .map(|value| sign * value)
            .chain(std::iter::repeat(f64::NAN));
        context.add("newest steps", newest.take(6).map(shown));
        context.add(
            "mean of the newest steps",
            [shown(sign * mean(steps.present()))],
        );
        context.add("range and zero", [sized(range / unit), shown(0.0) / 2.0]);
        context.add(
            "forecast at the end",
            [LOW, EXPECTED, HIGH].map(|level| shown(part.levels[level])),
        );
        let halfway = self.course.part(origin_ms + horizon_ms / 2);
        context.add(
            "peak halfway",
            [MEDIAN, HIGH].map(|level| shown(halfway.highest[level])),
        );
        let quarters = (origin_ms + horizon_ms - 1).div_euclid(QUARTER_MS) + 1
            - origin_ms.div_euclid(QUARTER_MS);
        context.add(
            "share of its quarters",
            [horizon_ms as f32 / (quarters * QUARTER_MS) as f32],
        );
        self.daily_peaks.show(&mut context);
        self.steadiness.show(&mut context, range);
        context.add(
            "turns",
            [f32::from(self.bursts_and_turns(path).1).ln_1p() / 2.0],
        );
        // A named model's persistence is only a rough guess.
        context.add(
            "lasting share",
            [if path.is_from_the_gates {
                part.lasting_share as f32
            } else {
                0.0
            }],
        );
        Candidates {
            anchor,
            unit,
            context,
            levels,
            features,
            range: limited(range / unit),
        }
    }
}
