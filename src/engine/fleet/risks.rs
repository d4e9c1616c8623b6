//! What runs out first.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Fleet, Tally, Turn, Unjudged,
    finding::Limit,
    lookout::{self, Reporting},
};
use crate::{
    decide::Crossing,
    engine::{
        Error, Result,
        forecast::CrossingQuery,
        local::Series,
        paging::{Page, Paging, Place},
        sharding::{Consistency, Query},
    },
    models::Side,
    series::{Direction, Extent, SeriesKey, Shard, time::DAY_MS},
};

pub const DEFAULT_HORIZON_MS: i64 = 30 * DAY_MS;
/// A risk is listed from this chance on.
const PLAUSIBLE: f64 = 0.1;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct RiskQuestion {
    /// Empty for all metrics that have a limit.
    pub metric: String,
    /// Unset for the metric's limit.
    pub threshold: Option<f64>,
    /// Unset for the side on which the metric is worse.
    pub side: Option<Side>,
    pub horizon_ms: i64,
    pub hold_ms: i64,
}

impl Default for RiskQuestion {
    fn default() -> Self {
        Self {
            metric: String::new(),
            threshold: None,
            side: None,
            horizon_ms: DEFAULT_HORIZON_MS,
            hold_ms: 0,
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
            hold_ms: self.hold_ms,
        };
        query.check()
    }

    pub(super) fn is_about(&self, series: &Series) -> bool {
        if self.metric.is_empty() {
            series.rule.has_limit()
        } else {
            series.key.metric() == self.metric
        }
    }

    /// For a series of this `scale`.
    pub(super) fn limit_of(&self, series: &Series, scale: Extent) -> Option<Limit> {
        let worse = match series.rule.direction {
            Some(Direction::Maximize) => Side::Below,
            _ => Side::Above,
        };
        let threshold = self.threshold.or(series.rule.limit_for(scale))?;
        self.is_about(series).then_some(Limit {
            threshold,
            side: self.side.unwrap_or(worse),
            horizon_ms: self.horizon_ms,
            hold_ms: self.hold_ms,
        })
    }
}

#[derive(Serialize, Deserialize)]
pub struct Risk {
    pub key: SeriesKey,
    pub unit: String,
    /// What a full share reads, if it is one.
    pub full_scale: Option<f64>,
    pub threshold: f64,
    pub present: f64,
    pub crossing: Crossing,
    pub warnings: Vec<String>,
    pub events: Vec<String>,
}

impl Risk {
    /// The likely ones come first, by time, and the others by chance.
    fn place(&self) -> Place {
        let crossing = &self.crossing;
        let rank = crossing
            .likely_ms
            .unwrap_or(i64::MAX - (1e6 * crossing.probability) as i64);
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

#[derive(Serialize, Deserialize)]
pub struct Risks {
    pub page: Page<Risk>,
    pub tally: Tally,
}

impl Risks {
    pub(super) fn merge(of_shards: Vec<Self>, paging: &Paging) -> Self {
        Self {
            tally: Tally::sum(of_shards.iter().map(|own| own.tally)),
            page: paging.merge(of_shards.into_iter().map(|own| own.page).collect()),
        }
    }
}

impl ListRisks {
    /// Unset for a series that is fine.
    fn risk_of(
        &self,
        series: &Series,
        fleet: &Fleet,
        now_ms: i64,
    ) -> std::result::Result<Option<Risk>, Unjudged> {
        if let Reporting::Retired(_) = lookout::reporting(series, now_ms)? {
            return Err(Unjudged::Ended);
        }
        let findings = fleet.watch.findings();
        let finding = findings.get(&series.id).ok_or(Unjudged::Waiting)?;
        let limit = self
            .question
            .limit_of(series, finding.scale)
            .ok_or(Unjudged::NoLimit)?;
        if !finding.may_reach(limit) {
            return Ok(None);
        }
        let known = finding.crossing(limit).ok_or(Unjudged::Waiting)?;
        Ok((known.crossing.probability >= PLAUSIBLE).then(|| Risk {
            key: series.key.clone(),
            unit: series.rule.unit.clone(),
            full_scale: series.rule.full_scale(finding.scale),
            threshold: limit.threshold,
            present: known.present,
            crossing: known.crossing,
            warnings: known.warnings.clone(),
            events: known.events.clone(),
        }))
    }
}

impl Query for ListRisks {
    type Part = Fleet;
    type Answer = Risks;
    const NAME: &'static str = "held risks";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, fleet: Arc<Fleet>, shard: Shard) -> Result<Self::Answer> {
        let question = &self.question;
        let rule = fleet.local.rules.get(&question.metric);
        let has_limit = question.threshold.is_some() || rule.has_limit();
        if !question.metric.is_empty() && !has_limit {
            return Err(Error::Invalid(format!(
                "the metric {:?} has no limit; give a threshold, or set limit in its rule",
                question.metric
            )));
        }
        let turn = if *question == RiskQuestion::default() {
            Turn::DefaultRisks
        } else {
            Turn::OtherRisks
        };
        fleet
            .survey(turn, move |fleet, asked_at| {
                let mut chosen = fleet.local.registry.all();
                chosen.retain(|series| {
                    self.question.is_about(series)
                        && series.key.mentions(&self.filter)
                        && shard.holds(&series.key)
                });
                fleet
                    .watch
                    .refresh_for_call(&chosen, &self.question, asked_at);
                let now_ms = fleet.local.present_ms();
                let mut listed = Vec::new();
                let tally = Tally::of(chosen.iter().map(|series| {
                    let risk = self.risk_of(series, fleet, now_ms);
                    risk.map(|risk| listed.extend(risk.map(|risk| (risk.place(), risk))))
                        .err()
                }));
                Risks {
                    page: self.paging.page_of(listed),
                    tally,
                }
            })
            .await
    }
}
