//! What is known of one series for the fleet's questions.

use crate::{
    decide::{Crossing, Departure},
    engine::{
        Result,
        forecast::{CrossingQuery, Snapshot},
        local::{Live, Series},
    },
    models::{REACH_DAYS, Side},
    series::{
        Extent,
        time::{DAY_MS, MINUTE_MS},
    },
};

/// A series with fewer observations is not judged.
const LEAST_SAMPLES: u64 = 60;
/// A series has stopped after so many of its usual intervals, so many times its longest recent gap,
/// and this long.
const SILENT_INTERVALS: i64 = 5;
const SILENT_GAPS: i64 = 2;
const LEAST_SILENCE_MS: i64 = 3 * MINUTE_MS;
/// One that stopped longer ago than a weekend lasts has been retired.
const RETIRED_AFTER_MS: i64 = 3 * DAY_MS;
const MAX_CROSSINGS: usize = 5;

/// The state of a series that something was worked out from.
#[derive(Clone, Copy, PartialEq)]
pub struct Version {
    pub trained_at_ms: i64,
    changes: u64,
}

impl Version {
    /// Unset while the series cannot be judged.
    pub fn of(live: &Live) -> Option<Self> {
        let fit = live.usable_fit()?;
        (fit.source.samples + fit.followed >= LEAST_SAMPLES).then_some(Self {
            trained_at_ms: fit.source.trained_at_ms,
            changes: live.changes,
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Limit {
    pub threshold: f64,
    pub side: Side,
    pub horizon_ms: i64,
}

pub struct KnownCrossing {
    limit: Limit,
    pub version: Version,
    pub crossing: Crossing,
    pub present: f64,
    pub warnings: Vec<String>,
}

impl KnownCrossing {
    /// It is ForecastCrossing's own answer.
    pub fn of(snapshot: &Snapshot, version: Version, limit: Limit) -> Result<Self> {
        let query = CrossingQuery {
            threshold: limit.threshold,
            side: Some(limit.side),
            horizon_ms: limit.horizon_ms,
            hold_ms: 0,
        };
        let forecast = query.answer_by_auto(snapshot)?;
        let due_ms = forecast.crossing.expected_ms;
        let span_ms = due_ms.map_or(limit.horizon_ms, |due_ms| due_ms - snapshot.origin_ms);
        Ok(Self {
            limit,
            version,
            crossing: forecast.crossing,
            present: forecast.present,
            warnings: snapshot.warnings(span_ms),
        })
    }
}

#[derive(PartialEq)]
pub enum Reporting {
    Current,
    Stopped,
    Retired,
}

pub struct Finding {
    pub version: Version,
    pub departure: Option<Departure>,
    pub seen: Extent,
    /// How long it may be silent.
    patience_ms: i64,
    reach: [Extent; REACH_DAYS.len()],
    /// The most recently worked out come last.
    crossings: Vec<KnownCrossing>,
}

fn patience_ms(snapshot: &Snapshot) -> i64 {
    let steps = snapshot.view();
    let gaps = steps.values.split(|value| value.is_finite());
    let longest_gap_ms = gaps.map(<[f64]>::len).max().unwrap_or(0) as i64 * steps.step_ms;
    (SILENT_INTERVALS * snapshot.usual_interval_ms())
        .max(SILENT_GAPS * longest_gap_ms)
        .max(LEAST_SILENCE_MS)
}

impl Finding {
    pub fn of(series: &Series, snapshot: &Snapshot, version: Version) -> Result<Self> {
        let auto = snapshot.auto()?;
        let zone = &series.rule.zone;
        Ok(Self {
            version,
            departure: Departure::find(auto, snapshot.bounds, zone),
            seen: snapshot.extent,
            patience_ms: patience_ms(snapshot),
            reach: auto.reach(snapshot.extent, snapshot.bounds, zone),
            crossings: Vec::new(),
        })
    }

    pub fn take_crossings_of(&mut self, older: Self) {
        self.crossings = older.crossings;
    }

    pub fn reporting(&self, silence_ms: i64) -> Reporting {
        match silence_ms - self.patience_ms {
            ..=0 => Reporting::Current,
            1..=RETIRED_AFTER_MS => Reporting::Stopped,
            _ => Reporting::Retired,
        }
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

    pub fn keep(&mut self, crossing: KnownCrossing) {
        self.crossings.retain(|known| known.limit != crossing.limit);
        if self.crossings.len() == MAX_CROSSINGS {
            self.crossings.remove(0);
        }
        self.crossings.reserve_exact(1);
        self.crossings.push(crossing);
    }
}
