//! `loadcast restore`.

use std::{fs::File, io::Read, path::PathBuf};

use anyhow::Result;

use crate::{
    cli::{
        connection::Connection,
        render::output::{print, progress},
    },
    proto::MergeRequest,
    store,
};

const PART_BYTES: u64 = 60 << 10;

#[derive(clap::Args)]
pub struct Args {
    /// A file from `loadcast backup`
    file: PathBuf,
    /// The folder to restore into. It must be new or empty
    #[arg(
        long,
        env = "LOADCAST_DATA_DIR",
        value_name = "DIR",
        required_unless_present = "merge"
    )]
    data_dir: Option<PathBuf>,
    /// Adds the backup's series to a running server or cluster instead
    #[arg(long)]
    merge: bool,
    #[command(flatten)]
    connection: Connection,
}

async fn merge(args: &Args) -> Result<()> {
    store::verify(&args.file)?;
    let client = args.connection.open().await?;
    let file = File::open(&args.file)?;
    let spinner = progress("Merging", None);
    // A file that cannot be read to its end arrives cut short, which the server notices.
    let parts = std::iter::from_fn(move || {
        let mut part = Vec::new();
        (&file)
            .take(PART_BYTES)
            .read_to_end(&mut part)
            .ok()
            .filter(|bytes| *bytes > 0)
            .map(|_| MergeRequest { part })
    });
    let merged = client
        .admin()
        .merge(futures_util::stream::iter(parts))
        .await?
        .into_inner();
    drop(spinner);
    print(format!(
        "Merged {} observations of {} series.",
        merged.observation_count, merged.series_count
    ))
}

pub async fn run(args: Args) -> Result<()> {
    let Some(data_dir) = args.data_dir.as_ref().filter(|_| !args.merge) else {
        return merge(&args).await;
    };
    let spinner = progress("Restoring", None);
    store::restore(&args.file, data_dir)?;
    drop(spinner);
    print(format!(
        "Restored. Serve it with `loadcast serve --data-dir {}`.",
        data_dir.display()
    ))
}
