//! A time during which a series was away from what is normal for it.

use serde::{Deserialize, Serialize};

use crate::series::Extent;

/// That of a total outage. Nothing is more severe.
const MOST_SEVERE: f64 = 10.0;
/// The shipped alerts page from 3 on. A single value stays below that, and silence has just that.
pub const SEVERITY_OF_ONE_VALUE: f64 = 2.0;
pub const SEVERITY_OF_SILENCE: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum AnomalyKind {
    /// With the range that was expected.
    High(Extent),
    Low(Extent),
    Stopped,
}

/// How a series stood at one moment of an episode.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub kind: AnomalyKind,
    pub value: f64,
    pub severity: f64,
}

/// It is stored, so its encoding is part of the store's format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Episode {
    pub since_ms: i64,
    /// Unset while it is open.
    pub until_ms: Option<i64>,
    /// The newest while it is open, and the most severe once it has ended.
    pub reading: Reading,
    /// It ended because the change had lasted, and not because the series came back.
    pub became_normal: bool,
}

impl AnomalyKind {
    /// 1 above what was expected, -1 below it, and 0 for silence.
    pub fn sign(self) -> f64 {
        match self {
            Self::High(_) => 1.0,
            Self::Low(_) => -1.0,
            Self::Stopped => 0.0,
        }
    }
}

/// How many times as far from the `median` the `value` lies as the `edge` of the expected range does,
/// within limits that the size of the change sets.
///
/// That ratio alone would rank a wobble of a steady series above an outage of a noisy one. So a change
/// by a fifth has at most 2, one to a fifth has at least 4, and an outage has 10.
pub fn severity(value: f64, median: f64, edge: f64) -> f64 {
    let distance = (value - median).abs();
    let change = (distance / value.abs().max(median.abs()).max(f64::MIN_POSITIVE)).min(1.0);
    let ratio = distance / (edge - median).abs().max(f64::MIN_POSITIVE);
    ratio
        .clamp(MOST_SEVERE * change.powi(4), MOST_SEVERE * change)
        .max(1.0)
}

impl Episode {
    /// Of a series whose last `value` came at `since_ms`.
    pub fn stop(since_ms: i64, value: f64) -> Self {
        let reading = Reading {
            kind: AnomalyKind::Stopped,
            value,
            severity: SEVERITY_OF_SILENCE,
        };
        Self {
            since_ms,
            until_ms: None,
            reading,
            became_normal: false,
        }
    }
}
