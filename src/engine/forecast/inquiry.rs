//! A question about one series. A node that holds the series answers it, so no model travels, and a
//! change to a model changes no message between nodes.

use std::sync::Arc;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::Forecasting;
use crate::{
    analysis::{Basis, Grounds},
    engine::{
        Result,
        local::Series,
        sharding::{Consistency, Query, UNCONFIRMED},
    },
    series::{SeriesKey, Shard},
};

pub trait Inquiry: Clone + Serialize + DeserializeOwned + Send + Sync + 'static {
    type Answer: Serialize + DeserializeOwned + Send + 'static;
    const NAME: &'static str;

    fn answer(
        self,
        forecasting: &Arc<Forecasting>,
        series: &Arc<Series>,
    ) -> impl Future<Output = Result<Self::Answer>> + Send;

    fn basis(_answer: &mut Self::Answer) -> Option<&mut Basis> {
        None
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct About<I> {
    key: SeriesKey,
    inquiry: I,
}

impl<I: Inquiry> Query for About<I> {
    type Part = Forecasting;
    type Answer = (I::Answer, Grounds);
    const NAME: &'static str = I::NAME;
    const CONSISTENCY: Consistency = Consistency::BestEffort;

    async fn answer(self, forecasting: Arc<Forecasting>, _: Shard) -> Result<Self::Answer> {
        let series = forecasting.local.series(&self.key)?;
        let mut answer = self.inquiry.answer(&forecasting, &series).await?;
        let grounds = I::basis(&mut answer).map(|basis| basis.grounds());
        Ok((answer, grounds.unwrap_or_default()))
    }

    fn caution((answer, _): &mut Self::Answer) {
        if let Some(basis) = I::basis(answer) {
            basis.warnings.insert(0, UNCONFIRMED.to_owned());
        }
    }
}

impl Forecasting {
    pub(super) async fn ask<I: Inquiry>(
        self: &Arc<Self>,
        key: &SeriesKey,
        inquiry: I,
    ) -> Result<I::Answer> {
        let query = About {
            key: key.clone(),
            inquiry: inquiry.clone(),
        };
        match self.router.ask_about(self, key, query).await {
            Err(error) if error.is_from_older_node() => {
                Box::pin(self.answer_from_afar(key, inquiry)).await
            }
            Err(error) => Err(error),
            Ok((mut answer, grounds)) => {
                if let Some(basis) = I::basis(&mut answer) {
                    basis.rest_on(grounds);
                }
                Ok(answer)
            }
        }
    }
}
