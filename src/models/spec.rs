//! The kind of forecast that a caller is after, and the plan that serves it.

use serde::{Deserialize, Serialize};

use super::{Horizon, Plan};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum ForecastSpec {
    Short,
    Medium,
    Pattern { baseline_ms: i64, count: u32 },
}

impl ForecastSpec {
    pub fn horizon(self) -> Horizon {
        match self {
            Self::Short => Horizon::Short,
            Self::Medium => Horizon::Medium,
            Self::Pattern { .. } => Horizon::Pattern,
        }
    }

    /// What a named model is fitted for, on a series with this step.
    pub fn plan(self, step_ms: i64) -> Plan {
        match self {
            Self::Short => Plan::short(step_ms),
            Self::Medium => Plan::medium(step_ms),
            Self::Pattern { baseline_ms, count } => Plan::pattern(step_ms, baseline_ms, count),
        }
    }
}
