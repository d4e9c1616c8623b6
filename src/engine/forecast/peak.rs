//! How high a series goes within a horizon. It reads the same futures as a crossing and the scaler.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Forecasting, Inquiry, Question, crossing::check_horizon_and_hold};
use crate::{
    analysis::Basis,
    engine::{Result, lanes::Purpose, local::Series},
    models::{Choice, DEFAULT_LEVELS, Estimate, Extreme, ForecastSpec, Side},
    series::SeriesKey,
};

#[derive(Clone, Serialize, Deserialize)]
pub struct PeakQuery {
    pub horizon_ms: i64,
    pub hold_ms: i64,
    /// Empty for the default ones.
    pub levels: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Peak {
    pub estimate: Estimate,
    pub likeliest_ms: i64,
    pub present: f64,
    pub basis: Basis,
}

impl Inquiry for PeakQuery {
    type Answer = Peak;
    const NAME: &'static str = "peak";

    async fn answer(self, forecasting: &Arc<Forecasting>, series: &Arc<Series>) -> Result<Peak> {
        let snapshot = forecasting
            .snapshot(
                series,
                &Choice::default(),
                ForecastSpec::Short,
                Purpose::Informing,
            )
            .await?;
        let estimate = snapshot.cost_of_futures(self.horizon_ms);
        let work = move || {
            let extreme = Extreme {
                side: Side::Above,
                hold_ms: self.hold_ms,
            };
            let futures =
                snapshot
                    .auto()?
                    .futures(self.horizon_ms, extreme, snapshot.bounds, &snapshot.zone);
            let peaks = futures.peaks(self.horizon_ms);
            let levels = if self.levels.is_empty() {
                &DEFAULT_LEVELS
            } else {
                &self.levels[..]
            };
            let quantiles = levels.iter().filter_map(|level| peaks.quantile(*level));
            Ok(Peak {
                estimate: Estimate {
                    span_ms: snapshot.origin_ms..snapshot.origin_ms + self.horizon_ms,
                    value: snapshot.bounds.clamp(peaks.mean()),
                    quantiles: quantiles.map(|own| snapshot.bounds.clamp(own)).collect(),
                },
                likeliest_ms: futures.likeliest_peak_ms(self.horizon_ms),
                present: snapshot.view().last(),
                basis: snapshot.basis_of_futures(&futures, self.horizon_ms),
            })
        };
        forecasting
            .local
            .lanes
            .run(Purpose::Informing, estimate, work)
            .await
    }

    fn basis(answer: &mut Peak) -> Option<&mut Basis> {
        Some(&mut answer.basis)
    }
}

impl Forecasting {
    pub async fn peak(self: &Arc<Self>, key: &SeriesKey, query: PeakQuery) -> Result<Peak> {
        check_horizon_and_hold(query.horizon_ms, query.hold_ms)?;
        Question::new(Choice::default(), &query.levels)?;
        self.ask(key, query).await
    }
}
