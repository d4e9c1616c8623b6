//! What is unusual now.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Fleet, Listing, Selection, Verdict, finding::Reporting, watch::Findings};
use crate::{
    engine::{
        Result,
        local::Series,
        paging::{Paging, Place},
        sharding::{Consistency, Query},
    },
    series::{Extent, SeriesKey, Shard},
};

/// Silence ranks with a value that lies this many times as far out as expected.
const SEVERITY_OF_SILENCE: f64 = 3.0;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum AnomalyKind {
    High(Extent),
    Low(Extent),
    Stopped,
}

#[derive(Serialize, Deserialize)]
pub struct Anomaly {
    pub key: SeriesKey,
    pub unit: String,
    /// A departure's holds the range that was expected.
    pub kind: AnomalyKind,
    pub since_ms: i64,
    pub value: f64,
    pub severity: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ListAnomalies {
    pub selection: Selection,
    pub paging: Paging,
}

fn verdict(series: &Series, findings: &Findings, now_ms: i64) -> Verdict<Anomaly> {
    let Some(finding) = findings.get(&series.id) else {
        return Verdict::Unjudged;
    };
    let live = series.live.lock();
    let unusual = |kind: AnomalyKind, since_ms: i64, value: f64, severity: f64| {
        let place = Place {
            rank: Place::rank_of(-severity),
            name: series.key.packed().to_owned(),
        };
        Verdict::Listed(
            place,
            Anomaly {
                key: series.key.clone(),
                unit: series.rule.unit.clone(),
                kind,
                since_ms,
                value,
                severity,
            },
        )
    };
    match (
        finding.reporting(now_ms - live.newest_ms),
        finding.departure,
    ) {
        (Reporting::Retired, _) => Verdict::Unjudged,
        (Reporting::Stopped, _) => {
            let value = live.fit.as_ref().map_or(0.0, |fit| fit.newest_value);
            unusual(
                AnomalyKind::Stopped,
                live.newest_ms,
                value,
                SEVERITY_OF_SILENCE,
            )
        }
        (Reporting::Current, None) => Verdict::Fine,
        (Reporting::Current, Some(departure)) => {
            let kind = if departure.value > departure.expected.high {
                AnomalyKind::High(departure.expected)
            } else {
                AnomalyKind::Low(departure.expected)
            };
            unusual(
                kind,
                departure.since_ms,
                departure.value,
                departure.severity,
            )
        }
    }
}

impl Query for ListAnomalies {
    type Part = Fleet;
    type Answer = Listing<Anomaly>;
    const NAME: &'static str = "anomalies";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, fleet: Arc<Fleet>, shard: Shard) -> Result<Self::Answer> {
        let keep = move |series: &Series| self.selection.holds(series);
        fleet.survey(shard, None, keep, verdict, self.paging).await
    }
}
