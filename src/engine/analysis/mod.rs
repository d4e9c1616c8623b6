//! Characterises a stored series.

use std::sync::Arc;

use super::{Engine, Error, Result, Summary, catalog::TrainingData};
use crate::{analysis::Character, series::SeriesKey};

pub struct Description {
    pub summary: Summary,
    pub character: Character,
    pub zone: String,
}

impl Engine {
    pub async fn describe(self: &Arc<Self>, key: &SeriesKey) -> Result<Description> {
        let summary = self.summary(key).await?;
        let (samples, _) = self.ask(self.shard_of(key), TrainingData(key.clone())).await?;
        let rule = Arc::clone(self.config.rules.get(key.metric()));
        let describe = move || {
            if samples.is_empty() {
                return Err(Error::Precondition(format!("{} has no observation yet", summary.key)));
            }
            let character = Character::of(&samples, summary.step_ms, &rule);
            Ok(Description { summary, character, zone: rule.zone.name().to_owned() })
        };
        self.pool.run(describe).await
    }
}
