//! Gathers the forecasts of several hosts or providers, for `decide` to choose among.

mod coming;
mod hosts;
mod inference;
mod providers;
mod sketches;
mod usage;

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;

pub use self::{
    hosts::HostQuery,
    providers::Recommendation,
    usage::{Refinements, Usage},
};
use super::{
    Error, Result,
    forecast::Forecasting,
    local::LocalStore,
    sharding::{Dispatcher, Router},
};
use crate::{decide::Smoother, series::Direction};

/// How many providers or hosts one call may compare.
const MAX_CANDIDATES: usize = 10_000;

pub struct Ranking {
    local: Arc<LocalStore>,
    forecasting: Arc<Forecasting>,
    router: Arc<Router>,
    smoother: Mutex<Smoother>,
    coming_loads: coming::ComingLoads,
    sketches: sketches::Sketches,
}

impl Ranking {
    pub(super) fn new(
        local: &Arc<LocalStore>,
        forecasting: &Arc<Forecasting>,
        router: &Arc<Router>,
        share_smoothing: Duration,
    ) -> Arc<Self> {
        Arc::new(Self {
            local: Arc::clone(local),
            forecasting: Arc::clone(forecasting),
            router: Arc::clone(router),
            smoother: Mutex::new(Smoother::new(share_smoothing)),
            coming_loads: coming::ComingLoads::default(),
            sketches: sketches::Sketches::default(),
        })
    }

    pub(super) fn register(self: &Arc<Self>, dispatcher: &mut Dispatcher) {
        dispatcher.add::<hosts::ForecastHosts>(self);
        dispatcher.add::<Usage>(self);
        dispatcher.add::<inference::UsualLevels>(&self.local);
    }

    fn direction(&self, metric: &str, objective: Option<Direction>) -> Result<Direction> {
        if metric.is_empty() {
            return Err(Error::Invalid(
                "metric is empty; name the one to compare by".to_owned(),
            ));
        }
        objective
            .or(self.local.rules.get(metric).direction)
            .ok_or_else(|| {
                Error::Invalid(format!(
                    "metric {metric:?} has no direction; \
                 set objective, or direction in the metric's rule"
                ))
            })
    }
}

fn check_count(field: &str, count: usize) -> Result<()> {
    if count > MAX_CANDIDATES {
        return Err(Error::Invalid(format!(
            "there are more than {MAX_CANDIDATES} candidates, which is the limit; \
             name fewer in {field}"
        )));
    }
    Ok(())
}

/// Sorts names and drops repeats.
fn distinct(field: &str, mut names: Vec<String>) -> Result<Vec<String>> {
    names.sort_unstable();
    names.dedup();
    check_count(field, names.len())?;
    Ok(names)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{
        sharding::check_pins,
        testing::{TestStore, cpu},
    };

    #[tokio::test]
    async fn hosts_rank_by_their_forecasts_and_an_unknown_one_comes_last() {
        let store = TestStore::new();
        store.write(&cpu("busy"), &[0.8; 20]);
        store.write(&cpu("idle"), &[0.2; 20]);
        let ranking = Ranking::new(
            store.local(),
            &store.forecasting(),
            &store.router,
            Duration::from_secs(1),
        );
        let hosts = ["absent", "busy", "idle"].map(str::to_owned).into();
        let query = HostQuery {
            hosts,
            metric: "cpu".into(),
            ..HostQuery::default()
        };
        let ranked = ranking.rank_hosts(&query).await.unwrap();
        assert!(
            ranked
                .iter()
                .map(|host| &host.name)
                .eq(["idle", "busy", "absent"])
        );
    }

    #[test]
    fn queries_keep_their_encoding() {
        check_pins::<hosts::ForecastHosts>();
        check_pins::<Usage>();
        check_pins::<inference::UsualLevels>();
        crate::testing::pins::check::<crate::decide::Evidence>("evidence");
    }
}
