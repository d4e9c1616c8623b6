//! What a series remembers of its jobs from before its history.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Forecasting, Inquiry};
use crate::{
    engine::{Result, local::Series},
    models::Habits,
    series::SeriesKey,
    store::Blob,
};

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredHabits;

impl Inquiry for StoredHabits {
    type Answer = Habits;
    const NAME: &'static str = "habits";

    async fn answer(self, forecasting: &Arc<Forecasting>, series: &Arc<Series>) -> Result<Habits> {
        Ok(forecasting
            .local
            .load(series, Blob::Habits)
            .unwrap_or_default())
    }
}

impl Forecasting {
    pub async fn habits(self: &Arc<Self>, key: &SeriesKey) -> Result<Habits> {
        self.ask(key, StoredHabits).await
    }
}
