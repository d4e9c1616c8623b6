//! Makes a new data folder from all that can be read of a damaged one, or of a damaged backup.

use std::{
    collections::HashSet,
    fs::{self, File},
    io::{BufWriter, Write},
    path::{Path, PathBuf},
};

use super::{
    Database, Entry, Record, SeriesId, Writes,
    archive::{self, Unpacker},
    building::build_in,
    error::{At, StoreError},
    events,
    folder::{self, EVENTS_FILE, FORMAT_FILE, Folder, HISTORY_FOLDER, replace_file, sync},
    healing::DRAFT,
    journal::{entries_in, segment_numbers, segment_path},
    migrations::STEPS,
    salvage::{Expected, Rebuilt, read_records, rebuild, rebuild_volume, unnamed},
    segment::header_for,
    volumes::{self, VOLUMES, Volumes},
};

pub struct Repaired {
    pub database: Rebuilt,
    /// A sentence on each part of a file that could not be read.
    pub skipped: Vec<String>,
}

/// Writes the readable records of a journal into a new one.
struct JournalCopy {
    folder: PathBuf,
    known: HashSet<SeriesId>,
    skipped: Vec<String>,
}

impl JournalCopy {
    /// Writes to a series whose creation was lost still have a place to go.
    fn creations_for(&mut self, payload: &[u8]) -> Record {
        let mut creations = Record::default();
        for entry in entries_in(payload).flatten() {
            match entry {
                Entry::Create { id, .. } => drop(self.known.insert(id)),
                Entry::Samples { id, .. } | Entry::Feed { id, .. } | Entry::Requests { id, .. }
                    if self.known.insert(id) =>
                {
                    creations.push(&Entry::Create {
                        id,
                        key: &unnamed(id),
                    });
                }
                _ => {}
            }
        }
        creations
    }

    fn copy(&mut self, from: &Path, number: u64) -> Result<(), StoreError> {
        let source = segment_path(from, number);
        let target = segment_path(&self.folder, number);
        let mut out = BufWriter::new(File::create(&target).at(&target)?);
        let name = format!("journal/{number:010}.log");
        if source.exists() {
            let skipped = read_records(&source, 0, |payload, is_guess| {
                if entries_in(payload).any(|entry| entry.is_err()) {
                    self.skipped
                        .push(format!("A record of {name} makes no sense."));
                    return Ok(());
                }
                self.skipped.extend(is_guess.then(|| {
                    format!(
                        "A record of {name} failed its checksum, and fits it with one bit changed. \
                         It was kept so, though worse damage can look the same, at most once in 256 times."
                    )
                }));
                let payload = [self.creations_for(payload).payload(), payload].concat();
                out.write_all(&[&header_for(&payload), payload.as_slice()].concat())
                    .at(&target)
            })?;
            self.skipped.extend(skipped.iter().map(|bytes| {
                format!(
                    "The writes in bytes {} to {} of {name} cannot be read.",
                    bytes.start, bytes.end
                )
            }));
        } else {
            self.skipped
                .push(format!("{name} is missing, with all its writes."));
        }
        out.flush().at(&target)?;
        sync(&target)
    }
}

fn copy_journal(from: &Path, draft: &Path, first: u64) -> Result<Vec<String>, StoreError> {
    let database = Database::open(&draft.join("db"))?;
    let mut copy = JournalCopy {
        folder: draft.join("journal"),
        known: database
            .all_series()?
            .into_iter()
            .map(|(id, _)| id)
            .collect(),
        skipped: Vec::new(),
    };
    database.close()?;
    fs::create_dir(&copy.folder).at(&copy.folder)?;
    let last = segment_numbers(from)
        .unwrap_or_default()
        .pop()
        .unwrap_or(first);
    (first..=last).try_for_each(|number| copy.copy(from, number))?;
    sync(&copy.folder)?;
    Ok(copy.skipped)
}

/// Rebuilds each volume for the series of the draft's main database, and adds what they lost to `all`.
fn repair_volumes(from: &Path, draft: &Path, all: &mut Rebuilt) -> Result<(), StoreError> {
    let main = Database::open(&draft.join("db"))?;
    for number in 0..VOLUMES {
        let records = volumes::records_in(&main, number)?;
        if records.values().all(|record| record.sealed.filed() == 0) {
            continue;
        }
        let folder = volumes::folder_of(from, number);
        // A crash between the two renames of a rewrite leaves only the new one.
        let source = Some(folder.join("db"))
            .filter(|own| own.exists())
            .unwrap_or(folder.join(DRAFT));
        let rebuilt = rebuild_volume(
            &source,
            &volumes::folder_of(draft, number).join("db"),
            &records,
        )?;
        let mut writes = Writes::default();
        for loss in &rebuilt.losses {
            let mut record = records[&loss.id].clone();
            let lost = loss.observations.min(record.sealed.filed());
            record.sealed.count -= lost;
            all.kept_observations -= lost;
            writes.put_series(loss.id, &record);
        }
        main.apply(writes)?;
        all.losses.extend(rebuilt.losses);
        all.unreadable_bytes += rebuilt.unreadable_bytes;
    }
    main.close()
}

fn repair_folder(from: &Path, draft: &Path) -> Result<Repaired, StoreError> {
    let expected = Expected::of(from);
    if from.join(HISTORY_FOLDER).exists() {
        Volumes::create_folder(draft)?;
    }
    let mut database = rebuild(&from.join("db"), &draft.join("db"), &expected)?;
    repair_volumes(from, draft, &mut database)?;
    let mut skipped = copy_journal(&from.join("journal"), draft, expected.sealed_segment + 1)?;
    if let Some(manifest) = expected
        .manifest
        .filter(|own| own.sealed_segment < expected.sealed_segment)
    {
        skipped.push(format!(
            "The journal's files {} to {} are missing, with all their writes.",
            manifest.sealed_segment + 1,
            expected.sealed_segment
        ));
    }
    match events::read_checked(from) {
        Ok(Some(bytes)) => replace_file(draft, EVENTS_FILE, bytes)?,
        Ok(None) => {}
        Err(_) => skipped.push("The events cannot be read, and must be put again.".to_owned()),
    }
    // The steps so far change no file, so the newest format fits any store.
    replace_file(draft, FORMAT_FILE, format!("{}\n", STEPS.len()))?;
    Ok(Repaired { database, skipped })
}

fn repair_backup(from: &Path, draft: &Path) -> Result<Repaired, StoreError> {
    let unpacked = draft.join("unpacked");
    let mut unpacker = Unpacker::new(&unpacked)?;
    let mut has_end = false;
    let skipped = read_records(from, archive::MAGIC.len() as u64, |payload, _| {
        let Ok(item) = postcard::from_bytes(payload) else {
            return Ok(());
        };
        has_end = matches!(item, archive::Item::End(_));
        unpacker.take(item)
    })?;
    if unpacker.is_empty() {
        return Err(StoreError::damaged(from, "it is not a loadcast backup"));
    }
    folder::ensure_known(from, unpacker.finish()?)?;
    let mut repaired = repair_folder(&unpacked, draft)?;
    repaired.skipped.extend(skipped.iter().map(|bytes| {
        format!(
            "Bytes {} to {} of the backup cannot be read.",
            bytes.start, bytes.end
        )
    }));
    repaired
        .skipped
        .extend((!has_end).then(|| "The backup is cut short.".to_owned()));
    Ok(repaired)
}

/// `from` is a data folder or a backup, and is only read. `target` must be new or empty.
pub fn repair(from: &Path, target: &Path) -> Result<Repaired, StoreError> {
    if fs::metadata(from).at(from)?.is_file() {
        return build_in(target, |draft| repair_backup(from, draft));
    }
    if !["db", "journal"]
        .iter()
        .any(|name| from.join(name).is_dir())
    {
        return Err(StoreError::damaged(
            from,
            "it holds neither db nor journal, so it is no data folder",
        ));
    }
    let nearest = std::path::absolute(target).at(target)?;
    let nearest = nearest
        .ancestors()
        .find_map(|path| path.canonicalize().ok())
        .unwrap_or_default();
    if nearest.starts_with(from.canonicalize().at(from)?) {
        let cause =
            std::io::Error::other("it lies within the damaged folder, which must not change");
        return Err(cause).at(target);
    }
    let _lock = Folder::lock(from)?;
    let format = fs::read_to_string(from.join(FORMAT_FILE)).unwrap_or_default();
    folder::ensure_known(from, format.trim().parse().unwrap_or(0))?;
    build_in(target, |draft| repair_folder(from, draft))
}
