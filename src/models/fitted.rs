//! Keeps a model from forecasting before it is fitted.

use serde::{Deserialize, Serialize};

use super::{Model, registry::AnyModel};
use crate::series::View;

/// The least that a model is shown, so that a gap at the end does not hide all its values.
const MIN_LOOKBACK: usize = 128;

pub struct Unfitted(pub(super) AnyModel);

impl Unfitted {
    pub fn min_history(&self) -> usize {
        self.0.min_history()
    }

    pub fn is_costly(&self) -> bool {
        self.0.is_costly()
    }

    pub fn fit(&self, past: View<'_>) -> Fitted {
        let mut model = self.0.clone();
        model.fit(past);
        Fitted(model)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Fitted(AnyModel);

impl Fitted {
    pub fn name(&self) -> &'static str {
        self.0.name()
    }

    pub fn lookback(&self) -> usize {
        self.0.lookback().max(MIN_LOOKBACK)
    }

    /// The `count` slots from `recent.end` on. Where the model cannot say, the newest value stands
    /// in.
    pub fn predict(&self, recent: View<'_>, count: usize) -> Vec<f64> {
        let mut path = vec![0.0; count];
        self.0.predict(recent.tail(self.lookback()), &mut path);
        for value in path.iter_mut().filter(|value| !value.is_finite()) {
            *value = recent.last();
        }
        path
    }
}
