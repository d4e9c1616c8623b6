//! Builds a new store out of sight, for a restore or a repair, and moves it into place once it is whole.

use std::{fs, path::Path};

use super::{
    error::{At, StoreError},
    folder::{DRAFT_FOLDER, EVENTS_FILE, FORMAT_FILE, Folder, HISTORY_FOLDER, discard, sync},
    opening::open,
};

const DATA_PARTS: [&str; 4] = ["db", HISTORY_FOLDER, "journal", EVENTS_FILE];

/// Takes back what an interrupted [`build_in`] had already moved into `target`. Only a draft that was
/// whole has a format, and it gives that up last.
fn take_back_moved_parts(target: &Path, draft: &Path) -> Result<(), StoreError> {
    if target.join(FORMAT_FILE).exists() || !draft.join(FORMAT_FILE).exists() {
        return Ok(());
    }
    for name in DATA_PARTS {
        if target.join(name).exists() && !draft.join(name).exists() {
            fs::rename(target.join(name), draft.join(name)).at(target)?;
        }
    }
    Ok(())
}

/// Makes an empty draft. One that exists is emptied where it is, so that it marks `target` throughout.
fn start_draft(target: &Path, draft: &Path) -> Result<(), StoreError> {
    fs::create_dir_all(draft).at(draft)?;
    for entry in fs::read_dir(draft).at(draft)? {
        let path = entry.at(draft)?.path();
        if path.is_dir() {
            discard(&path)?;
        } else {
            fs::remove_file(&path).at(&path)?;
        }
    }
    sync(target)
}

/// Has `build` make a store, and moves that into `target` once it opens. `target` must be new or
/// empty, or hold an attempt that was interrupted. Until the end, a server refuses it.
pub fn build_in<T>(
    target: &Path,
    build: impl FnOnce(&Path) -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    let draft = target.join(DRAFT_FOLDER);
    let was_there = target.exists();
    let was_interrupted = draft.exists();
    let _lock = Folder::lock(target)?;
    take_back_moved_parts(target, &draft)?;
    // A new volume has a lost+found.
    let is_harmless = |entry: fs::DirEntry| {
        entry.file_name() == "lost+found" || entry.file_name() == DRAFT_FOLDER
    };
    if !fs::read_dir(target).at(target)?.flatten().all(is_harmless) {
        return Err(StoreError::NotEmpty(target.to_owned()));
    }
    start_draft(target, &draft)?;
    let built = build(&draft).and_then(|built| {
        open(&draft)?.history.close()?;
        Ok(built)
    });
    if built.is_err() {
        // The folder is left as it was found.
        if was_interrupted {
            start_draft(target, &draft)?;
        } else {
            discard(if was_there { &draft } else { target })?;
        }
        return built;
    }
    // The format comes last, so that a folder which lacks a part is never taken for a store.
    let parts = DATA_PARTS
        .into_iter()
        .filter(|name| draft.join(name).exists());
    for name in parts.chain([FORMAT_FILE]) {
        fs::rename(draft.join(name), target.join(name)).at(target)?;
        sync(target)?;
    }
    discard(&draft)?;
    sync(target).and(built)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn build_that_was_cut_short_at_any_move_is_not_opened_and_starts_again() {
        let build = |draft: &Path| {
            open(draft)?.database.close()?;
            crate::store::write_events(draft, &())
        };
        for moved in 0..=DATA_PARTS.len() {
            let folder = tempfile::tempdir().unwrap();
            let target = folder.path();
            let draft = target.join(DRAFT_FOLDER);
            build(&draft).unwrap();
            for name in &DATA_PARTS[..moved] {
                fs::rename(draft.join(name), target.join(name)).unwrap();
            }
            let is_refused = || matches!(open(target), Err(StoreError::Unfinished(_)));
            assert!(is_refused());
            build_in(target, |draft| {
                Err::<(), _>(StoreError::damaged(draft, "no"))
            })
            .unwrap_err();
            assert!(is_refused());
            build_in(target, build).unwrap();
            assert!(open(target).is_ok());
        }
    }
}
