//! AnalysisService.

use tonic::{Request, Response};

use super::{Api, Reply, convert, generated::analysis_service_server::AnalysisService};
use crate::{
    analysis::{Change, Disruption},
    engine::Description,
    proto::{
        self, DescribeRequest, DescribeResponse,
        time::{duration, timestamp},
    },
};

fn change(change: Change) -> proto::LevelChange {
    proto::LevelChange { time: Some(timestamp(change.time_ms)), before: change.before, after: change.after }
}

fn disruption(Disruption { span_ms, level, baseline, ongoing }: Disruption) -> proto::Disruption {
    proto::Disruption {
        start: Some(timestamp(span_ms.start)),
        length: Some(duration(span_ms.end - span_ms.start)),
        level,
        baseline,
        ongoing,
    }
}

#[tonic::async_trait]
impl AnalysisService for Api {
    async fn describe(&self, request: Request<DescribeRequest>) -> Reply<DescribeResponse> {
        let Description { summary, character, zone } =
            self.engine.describe(&convert::key(request.get_ref().key.as_ref())?).await?;
        let period = |(length_ms, strength): &(i64, f64)| proto::Period {
            length: Some(duration(*length_ms)),
            strength: *strength,
        };
        let hours = (0..).zip(character.hourly_means).filter(|hour| !hour.1.is_nan());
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
            change_points: character.regimes.change_points.into_iter().map(change).collect(),
            disruptions: character.regimes.disruptions.into_iter().map(disruption).collect(),
            shifts: character.regimes.shifts.into_iter().map(change).collect(),
            daily_profile: hours.map(|(hour, mean)| proto::HourlyMean { hour, mean }).collect(),
            time_zone: zone,
        }))
    }
}
