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
    /// These two travel between nodes beside an answer, as [`Grounds`], since the previous release
    /// shares this encoding. Schedules are in words, and events by name.
    #[serde(skip)]
    pub schedules: Vec<String>,
    #[serde(skip)]
    pub events: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Grounds {
    schedules: Vec<String>,
    events: Vec<String>,
}

impl Basis {
    pub fn grounds(&self) -> Grounds {
        Grounds {
            schedules: self.schedules.clone(),
            events: self.events.clone(),
        }
    }

    pub fn rest_on(&mut self, grounds: Grounds) {
        self.schedules = grounds.schedules;
        self.events = grounds.events;
    }

    pub fn without_forecast(origin_ms: i64, now_ms: i64, warning: String) -> Self {
        Self {
            origin_ms,
            age_ms: (now_ms - origin_ms).max(0),
            models: Vec::new(),
            trained_at_ms: None,
            warnings: vec![warning],
            schedules: Vec::new(),
            events: Vec::new(),
        }
    }
}
