//! FleetService.

use tonic::{Request, Response};

use super::{
    Api, Reply, convert,
    generated::fleet_service_server::FleetService,
    paging::{next_token, paging},
};
use crate::{
    decide::{
        capacity::{self, Assumptions},
        episodes::AnomalyKind,
    },
    engine::{
        self, AnomalyGroup, PlanQuestion, RISK_HORIZON_MS, RiskQuestion, Selection, Tally, Unjudged,
    },
    proto::{
        self, ListAnomaliesRequest, ListAnomaliesResponse, ListRisksRequest, ListRisksResponse,
        PlanCapacityRequest, PlanCapacityResponse,
        time::{timestamp, timestamp_ms},
    },
    series::Sample,
};

fn risk(risk: engine::Risk) -> proto::Risk {
    let crossing = risk.crossing;
    proto::Risk {
        key: Some(proto::SeriesKey::from_checked(&risk.key)),
        probability: crossing.probability,
        expected_time: crossing.expected_ms.map(timestamp),
        earliest_time: crossing.earliest_ms.map(timestamp),
        latest_time: crossing.latest_ms.map(timestamp),
        present_value: risk.present,
        threshold: risk.threshold,
        direction: convert::direction(crossing.side).into(),
        already_crossed: crossing.already,
        unit: risk.unit,
        likely_time: crossing.likely_ms.map(timestamp),
        full_scale: risk.full_scale,
        warnings: risk.warnings,
        events: risk.events,
    }
}

fn need(planned: engine::PlannedSeries) -> proto::Need {
    let need = planned.need;
    proto::Need {
        key: planned.key.as_ref().map(proto::SeriesKey::from_checked),
        peak: need.peak,
        percentile95: need.percentile_95,
        limit: need.limit,
        headroom: need.limit.map(|limit| limit - need.peak),
        limit_probability: need.crossing.map(|crossing| crossing.probability),
        likely_time: need
            .crossing
            .and_then(|crossing| crossing.likely_ms)
            .map(timestamp),
        present_value: planned.present,
        full_scale: planned.full_scale,
        basis: Some(convert::basis(planned.basis)),
    }
}

fn daily_peaks(peaks: &[Sample]) -> Vec<proto::DailyPeak> {
    let peak = |day: &Sample| proto::DailyPeak {
        start: Some(timestamp(day.time_ms)),
        value: day.value,
    };
    peaks.iter().map(peak).collect()
}

fn kind(sign: i8) -> i32 {
    match sign {
        0 => proto::AnomalyKind::Stopped,
        1.. => proto::AnomalyKind::High,
        _ => proto::AnomalyKind::Low,
    }
    .into()
}

fn anomaly(anomaly: engine::Anomaly, groups: &[AnomalyGroup]) -> proto::Anomaly {
    let episode = anomaly.episode;
    let expected = match episode.reading.kind {
        AnomalyKind::High(expected) | AnomalyKind::Low(expected) => Some(expected),
        AnomalyKind::Stopped => None,
    };
    proto::Anomaly {
        key: Some(proto::SeriesKey::from_checked(&anomaly.key)),
        kind: kind(episode.reading.kind.sign() as i8),
        since: Some(timestamp(episode.since_ms)),
        until: episode.until_ms.map(timestamp),
        became_normal: episode.became_normal,
        value: episode.reading.value,
        expected_low: expected.map(|range| range.low),
        expected_high: expected.map(|range| range.high),
        severity: episode.reading.severity,
        unit: anomaly.unit,
        full_scale: anomaly.full_scale,
        group: groups
            .iter()
            .position(|group| group.holds(&episode))
            .map(|index| index as u32),
    }
}

fn group(group: &AnomalyGroup) -> proto::AnomalyGroup {
    proto::AnomalyGroup {
        kind: kind(group.sign),
        since: Some(timestamp(group.since_ms)),
        count: group.count as u32,
    }
}

fn unjudged(tally: Tally) -> proto::UnjudgedCounts {
    let count = |reason: Unjudged| tally.unjudged_for(reason) as u32;
    proto::UnjudgedCounts {
        too_short: count(Unjudged::TooShort),
        ended: count(Unjudged::Ended),
        no_limit: count(Unjudged::NoLimit),
        waiting: count(Unjudged::Waiting),
    }
}

#[tonic::async_trait]
impl FleetService for Api {
    async fn list_risks(&self, request: Request<ListRisksRequest>) -> Reply<ListRisksResponse> {
        let request = request.into_inner();
        let paging = paging(request.page_size, &request.page_token)?;
        let question = RiskQuestion {
            metric: request.metric,
            threshold: request.threshold,
            side: convert::side(request.direction)?,
            horizon_ms: convert::span_ms("horizon", request.horizon)?.unwrap_or(RISK_HORIZON_MS),
            hold_ms: convert::span_ms("hold", request.hold)?.unwrap_or(0),
        };
        let listing = self
            .engine
            .fleet
            .risks(question, request.filter, paging)
            .await?;
        Ok(Response::new(ListRisksResponse {
            next_page_token: next_token(&listing.page),
            total_count: listing.page.total as u32,
            judged_count: listing.tally.judged as u32,
            unjudged_count: listing.tally.unjudged() as u32,
            unjudged: Some(unjudged(listing.tally)),
            risks: listing
                .page
                .items
                .into_iter()
                .map(|(_, own)| risk(own))
                .collect(),
        }))
    }

    async fn plan_capacity(
        &self,
        request: Request<PlanCapacityRequest>,
    ) -> Reply<PlanCapacityResponse> {
        let request = request.into_inner();
        let paging = paging(request.page_size, &request.page_token)?;
        let question = PlanQuestion {
            metric: request.metric,
            host: request.host,
            assumptions: Assumptions {
                horizon_ms: convert::span_ms("horizon", request.horizon)?
                    .unwrap_or(RISK_HORIZON_MS),
                level: request.quantile.unwrap_or(capacity::DEFAULT_LEVEL),
                growth: request.growth,
            },
        };
        let plan = self.engine.planner.plan(question, paging).await?;
        Ok(Response::new(PlanCapacityResponse {
            next_page_token: next_token(&plan.page),
            total_count: plan.page.total as u32,
            needs: plan
                .page
                .items
                .into_iter()
                .filter_map(|(_, own)| own.map(need))
                .collect(),
            past_peaks: plan
                .total
                .as_ref()
                .map(|own| daily_peaks(&own.past_peaks))
                .unwrap_or_default(),
            coming_peaks: plan
                .total
                .as_ref()
                .map(|own| daily_peaks(&own.coming_peaks))
                .unwrap_or_default(),
            total: plan.total.map(|own| need(own.series)),
            warnings: plan.warnings,
            unit: plan.unit,
        }))
    }

    async fn list_anomalies(
        &self,
        request: Request<ListAnomaliesRequest>,
    ) -> Reply<ListAnomaliesResponse> {
        let request = request.into_inner();
        let paging = paging(request.page_size, &request.page_token)?;
        let selection = Selection {
            metric: request.metric,
            filter: request.filter,
        };
        let listing = self
            .engine
            .fleet
            .anomalies(selection, request.since.map(timestamp_ms), paging)
            .await?;
        let groups = listing.groups();
        Ok(Response::new(ListAnomaliesResponse {
            next_page_token: next_token(&listing.page),
            total_count: listing.page.total as u32,
            judged_count: listing.tally.judged as u32,
            unjudged_count: listing.tally.unjudged() as u32,
            unjudged: Some(unjudged(listing.tally)),
            anomalies: listing
                .page
                .items
                .into_iter()
                .map(|(_, own)| anomaly(own, &groups))
                .collect(),
            groups: groups.iter().map(group).collect(),
        }))
    }
}
