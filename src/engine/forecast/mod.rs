//! Answers what a series will do next. A call takes a `snapshot` of the series' fit, and forecasts
//! from that.

mod ahead;
mod answer_cache;
mod crossing;
mod first_release;
mod hit_ratio;
mod medium_term;
mod pattern;
mod question;
mod scaling;
mod short_term;
mod snapshot;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

pub(super) use self::answer_cache::{AnswerCache, AnswerKey};
pub use self::{
    crossing::CrossingQuery,
    question::{Question, check_span, checked_days, pattern_shape, steps_in},
    scaling::{Scaling, ScalingQuery},
    snapshot::Snapshot,
};
use super::{
    Error, Result,
    catalog::Catalog,
    clock::now_ms,
    local::{Fit, Live, LocalStore, Series},
    off_thread,
    sharding::{Consistency, Dispatcher, Query, Router},
    training::Trainer,
};
use crate::{
    models::{Choice, ForecastSpec, Forecaster},
    series::{SeriesKey, Shard},
};

/// A series that awaits training is forecast from a quick fit to this many of its newest samples.
const PROVISIONAL_SAMPLES: usize = 2048;
/// So many calls that fit a model of their own hold a history at once. Others wait without theirs.
const REFITS_AT_ONCE: usize = 4;

#[derive(Clone, Serialize, Deserialize)]
struct Prepare {
    key: SeriesKey,
    choice: Choice,
    spec: ForecastSpec,
}

impl Query for Prepare {
    type Part = Forecasting;
    type Answer = Snapshot;
    const NAME: &'static str = "prepare 2";
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, forecasting: Arc<Forecasting>, _: Shard) -> Result<Snapshot> {
        let series = forecasting.local.series(&self.key)?;
        forecasting
            .local_snapshot(&series, &self.choice, self.spec)
            .await
    }

    fn caution(snapshot: &mut Snapshot) {
        snapshot.unconfirmed = true;
    }
}

pub struct Forecasting {
    local: Arc<LocalStore>,
    catalog: Arc<Catalog>,
    trainer: Arc<Trainer>,
    router: Arc<Router>,
    answers: AnswerCache<short_term::ShortTerm>,
    /// The requests in a window of a new cache.
    cache_window: usize,
    refits: Semaphore,
}

impl Forecasting {
    pub(super) fn new(
        local: &Arc<LocalStore>,
        trainer: &Arc<Trainer>,
        router: &Arc<Router>,
        cache_window: usize,
    ) -> Arc<Self> {
        Arc::new(Self {
            local: Arc::clone(local),
            catalog: Catalog::new(local, router),
            trainer: Arc::clone(trainer),
            router: Arc::clone(router),
            answers: AnswerCache::new(short_term::KEPT_SERIES, short_term::KEPT_FOR_MS),
            cache_window,
            refits: Semaphore::new(REFITS_AT_ONCE),
        })
    }

    pub(super) fn register(self: &Arc<Self>, dispatcher: &mut Dispatcher) {
        dispatcher.add::<Prepare>(self);
        dispatcher.add::<first_release::PrepareForFirstRelease>(self);
        dispatcher.add::<hit_ratio::NextWindows>(self);
    }

    /// For a series on any node.
    async fn snapshot(
        self: &Arc<Self>,
        key: &SeriesKey,
        choice: &Choice,
        spec: ForecastSpec,
    ) -> Result<Snapshot> {
        let query = Prepare {
            key: key.clone(),
            choice: choice.clone(),
            spec,
        };
        match self.router.ask_about(self, key, query.clone()).await {
            Err(error) if error.is_from_older_node() => Box::pin(self.fit_from_afar(query)).await,
            outcome => outcome,
        }
    }

    /// For a series whose holders are of the first release. Their fits mean nothing here, but their
    /// history does.
    async fn fit_from_afar(&self, query: Prepare) -> Result<Snapshot> {
        let Prepare { key, choice, spec } = query;
        choice.resolve(spec.horizon()).map_err(Error::Invalid)?;
        let _place = self.refits.acquire().await;
        let samples = self.trainer.training_data(&key).await?.samples;
        if samples.is_empty() {
            return Err(Error::Precondition(format!("{key} has no observation yet")));
        }
        let series = Series::new(0, key.packed(), &self.local.rules, Live::default());
        let fit = move || {
            let fit = Fit::new(&samples, &series.rule, 0, now_ms());
            let forecaster = if choice.is_auto() {
                Forecaster::Auto(fit.auto.clone())
            } else {
                Forecaster::fit(&choice, spec, &samples, &series.rule)?
            };
            Ok(Snapshot::new(&series, &fit, forecaster, spec, None))
        };
        self.trainer.run(fit).await
    }

    /// A model that is not fitted yet is fitted first.
    pub(super) async fn local_snapshot(
        &self,
        series: &Arc<Series>,
        choice: &Choice,
        spec: ForecastSpec,
    ) -> Result<Snapshot> {
        if *choice != Choice::default() {
            choice.resolve(spec.horizon()).map_err(Error::Invalid)?;
        }
        {
            let mut live = series.live.lock();
            if live.usable_fit().is_some()
                && let Some(snapshot) = Snapshot::from_memory(series, &mut live, choice, spec)
            {
                return Ok(snapshot);
            }
        }
        if choice.is_auto() {
            let local = Arc::clone(&self.local);
            let series = Arc::clone(series);
            return off_thread(move || {
                let newest = local.read_newest(&series, PROVISIONAL_SAMPLES)?;
                if newest.samples.is_empty() {
                    return Err(Error::Precondition(format!(
                        "{} has no observation yet",
                        series.key
                    )));
                }
                let fit = Fit::new(&newest.samples, &series.rule, newest.changes, now_ms());
                Ok(Snapshot::provisional(&series, &fit, spec))
            })
            .await;
        }
        let take_snapshot = move |series: &Series, choice: &Choice| {
            let snapshot = Snapshot::from_memory(series, &mut series.live.lock(), choice, spec);
            snapshot.ok_or_else(|| Error::Internal("the fitted model is gone".to_owned()))
        };
        self.trainer
            .fit_named(series, choice.clone(), spec, take_snapshot)
            .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{
        sharding::check_pins,
        testing::{TestStore, cpu},
    };

    #[tokio::test]
    async fn untrained_series_is_forecast_without_the_training_threads() {
        let store = TestStore::new();
        store.write(&cpu("web"), &[0.25; 50]);
        let question = Question::new(Choice::default(), &[0.9]).unwrap();
        let forecast = store
            .forecasting()
            .short_term(&cpu("web"), None, &question)
            .await
            .unwrap();
        assert_eq!(forecast.basis.trained_at_ms, None);
        assert_eq!(forecast.estimates[11].quantiles, [0.25]);
    }

    #[test]
    fn queries_keep_their_encoding() {
        check_pins::<Prepare>();
        check_pins::<hit_ratio::NextWindows>();
    }
}
