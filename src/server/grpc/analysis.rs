//! AnalysisService.

use futures_util::StreamExt;
use tonic::{Request, Response};

use super::{
    Api, Replies, Reply, backtest, convert, generated::analysis_service_server::AnalysisService,
};
use crate::{
    analysis::{Change, Disruption, Record},
    engine::{Description, Scored},
    proto::{
        self, BacktestRequest, BacktestResponse, DescribeRequest, DescribeResponse,
        GetAccuracyRequest, GetAccuracyResponse,
        time::{duration, timestamp},
    },
    series::Subject,
};

fn change(change: Change) -> proto::LevelChange {
    proto::LevelChange {
        time: Some(timestamp(change.time_ms)),
        before: change.before,
        after: change.after,
    }
}

fn disruption(
    Disruption {
        span_ms,
        level,
        baseline,
        ongoing,
    }: Disruption,
) -> proto::Disruption {
    proto::Disruption {
        start: Some(timestamp(span_ms.start)),
        length: Some(duration(span_ms.end - span_ms.start)),
        level,
        baseline,
        ongoing,
    }
}

fn accuracy((scored, record): (Scored, Record)) -> proto::Accuracy {
    let horizon = match scored {
        Scored::ShortTerm => proto::Horizon::ShortTerm,
        Scored::Pattern => proto::Horizon::Pattern,
        Scored::Day => proto::Horizon::Day,
        Scored::Week => proto::Horizon::Week,
        Scored::HitRatio => proto::Horizon::HitRatio,
    };
    proto::Accuracy {
        horizon: horizon.into(),
        outcome_count: record.outcomes,
        rmse: record.rmse(),
        mae: record.mean_absolute_error,
        naive_rmse: record.naive_rmse(),
        skill: record.skill(),
        coverage: record.coverage,
    }
}

#[tonic::async_trait]
impl AnalysisService for Api {
    type BacktestStream = Replies<BacktestResponse>;

    async fn get_accuracy(
        &self,
        request: Request<GetAccuracyRequest>,
    ) -> Reply<GetAccuracyResponse> {
        let records = self
            .engine
            .catalog
            .accuracy(&convert::key(request.get_ref().key.as_ref())?)
            .await?;
        Ok(Response::new(GetAccuracyResponse {
            horizons: records.into_iter().map(accuracy).collect(),
        }))
    }

    async fn backtest(&self, request: Request<BacktestRequest>) -> Reply<Self::BacktestStream> {
        let request = request.into_inner();
        let key = convert::key(request.key.as_ref())?;
        let tested = backtest::tested(&request, matches!(key.subject(), Subject::Cache(_)))?;
        let choices = backtest::choices(request.models, tested);
        let labels: Vec<String> = choices.iter().map(backtest::label).collect();
        let updates = self
            .engine
            .analysis
            .backtest(&key, tested, choices, request.origin_count as usize)
            .await?;
        let replies = updates.map(move |update| {
            Ok(backtest::response(
                update?,
                &labels,
                request.include_forecasts,
            ))
        });
        Ok(Response::new(self.ended_by_draining(
            replies.take_until(self.draining.clone().cancelled_owned()),
        )))
    }

    async fn describe(&self, request: Request<DescribeRequest>) -> Reply<DescribeResponse> {
        let key = convert::key(request.get_ref().key.as_ref())?;
        let habits = self.engine.forecasting.habits(&key).await?;
        let Description {
            summary,
            character,
            zone,
            schedules,
        } = self.engine.analysis.describe(&key, habits).await?;
        let period = |(length_ms, strength): &(i64, f64)| proto::Period {
            length: Some(duration(*length_ms)),
            strength: *strength,
        };
        let hours = (0..)
            .zip(character.hourly_means)
            .filter(|hour| !hour.1.is_nan());
        Ok(Response::new(DescribeResponse {
            series: Some(convert::summary(summary)),
            findings: character.in_words(),
            mean: character.mean,
            standard_deviation: character.deviation,
            minimum: character.extent.low,
            maximum: character.extent.high,
            noise_index: character.noise_index,
            autocorrelation: character.autocorrelation,
            white_noise_p_value: character.white_noise_p,
            stationary: character.stationary,
            periods: character.periods.iter().map(period).collect(),
            change_points: character
                .regimes
                .change_points
                .into_iter()
                .map(change)
                .collect(),
            disruptions: character
                .regimes
                .disruptions
                .into_iter()
                .map(disruption)
                .collect(),
            shifts: character.regimes.shifts.into_iter().map(change).collect(),
            daily_profile: hours
                .map(|(hour, mean)| proto::HourlyMean { hour, mean })
                .collect(),
            time_zone: zone,
            schedules,
            accuracy: self
                .engine
                .catalog
                .accuracy(&key)
                .await?
                .into_iter()
                .map(accuracy)
                .collect(),
        }))
    }
}
