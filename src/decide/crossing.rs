//! Whether and when a series reaches a threshold at some point along a forecast.

use serde::{Deserialize, Serialize};

use crate::models::{Futures, Side};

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
    #[serde(rename = "median_ms")]
    pub likely_ms: Option<i64>,
    pub latest_ms: Option<i64>,
}

impl Crossing {
    pub fn find(futures: &Futures<'_>, threshold: f64, horizon_ms: i64) -> Self {
        let side = futures.side();
        let limit = side.sign() * threshold;
        if futures.held >= limit {
            return Self {
                side,
                already: true,
                probability: 1.0,
                expected_ms: Some(futures.origin_ms()),
                earliest_ms: Some(futures.origin_ms()),
                likely_ms: Some(futures.origin_ms()),
                latest_ms: Some(futures.origin_ms()),
            };
        }
        let times_ms = futures.times_ms(limit, horizon_ms);
        let expected_ms = futures.expected_time_ms(limit, horizon_ms);
        Self {
            side,
            already: false,
            probability: times_ms.chance(),
            expected_ms,
            earliest_ms: times_ms
                .quantile(PLAUSIBLE)
                .into_iter()
                .chain(expected_ms)
                .min(),
            likely_ms: times_ms.quantile(0.5),
            latest_ms: times_ms
                .quantile(1.0 - PLAUSIBLE)
                .map(|own| own.max(expected_ms.unwrap_or(own))),
        }
    }
}
