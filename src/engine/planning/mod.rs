//! Capacity plans: what each of many hosts needs, and what they need together.
//!
//! Hosts peak at different times and also move together. So the total is no sum of their peaks: their
//! histories are added up, and that sum is forecast as a series of its own.

mod queries;
mod sum;

use std::sync::Arc;

use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use self::{
    queries::{ListMembers, Member, PlanMembers, SumMembers},
    sum::Sum,
};
use super::{
    Error, Result,
    clock::now_ms,
    forecast::{Forecasting, Snapshot, check_long_span, cost},
    lanes::Purpose,
    local::{Fit, Live, LocalStore, Series},
    paging::{Page, Paging, Place},
    sharding::{Dispatcher, KEYS_IN_A_CALL, Router},
};
use crate::{
    analysis::Basis,
    decide::capacity::{Assumptions, Need},
    models::{ForecastSpec, Futures, Habits},
    series::{
        Direction, Extent, MetricRule, Rules, Sample, SeriesKey, Shard, Subject,
        event::check_pattern,
        number::counted,
        time::{DAY_MS, MINUTE_MS, step_end},
    },
};

const MAX_HOSTS: usize = 10_000;
const MAX_GROWTH: f64 = 100.0;
/// So many totals are worked out at once. Others wait.
const TOTALS_AT_ONCE: usize = 2;
/// The sum goes back as far as the default retention, in steps of at least a minute.
const SUMMED_MS: i64 = 90 * DAY_MS;
/// A host has left if it ends this long before the newest, and three of its steps.
const GONE_AFTER_MS: i64 = DAY_MS;

#[derive(Clone, Serialize, Deserialize)]
pub struct PlanQuestion {
    pub metric: String,
    /// A pattern.
    pub host: String,
    pub assumptions: Assumptions,
}

impl PlanQuestion {
    fn check(&self) -> Result<()> {
        let Assumptions {
            horizon_ms,
            level,
            growth,
        } = self.assumptions;
        let invalid = |text: String| Err(Error::Invalid(text));
        if self.metric.is_empty() {
            return invalid("metric is empty; name the one to plan for".to_owned());
        }
        if !(level > 0.0 && level < 1.0) {
            return invalid(format!(
                "quantile is {level}; it must lie strictly between 0 and 1"
            ));
        }
        if !(growth > -1.0 && growth <= MAX_GROWTH) {
            return invalid(format!(
                "growth is {growth}; give a share above -1 and up to {MAX_GROWTH}, such as 0.3"
            ));
        }
        check_pattern("host", &self.host).map_err(Error::Invalid)?;
        check_long_span("horizon", horizon_ms)
    }
}

#[derive(Serialize, Deserialize)]
pub struct PlannedSeries {
    /// Unset for the total.
    pub key: Option<SeriesKey>,
    pub need: Need,
    pub present: f64,
    pub full_scale: Option<f64>,
    pub basis: Basis,
}

impl PlannedSeries {
    fn of(
        snapshot: &Snapshot,
        assumptions: Assumptions,
        limit: Option<f64>,
    ) -> Result<(Self, Futures<'_>)> {
        let auto = snapshot.auto()?;
        let futures = assumptions.futures(auto, snapshot.bounds, &snapshot.zone);
        let planned = Self {
            key: None,
            need: assumptions.need(&futures, snapshot.step_ms, snapshot.bounds, limit),
            present: auto.steps(&snapshot.zone).last(),
            full_scale: None,
            basis: snapshot.basis_of_futures(&futures, assumptions.horizon_ms),
        };
        Ok((planned, futures))
    }
}

pub struct Total {
    pub series: PlannedSeries,
    pub past_peaks: Vec<Sample>,
    pub coming_peaks: Vec<Sample>,
}

pub struct Plan {
    /// An item is unset if its series was deleted meanwhile.
    pub page: Page<Option<PlannedSeries>>,
    /// Only on the first page.
    pub total: Option<Total>,
    pub warnings: Vec<String>,
    pub unit: String,
}

pub struct Planner {
    local: Arc<LocalStore>,
    forecasting: Arc<Forecasting>,
    router: Arc<Router>,
    totals: Semaphore,
}

fn warnings(metric: &str, rule: &MetricRule, members: &[Member], gone: usize) -> Vec<String> {
    let mut warnings = Vec::new();
    let scales = Extent::over(members.iter().filter_map(|member| member.full_scale));
    if metric == "latency" || (rule.utilization && rule.direction == Some(Direction::Maximize)) {
        warnings.push(format!(
            "no sum: {metric} does not add up over hosts, so the total means nothing"
        ));
    } else if scales.low < scales.high {
        warnings.push("no sum: some hosts seem to report fractions, and others percent".to_owned());
    } else if scales.low == scales.high && members.len() > 1 {
        warnings
            .push("sum of shares: the total holds only if all machines are of one size".to_owned());
    }
    if gone > 0 {
        let hosts = counted(gone as u64, "host");
        warnings.push(format!(
            "left out: {hosts} stopped reporting, and only the total's past has that load"
        ));
    }
    warnings
}

/// The highest of each day that ends a whole number of days before `end_ms`.
fn daily_peaks(samples: &[Sample], end_ms: i64) -> Vec<Sample> {
    let day_of = |sample: &Sample| (sample.time_ms - end_ms).div_euclid(DAY_MS);
    let peak = |day: &[Sample]| Sample {
        time_ms: end_ms + day_of(&day[0]) * DAY_MS,
        value: Extent::of(day).high,
    };
    samples
        .chunk_by(|a, b| day_of(a) == day_of(b))
        .map(peak)
        .collect()
}

impl Planner {
    pub(super) fn new(
        local: &Arc<LocalStore>,
        forecasting: &Arc<Forecasting>,
        router: &Arc<Router>,
    ) -> Arc<Self> {
        Arc::new(Self {
            local: Arc::clone(local),
            forecasting: Arc::clone(forecasting),
            router: Arc::clone(router),
            totals: Semaphore::new(TOTALS_AT_ONCE),
        })
    }

    pub(super) fn register(self: &Arc<Self>, dispatcher: &mut Dispatcher) {
        dispatcher.add::<ListMembers>(self);
        dispatcher.add::<PlanMembers>(self);
        dispatcher.add::<SumMembers>(self);
    }

    pub async fn plan(self: &Arc<Self>, question: PlanQuestion, paging: Paging) -> Result<Plan> {
        question.check()?;
        let PlanQuestion { metric, host, .. } = &question;
        let mut members = self
            .router
            .gather(self, ListMembers(question.clone()))
            .await?
            .concat();
        let matching = members.len();
        if matching > MAX_HOSTS {
            return Err(Error::Invalid(format!(
                "host matches more than the limit of {MAX_HOSTS}; narrow it"
            )));
        }
        let newest_ms = members
            .iter()
            .map(|member| member.newest_ms)
            .max()
            .ok_or_else(|| {
                let like = if host.is_empty() {
                    String::new()
                } else {
                    format!(" like {host:?}")
                };
                Error::NotFound(format!(
                    "no host{like} reports {metric:?}; see `loadcast series`"
                ))
            })?;
        members.retain(|own| newest_ms - own.newest_ms <= GONE_AFTER_MS.max(3 * own.step_ms));
        let total = async {
            match paging.after {
                None => self.total(&question, &members, newest_ms).await.map(Some),
                Some(_) => Ok(None),
            }
        };
        let (page, total) =
            tokio::try_join!(self.needs(&members, question.assumptions, &paging), total)?;
        let rule = self.local.rules.get(metric);
        Ok(Plan {
            page,
            total,
            warnings: warnings(metric, rule, &members, matching - members.len()),
            unit: rule.unit.clone(),
        })
    }

    async fn needs(
        self: &Arc<Self>,
        members: &[Member],
        assumptions: Assumptions,
        paging: &Paging,
    ) -> Result<Page<Option<PlannedSeries>>> {
        let place = |member: &Member| Place {
            rank: 0,
            name: member.key.packed().to_owned(),
        };
        let page = paging.page_of(
            members
                .iter()
                .map(|member| (place(member), member))
                .collect(),
        );
        let mut calls: Vec<(Shard, PlanMembers)> = Vec::new();
        for shard in self.router.shards() {
            let held = page
                .items
                .iter()
                .map(|(_, member)| *member)
                .filter(|member| shard.holds(&member.key));
            for part in held.cloned().collect::<Vec<_>>().chunks(KEYS_IN_A_CALL) {
                calls.push((
                    shard,
                    PlanMembers {
                        members: part.to_vec(),
                        assumptions,
                    },
                ));
            }
        }
        let answers = calls
            .into_iter()
            .map(|(shard, query)| self.router.ask(self, shard, query));
        let mut planned = std::collections::HashMap::new();
        for (mut own, grounds) in try_join_all(answers).await?.into_iter().flatten() {
            own.basis.rest_on(grounds);
            planned.insert(own.key.clone(), own);
        }
        let items = page.items.into_iter();
        Ok(Page {
            items: items
                .map(|(place, member)| (place, planned.remove(&Some(member.key.clone()))))
                .collect(),
            total: page.total,
            has_more: page.has_more,
        })
    }

    async fn total(
        self: &Arc<Self>,
        question: &PlanQuestion,
        members: &[Member],
        newest_ms: i64,
    ) -> Result<Total> {
        let _place = self.totals.acquire().await;
        // The median, so that one slow reporter does not smooth the peaks of all.
        let mut steps_ms: Vec<i64> = members.iter().map(|member| member.step_ms).collect();
        steps_ms.sort_unstable();
        let step_ms = steps_ms[steps_ms.len() / 2].max(MINUTE_MS);
        let end_ms = step_end(newest_ms, step_ms);
        let query = SumMembers {
            question: question.clone(),
            span_ms: end_ms - SUMMED_MS / step_ms * step_ms..end_ms,
            step_ms,
        };
        let sums = self.router.gather(self, query).await?;
        let limit = members.iter().map(|member| member.limit).sum();
        let full_scale = members.iter().find_map(|member| member.full_scale);
        let rule = self.local.rules.get(&question.metric);
        let ceiling_of = |member: &Member| {
            let full = member.full_scale.map(|full| Extent {
                low: 0.0,
                high: full,
            });
            full.map_or(f64::INFINITY, |full| rule.bounds(full).max)
        };
        let ceiling: f64 = members.iter().map(ceiling_of).sum();
        let zone = rule.zone.clone();
        let (all_events, assumptions) = (self.local.events.all(), question.assumptions);
        let forecast = move || {
            let gone = || Error::NotFound("the series were deleted meanwhile".to_owned());
            let sum = sums.into_iter().reduce(Sum::merged).ok_or_else(gone)?;
            let samples = sum.samples();
            samples.first().ok_or_else(gone)?;
            // A sum of shares is no share, so it has the rule of a plain metric.
            let key = SeriesKey::new(Subject::Host("all"), "sum")?;
            let series = Series::new(
                Series::DETACHED,
                key.packed(),
                &Rules::built_in(SUMMED_MS, zone),
                Live::default(),
            );
            let fit = Fit::new(
                &samples,
                &Habits::default(),
                &sum.events(&all_events),
                &series.rule,
                0,
                now_ms(),
            );
            let mut snapshot = Snapshot::provisional(&series, &fit, ForecastSpec::Medium);
            snapshot.bounds.max = snapshot.bounds.max.min(ceiling);
            let (planned, futures) = PlannedSeries::of(&snapshot, assumptions, limit)?;
            Ok(Total {
                series: PlannedSeries {
                    full_scale,
                    ..planned
                },
                past_peaks: daily_peaks(&samples, snapshot.origin_ms),
                coming_peaks: assumptions.peaks_by_day(&futures),
            })
        };
        self.local
            .lanes
            .run(Purpose::Informing, 5 * cost::FIT, forecast)
            .await
    }
}
