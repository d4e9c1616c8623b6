//! The kinds of forecast, and the grid that a model works on for each.

use serde::{Deserialize, Serialize};

use crate::series::time::{MINUTE_MS, WEEK_MS, steps_covering};

/// A kind of forecast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Horizon {
    Short,
    Medium,
    Pattern,
    Cache,
}

impl Horizon {
    pub fn label(self) -> &'static str {
        match self {
            Self::Short => "short-term",
            Self::Medium => "medium-term",
            Self::Pattern => "pattern",
            Self::Cache => "hit-ratio",
        }
    }
}

/// The grid that a named model works on, and how far ahead its errors are measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    pub horizon: Horizon,
    pub step_ms: i64,
    pub reach: usize,
    /// The slots in a pattern's first segment.
    pub baseline: usize,
}

impl Plan {
    /// Four times the default horizon. Beyond it, intervals widen by a
    /// power law.
    const SHORT_REACH: usize = 48;

    pub fn short(step_ms: i64) -> Self {
        Self {
            horizon: Horizon::Short,
            step_ms,
            reach: Self::SHORT_REACH,
            baseline: 1,
        }
    }

    /// A week ahead, on the series' step or on 5 minutes if that is longer.
    pub fn medium(step_ms: i64) -> Self {
        let step_ms = step_ms.max(5 * MINUTE_MS);
        Self {
            horizon: Horizon::Medium,
            step_ms,
            reach: steps_covering(WEEK_MS, step_ms),
            baseline: 1,
        }
    }

    /// What a named model uses for `count` segments: the finest slots that divide the baseline, are
    /// no shorter than the step, and make a path of about a thousand at most.
    pub fn pattern(step_ms: i64, baseline_ms: i64, count: u32) -> Self {
        let most = (baseline_ms / step_ms).min(1024 >> (count - 1)).max(1);
        let dividing = |unit_ms: i64| {
            (1..=most)
                .rev()
                .find(|parts| baseline_ms % (parts * unit_ms) == 0)
        };
        let parts = dividing(step_ms).or_else(|| dividing(1)).unwrap_or(1);
        let baseline = parts as usize;
        Self {
            horizon: Horizon::Pattern,
            step_ms: (baseline_ms / parts).max(step_ms),
            reach: baseline << (count - 1),
            baseline,
        }
    }
}
