//! Looks back over a stored series, on the training threads: what it is like, and how models would
//! have done on it.

mod backtest;

use std::sync::Arc;

use tokio::sync::Semaphore;

pub use self::backtest::{Progress, Tested};
use super::{Error, Result, Summary, catalog::Catalog, local::LocalStore, training::Trainer};
use crate::{
    analysis::Character,
    models::{Auto, Habits},
    series::SeriesKey,
};

/// So many calls of each kind hold a history at once. Others wait without theirs.
const DESCRIPTIONS_AT_ONCE: usize = 2;
const BACKTESTS_AT_ONCE: usize = 4;

pub struct Description {
    pub summary: Summary,
    pub character: Character,
    pub zone: String,
    /// One sentence each.
    pub schedules: Vec<String>,
}

pub struct Analysis {
    catalog: Arc<Catalog>,
    trainer: Arc<Trainer>,
    local: Arc<LocalStore>,
    descriptions: Semaphore,
    backtests: Arc<Semaphore>,
}

impl Analysis {
    pub(super) fn new(
        catalog: &Arc<Catalog>,
        trainer: &Arc<Trainer>,
        local: &Arc<LocalStore>,
    ) -> Self {
        Self {
            catalog: Arc::clone(catalog),
            trainer: Arc::clone(trainer),
            local: Arc::clone(local),
            descriptions: Semaphore::new(DESCRIPTIONS_AT_ONCE),
            backtests: Arc::new(Semaphore::new(BACKTESTS_AT_ONCE)),
        }
    }

    /// The `habits` speak for the time before the series' history.
    pub async fn describe(&self, key: &SeriesKey, habits: Habits) -> Result<Description> {
        let _place = self.descriptions.acquire().await;
        let summary = self.catalog.summary(key).await?;
        let samples = self.trainer.training_data(key).await?.samples;
        let rule = Arc::clone(self.local.rules.get(key.metric()));
        let events = self.local.events.about(key);
        let describe = move || {
            if samples.is_empty() {
                return Err(Error::Precondition(format!(
                    "{} has no observation yet",
                    summary.key
                )));
            }
            let character = Character::of(&samples, summary.step_ms, &rule);
            Ok(Description {
                schedules: Auto::schedules_in(
                    &habits,
                    &events,
                    &samples,
                    summary.step_ms,
                    &rule.zone,
                ),
                summary,
                character,
                zone: rule.zone.name().to_owned(),
            })
        };
        self.trainer.analyse(describe).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{TestStore, cpu};

    #[tokio::test]
    async fn description_covers_the_stored_history() {
        let store = TestStore::new();
        store.write(&cpu("web"), &[1.0, 2.0, 6.0]);
        let trainer = store.trainer();
        trainer.start(&store.workers, false).unwrap();
        let analysis = Analysis::new(
            &Catalog::new(store.local(), &store.router),
            &trainer,
            store.local(),
        );
        let description = analysis
            .describe(&cpu("web"), Habits::default())
            .await
            .unwrap();
        assert_eq!(description.summary.count, 3);
        assert_eq!(description.character.mean, 3.0);
        trainer.close();
    }
}
