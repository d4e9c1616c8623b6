//! What is known of one series' risks.

use super::LEAST_SAMPLES;
use crate::{
    decide::Crossing,
    engine::{
        Result,
        forecast::{CrossingQuery, Snapshot},
        local::{Live, Series},
    },
    models::{REACH_DAYS, Side},
    series::{Extent, time::DAY_MS},
};

const MAX_CROSSINGS: usize = 5;

/// The state of a series that something was worked out from.
#[derive(Clone, Copy, PartialEq)]
pub struct Version {
    pub trained_at_ms: i64,
    /// Of the fit's events.
    pub revision: u32,
    changes: u64,
}

impl Version {
    /// Unset while the series cannot be judged.
    pub fn of(live: &Live) -> Option<Self> {
        let fit = live.usable_fit()?;
        (fit.source.samples + fit.followed >= LEAST_SAMPLES).then_some(Self {
            trained_at_ms: fit.source.trained_at_ms,
            revision: fit.revision,
            changes: live.changes,
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Limit {
    pub threshold: f64,
    pub side: Side,
    pub horizon_ms: i64,
    pub hold_ms: i64,
}

pub struct KnownCrossing {
    limit: Limit,
    pub version: Version,
    pub crossing: Crossing,
    pub present: f64,
    pub warnings: Vec<String>,
    pub events: Vec<String>,
}

impl KnownCrossing {
    /// It is ForecastCrossing's own answer.
    pub fn of(snapshot: &Snapshot, version: Version, limit: Limit) -> Result<Self> {
        let query = CrossingQuery {
            threshold: limit.threshold,
            side: Some(limit.side),
            horizon_ms: limit.horizon_ms,
            hold_ms: limit.hold_ms,
        };
        let forecast = query.answer_by_auto(snapshot)?;
        let due_ms = forecast.crossing.likely_ms;
        let span_ms = due_ms.map_or(limit.horizon_ms, |due_ms| due_ms - snapshot.origin_ms);
        Ok(Self {
            limit,
            version,
            crossing: forecast.crossing,
            present: forecast.present,
            warnings: snapshot.warnings(span_ms),
            events: forecast.basis.events,
        })
    }
}

pub struct Finding {
    pub version: Version,
    pub scale: Extent,
    reach: [Extent; REACH_DAYS.len()],
    /// The most recently worked out come last.
    crossings: Vec<KnownCrossing>,
}

impl Finding {
    pub fn of(series: &Series, snapshot: &Snapshot, version: Version) -> Result<Self> {
        let auto = snapshot.auto()?;
        let zone = &series.rule.zone;
        Ok(Self {
            version,
            scale: snapshot.scale,
            reach: auto.reach(snapshot.extent, snapshot.bounds, zone),
            crossings: Vec::new(),
        })
    }

    pub fn take_crossings_of(&mut self, older: Self) {
        self.crossings = older.crossings;
    }

    /// Most series are so far from a limit that their crossing need not be worked out.
    pub fn may_reach(&self, limit: Limit) -> bool {
        let index = REACH_DAYS.partition_point(|days| days * DAY_MS < limit.horizon_ms);
        let reach = self.reach[index.min(REACH_DAYS.len() - 1)];
        match limit.side {
            Side::Above => reach.high >= limit.threshold,
            Side::Below => reach.low <= limit.threshold,
        }
    }

    pub fn crossing(&self, limit: Limit) -> Option<&KnownCrossing> {
        self.crossings.iter().find(|known| known.limit == limit)
    }

    /// The oldest makes room, unless it is for the `default` limit, on which alerts rest.
    pub fn keep(&mut self, crossing: KnownCrossing, default: Option<Limit>) {
        self.crossings.retain(|known| known.limit != crossing.limit);
        if self.crossings.len() == MAX_CROSSINGS {
            self.crossings
                .remove(usize::from(Some(self.crossings[0].limit) == default));
        }
        self.crossings.reserve_exact(1);
        self.crossings.push(crossing);
    }
}
