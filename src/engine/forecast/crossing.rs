//! Whether and when a series crosses a threshold.

use std::sync::Arc;

use super::{Forecasting, Snapshot, ahead::stepwise_ms, question::check_long_span, steps_in};
use crate::{
    analysis::Basis,
    decide::Crossing,
    engine::{Error, Result, off_thread},
    models::{Choice, Extreme, ForecastSpec, Horizon, Outlook, Side},
    series::{
        SeriesKey,
        time::{DAY_MS, format_duration},
    },
};

const MAX_HOLD_MS: i64 = DAY_MS;

#[derive(Clone)]
pub struct CrossingQuery {
    pub threshold: f64,
    /// Unset for the side that the series is not on now.
    pub side: Option<Side>,
    pub horizon_ms: i64,
    pub hold_ms: i64,
}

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

impl CrossingQuery {
    pub fn check(&self) -> Result<()> {
        if !self.threshold.is_finite() {
            return Err(Error::Invalid(format!(
                "threshold is {}; give a finite number",
                self.threshold
            )));
        }
        if self.hold_ms > MAX_HOLD_MS {
            let hold = format_duration(self.hold_ms);
            return Err(Error::Invalid(format!("hold is {hold}; the limit is 1d")));
        }
        check_long_span("horizon", self.horizon_ms)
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
        let (near, far) = named.map_or((Some(own), None), |named| {
            (named.near.as_ref(), named.far.as_ref())
        });
        let near_ms = far.map_or(self.horizon_ms, |_| {
            self.horizon_ms.min(stepwise_ms(own.step_ms))
        });
        let near = near.map(|snapshot| (snapshot, snapshot.outlook(near_ms)));
        let far = far.map(|snapshot| (snapshot, snapshot.outlook(self.horizon_ms)));
        let course = Outlook::course(
            near.as_ref().map(|(_, outlook)| outlook),
            far.as_ref().map(|(_, outlook)| outlook),
            own.auto()?,
            own.origin_ms + self.horizon_ms,
            extreme,
            &own.zone,
        );
        let (snapshot, outlook) = far
            .or(near)
            .ok_or_else(|| Error::Internal("the model has no fit".into()))?;
        Ok(CrossingForecast {
            crossing: Crossing::find(&course, self.threshold),
            present,
            basis: snapshot.basis(&outlook),
        })
    }
}

impl Forecasting {
    async fn named_fits(
        self: &Arc<Self>,
        key: &SeriesKey,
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
            fits.near = Some(self.snapshot(key, choice, ForecastSpec::Short).await?);
        }
        if serves(Horizon::Short)
            && (horizon_ms <= stepwise_ms(step_ms) || !serves(Horizon::Medium))
        {
            steps_in(Some(horizon_ms), step_ms)?;
        } else {
            fits.far = Some(self.snapshot(key, choice, ForecastSpec::Medium).await?);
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
        let own_choice = if choice.is_auto() {
            choice.clone()
        } else {
            Choice::default()
        };
        let own = self.snapshot(key, &own_choice, ForecastSpec::Short).await?;
        let mut named = None;
        if !choice.is_auto() {
            named = Some(
                self.named_fits(key, &choice, query.horizon_ms, own.step_ms)
                    .await?,
            );
        }
        off_thread(move || query.answer(&own, named.as_ref())).await
    }
}
