//! What runs out first.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Fleet, Listing, Verdict,
    finding::{Limit, Reporting},
    watch::Findings,
};
use crate::{
    decide::Crossing,
    engine::{
        Error, Result,
        forecast::CrossingQuery,
        local::Series,
        paging::{Paging, Place},
        sharding::{Consistency, Query},
    },
    models::Side,
    series::{Direction, Extent, SeriesKey, Shard, time::DAY_MS},
};

pub const DEFAULT_HORIZON_MS: i64 = 30 * DAY_MS;
/// A risk is listed from the first chance, and is likely from the second.
const PLAUSIBLE: f64 = 0.1;
const LIKELY: f64 = 0.5;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct RiskQuestion {
    /// Empty for all metrics that have a limit.
    pub metric: String,
    /// Unset for the metric's limit.
    pub threshold: Option<f64>,
    /// Unset for the side on which the metric is worse.
    pub side: Option<Side>,
    pub horizon_ms: i64,
}

impl Default for RiskQuestion {
    fn default() -> Self {
        Self {
            metric: String::new(),
            threshold: None,
            side: None,
            horizon_ms: DEFAULT_HORIZON_MS,
        }
    }
}

impl RiskQuestion {
    pub(super) fn check(&self) -> Result<()> {
        if self.threshold.is_some() && self.metric.is_empty() {
            return Err(Error::Invalid(
                "a threshold needs a metric; name one, or leave both out".to_owned(),
            ));
        }
        let query = CrossingQuery {
            threshold: self.threshold.unwrap_or(0.0),
            side: self.side,
            horizon_ms: self.horizon_ms,
            hold_ms: 0,
        };
        query.check()
    }

    fn is_about(&self, series: &Series) -> bool {
        if self.metric.is_empty() {
            series.rule.has_limit()
        } else {
            series.key.metric() == self.metric
        }
    }

    /// For a series that has `seen` these values.
    pub(super) fn limit_of(&self, series: &Series, seen: Extent) -> Option<Limit> {
        let worse = match series.rule.direction {
            Some(Direction::Maximize) => Side::Below,
            _ => Side::Above,
        };
        let threshold = self.threshold.or(series.rule.limit_for(seen))?;
        self.is_about(series).then_some(Limit {
            threshold,
            side: self.side.unwrap_or(worse),
            horizon_ms: self.horizon_ms,
        })
    }
}

#[derive(Serialize, Deserialize)]
pub struct Risk {
    pub key: SeriesKey,
    pub unit: String,
    pub threshold: f64,
    pub present: f64,
    pub crossing: Crossing,
    pub warnings: Vec<String>,
}

impl Risk {
    /// The likely ones come first, by time, and the others by chance.
    fn place(&self) -> Place {
        let crossing = &self.crossing;
        let rank = match crossing.due_ms() {
            Some(due_ms) if crossing.probability >= LIKELY => due_ms,
            _ => i64::MAX - (1e6 * crossing.probability) as i64,
        };
        Place {
            rank,
            name: self.key.packed().to_owned(),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ListRisks {
    pub question: RiskQuestion,
    pub filter: String,
    pub paging: Paging,
}

impl ListRisks {
    fn verdict(&self, series: &Series, findings: &Findings, now_ms: i64) -> Verdict<Risk> {
        let silence_ms = now_ms - series.live.lock().newest_ms;
        let finding = findings
            .get(&series.id)
            .filter(|finding| finding.reporting(silence_ms) != Reporting::Retired);
        let limit = finding.and_then(|finding| self.question.limit_of(series, finding.seen));
        let Some((finding, limit)) = finding.zip(limit) else {
            return Verdict::Unjudged;
        };
        if !finding.may_reach(limit) {
            return Verdict::Fine;
        }
        match finding.crossing(limit) {
            None => Verdict::Unjudged,
            Some(known) if known.crossing.probability < PLAUSIBLE => Verdict::Fine,
            Some(known) => {
                let risk = Risk {
                    key: series.key.clone(),
                    unit: series.rule.unit.clone(),
                    threshold: limit.threshold,
                    present: known.present,
                    crossing: known.crossing,
                    warnings: known.warnings.clone(),
                };
                Verdict::Listed(risk.place(), risk)
            }
        }
    }
}

impl Query for ListRisks {
    type Part = Fleet;
    type Answer = Listing<Risk>;
    const NAME: &'static str = "risks";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, fleet: Arc<Fleet>, shard: Shard) -> Result<Self::Answer> {
        let question = self.question.clone();
        let rule = fleet.local.rules.get(&question.metric);
        let has_limit = question.threshold.is_some() || rule.has_limit();
        if !question.metric.is_empty() && !has_limit {
            return Err(Error::Invalid(format!(
                "the metric {:?} has no limit; give a threshold, or set limit in its rule",
                question.metric
            )));
        }
        let asked = self.clone();
        let keep = move |series: &Series| {
            asked.question.is_about(series) && series.key.mentions(&asked.filter)
        };
        let paging = self.paging.clone();
        let verdict = move |series: &Series, findings: &Findings, now_ms| {
            self.verdict(series, findings, now_ms)
        };
        fleet
            .survey(shard, Some(question), keep, verdict, paging)
            .await
    }
}
