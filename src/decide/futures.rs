//! Possible futures of a series, drawn from its forecast, for questions about a whole span.
//!
//! A slot's error is its quantile at a normal score. A part of that score lasts along the whole
//! future and the rest fades, in the shares that the forecast gives. So noise gets many tries at a
//! threshold, and an uncertain trend gets one. The draws are fixed, and each future goes on from a
//! shorter one, so no peak and no chance can fall as the horizon grows.

use std::{ops::ControlFlow, sync::LazyLock};

use crate::{
    models::{Course, Stretch},
    series::time::HOUR_MS,
    stats::{SlidingMinimum, normal_level, normal_logit, normal_score},
};

pub const FUTURES: usize = 512;
const DRAWS_IN_A_ROW: usize = 256;
/// The shares of an excursion's score that go with its hour's error, and that last. A busy hour is
/// a bursty one, and so is a busy day.
const EXCURSION_WITH_ERROR: f64 = 0.3;
const EXCURSION_LASTING: f64 = 0.15;
/// A level that is held goes more closely with its hour's mean than a single step does.
const HELD_EXCURSION_WITH_ERROR: f64 = 0.5;
/// An excursion is never read below this level, however small a part of its hour is asked about.
const LOWEST_EXCURSION_LEVEL: f64 = 0.01;

/// A row of normal scores for each future. Each column holds the same evenly spread scores in
/// another order, which makes far less noise than independent draws.
static DRAWS: LazyLock<Vec<[f32; DRAWS_IN_A_ROW]>> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(1);
    let mut scores: Vec<f32> = (0..FUTURES)
        .map(|index| normal_score((index as f64 + 0.5) / FUTURES as f64) as f32)
        .collect();
    let mut rows = vec![[0.0; DRAWS_IN_A_ROW]; FUTURES];
    for column in 0..DRAWS_IN_A_ROW {
        random.shuffle(&mut scores);
        for (row, score) in rows.iter_mut().zip(&scores) {
            row[column] = *score;
        }
    }
    rows
});

/// One future's scores. At the end of its row it goes on in that of another.
struct Draws {
    rows: &'static [[f32; DRAWS_IN_A_ROW]],
    future: usize,
    taken: usize,
}

impl Draws {
    #[inline]
    fn next(&mut self) -> f64 {
        let row = (self.future + self.taken / DRAWS_IN_A_ROW) % FUTURES;
        let column = self.taken % DRAWS_IN_A_ROW;
        self.taken += 1;
        self.rows[row][column].into()
    }
}

/// How a stretch's score is mixed. Each pair has squares that sum to 1.
struct Mixture {
    lasting: f64,
    fading: f64,
    kept: f64,
    fresh: f64,
}

impl Mixture {
    fn of(stretch: &Stretch) -> Self {
        let lasting_share = stretch.persistence.lasting_share.clamp(0.0, 1.0);
        let kept = (-stretch.persistence.fading_slots.recip()).exp();
        Self {
            lasting: lasting_share.sqrt(),
            fading: (1.0 - lasting_share).sqrt(),
            kept,
            fresh: (1.0 - kept * kept).sqrt(),
        }
    }
}

/// How one stretch turns out in one future.
struct Outcome<'a> {
    stretch: &'a Stretch,
    /// The highest of the stretch's expected values up to each part.
    highest_expected: &'a [f64],
    error: f64,
    /// Unset in the future in which all goes as expected.
    excursion_score: Option<f64>,
    /// The stretches before it within the hold keep the held level down to this.
    cap: f64,
}

impl Outcome<'_> {
    /// For the first `parts`. The highest over a share of an hour has the whole hour's distribution
    /// function to the power of that share.
    #[inline]
    fn excursion(&self, parts: usize) -> f64 {
        let Some((hour, score)) = self.stretch.hour.as_ref().zip(self.excursion_score) else {
            return 0.0;
        };
        let share = (parts as i64 * self.stretch.part_ms) as f64 / HOUR_MS as f64;
        let mut logit = normal_logit(score);
        if share < 1.0 {
            let level = normal_level(score).powf(share.recip());
            logit = logit.min((level / (1.0 - level)).ln());
        }
        let lowest = (LOWEST_EXCURSION_LEVEL / (1.0 - LOWEST_EXCURSION_LEVEL)).ln();
        hour.excursions.at_logit(logit.max(lowest))
    }

    /// The highest level that is held within the first `parts`, of which there is at least one.
    #[inline]
    fn highest(&self, parts: usize) -> f64 {
        (self.highest_expected[parts - 1] + self.error + self.excursion(parts)).min(self.cap)
    }

    /// The level that it keeps to throughout.
    fn lowest(&self) -> f64 {
        let hour = self.stretch.hour.as_ref();
        let expected = hour.map_or(self.stretch.expected[0], |hour| hour.lowest_expected);
        expected + self.error + self.excursion(self.highest_expected.len())
    }

    fn reaches_at_ms(&self, limit: f64) -> ControlFlow<i64> {
        let parts = self.highest_expected.len();
        if self.highest(parts) < limit {
            return ControlFlow::Continue(());
        }
        let first = (0..parts).find(|part| self.highest(part + 1) >= limit);
        ControlFlow::Break(self.stretch.part_start_ms(first.unwrap_or(0)))
    }
}

/// Values are upright, as in the course.
pub struct Futures<'a> {
    course: &'a Course,
    mixtures: Vec<Mixture>,
    highest_expected: Vec<Vec<f64>>,
    past: SlidingMinimum,
}

impl<'a> Futures<'a> {
    pub fn of(course: &'a Course) -> Self {
        let running_highest = |stretch: &Stretch| {
            let highest_so_far = |highest: &mut f64, value: &f64| {
                *highest = highest.max(*value);
                Some(*highest)
            };
            stretch
                .expected
                .iter()
                .scan(f64::MIN, highest_so_far)
                .collect()
        };
        let mut past = SlidingMinimum::default();
        for sample in &course.past {
            past.push(sample.time_ms, sample.value);
        }
        Self {
            course,
            mixtures: course.stretches.iter().map(Mixture::of).collect(),
            highest_expected: course.stretches.iter().map(running_highest).collect(),
            past,
        }
    }

    /// Visits the stretches of one future in order. Without a `future`, all goes as expected.
    fn follow<T>(
        &self,
        future: Option<usize>,
        mut visit: impl FnMut(&Outcome<'_>) -> ControlFlow<T>,
    ) -> Option<T> {
        let mut draws = Draws {
            rows: &DRAWS,
            future: future.unwrap_or(0),
            taken: 0,
        };
        let with_error = if self.course.is_held {
            HELD_EXCURSION_WITH_ERROR
        } else {
            EXCURSION_WITH_ERROR
        };
        let lasting = draws.next();
        let lasting_excursion = EXCURSION_LASTING.sqrt() * draws.next();
        let mut fading = draws.next();
        let mut held = self.past.clone();
        for (index, stretch) in self.course.stretches.iter().enumerate() {
            let mixture = &self.mixtures[index];
            fading = mixture.kept * fading + mixture.fresh * draws.next();
            let score = mixture.lasting * lasting + mixture.fading * fading;
            let excursion_score = (future.is_some() && stretch.hour.is_some()).then(|| {
                let own = (1.0 - with_error - EXCURSION_LASTING).sqrt() * draws.next();
                with_error.sqrt() * score + lasting_excursion + own
            });
            let mut outcome = Outcome {
                stretch,
                highest_expected: &self.highest_expected[index],
                error: future.map_or(0.0, |_| stretch.errors.at_logit(normal_logit(score))),
                excursion_score,
                cap: self.course.ceiling,
            };

            let own_ms = stretch.hour.as_ref().map_or(stretch.part_ms, |_| HOUR_MS);
            let earlier_ms = self.course.hold_ms - own_ms;
            if earlier_ms > 0 {
                let lowest = held.since(stretch.span_ms.start - earlier_ms);
                outcome.cap = outcome.cap.min(lowest.unwrap_or(f64::MAX));
                held.push(
                    stretch.span_ms.start.midpoint(stretch.span_ms.end),
                    outcome.lowest(),
                );
            }
            if let ControlFlow::Break(found) = visit(&outcome) {
                return Some(found);
            }
        }
        None
    }

    /// When the expected values reach `limit`.
    pub fn expected_time_ms(&self, limit: f64) -> Option<i64> {
        self.follow(None, |outcome| outcome.reaches_at_ms(limit))
    }

    /// When each of the futures that reach `limit` does so, earliest first.
    pub fn times_ms(&self, limit: f64) -> Vec<i64> {
        let time_ms = |future| self.follow(Some(future), |outcome| outcome.reaches_at_ms(limit));
        let mut times_ms: Vec<i64> = (0..FUTURES).filter_map(time_ms).collect();
        times_ms.sort_unstable();
        times_ms
    }

    /// The highest level in each future, within each of the rising `horizons_ms`.
    pub fn peaks(&self, horizons_ms: &[i64]) -> Vec<Peaks> {
        let mut peaks = vec![Vec::with_capacity(FUTURES); horizons_ms.len()];
        for future in 0..FUTURES {
            let mut highest = f64::MIN;
            let mut open = 0;
            self.follow(Some(future), |outcome| {
                let stretch = outcome.stretch;
                while let Some(horizon_ms) = horizons_ms.get(open)
                    && let end_ms = self.course.span_ms.start + horizon_ms
                    && end_ms <= stretch.span_ms.end
                {
                    let parts = stretch.parts_before(end_ms).max(1);
                    peaks[open].push(highest.max(outcome.highest(parts)));
                    open += 1;
                }
                highest = highest.max(outcome.highest(outcome.highest_expected.len()));
                ControlFlow::<()>::Continue(())
            });
            peaks[open..]
                .iter_mut()
                .for_each(|peaks| peaks.push(highest));
        }
        peaks.into_iter().map(Peaks::of).collect()
    }
}

/// The distribution of a span's highest level, as its value in each future, lowest first.
pub struct Peaks(Vec<f64>);

impl Peaks {
    fn of(mut peaks: Vec<f64>) -> Self {
        peaks.sort_unstable_by(f64::total_cmp);
        Self(peaks)
    }

    pub fn quantile(&self, level: f64) -> f64 {
        self.0[((level * FUTURES as f64) as usize).min(FUTURES - 1)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        models::{Distribution, Persistence, Side},
        series::{Sample, time::MINUTE_MS},
        testing::assert_close,
    };

    /// Minutes with standard logistic errors, which pass `ln 9` one time in ten.
    fn minutes(expected: &[f64], lasting_share: f64, held_minutes: i64) -> Course {
        let stretch = |(minute, expected): (i64, &f64)| Stretch {
            span_ms: minute * MINUTE_MS..(minute + 1) * MINUTE_MS,
            part_ms: MINUTE_MS,
            expected: vec![*expected],
            errors: Distribution::logistic(0.0, std::f64::consts::PI / 3f64.sqrt()),
            persistence: Persistence {
                lasting_share,
                fading_slots: 0.01,
            },
            hour: None,
        };
        Course {
            span_ms: 0..expected.len() as i64 * MINUTE_MS,
            side: Side::Above,
            hold_ms: held_minutes * MINUTE_MS,
            is_held: held_minutes > 1,
            past: vec![Sample {
                time_ms: -MINUTE_MS / 2,
                value: -99.0,
            }],
            stretches: (0..).zip(expected).map(stretch).collect(),
            ceiling: f64::MAX,
        }
    }

    fn chance(course: &Course, limit: f64) -> f64 {
        Futures::of(course).times_ms(limit).len() as f64 / FUTURES as f64
    }

    #[test]
    fn noise_gets_a_try_at_every_step_and_a_lasting_error_gets_one() {
        let chances = [0.0, 1.0].map(|lasting| chance(&minutes(&[0.0; 10], lasting, 1), 9f64.ln()));
        assert!(
            (chances[0] - (1.0 - 0.9f64.powi(10))).abs() < 0.04,
            "{chances:?}"
        );
        assert!((chances[1] - 0.1).abs() < 0.005, "{chances:?}");
    }

    #[test]
    fn hold_needs_that_many_steps_in_a_row() {
        // Of the 16 ways in which four coins can fall, 8 have two heads in a row.
        assert!((chance(&minutes(&[0.0; 4], 0.0, 2), 0.0) - 0.5).abs() < 0.04);
        let burst = [0.0, 99.0, 99.0, 99.0, 0.0];
        let times_ms =
            [1, 3, 4].map(|held| Futures::of(&minutes(&burst, 0.0, held)).expected_time_ms(50.0));
        assert_eq!(times_ms, [Some(MINUTE_MS), Some(3 * MINUTE_MS), None]);
    }

    #[test]
    fn peak_is_the_quantile_of_the_highest_step() {
        let peaks = Futures::of(&minutes(&[5.0; 10], 0.0, 1)).peaks(&[MINUTE_MS, 10 * MINUTE_MS]);
        let of_ten = 0.5f64.powf(0.1);
        assert_close(
            &[peaks[0].quantile(0.5), peaks[1].quantile(0.5)],
            &[5.0, 5.0 + (of_ten / (1.0 - of_ten)).ln()],
            0.1,
        );
    }
}
