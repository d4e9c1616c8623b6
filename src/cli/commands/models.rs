//! `loadcast models`, and the flags with which other subcommands choose one.

use anyhow::{Result, ensure};

use super::output::{print, table};
use crate::{
    models::{Entry, catalog},
    proto::ModelSpec,
};

#[derive(clap::Args)]
pub struct Args {
    /// Shows the parameters of the models of this name
    name: Option<String>,
}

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

pub fn run(args: &Args) -> Result<()> {
    let mut entries: Vec<&Entry> =
        catalog().filter(|entry| args.name.as_ref().is_none_or(|name| name == entry.name)).collect();
    ensure!(!entries.is_empty(), "there is no model of that name; `loadcast models` lists them");
    entries.sort_by_key(|entry| entry.horizon as u8);
    if args.name.is_none() {
        let row = |entry: &&Entry| [entry.horizon.label(), entry.name, entry.summary].map(str::to_owned).to_vec();
        return print(table(&["kind", "model", "what it does"], &entries.iter().map(row).collect::<Vec<_>>(), 3));
    }
    for entry in entries {
        print(format!("{} ({}): {}", entry.name, entry.horizon.label(), entry.summary))?;
        for parameter in entry.parameters {
            print(format!(
                "  {}={}: {}. It takes {}.",
                parameter.name,
                parameter.default,
                parameter.description,
                parameter.allowed()
            ))?;
        }
    }
    Ok(())
}
