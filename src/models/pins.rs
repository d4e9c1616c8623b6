//! The stored form of every model but `auto`, whose fit is a cache with a version.

use super::{CacheForecaster, Choice, Forecaster, Horizon, catalog};
use crate::testing::pins;

#[test]
fn every_model_keeps_its_stored_form() {
    for entry in catalog() {
        let name = format!("{} model {}", entry.horizon.label(), entry.name);
        if entry.horizon == Horizon::Cache {
            pins::check::<CacheForecaster>(&name);
        } else if entry.name != "auto" {
            pins::check::<Forecaster>(&format!("format 2 {name}"));
        }
    }
    pins::check::<Choice>("model choice");
}
