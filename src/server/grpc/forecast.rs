//! ForecastService.

use tonic::{Request, Response};

use super::{Api, Reply, convert, generated::forecast_service_server::ForecastService};
use crate::{
    analysis::Trend,
    engine::{CrossingQuery, PeakQuery, Room},
    models::{self, Horizon},
    proto::{
        self, ForecastCrossingRequest, ForecastCrossingResponse, ForecastHitRatioRequest,
        ForecastHitRatioResponse, ForecastMediumTermRequest, ForecastMediumTermResponse,
        ForecastPatternRequest, ForecastPatternResponse, ForecastPeakRequest, ForecastPeakResponse,
        ForecastShortTermRequest, ForecastShortTermResponse, ListModelsRequest, ListModelsResponse,
    },
    series::time::DAY_MS,
};

fn trend(trend: Trend) -> proto::Trend {
    match trend {
        Trend::Stable => proto::Trend::Stable,
        Trend::Rising => proto::Trend::Rising,
        Trend::Falling => proto::Trend::Falling,
        Trend::Oscillating => proto::Trend::Oscillating,
    }
}

/// The room goes with the reply, which keeps it until it has been sent.
fn in_room<T>(room: Option<Room>, message: T) -> Response<T> {
    let mut response = Response::new(message);
    if let Some(room) = room {
        response.extensions_mut().insert(room);
    }
    response
}

fn kind(horizon: Horizon) -> proto::ForecastKind {
    match horizon {
        Horizon::Short => proto::ForecastKind::ShortTerm,
        Horizon::Medium => proto::ForecastKind::MediumTerm,
        Horizon::Pattern => proto::ForecastKind::Pattern,
        Horizon::Cache => proto::ForecastKind::HitRatio,
    }
}

fn model_info(entry: &models::Listing) -> proto::ModelInfo {
    let parameters = entry
        .parameters
        .iter()
        .map(|parameter| proto::ModelParameter {
            name: parameter.name.to_owned(),
            default_value: parameter.default.to_owned(),
            allowed: parameter.allowed(),
            description: parameter.description.to_owned(),
        });
    proto::ModelInfo {
        name: entry.name.to_owned(),
        kind: kind(entry.horizon).into(),
        description: entry.summary.to_owned(),
        parameters: parameters.collect(),
    }
}

#[tonic::async_trait]
impl ForecastService for Api {
    async fn forecast_short_term(
        &self,
        request: Request<ForecastShortTermRequest>,
    ) -> Reply<ForecastShortTermResponse> {
        let request = request.into_inner();
        let key = convert::key(request.key.as_ref())?;
        let question = convert::question(request.model, &request.quantile_levels)?;
        let horizon_ms = convert::span_ms("horizon", request.horizon)?;
        let forecasting = &self.engine.forecasting;
        let room = forecasting
            .room_for_short_term(&key, horizon_ms, &question.levels)
            .await?;
        let forecast = forecasting.short_term(&key, horizon_ms, &question).await?;
        Ok(in_room(
            room,
            ForecastShortTermResponse {
                estimates: convert::estimates(forecast.estimates),
                basis: Some(convert::basis(forecast.basis)),
                tracked_value: forecast.tracked_value,
                trend: trend(forecast.trend).into(),
                noise_index: forecast.noise_index,
            },
        ))
    }

    async fn forecast_medium_term(
        &self,
        request: Request<ForecastMediumTermRequest>,
    ) -> Reply<ForecastMediumTermResponse> {
        let request = request.into_inner();
        let key = convert::key(request.key.as_ref())?;
        let question = convert::question(request.model, &request.quantile_levels)?;
        let resolution_ms = convert::span_ms("resolution", request.resolution)?;
        let forecasting = &self.engine.forecasting;
        let room = forecasting
            .room_for_medium_term(request.days, resolution_ms, &question.levels)
            .await?;
        let forecast = forecasting
            .medium_term(&key, request.days, resolution_ms, &question)
            .await?;
        Ok(in_room(
            room,
            ForecastMediumTermResponse {
                estimates: convert::estimates(forecast.estimates),
                days: convert::estimates(forecast.days),
                basis: Some(convert::basis(forecast.basis)),
            },
        ))
    }

    async fn forecast_pattern(
        &self,
        request: Request<ForecastPatternRequest>,
    ) -> Reply<ForecastPatternResponse> {
        let request = request.into_inner();
        let key = convert::key(request.key.as_ref())?;
        let baseline_ms = convert::span_ms("baseline", request.baseline)?;
        let question = convert::question(request.model, &request.quantile_levels)?;
        let forecast = self
            .engine
            .forecasting
            .pattern(&key, baseline_ms, request.segment_count, &question)
            .await?;
        Ok(Response::new(ForecastPatternResponse {
            segments: convert::estimates(forecast.segments),
            cumulative: convert::estimates(forecast.cumulative),
            basis: Some(convert::basis(forecast.basis)),
        }))
    }

    async fn forecast_hit_ratio(
        &self,
        request: Request<ForecastHitRatioRequest>,
    ) -> Reply<ForecastHitRatioResponse> {
        let request = request.into_inner();
        let question = convert::question(request.model, &request.quantile_levels)?;
        let forecasting = &self.engine.forecasting;
        let room = forecasting
            .room_for_hit_ratio(request.window_count, &question.levels)
            .await?;
        let forecast = forecasting
            .hit_ratio(&request.cache, request.window_count, &question)
            .await?;
        Ok(in_room(
            room,
            ForecastHitRatioResponse {
                estimates: convert::estimates(forecast.estimates),
                basis: Some(convert::basis(forecast.basis)),
                window_size: forecast.window_size as u32,
            },
        ))
    }

    async fn forecast_crossing(
        &self,
        request: Request<ForecastCrossingRequest>,
    ) -> Reply<ForecastCrossingResponse> {
        let request = request.into_inner();
        let key = convert::key(request.key.as_ref())?;
        let horizon_ms = convert::span_ms("horizon", request.horizon)?;
        let side = convert::side(request.direction)?;
        let query = CrossingQuery {
            threshold: request.threshold,
            side,
            horizon_ms: horizon_ms.unwrap_or(DAY_MS),
            hold_ms: convert::span_ms("hold", request.hold)?.unwrap_or(0),
        };
        let forecast = self
            .engine
            .forecasting
            .crossing(&key, query, convert::choice(request.model))
            .await?;
        let crossing = forecast.crossing;
        Ok(Response::new(ForecastCrossingResponse {
            probability: crossing.probability,
            expected_time: crossing.expected_ms.map(proto::time::timestamp),
            earliest_time: crossing.earliest_ms.map(proto::time::timestamp),
            already_crossed: crossing.already,
            likely_time: crossing.likely_ms.map(proto::time::timestamp),
            direction: convert::direction(crossing.side).into(),
            present_value: forecast.present,
            basis: Some(convert::basis(forecast.basis)),
        }))
    }

    async fn forecast_peak(
        &self,
        request: Request<ForecastPeakRequest>,
    ) -> Reply<ForecastPeakResponse> {
        let request = request.into_inner();
        let key = convert::key(request.key.as_ref())?;
        let query = PeakQuery {
            horizon_ms: convert::span_ms("horizon", request.horizon)?.unwrap_or(DAY_MS),
            hold_ms: convert::span_ms("hold", request.hold)?.unwrap_or(0),
            levels: request.quantile_levels,
        };
        let peak = self.engine.forecasting.peak(&key, query).await?;
        Ok(Response::new(ForecastPeakResponse {
            estimate: Some(proto::Estimate::of(peak.estimate)),
            likeliest_time: Some(proto::time::timestamp(peak.likeliest_ms)),
            present_value: peak.present,
            basis: Some(convert::basis(peak.basis)),
        }))
    }

    async fn list_models(&self, _request: Request<ListModelsRequest>) -> Reply<ListModelsResponse> {
        let mut models: Vec<proto::ModelInfo> = models::catalog().map(model_info).collect();
        models.sort_by_key(|model| model.kind);
        Ok(Response::new(ListModelsResponse { models }))
    }
}
