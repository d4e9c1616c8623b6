//! Characterises a stored series.

use std::sync::Arc;

use super::{Engine, Error, Result, Summary};
use crate::{analysis::Character, series::SeriesKey};

pub struct Description {
    pub summary: Summary,
    pub character: Character,
    pub zone: String,
}

impl Engine {
    pub async fn describe(self: &Arc<Self>, key: &SeriesKey) -> Result<Description> {
        let (engine, series) = (Arc::clone(self), self.series(key)?);
        let describe = move || {
            let summary = engine.summary(&series)?;
            let (samples, _) = engine.training_history(&series)?;
            if samples.is_empty() {
                return Err(Error::Precondition(format!("{} has no observation yet", series.key)));
            }
            let character = Character::of(&samples, summary.step_ms, &series.rule);
            Ok(Description { summary, character, zone: series.rule.zone.name().to_owned() })
        };
        self.pool.run(describe).await
    }
}
