//! The settings file. Its keys are the flags of `serve`, plus tables of rules.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;

use crate::{
    cli::declared::Declared,
    integrations::{Export, Pool, Rule, prometheus},
    series::{
        Direction, MetricRule, Rules,
        time::{SECOND_MS, WEEK_MS, Zone, parse_duration},
    },
};

pub type Metrics = BTreeMap<String, MetricSettings>;

/// What is left unset stays as the built-in rule has it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MetricSettings {
    direction: Option<Direction>,
    min: Option<f64>,
    max: Option<f64>,
    limit: Option<f64>,
    new_normal_after: Option<String>,
    step: Option<String>,
    retention: Option<String>,
    time_zone: Option<String>,
    unit: Option<String>,
}

impl MetricSettings {
    fn over(&self, base: &MetricRule) -> Result<MetricRule> {
        let duration = |text: &Option<String>| {
            text.as_deref()
                .map(parse_duration)
                .transpose()
                .map_err(|error| anyhow!(error))
        };
        let zone = self
            .time_zone
            .as_deref()
            .map(Zone::named)
            .transpose()
            .map_err(|error| anyhow!(error))?;
        let step_ms = duration(&self.step)?;
        ensure!(
            step_ms.is_none_or(|step_ms| (SECOND_MS..=WEEK_MS).contains(&step_ms)),
            "step must be from 1s to 7d"
        );
        ensure!(
            self.min.unwrap_or(f64::MIN) <= self.max.unwrap_or(f64::MAX),
            "min must be a number no larger than max"
        );
        ensure!(
            self.limit.is_none_or(f64::is_finite),
            "limit must be a finite number"
        );
        let new_normal_ms = duration(&self.new_normal_after)?.unwrap_or(base.new_normal_ms);
        ensure!(
            new_normal_ms <= WEEK_MS,
            "new_normal_after must be at most 7d"
        );
        Ok(MetricRule {
            new_normal_ms,
            direction: self.direction.or(base.direction),
            min: self.min,
            max: self.max,
            utilization: base.utilization,
            limit: self.limit,
            fills_up: base.fills_up,
            step_ms,
            retention_ms: duration(&self.retention)?.unwrap_or(base.retention_ms),
            zone: zone.unwrap_or_else(|| base.zone.clone()),
            unit: self.unit.clone().unwrap_or_else(|| base.unit.clone()),
        })
    }
}

pub fn apply(metrics: &Metrics, rules: &mut Rules) -> Result<()> {
    for (name, settings) in metrics {
        let rule = settings
            .over(rules.get(name))
            .with_context(|| format!("in [metrics.{name}]"))?;
        rules.set(name, rule);
    }
    Ok(())
}

/// The parts of the file that are no flag.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Tables {
    pub metrics: Metrics,
    pub ingest: Vec<Rule>,
    pub pools: BTreeMap<String, Pool>,
    pub export: Vec<Export>,
    pub prometheus: Option<prometheus::Settings>,
    pub query: Vec<prometheus::Query>,
    pub event: Vec<Declared>,
}

#[derive(Deserialize)]
pub struct File {
    #[serde(flatten)]
    pub tables: Tables,
    #[serde(flatten)]
    flags: toml::Table,
    #[serde(skip)]
    path: PathBuf,
}

fn texts(value: &toml::Value) -> Option<Vec<String>> {
    Some(match value {
        toml::Value::String(text) => vec![text.clone()],
        toml::Value::Integer(number) => vec![number.to_string()],
        toml::Value::Float(number) => vec![number.to_string()],
        toml::Value::Boolean(flag) => vec![flag.to_string()],
        toml::Value::Array(items) => items
            .iter()
            .map(texts)
            .collect::<Option<Vec<_>>>()?
            .concat(),
        toml::Value::Datetime(_) | toml::Value::Table(_) => return None,
    })
}

impl File {
    pub fn read(path: &Path) -> Result<Self> {
        let text = crate::import::input::read_text(path)?;
        let file: Self = toml::from_str(&text)
            .with_context(|| format!("cannot read the settings in {}", path.display()))?;
        Ok(Self {
            path: path.to_owned(),
            ..file
        })
    }

    /// Makes the file's values the defaults of a subcommand's flags, so that flags and variables
    /// win over them.
    pub fn as_defaults(
        &self,
        mut program: clap::Command,
        subcommand: &str,
    ) -> Result<clap::Command> {
        let flags = program
            .find_subcommand(subcommand)
            .into_iter()
            .flat_map(clap::Command::get_arguments);
        let known: Vec<String> = flags
            .map(|flag| flag.get_id().to_string())
            .filter(|id| id != "config")
            .collect();
        let path = self.path.display();
        for (key, value) in &self.flags {
            let id = key.replace('-', "_");
            if !known.contains(&id) {
                bail!(
                    "unknown setting {key:?} in {path}; \
                     the settings are {}, \
                     and the tables metrics, ingest, prometheus, query, pools, export and event",
                    known.join(", ")
                );
            }
            let values = texts(value)
                .with_context(|| format!("setting {key:?} in {path} must be a plain value"))?;
            program = program.mut_subcommand(subcommand, |command| {
                command.mut_arg(id, |flag| flag.default_values(values))
            });
        }
        Ok(program)
    }
}
