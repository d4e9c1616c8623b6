//! Answers what a series will do next. A call is an `inquiry` to a node that holds the series, which
//! takes a `snapshot` of its fit and forecasts from that.

mod ahead;
mod answer_cache;
pub(super) mod cost;
mod crossing;
mod curve;
mod habits;
mod hit_ratio;
mod inquiry;
mod medium_term;
mod pattern;
mod peak;
mod previous_release;
mod question;
mod scaling;
mod short_term;
mod snapshot;

use std::sync::Arc;

use tokio::sync::Semaphore;

pub(super) use self::answer_cache::{AnswerCache, AnswerKey};
use self::inquiry::{About, Inquiry};
pub use self::{
    crossing::CrossingQuery,
    curve::{CurveQuery, Drawn},
    peak::PeakQuery,
    question::{Question, check_long_span, check_span, checked_days, pattern_shape, steps_in},
    scaling::{Scaling, ScalingQuery},
    snapshot::Snapshot,
};
use super::{
    Error, Result,
    clock::now_ms,
    lanes::Purpose,
    local::{Fit, LocalStore, Series, Staleness},
    sharding::{Dispatcher, Router},
    training::Trainer,
};
use crate::{
    models::{Choice, ForecastSpec},
    store::Blob,
};

/// A series that awaits training is forecast from a quick fit to this many of its newest samples.
const PROVISIONAL_SAMPLES: usize = 2048;
/// So many calls that copy another node's series hold a history at once. Others wait without theirs.
const REFITS_AT_ONCE: usize = 4;

pub struct Forecasting {
    local: Arc<LocalStore>,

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

            trainer: Arc::clone(trainer),
            router: Arc::clone(router),
            answers: AnswerCache::new(short_term::KEPT_SERIES, short_term::KEPT_FOR_MS),
            cache_window,
            refits: Semaphore::new(REFITS_AT_ONCE),
        })
    }

    pub(super) fn register(self: &Arc<Self>, dispatcher: &mut Dispatcher) {
        dispatcher.add::<About<short_term::Steps>>(self);
        dispatcher.add::<About<pattern::Segments>>(self);
        dispatcher.add::<About<medium_term::Days>>(self);
        dispatcher.add::<About<ahead::AtHorizon>>(self);
        dispatcher.add::<About<crossing::Crossings>>(self);
        dispatcher.add::<About<PeakQuery>>(self);
        dispatcher.add::<About<CurveQuery>>(self);
        dispatcher.add::<About<ScalingQuery>>(self);
        dispatcher.add::<About<habits::StoredHabits>>(self);
        dispatcher.add::<hit_ratio::NextWindows>(self);
    }

    /// A model that is not fitted yet is fitted first.
    pub(super) async fn snapshot(
        &self,
        series: &Arc<Series>,
        choice: &Choice,
        spec: ForecastSpec,
        purpose: Purpose,
    ) -> Result<Snapshot> {
        if *choice != Choice::default() {
            choice.resolve(spec.horizon()).map_err(Error::Invalid)?;
        }
        let tolerated = match purpose {
            Purpose::Steering => Staleness::Outdated,
            Purpose::Informing => Staleness::Fresh,
        };
        if series.live.lock().staleness() > tolerated {
            let (trainer, series) = (Arc::clone(&self.trainer), Arc::clone(series));
            let refresh = move || trainer.refresh(&series, tolerated);
            self.local.lanes.run(purpose, cost::FIT, refresh).await?;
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
            return self
                .local
                .lanes
                .run(purpose, cost::PROVISIONAL_FIT, move || {
                    let newest = local.read_newest(&series, PROVISIONAL_SAMPLES)?;
                    if newest.samples.is_empty() {
                        return Err(Error::Precondition(format!(
                            "{} has no observation yet",
                            series.key
                        )));
                    }
                    // Stored habits let it know the calendar, though it reads only the newest samples.
                    let habits = local.load(&series, Blob::Habits).unwrap_or_default();
                    let fit = Fit::new(
                        &newest.samples,
                        &habits,
                        &local.events.about(&series.key),
                        &series.rule,
                        newest.changes,
                        now_ms(),
                    );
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
        check_pins::<hit_ratio::NextWindows>();
    }
}
