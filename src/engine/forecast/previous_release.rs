//! Forecasts a series whose holders still run the previous release, during an upgrade.
//!
//! They do not know this release's questions, but they give out their history. The other way round
//! needs nothing here: a node of that release does the same when its own question is unknown.

use std::sync::Arc;

use super::{Forecasting, Inquiry};
use crate::{engine::Result, series::SeriesKey};

impl Forecasting {
    pub(super) async fn answer_from_afar<I: Inquiry>(
        self: &Arc<Self>,
        key: &SeriesKey,
        inquiry: I,
    ) -> Result<I::Answer> {
        let place = self.refits.acquire().await;
        let series = self.trainer.detached_copy(key).await?;
        drop(place);
        inquiry.answer(self, &series).await
    }
}
