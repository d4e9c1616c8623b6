//! The model that a caller asks for.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    Horizon, Plan,
    cache::AnyCacheModel,
    entry::AUTO_NAME,
    fitted::Unfitted,
    parameters::Arguments,
    registry::{Build, Listing, catalog},
};

/// A model's name and the parameters that a caller set.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Choice {
    /// Empty means `auto`.
    pub name: String,
    pub parameters: BTreeMap<String, String>,
}

impl Choice {
    pub fn named(name: &str, parameters: &[(&str, &str)]) -> Self {
        let parameters = parameters
            .iter()
            .map(|(key, value)| ((*key).to_owned(), (*value).to_owned()))
            .collect();
        Self {
            name: name.to_owned(),
            parameters,
        }
    }

    pub fn is_auto(&self) -> bool {
        self.name.is_empty() || self.name == AUTO_NAME
    }

    /// Finds the model and checks its parameters.
    pub fn resolve(&self, horizon: Horizon) -> Result<(&'static Listing, Arguments), String> {
        let name = if self.is_auto() {
            AUTO_NAME
        } else {
            &self.name
        };
        // Any path gives a pattern, so the other horizons' models serve where it has none of the
        // name.
        let kinds: &[Horizon] = if horizon == Horizon::Pattern {
            &[horizon, Horizon::Medium, Horizon::Short]
        } else {
            &[horizon]
        };
        let offered = || {
            kinds
                .iter()
                .flat_map(|kind| catalog().filter(move |entry| entry.horizon == *kind))
        };
        let entry = offered().find(|entry| entry.name == name).ok_or_else(|| {
            let names: Vec<&str> = offered()
                .filter(|entry| entry.horizon == horizon)
                .map(|entry| entry.name)
                .collect();
            format!(
                "model.name {name:?} is not a {} model; use one of {}",
                horizon.label(),
                names.join(", ")
            )
        })?;
        Ok((
            entry,
            Arguments::check(name, entry.parameters, &self.parameters)?,
        ))
    }

    pub(super) fn build(&self, plan: &Plan) -> Result<Unfitted, String> {
        let (entry, arguments) = self.resolve(plan.horizon)?;
        match &entry.build {
            Build::Series(build) => Ok(Unfitted(build(&arguments, plan))),
            _ => Err(format!("{} is no named model of series", entry.name)),
        }
    }

    pub(super) fn build_for_cache(&self) -> Result<AnyCacheModel, String> {
        let (entry, arguments) = self.resolve(Horizon::Cache)?;
        match &entry.build {
            Build::Cache(build) => Ok(build(&arguments)),
            _ => Err(format!("{} is no cache model", entry.name)),
        }
    }
}
