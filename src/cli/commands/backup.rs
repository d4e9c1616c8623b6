//! `loadcast backup` .

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use indicatif::HumanBytes;

use crate::{
    cli::{
        connection::Connection,
        render::output::{print, progress},
    },
    proto::BackupRequest,
    store,
};

#[derive(clap::Args)]
pub struct Args {
    /// The file to write. It must not exist
    file: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

pub async fn run(args: Args) -> Result<()> {
    let cannot_write = || format!("cannot write {}", args.file.display());
    ensure!(
        !args.file.exists(),
        "{} exists; choose another name",
        args.file.display()
    );
    // The file gets its name only once it is whole and checked.
    let folder = args
        .file
        .parent()
        .filter(|folder| *folder != Path::new(""))
        .unwrap_or(Path::new("."));
    let mut draft = tempfile::NamedTempFile::new_in(folder).with_context(cannot_write)?;
    let client = args.connection.open().await?;
    let bar = progress("Backing up", Some(1));
    let mut parts = client.admin().backup(BackupRequest {}).await?.into_inner();
    while let Some(reply) = parts.message().await? {
        draft.write_all(&reply.part).with_context(cannot_write)?;
        bar.set_length(reply.total_bytes);
        bar.inc(reply.part.len() as u64);
    }
    draft.as_file().sync_all().with_context(cannot_write)?;
    store::verify(draft.path())?;
    let size = draft
        .persist_noclobber(&args.file)
        .with_context(cannot_write)?
        .metadata()?
        .len();
    drop(bar);
    print(format!(
        "Wrote {} to {}.",
        HumanBytes(size),
        args.file.display()
    ))
}
