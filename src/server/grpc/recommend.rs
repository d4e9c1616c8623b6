//! RecommendService.

use std::{collections::BTreeSet, ops::RangeInclusive, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream};
use tonic::{Request, Response};

use super::{Api, Replies, Reply, convert, generated::recommend_service_server::RecommendService};
use crate::{
    decide::{
        Candidate, Evidence, Requirement, candidate::is_news, hosts::Capacities, providers::Prices,
    },
    engine::{self, Engine, Error, HostQuery, Recommendation, Refinements, Usage},
    proto::{
        self, RankHostsRequest, RankHostsResponse, RecommendProvidersRequest,
        RecommendProvidersResponse, WatchHostsRequest, WatchHostsResponse, requirement::Bound,
        time::timestamp_ms,
    },
    series::{DailyWindow, Direction, time::MAX_DURATION_MS},
};

const DEFAULT_WATCH_INTERVAL_MS: i64 = 1000;
const MIN_WATCH_INTERVAL_MS: i64 = 50;
/// A sketch resolves nothing finer at the top, and less than 1 is a fraction by mistake.
const PERCENTILES: RangeInclusive<f64> = 1.0..=99.9;

fn direction(objective: i32) -> engine::Result<Option<Direction>> {
    match proto::Objective::try_from(objective) {
        Ok(proto::Objective::Unspecified) => Ok(None),
        Ok(proto::Objective::Minimize) => Ok(Some(Direction::Minimize)),
        Ok(proto::Objective::Maximize) => Ok(Some(Direction::Maximize)),
        Err(_) => Err(Error::Invalid(format!(
            "objective is {objective}; use OBJECTIVE_MINIMIZE or OBJECTIVE_MAXIMIZE"
        ))),
    }
}

fn refinements(request: &RecommendProvidersRequest) -> engine::Result<Refinements> {
    if let Some(percentile) = request.percentile.filter(|own| !PERCENTILES.contains(own)) {
        return Err(Error::Invalid(format!(
            "percentile is {percentile}; give one from 1 to 99.9, such as 95"
        )));
    }
    let weekday = |day: &u32| match *day {
        day @ 1..=7 => Ok(day as u8),
        day => Err(Error::Invalid(format!(
            "usage_window.weekdays has {day}; give days from 1 for Monday to 7"
        ))),
    };
    let days = request
        .usage_window
        .iter()
        .flat_map(|window| &window.weekdays);
    let weekdays: BTreeSet<u8> = days.map(weekday).collect::<engine::Result<_>>()?;
    Ok(Refinements {
        percentile: request.percentile,
        weekdays: weekdays.into_iter().collect(),
    })
}

fn usage(request: RecommendProvidersRequest) -> engine::Result<Usage> {
    let refinements = refinements(&request)?;
    let window = request
        .usage_window
        .filter(|window| *window != proto::DailyWindow::default())
        .map(|window| {
            let whole_day = window.start.is_empty() && window.end.is_empty();
            let [start, end] = if whole_day {
                ["00:00", "24:00"]
            } else {
                [&*window.start, &*window.end]
            };
            DailyWindow::new(start, end, &window.time_zone).map_err(Error::Invalid)
        });
    let requirement = match request
        .requirement
        .and_then(|requirement| requirement.bound)
    {
        Some(Bound::AtLeast(limit) | Bound::AtMost(limit)) if !limit.is_finite() => {
            return Err(Error::Invalid(format!(
                "requirement is {limit}; give a finite number"
            )));
        }
        Some(Bound::AtLeast(limit)) => Some(Requirement::AtLeast(limit)),
        Some(Bound::AtMost(limit)) => Some(Requirement::AtMost(limit)),
        None => None,
    };
    let start_ms = request.start.map(timestamp_ms);
    if let Some(start_ms) = start_ms.filter(|start_ms| !(0..2 * MAX_DURATION_MS).contains(start_ms))
    {
        return Err(Error::Invalid(format!(
            "start is {} seconds from 1970; give a time of this era",
            start_ms / 1000
        )));
    }
    if let Some(floor) = request
        .min_availability
        .filter(|floor| !(0.0..=1.0).contains(floor))
    {
        return Err(Error::Invalid(format!(
            "min_availability is {floor}; give a share from 0 to 1"
        )));
    }
    if requirement.is_none() && !request.prices.is_empty() {
        return Err(Error::Invalid(
            "prices needs a requirement, which says what is good enough".to_owned(),
        ));
    }
    let usage = Usage {
        prices: Prices::new(request.prices).map_err(Error::Invalid)?,
        min_availability: request.min_availability,
        client: request.client,
        metric: request.metric,
        providers: request.providers,
        duration_ms: convert::span_ms("usage_duration", request.usage_duration)?,
        window: window.transpose()?,
        start_ms,
        objective: direction(request.objective)?,
        requirement,
        choice: convert::choice(request.model),
        ..Usage::default()
    };
    Ok(usage.refined(refinements))
}

fn host_query(query: Option<proto::HostQuery>) -> engine::Result<HostQuery> {
    let mut query = query.unwrap_or_default();
    query.hosts.sort_unstable();
    let checked = HostQuery {
        hosts: query.hosts,
        metric: query.metric,
        horizon_ms: convert::span_ms("horizon", query.horizon)?,
        objective: direction(query.objective)?,
        choice: convert::choice(query.model),
        capacities: Capacities::new(query.capacities).map_err(Error::Invalid)?,
        ..HostQuery::default()
    };
    checked.with_traffic_metric(Some(query.traffic_metric))
}

fn candidates(candidates: Vec<Candidate>) -> Vec<proto::Candidate> {
    let convert = |candidate: Candidate| proto::Candidate {
        name: candidate.name,
        estimate: candidate.estimate.map(proto::Estimate::of),
        probability_best: candidate.probability_best,
        weight: candidate.weight,
        evidence: match candidate.evidence {
            Evidence::Measured => proto::Evidence::Measured,
            Evidence::Stale => proto::Evidence::Stale,
            Evidence::Inferred => proto::Evidence::Inferred,
            Evidence::None => proto::Evidence::None,
        }
        .into(),
        basis: candidate.basis.map(convert::basis),
        probability_meets: candidate.probability_meets,
        reason: candidate.reason,
        availability: candidate.availability,
    };
    candidates.into_iter().map(convert).collect()
}

/// The ranking at once, and then each time that it has changed. A ranking is only worked out when
/// the reader asks for the next, so a slow reader gets the newest and has nothing queued for it.
fn watch(
    engine: Arc<Engine>,
    query: HostQuery,
    interval: Duration,
) -> impl stream::Stream<Item = engine::Result<Vec<Candidate>>> {
    stream::try_unfold(
        (engine, query, None::<Vec<Candidate>>),
        move |(engine, query, sent)| async move {
            loop {
                if sent.is_some() {
                    tokio::time::sleep(interval).await;
                }
                let ranking = engine.ranking.rank_hosts(&query).await?;
                if sent.as_ref().is_none_or(|sent| is_news(sent, &ranking)) {
                    return Ok(Some((ranking.clone(), (engine, query, Some(ranking)))));
                }
            }
        },
    )
}

#[tonic::async_trait]
impl RecommendService for Api {
    type WatchHostsStream = Replies<WatchHostsResponse>;

    async fn recommend_providers(
        &self,
        request: Request<RecommendProvidersRequest>,
    ) -> Reply<RecommendProvidersResponse> {
        let Recommendation {
            candidates: ranking,
            dates,
        } = self
            .engine
            .ranking
            .recommend(usage(request.into_inner())?)
            .await?;
        Ok(Response::new(RecommendProvidersResponse {
            candidates: candidates(ranking),
            dates: dates.iter().map(ToString::to_string).collect(),
        }))
    }

    async fn rank_hosts(&self, request: Request<RankHostsRequest>) -> Reply<RankHostsResponse> {
        let query = host_query(request.into_inner().query)?;
        let ranking = self.engine.ranking.rank_hosts(&query).await?;
        if ranking.is_empty() {
            return Err(Error::NotFound(format!(
                "no host reports metric {:?}; see `loadcast series`",
                query.metric
            ))
            .into());
        }
        Ok(Response::new(RankHostsResponse {
            candidates: candidates(ranking),
        }))
    }

    async fn watch_hosts(
        &self,
        request: Request<WatchHostsRequest>,
    ) -> Reply<Self::WatchHostsStream> {
        let request = request.into_inner();
        let interval_ms = convert::span_ms("min_interval", request.min_interval)?
            .unwrap_or(DEFAULT_WATCH_INTERVAL_MS);
        let interval = Duration::from_millis(interval_ms.max(MIN_WATCH_INTERVAL_MS) as u64);
        let rankings = watch(
            Arc::clone(&self.engine),
            host_query(request.query)?,
            interval,
        );
        let replies = rankings.map(|ranking| {
            Ok(WatchHostsResponse {
                candidates: candidates(ranking?),
            })
        });
        Ok(Response::new(self.ended_by_draining(
            replies.take_until(self.draining.clone().cancelled_owned()),
        )))
    }
}
