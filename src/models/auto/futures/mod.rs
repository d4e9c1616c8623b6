//! How far a series goes within a span, and when it first gets somewhere.
//!
//! For a few fixed horizons, the `peak_gate` weighs `candidates` for the background's highest level.
//! A future keeps one rank among those outcomes, so its peak never falls as the horizon grows. The
//! `course` of the forecast says when it climbs between two horizons. The calendar's runs come on top,
//! each as a whole.
//!
//! All values here are upright, so that a fall is a rise of the negated series.

pub mod candidates;
mod course;
mod daily_peaks;
mod past;
mod peak_gate;
mod runs;
mod sections;
mod steadiness;

use serde::{Deserialize, Serialize};

pub use self::peak_gate::WEIGHTS as PEAK_WEIGHTS;
use self::{candidates::Survey, runs::Runs, sections::Section};
use super::{
    calendar::Run,
    path::{FUTURES, Path, rank_logits},
};
use crate::series::{
    Bounds,
    time::{DAY_MS, HOUR_MS, MINUTE_MS, steps_covering},
};

/// Those that people ask about are among them, and need no interpolation.
const HORIZON_MINUTES: [i64; 9] = [1, 2, 5, 10, 15, 20, 30, 45, 60];
const HORIZON_HOURS: [i64; 9] = [2, 3, 4, 6, 8, 12, 16, 24, 36];
const HORIZON_DAYS: [i64; 12] = [2, 3, 4, 5, 7, 10, 14, 21, 30, 45, 60, 90];
/// As a share of the climb. Of days with like peaks, the first then counts as the likeliest.
const NEAR_THE_PEAK: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Side {
    Above,
    Below,
}

impl Side {
    /// Values times this are upright: the further on this side, the higher.
    pub fn sign(self) -> f64 {
        match self {
            Self::Above => 1.0,
            Self::Below => -1.0,
        }
    }
}

/// The furthest level on one side that a series keeps to for `hold_ms`. Zero means a single step.
#[derive(Clone, Copy, Debug)]
pub struct Extreme {
    pub side: Side,
    pub hold_ms: i64,
}

/// The horizons that are judged, in whole steps, up to the first that covers `horizon_ms`.
pub fn horizons_ms(step_ms: i64, horizon_ms: i64) -> Vec<i64> {
    let minutes = HORIZON_MINUTES.map(|minutes| minutes * MINUTE_MS);
    let hours = HORIZON_HOURS.map(|hours| hours * HOUR_MS);
    let days = HORIZON_DAYS.map(|days| days * DAY_MS);
    let fixed = [step_ms]
        .into_iter()
        .chain(minutes)
        .chain(hours)
        .chain(days)
        .chain([horizon_ms]);
    let mut horizons_ms: Vec<i64> = Vec::new();
    for own_ms in fixed.map(|own_ms| steps_covering(own_ms, step_ms) as i64 * step_ms) {
        if horizons_ms
            .last()
            .is_none_or(|last_ms| *last_ms < horizon_ms.min(own_ms))
        {
            horizons_ms.push(own_ms);
        }
    }
    horizons_ms
}

/// One number for each future, lowest first. A future that has none comes after all that do.
pub struct Outcomes<T>(Vec<T>);

impl<T: Copy> Outcomes<T> {
    /// The share of the futures that have one.
    pub fn chance(&self) -> f64 {
        self.0.len() as f64 / FUTURES as f64
    }

    pub fn quantile(&self, level: f64) -> Option<T> {
        self.0
            .get(((level * FUTURES as f64) as usize).min(FUTURES - 1))
            .copied()
    }
}

impl Outcomes<f64> {
    /// As in any expected value, the rarest tenth at each end counts as the edge of the rest.
    pub fn mean(&self) -> f64 {
        let [low, high] = [0.1, 0.9].map(|level| self.quantile(level).unwrap_or(f64::NAN));
        crate::stats::mean(self.0.iter().map(|own| own.max(low).min(high)))
    }
}

pub struct Futures<'a> {
    path: Path<'a>,
    survey: Survey,
    /// For each horizon, its end and the background's peak in each future.
    peaks: Vec<(i64, [f64; FUTURES])>,
    sections: Vec<Section>,
    /// No value lies above it.
    ceiling: f64,
    /// The level that the series, runs included, has kept to for the hold until the origin.
    pub held: f64,
}

impl<'a> Futures<'a> {
    /// `path` reaches the last of [`horizons_ms`].
    pub(super) fn new(path: Path<'a>, extreme: Extreme, bounds: Bounds) -> Self {
        let survey = Survey::new(&path, extreme);
        let origin_ms = path.span_ms.start;
        let mut peaks: Vec<(i64, [f64; FUTURES])> = Vec::new();
        for horizon_ms in horizons_ms(survey.step_ms, path.span_ms.end - origin_ms) {
            let mut levels = peak_gate::peaks(&survey.candidates(&path, horizon_ms));
            for (level, earlier) in levels
                .iter_mut()
                .zip(peaks.last().iter().flat_map(|(_, own)| own))
            {
                *level = level.max(*earlier);
            }
            peaks.push((origin_ms + horizon_ms, levels));
        }
        let sign = extreme.side.sign();
        Self {
            held: past::held(&path, extreme, survey.hold_ms, true),
            ceiling: f64::max(sign * bounds.min, sign * bounds.max),
            sections: sections::sections(&path, &survey),
            path,
            survey,
            peaks,
        }
    }

    pub fn side(&self) -> Side {
        self.survey.extreme.side
    }

    pub fn origin_ms(&self) -> i64 {
        self.path.asked_ms.start
    }

    pub fn path(&self) -> &Path<'a> {
        &self.path
    }

    /// The background's highest level until `end_ms`, which lies at least a step after the origin.
    fn background_peak(&self, future: usize, end_ms: i64) -> f64 {
        let next = self
            .peaks
            .partition_point(|(own_ms, _)| *own_ms < end_ms)
            .min(self.peaks.len() - 1);
        let (to_ms, to) = (self.peaks[next].0, self.peaks[next].1[future]);
        let Some((from_ms, from)) = self.peaks[..next].last().filter(|_| end_ms < to_ms) else {
            return to;
        };
        let climb = to - from[future];
        from[future]
            + climb
                * self.survey.course.share_climbed(
                    *from_ms..to_ms,
                    end_ms,
                    rank_logits()[future],
                    climb,
                )
    }

    /// The same in one future, or else where all goes as expected.
    fn background_until(&self, future: Option<usize>, end_ms: i64) -> f64 {
        match future {
            Some(future) => self.background_peak(future, end_ms),
            None => self.survey.course.highest_expected(end_ms),
        }
    }

    /// The background's level in the step that ends at `end_ms`.
    fn level(&self, future: Option<usize>, end_ms: i64) -> f64 {
        self.survey
            .course
            .level(end_ms, future.map(|future| rank_logits()[future]))
    }

    fn runs_of(&self, future: Option<usize>) -> Vec<Run> {
        let scheduled = &self.path.scheduled;
        future.map_or_else(
            || scheduled.likely_runs().collect(),
            |future| scheduled.runs_in(future).collect(),
        )
    }

    /// The highest level until each end, in one future or else where all goes as expected.
    fn peak_until(&self, future: Option<usize>) -> Box<dyn Fn(i64) -> f64 + '_> {
        if !self.sections.is_empty() {
            let peak_until = self.peak_over_sections(future);
            return Box::new(move |end_ms| peak_until(end_ms).min(self.ceiling));
        }
        let background = move |end_ms: i64| self.background_until(future, end_ms);
        let level = |end_ms: i64| self.level(future, end_ms);
        let runs = Runs::new(
            self.runs_of(future),
            self.origin_ms(),
            &self.path,
            &self.survey,
            background,
            level,
        );
        Box::new(move |end_ms| runs.peak(end_ms, background(end_ms)).min(self.ceiling))
    }

    /// The start of the first step that reaches `limit` within `horizon_ms`.
    fn time_ms(&self, future: Option<usize>, limit: f64, horizon_ms: i64) -> Option<i64> {
        let peak_until = self.peak_until(future);
        let step_ms = self.survey.step_ms;
        let has_reached = |steps: i64| peak_until(self.origin_ms() + steps * step_ms) >= limit;
        let mut too_few = 0;
        let mut enough = steps_covering(horizon_ms, step_ms).max(1) as i64;
        if !has_reached(enough) {
            return None;
        }
        while enough - too_few > 1 {
            let middle = too_few.midpoint(enough);
            *(if has_reached(middle) {
                &mut enough
            } else {
                &mut too_few
            }) = middle;
        }
        Some(self.origin_ms() + too_few * step_ms)
    }

    /// When the expected values reach `limit`.
    pub fn expected_time_ms(&self, limit: f64, horizon_ms: i64) -> Option<i64> {
        self.time_ms(None, limit, horizon_ms)
    }

    /// When each future reaches `limit`, if it does within `horizon_ms`.
    pub fn times_ms(&self, limit: f64, horizon_ms: i64) -> Outcomes<i64> {
        let time_ms = |future| self.time_ms(Some(future), limit, horizon_ms);
        let mut times_ms: Vec<i64> = (0..FUTURES).filter_map(time_ms).collect();
        times_ms.sort_unstable();
        Outcomes(times_ms)
    }

    /// When the expected values first come near their highest within `horizon_ms`.
    pub fn likeliest_peak_ms(&self, horizon_ms: i64) -> i64 {
        let peak_until = self.peak_until(None);
        let [first, highest] =
            [self.survey.step_ms, horizon_ms].map(|own_ms| peak_until(self.end_ms(own_ms)));
        let near_ms = self.time_ms(
            None,
            highest - NEAR_THE_PEAK * (highest - first),
            horizon_ms,
        );
        near_ms.unwrap_or(self.origin_ms())
    }

    /// The end of the step that holds the horizon.
    fn end_ms(&self, horizon_ms: i64) -> i64 {
        let step_ms = self.survey.step_ms;
        self.origin_ms() + steps_covering(horizon_ms, step_ms).max(1) as i64 * step_ms
    }

    /// The highest level of each future within `horizon_ms`.
    pub fn peaks(&self, horizon_ms: i64) -> Outcomes<f64> {
        let end_ms = self.end_ms(horizon_ms);
        let mut peaks: Vec<f64> = (0..FUTURES)
            .map(|future| self.peak_until(Some(future))(end_ms))
            .collect();
        peaks.sort_unstable_by(f64::total_cmp);
        Outcomes(peaks)
    }
}
