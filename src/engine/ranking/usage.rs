//! What a client asks about its providers.

use std::ops::Range;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::{
    decide::{Requirement, providers::Prices},
    engine::{Error, Result, sharding::Appended},
    models::Choice,
    series::{
        DailyWindow, Direction, SeriesKey, Subject,
        time::{DAY_MS, WEEK_MS, Zone, format_duration},
    },
};

/// What a holder of the previous release does not know of.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Refinements {
    /// Of single calls, counted from the good end.
    pub percentile: Option<f64>,
    /// From 1 for Monday. None means all.
    pub weekdays: Vec<u8>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Usage {
    pub client: String,
    pub metric: String,
    /// Empty means all that the client has measured.
    pub providers: Vec<String>,
    pub duration_ms: Option<i64>,
    pub window: Option<DailyWindow>,
    pub start_ms: Option<i64>,
    pub objective: Option<Direction>,
    pub requirement: Option<Requirement>,
    pub choice: Choice,
    #[serde(skip)]
    pub min_availability: Option<f64>,
    #[serde(skip)]
    pub prices: Prices,
    #[serde(skip_serializing_if = "Appended::is_absent")]
    pub refinements: Appended<Refinements>,
}

impl Usage {
    pub fn refined(self, refinements: Refinements) -> Self {
        let refinements = Appended((refinements != Refinements::default()).then_some(refinements));
        Self {
            refinements,
            ..self
        }
    }

    pub(super) fn key(&self, provider: &str, metric: &str) -> Result<SeriesKey> {
        Ok(SeriesKey::new(
            Subject::Pair {
                client: &self.client,
                provider,
            },
            metric,
        )?)
    }

    pub(super) fn percentile(&self) -> Option<f64> {
        self.refinements.0.as_ref()?.percentile
    }

    pub(super) fn weekdays(&self) -> &[u8] {
        self.refinements.0.as_ref().map_or(&[], |own| &own.weekdays)
    }

    /// Chosen weekdays may all be outside the first day.
    pub(super) fn duration_ms(&self) -> i64 {
        self.duration_ms.unwrap_or(if self.weekdays().is_empty() {
            DAY_MS
        } else {
            WEEK_MS
        })
    }

    fn whole_ms(&self, newest_ms: i64) -> Range<i64> {
        let start_ms = self.start_ms.unwrap_or(newest_ms);
        start_ms..start_ms + self.duration_ms()
    }

    /// The dates of use, in the window's zone or else in `zone`.
    pub(super) fn dates(&self, newest_ms: i64, zone: &Zone) -> Vec<Date> {
        let window = self
            .window
            .clone()
            .unwrap_or_else(|| DailyWindow::whole_day(zone.clone()));
        let days = window.within(self.whole_ms(newest_ms), self.weekdays());
        days.into_iter().map(|(date, _)| date).collect()
    }

    /// The times of use, where the measurements end at `newest_ms`. There is at least one.
    pub(super) fn spans_ms(&self, newest_ms: i64) -> Result<Vec<Range<i64>>> {
        let whole = self.whole_ms(newest_ms);
        let spans = match &self.window {
            Some(window) => window
                .within(whole, self.weekdays())
                .into_iter()
                .map(|(_, span)| span)
                .collect(),
            None => vec![whole],
        };
        if spans.is_empty() {
            let duration = format_duration(self.duration_ms());
            return Err(Error::Invalid(format!(
                "usage_window is empty within the usage_duration of {duration}; \
                 lengthen it, or move start"
            )));
        }
        Ok(spans)
    }
}
