//! The kind of forecast that a caller is after, and the plan that serves it.

use serde::{Deserialize, Serialize};

use super::{Horizon, Plan};
use crate::series::time::HOUR_MS;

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

    /// Which of `auto`'s two plans answers. A pattern of minutes is better served by steps than by
    /// hours.
    pub fn auto_plan(self, step_ms: i64) -> Plan {
        let short = Plan::short(step_ms);
        match self {
            Self::Short => short,
            Self::Pattern { baseline_ms, count }
                if baseline_ms < HOUR_MS && baseline_ms << (count - 1) <= 4 * short.span_ms() =>
            {
                short
            }
            Self::Medium | Self::Pattern { .. } => Plan::hourly(step_ms),
        }
    }
}
