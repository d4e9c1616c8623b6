//! Flags that several subcommands have.

use super::source::Source;
use crate::proto::{self, ModelSpec};

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Model")]
pub struct ModelFlags {
    /// A model from `loadcast models` [default: auto]
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// Sets one of the model's parameters. It can be repeated
    #[arg(long = "param", value_parser = parse_parameter, value_name = "NAME=VALUE")]
    parameters: Vec<(String, String)>,
}

pub fn parse_parameter(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

impl ModelFlags {
    pub fn spec(&self) -> Option<ModelSpec> {
        Some(ModelSpec {
            name: self.model.clone().unwrap_or_default(),
            parameters: self.parameters.iter().cloned().collect(),
        })
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Objective {
    Minimize,
    Maximize,
}

#[derive(clap::Args)]
pub struct RankingFlags {
    /// Which way the metric is better [default: as its rule says]
    #[arg(long)]
    objective: Option<Objective>,
    /// Prints the server's reply as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub source: Source,
}

impl RankingFlags {
    pub fn objective(&self) -> i32 {
        match self.objective {
            None => proto::Objective::Unspecified,
            Some(Objective::Minimize) => proto::Objective::Minimize,
            Some(Objective::Maximize) => proto::Objective::Maximize,
        }
        .into()
    }
}
