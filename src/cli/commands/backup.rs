//! `loadcast backup` and `loadcast restore`.

use std::{
    fs::File,
    io::{Read, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use indicatif::HumanBytes;

use super::{
    connection::Connection,
    output::{print, progress},
};
use crate::{
    proto::{BackupRequest, MergeRequest},
    store,
};

const PART_BYTES: u64 = 60 << 10;

#[derive(clap::Args)]
pub struct BackupArgs {
    /// The file to write. It must not exist
    file: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
pub struct RestoreArgs {
    /// A file from `loadcast backup`
    file: PathBuf,
    /// The folder to restore into. It must be new or empty
    #[arg(long, env = "LOADCAST_DATA_DIR", value_name = "DIR", required_unless_present = "merge")]
    data_dir: Option<PathBuf>,
    /// Adds the backup's series to a running server or cluster instead
    #[arg(long)]
    merge: bool,
    #[command(flatten)]
    connection: Connection,
}

pub async fn backup(args: BackupArgs) -> Result<()> {
    let cannot_write = || format!("cannot write {}", args.file.display());
    ensure!(!args.file.exists(), "{} exists; choose another name", args.file.display());
    // The file gets its name only once it is whole and checked.
    let folder = args.file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    let mut draft = tempfile::NamedTempFile::new_in(folder).with_context(cannot_write)?;
    let (client, bar) = (args.connection.open().await?, progress("Backing up", Some(1)));
    let mut parts = client.admin().backup(BackupRequest {}).await?.into_inner();
    while let Some(reply) = parts.message().await? {
        draft.write_all(&reply.part).with_context(cannot_write)?;
        bar.set_length(reply.total_bytes);
        bar.inc(reply.part.len() as u64);
    }
    draft.as_file().sync_all().with_context(cannot_write)?;
    store::verify(draft.path())?;
    let size = draft.persist_noclobber(&args.file).with_context(cannot_write)?.metadata()?.len();
    drop(bar);
    print(format!("Wrote {} to {}.", HumanBytes(size), args.file.display()))
}

async fn merge(args: &RestoreArgs) -> Result<()> {
    store::verify(&args.file)?;
    let (client, file, spinner) = (args.connection.open().await?, File::open(&args.file)?, progress("Merging", None));
    // A file that cannot be read to its end arrives cut short, which the server notices.
    let parts = std::iter::from_fn(move || {
        let mut part = Vec::new();
        (&file).take(PART_BYTES).read_to_end(&mut part).ok().filter(|bytes| *bytes > 0).map(|_| MergeRequest { part })
    });
    let merged = client.admin().merge(futures_util::stream::iter(parts)).await?.into_inner();
    drop(spinner);
    print(format!("Merged {} observations of {} series.", merged.observation_count, merged.series_count))
}

pub async fn restore(args: RestoreArgs) -> Result<()> {
    let Some(data_dir) = args.data_dir.as_ref().filter(|_| !args.merge) else { return merge(&args).await };
    let spinner = progress("Restoring", None);
    store::restore(&args.file, data_dir)?;
    drop(spinner);
    print(format!("Restored. Serve it with `loadcast serve --data-dir {}`.", data_dir.display()))
}
