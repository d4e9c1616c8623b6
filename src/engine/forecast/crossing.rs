//! Whether and when a series crosses a threshold.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Forecasting, Inquiry, Snapshot, ahead::stepwise_ms, question::check_long_span, steps_in,
};
use crate::{
    analysis::Basis,
    decide::Crossing,
    engine::{Error, Result, lanes::Purpose, local::Series},
    models::{Choice, Extreme, ForecastSpec, Futures, Horizon, Outlook, Side},
    series::{
        SeriesKey,
        time::{DAY_MS, format_duration},
    },
};

const MAX_HOLD_MS: i64 = DAY_MS;

#[derive(Clone, Serialize, Deserialize)]
pub struct CrossingQuery {
    pub threshold: f64,
    /// Unset for the side that the series is not on now.
    pub side: Option<Side>,
    pub horizon_ms: i64,
    pub hold_ms: i64,
}

#[derive(Serialize, Deserialize)]
pub struct CrossingForecast {
    pub crossing: Crossing,
    pub present: f64,
    pub basis: Basis,
}

/// A named model's fits for single steps and for hours. It has at least one.
struct NamedFits {
    near: Option<Snapshot>,
    far: Option<Snapshot>,
}

impl NamedFits {
    fn futures<'a>(
        &self,
        own: &'a Snapshot,
        horizon_ms: i64,
        extreme: Extreme,
    ) -> Result<(Futures<'a>, Basis)> {
        let fits = [&self.near, &self.far].map(|fit| fit.as_ref().and_then(Snapshot::named));
        let near_ms = stepwise_ms(own.step_ms);
        let futures = Outlook::futures(
            fits,
            near_ms,
            own.auto()?,
            horizon_ms,
            extreme,
            own.bounds,
            &own.zone,
        );
        let (snapshot, named) = (self.far.as_ref().zip(fits[1]))
            .or(self.near.as_ref().zip(fits[0]))
            .ok_or_else(|| Error::Internal("the model has no fit".into()))?;
        Ok((
            futures,
            snapshot.basis_of(&[(named.name(), 1.0)], horizon_ms),
        ))
    }
}

pub(super) fn check_horizon_and_hold(horizon_ms: i64, hold_ms: i64) -> Result<()> {
    if hold_ms > MAX_HOLD_MS {
        let hold = format_duration(hold_ms);
        return Err(Error::Invalid(format!("hold is {hold}; the limit is 1d")));
    }
    check_long_span("horizon", horizon_ms)
}

impl CrossingQuery {
    pub fn check(&self) -> Result<()> {
        if !self.threshold.is_finite() {
            return Err(Error::Invalid(format!(
                "threshold is {}; give a finite number",
                self.threshold
            )));
        }
        check_horizon_and_hold(self.horizon_ms, self.hold_ms)
    }

    pub(in crate::engine) fn answer_by_auto(&self, own: &Snapshot) -> Result<CrossingForecast> {
        self.answer(own, None)
    }

    /// `own` is of `auto`, which also gives a named model its detail within hours.
    fn answer(&self, own: &Snapshot, named: Option<&NamedFits>) -> Result<CrossingForecast> {
        let present = own.view().last();
        let extreme = Extreme {
            side: self.side.unwrap_or(if present <= self.threshold {
                Side::Above
            } else {
                Side::Below
            }),
            hold_ms: self.hold_ms,
        };
        let (futures, basis) = match named {
            Some(named) => named.futures(own, self.horizon_ms, extreme)?,
            None => {
                let futures = own
                    .auto()?
                    .futures(self.horizon_ms, extreme, own.bounds, &own.zone);
                let basis = own.basis_of_futures(&futures, self.horizon_ms);
                (futures, basis)
            }
        };
        Ok(CrossingForecast {
            crossing: Crossing::find(&futures, self.threshold, self.horizon_ms),
            present,
            basis,
        })
    }
}

impl Forecasting {
    async fn named_fits(
        &self,
        series: &Arc<Series>,
        choice: &Choice,
        horizon_ms: i64,
        step_ms: i64,
    ) -> Result<NamedFits> {
        let serves = |horizon: Horizon| choice.resolve(horizon).is_ok();
        let mut fits = NamedFits {
            near: None,
            far: None,
        };
        if serves(Horizon::Short) {
            fits.near = Some(
                self.snapshot(series, choice, ForecastSpec::Short, Purpose::Informing)
                    .await?,
            );
        }
        if serves(Horizon::Short)
            && (horizon_ms <= stepwise_ms(step_ms) || !serves(Horizon::Medium))
        {
            steps_in(Some(horizon_ms), step_ms)?;
        } else {
            fits.far = Some(
                self.snapshot(series, choice, ForecastSpec::Medium, Purpose::Informing)
                    .await?,
            );
        }
        Ok(fits)
    }

    pub async fn crossing(
        self: &Arc<Self>,
        key: &SeriesKey,
        query: CrossingQuery,
        choice: Choice,
    ) -> Result<CrossingForecast> {
        query.check()?;
        self.ask(key, Crossings { query, choice }).await
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Crossings {
    query: CrossingQuery,
    choice: Choice,
}

impl Inquiry for Crossings {
    type Answer = CrossingForecast;
    const NAME: &'static str = "crossing";

    async fn answer(
        self,
        forecasting: &Arc<Forecasting>,
        series: &Arc<Series>,
    ) -> Result<Self::Answer> {
        let Self { query, choice } = self;
        let own_choice = if choice.is_auto() {
            choice.clone()
        } else {
            Choice::default()
        };
        let own = forecasting
            .snapshot(series, &own_choice, ForecastSpec::Short, Purpose::Informing)
            .await?;
        let mut named = None;
        if !choice.is_auto() {
            named = Some(
                forecasting
                    .named_fits(series, &choice, query.horizon_ms, own.step_ms)
                    .await?,
            );
        }
        let estimate = own.cost_of_futures(query.horizon_ms);
        let work = move || query.answer(&own, named.as_ref());
        forecasting
            .local
            .lanes
            .run(Purpose::Informing, estimate, work)
            .await
    }

    fn basis(answer: &mut Self::Answer) -> Option<&mut Basis> {
        Some(&mut answer.basis)
    }
}
