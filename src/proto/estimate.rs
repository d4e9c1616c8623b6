//! A forecast as a message.

use super::{
    Estimate,
    time::{duration, timestamp},
};
use crate::models;

impl Estimate {
    pub(crate) fn of(estimate: models::Estimate) -> Self {
        let span_ms = estimate.span_ms;
        Self {
            start: Some(timestamp(span_ms.start)),
            length: Some(duration(span_ms.end - span_ms.start)),
            value: estimate.value,
            quantiles: estimate.quantiles,
        }
    }
}
