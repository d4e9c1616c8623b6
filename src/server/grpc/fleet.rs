//! FleetService.

use tonic::{Request, Response};

use super::{
    Api, Reply, convert,
    generated::fleet_service_server::FleetService,
    paging::{next_token, paging},
};
use crate::{
    engine::{self, AnomalyKind, RISK_HORIZON_MS, RiskQuestion, Selection},
    proto::{
        self, ListAnomaliesRequest, ListAnomaliesResponse, ListRisksRequest, ListRisksResponse,
        time::timestamp,
    },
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
        warnings: risk.warnings,
    }
}

fn anomaly(anomaly: engine::Anomaly) -> proto::Anomaly {
    let (kind, expected) = match anomaly.kind {
        AnomalyKind::High(expected) => (proto::AnomalyKind::High, Some(expected)),
        AnomalyKind::Low(expected) => (proto::AnomalyKind::Low, Some(expected)),
        AnomalyKind::Stopped => (proto::AnomalyKind::Stopped, None),
    };
    proto::Anomaly {
        key: Some(proto::SeriesKey::from_checked(&anomaly.key)),
        kind: kind.into(),
        since: Some(timestamp(anomaly.since_ms)),
        value: anomaly.value,
        expected_low: expected.map(|range| range.low),
        expected_high: expected.map(|range| range.high),
        severity: anomaly.severity,
        unit: anomaly.unit,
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
        };
        let listing = self
            .engine
            .fleet
            .risks(question, request.filter, paging)
            .await?;
        Ok(Response::new(ListRisksResponse {
            next_page_token: next_token(&listing.page),
            total_count: listing.page.total as u32,
            judged_count: listing.judged as u32,
            unjudged_count: listing.unjudged as u32,
            risks: listing
                .page
                .items
                .into_iter()
                .map(|(_, own)| risk(own))
                .collect(),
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
        let listing = self.engine.fleet.anomalies(selection, paging).await?;
        Ok(Response::new(ListAnomaliesResponse {
            next_page_token: next_token(&listing.page),
            total_count: listing.page.total as u32,
            judged_count: listing.judged as u32,
            unjudged_count: listing.unjudged as u32,
            anomalies: listing
                .page
                .items
                .into_iter()
                .map(|(_, own)| anomaly(own))
                .collect(),
        }))
    }
}
