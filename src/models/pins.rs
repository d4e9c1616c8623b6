//! The stored form of every model but `auto`, whose fit is a cache with a version.

use serde::{Deserialize, Serialize};

use super::{CacheForecaster, Choice, Horizon, Named, catalog};
use crate::testing::pins;

/// A named model as its pins hold it.
#[derive(Serialize, Deserialize)]
enum Stored {
    Auto,
    Named(Named),
}

#[test]
fn every_model_keeps_its_stored_form() {
    for entry in catalog() {
        let name = format!("{} model {}", entry.horizon.label(), entry.name);
        if entry.horizon == Horizon::Cache {
            pins::check::<CacheForecaster>(&name);
        } else if entry.name != "auto" {
            pins::check::<Stored>(&format!("format 2 {name}"));
        }
    }
    pins::check::<Choice>("model choice");
}
