//! `loadcast repair`.

use std::path::PathBuf;

use anyhow::Result;

use crate::{
    cli::render::output::{print, progress},
    series::number::counted,
    store,
};

#[derive(clap::Args)]
pub struct Args {
    /// The damaged data folder or backup. It is only read
    #[arg(value_name = "DIR")]
    from: PathBuf,
    /// The folder to build the new store in. It must be new or empty
    #[arg(long, value_name = "NEW")]
    into: PathBuf,
}

pub fn run(args: &Args) -> Result<()> {
    let spinner = progress("Repairing", None);
    let repaired = store::repair(&args.from, &args.into)?;
    drop(spinner);
    let database = &repaired.database;
    print(format!(
        "Kept {} of sealed history, and all of the journal that could be read.",
        counted(database.kept_observations, "observation")
    ))?;
    let mut losses: Vec<String> = database
        .losses
        .iter()
        .map(|loss| format!("The {loss}."))
        .collect();
    losses.extend(repaired.skipped);
    if database.has_unknown_losses {
        losses.push("The last seals are missing, and nothing says what they held.".to_owned());
    }
    if database.unreadable_bytes > 0 {
        losses.push(format!(
            "{} of the database cannot be read. Models that were there are trained again.",
            counted(database.unreadable_bytes, "byte")
        ));
    }
    if losses.is_empty() {
        print("No loss was found.")?;
    }
    losses.iter().try_for_each(print)?;
    print(format!(
        "Serve it with `loadcast serve --data-dir {}`.",
        args.into.display()
    ))
}
