//! What a forecast rests on, and what its reader should be wary of.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Basis {
    pub origin_ms: i64,
    pub age_ms: i64,
    /// Each model's name and weight, largest first.
    pub models: Vec<(Cow<'static, str>, f64)>,
    pub trained_at_ms: Option<i64>,
    pub warnings: Vec<String>,
    /// The schedules that it rests on, in words. They travel between nodes beside an inquiry's answer,
    /// since the previous release shares this encoding.
    #[serde(skip)]
    pub schedules: Vec<String>,
}

impl Basis {
    pub fn without_forecast(origin_ms: i64, now_ms: i64, warning: String) -> Self {
        Self {
            origin_ms,
            age_ms: (now_ms - origin_ms).max(0),
            models: Vec::new(),
            trained_at_ms: None,
            warnings: vec![warning],
            schedules: Vec::new(),
        }
    }
}
