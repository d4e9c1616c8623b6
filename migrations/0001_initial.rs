//! Format 1: a journal that starts with one empty segment, and an empty sled database.

use std::{fs, io, path::Path};

pub fn apply(folder: &Path) -> io::Result<()> {
    let (journal, database) = (folder.join("journal"), folder.join("db"));
    // No data exists before this step completes, so whatever an interrupted attempt left can go.
    for leftover in [&journal, &database]
        .into_iter()
        .filter(|path| path.exists())
    {
        fs::remove_dir_all(leftover)?;
    }
    fs::create_dir(&journal)?;
    fs::File::create(journal.join("0000000001.log"))?.sync_all()?;
    sled::Config::new()
        .path(&database)
        .flush_every_ms(None)
        .open()?
        .flush()?;
    for path in [
        database.join("conf"),
        database.join("db"),
        database,
        journal,
    ] {
        fs::File::open(path)?.sync_all()?;
    }
    Ok(())
}
