//! `loadcast models`.

use anyhow::{Result, ensure};

use crate::{
    cli::render::output::{print, table},
    models::{Listing, catalog},
};

#[derive(clap::Args)]
pub struct Args {
    /// Shows the parameters of the models of this name
    name: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let mut entries: Vec<&Listing> = catalog()
        .filter(|entry| args.name.as_ref().is_none_or(|name| name == entry.name))
        .collect();
    ensure!(
        !entries.is_empty(),
        "there is no model of that name; `loadcast models` lists them"
    );
    entries.sort_by_key(|entry| entry.horizon as u8);
    if args.name.is_none() {
        let row = |entry: &&Listing| {
            [entry.horizon.label(), entry.name, entry.summary]
                .map(str::to_owned)
                .to_vec()
        };
        return print(table(
            &["kind", "model", "what it does"],
            &entries.iter().map(row).collect::<Vec<_>>(),
            3,
        ));
    }
    for entry in entries {
        print(format!(
            "{} ({}): {}",
            entry.name,
            entry.horizon.label(),
            entry.summary
        ))?;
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
