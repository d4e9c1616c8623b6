//! What a plan asks of each shard.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::{MAX_HOSTS, PlanQuestion, PlannedSeries, Planner, sum::Sum};
use crate::{
    analysis::Grounds,
    decide::capacity::Assumptions,
    engine::{
        Error, Result,
        lanes::{Purpose, READ},
        local::Series,
        sharding::{Consistency, Query},
    },
    models::{Choice, ForecastSpec},
    series::{SeriesKey, Shard, event::fits},
};

/// So many series are worked on at once, each as its own piece of work in the lanes.
const AT_ONCE: usize = 4;
/// A series counts as still reporting if it ends at most so many steps before the sum does.
const LAGGING_STEPS: i64 = 5;

#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    pub key: SeriesKey,
    pub newest_ms: i64,
    pub step_ms: i64,
    pub full_scale: Option<f64>,
    pub limit: Option<f64>,
}

impl Planner {
    fn matching(&self, question: &PlanQuestion, shard: Shard) -> Vec<Arc<Series>> {
        let PlanQuestion { metric, host, .. } = question;
        let prefix = format!("{}{}", SeriesKey::HOST_PREFIX, host.trim_end_matches('*'));
        self.local
            .registry
            .with_prefix(&prefix, MAX_HOSTS + 1, |key| {
                key.metric() == metric
                    && fits(host, SeriesKey::name_in(key.packed()))
                    && shard.holds(key)
            })
    }

    fn member(&self, series: &Series) -> Result<Option<Member>> {
        let live = series.live.lock();
        let newest_ms = live.newest_ms;
        let fitted = live.usable_fit().map(|fit| (fit.step_ms, fit.scale()));
        drop(live);
        let (step_ms, scale) = match fitted {
            Some(fitted) => fitted,
            None => match self
                .local
                .summary_if_kept(series)?
                .zip(self.local.usual_level(series))
            {
                Some((summary, level)) if summary.count > 0 => (summary.step_ms, level.extent),
                _ => return Ok(None),
            },
        };
        let full_scale = series.rule.full_scale(scale);
        Ok(Some(Member {
            key: series.key.clone(),
            newest_ms,
            step_ms,
            full_scale,
            limit: series
                .rule
                .limit_for(scale)
                .or(series.rule.max)
                .or(full_scale),
        }))
    }

    async fn planned(&self, member: Member, assumptions: Assumptions) -> Result<PlannedSeries> {
        let series = self.local.series(&member.key)?;
        let snapshot = self
            .forecasting
            .snapshot(
                &series,
                &Choice::default(),
                ForecastSpec::Medium,
                Purpose::Informing,
            )
            .await?;
        let estimate = 2 * snapshot.cost_of_futures(assumptions.horizon_ms);
        let work = move || {
            let (planned, _) = PlannedSeries::of(&snapshot, assumptions, member.limit)?;
            Ok(PlannedSeries {
                key: Some(member.key),
                full_scale: member.full_scale,
                ..planned
            })
        };
        self.local
            .lanes
            .run(Purpose::Informing, estimate, work)
            .await
    }
}

/// A series may be deleted while a plan is made.
fn unless_gone<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::NotFound(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ListMembers(pub PlanQuestion);

impl Query for ListMembers {
    type Part = Planner;
    type Answer = Vec<Member>;
    const NAME: &'static str = "plan members";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, planner: Arc<Planner>, shard: Shard) -> Result<Vec<Member>> {
        let local = Arc::clone(&planner.local);
        let estimate = local.time_to_scan();
        let list = move || {
            let matching = planner.matching(&self.0, shard);
            matching
                .iter()
                .filter_map(|series| planner.member(series).transpose())
                .collect()
        };
        local.lanes.run(Purpose::Informing, estimate, list).await
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct PlanMembers {
    pub members: Vec<Member>,
    pub assumptions: Assumptions,
}

impl Query for PlanMembers {
    type Part = Planner;
    type Answer = Vec<(PlannedSeries, Grounds)>;
    const NAME: &'static str = "plan needs";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, planner: Arc<Planner>, _: Shard) -> Result<Self::Answer> {
        let plan = |member: Member| {
            let planner = Arc::clone(&planner);
            async move { unless_gone(planner.planned(member, self.assumptions).await) }
        };
        let planned = stream::iter(self.members).map(plan).buffered(AT_ONCE);
        let planned: Vec<Option<PlannedSeries>> = planned.try_collect().await?;
        let with_grounds = |own: PlannedSeries| {
            let grounds = own.basis.grounds();
            (own, grounds)
        };
        Ok(planned.into_iter().flatten().map(with_grounds).collect())
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SumMembers {
    pub question: PlanQuestion,
    pub span_ms: std::ops::Range<i64>,
    pub step_ms: i64,
}

impl Query for SumMembers {
    type Part = Planner;
    type Answer = Sum;
    const NAME: &'static str = "plan sum";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, planner: Arc<Planner>, shard: Shard) -> Result<Sum> {
        let end_ms = self.span_ms.end;
        let mut sum = Sum::over(self.span_ms, self.step_ms);
        for series in planner.matching(&self.question, shard) {
            let local = Arc::clone(&planner.local);
            let add = move || {
                let means =
                    unless_gone(local.read_step_means(&series, sum.start_ms(), sum.step_ms()))?;
                let means = means.unwrap_or_default();
                let interval_ms = series.rule.step_for(&means);
                let is_current = means
                    .last()
                    .is_some_and(|last| end_ms - last.time_ms <= LAGGING_STEPS * interval_ms);
                sum.add(
                    &means,
                    interval_ms,
                    is_current,
                    &local.events.about(&series.key),
                );
                Ok(sum)
            };
            sum = planner
                .local
                .lanes
                .run(Purpose::Informing, 4 * READ, add)
                .await?;
        }
        Ok(sum)
    }
}
