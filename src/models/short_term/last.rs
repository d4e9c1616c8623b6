//! The naive forecast: the series stays at its newest value. Every other model has to beat it.

use serde::{Deserialize, Serialize};

use crate::{
    models::{Entry, Horizon, Input, Model},
    series::View,
};

pub const ENTRIES: &[Entry<Last>] = &[Entry {
    name: "last",
    horizon: Horizon::Short,
    summary: "Holds the newest step's value",
    parameters: &[],
    input: Input::Steps,
    build: |_, _| Last,
}];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Last;

impl Model for Last {
    fn name(&self) -> &'static str {
        "last"
    }

    fn predict(&self, recent: View<'_>, out: &mut [f64]) {
        out.fill(recent.last());
    }
}

#[cfg(test)]
mod tests {
    use crate::models::testing::predict;

    #[test]
    fn holds_the_newest_value_across_a_gap() {
        assert_eq!(predict("last", &[], &[1.0, 4.0, f64::NAN], 2), [4.0, 4.0]);
    }
}
