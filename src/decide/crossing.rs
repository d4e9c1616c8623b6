//! Whether and when a series reaches a threshold at some point along a forecast.

use serde::{Deserialize, Serialize};

use super::futures::{FUTURES, Futures};
use crate::models::{Course, Side};

/// The earliest plausible time is that by which this share of the futures has crossed.
const PLAUSIBLE: f64 = 0.1;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Crossing {
    pub side: Side,
    /// Whether it is across, and has been for the hold.
    pub already: bool,
    pub probability: f64,
    /// When the expected value crosses.
    pub expected_ms: Option<i64>,
    pub earliest_ms: Option<i64>,
    /// When half of the futures have crossed, and when all but the plausible share have.
    pub median_ms: Option<i64>,
    pub latest_ms: Option<i64>,
}

impl Crossing {
    /// When the expected value crosses, or else half of the futures have.
    pub fn due_ms(&self) -> Option<i64> {
        self.expected_ms.or(self.median_ms)
    }

    pub fn find(course: &Course, threshold: f64) -> Self {
        let side = course.side;
        let limit = side.sign() * threshold;
        if course.past.iter().all(|sample| sample.value >= limit) {
            return Self {
                side,
                already: true,
                probability: 1.0,
                expected_ms: Some(course.span_ms.start),
                earliest_ms: Some(course.span_ms.start),
                median_ms: Some(course.span_ms.start),
                latest_ms: Some(course.span_ms.start),
            };
        }
        let futures = Futures::of(course);
        let times_ms = futures.times_ms(limit);
        let expected_ms = futures.expected_time_ms(limit);
        let by_share = |share: f64| times_ms.get((share * FUTURES as f64) as usize).copied();
        Self {
            side,
            already: false,
            probability: times_ms.len() as f64 / FUTURES as f64,
            expected_ms,
            earliest_ms: by_share(PLAUSIBLE).into_iter().chain(expected_ms).min(),
            median_ms: by_share(0.5),
            latest_ms: by_share(1.0 - PLAUSIBLE).map(|own| own.max(expected_ms.unwrap_or(own))),
        }
    }
}
