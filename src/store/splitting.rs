//! Moves the history of formats 1 and 2 out of the main database, into volumes.
//!
//! First each series' record is made to say that all its chunks are its tail. From then on the store is
//! of format 3, and the long tails are filed one by one, so a kill at any moment loses nothing. A store
//! that lacks the room keeps them where they are, and works as it did until a later start finds room.

use std::time::{Duration, Instant};

use super::{
    History, SeriesId, Writes,
    error::StoreError,
    history::FILED_SAMPLES,
    records::SeriesRecord,
    volumes::{Volumes, volume_of},
};

const SAMPLES_IN_A_COMMIT: usize = 4 << 20;
const BETWEEN_REPORTS: Duration = Duration::from_secs(5);

impl History {
    /// A store whose volumes are gone, as after a careless copy, must not start as if all were well.
    fn ensure_volumes_exist(&self, all: &[(SeriesId, SeriesRecord)]) -> Result<(), StoreError> {
        let count: u64 = all.iter().map(|(_, record)| record.sealed.count).sum();
        let filed = all.iter().filter(|(_, record)| record.sealed.filed() > 0);
        let homeless = filed.filter(|(id, _)| !self.volumes.exists(volume_of(*id)));
        let missing: u64 = homeless.map(|(_, record)| record.sealed.filed()).sum();
        if missing > count / 2 {
            let detail = format!(
                "the volumes in its folder history, with {missing} of its {count} observations, are missing"
            );
            return Err(StoreError::in_need_of_repair(self.main.data_dir(), detail));
        }
        Ok(())
    }

    pub(super) fn declare_tails(
        &self,
        all: &mut [(SeriesId, SeriesRecord)],
    ) -> Result<(), StoreError> {
        for (id, record) in all.iter_mut() {
            record.sealed.tail = self
                .main
                .recount(*id, record, 0, &mut Writes::default())?
                .chunks;
        }
        self.ensure_volumes_exist(all)?;
        let mut writes = Writes::default();
        all.iter()
            .for_each(|(id, record)| writes.put_series(*id, record));
        self.main.apply_to_free_room(writes)?;
        self.main.sync()?;
        self.main.write_manifest(&self.main.checkpoint()?)?;
        Volumes::create_folder(self.main.data_dir())
    }

    fn file_all(&self, long: Vec<(SeriesId, SeriesRecord)>) -> Result<(), StoreError> {
        let total = long.len();
        tracing::info!(series = total, "moving the history into volumes");
        let (mut writes, mut samples, mut reported_at) = (Writes::default(), 0, Instant::now());
        for (done, (id, mut record)) in long.into_iter().enumerate() {
            samples += record.sealed.tail.samples;
            self.rewrite_tail(id, &mut record, &[], 0, false, &mut writes)?;
            writes.put_series(id, &record);
            if samples >= SAMPLES_IN_A_COMMIT {
                self.commit(std::mem::take(&mut writes))?;
                samples = 0;
            }
            if reported_at.elapsed() >= BETWEEN_REPORTS {
                tracing::info!("moved the history of {done} of {total} series");
                reported_at = Instant::now();
            }
        }
        self.commit(writes)?;
        self.main.sync()?;
        self.main.write_manifest(&self.main.checkpoint()?)?;
        self.main
            .rewrite_if_wasteful(self.main.live_bytes()?, |_| true)
    }

    /// It does nothing to a store that is split already.
    pub(super) fn split(&self) -> Result<(), StoreError> {
        let mut all = self.main.all_series()?;
        if self.main.has_volumes() {
            self.ensure_volumes_exist(&all)?;
        } else {
            self.declare_tails(&mut all)?;
        }
        all.retain(|(_, record)| record.sealed.tail.samples >= FILED_SAMPLES);
        if all.is_empty() {
            return Ok(());
        }
        // Half a move would only fill the disk, since the main database shrinks at the end.
        // Young volumes hold some garbage, so they can take a little more than the database did.
        let needed_bytes = (self.main.bytes() * 5 / 4).saturating_sub(self.volumes.bytes());
        let room = self.main.room.ensure(needed_bytes);
        if let Err(error) = room.and_then(|()| self.file_all(all)) {
            tracing::warn!(%error, needed_bytes, "the history stays in the main database for now, \
                 and moves into volumes at a start with that much free room");
            self.main.reopen_if_failed().ok();
        }
        Ok(())
    }
}
