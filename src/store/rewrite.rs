//! Gives a database's garbage back to the disk, by copying what it holds into a new one. sled's own file
//! hardly ever shrinks.

use std::path::Path;

use super::{
    Database, Writes,
    database::wait_until_closed,
    error::{At, StoreError},
    folder::discard,
    healing::{self, DRAFT},
};

/// What a new database takes beyond its values.
const OVERHEAD_BYTES: u64 = 1 << 20;
/// A database is rewritten once it takes this many times what it holds, or on a tight disk that many.
const WASTEFUL: f64 = 1.7;
const WASTEFUL_WHEN_TIGHT: f64 = 1.3;
const PAIRS_AT_ONCE: usize = 64;

impl Database {
    /// What its keys and values take. It reads them all.
    pub(super) fn live_bytes(&self) -> Result<u64, StoreError> {
        // sled frames each pair in about as many bytes as a key has.
        let size = |(key, value): (sled::IVec, sled::IVec)| (4 * key.len() + value.len()) as u64;
        self.with(|sled| {
            sled.iter()
                .map(|pair| pair.map(size))
                .sum::<sled::Result<u64>>()
                .at(self.path())
        })
    }

    fn copy_into(&self, draft: &Path, keeps: impl Fn(&[u8]) -> bool) -> Result<(), StoreError> {
        let copy = Database::open_volume(draft)?;
        self.with(|sled| {
            let mut writes = Writes::default();
            let mut count = 0;
            for pair in sled.iter() {
                let (key, value) = pair.at(self.path())?;
                if keeps(&key) && !value.is_empty() {
                    writes.insert(&key, value);
                    count += 1;
                    if count % PAIRS_AT_ONCE == 0 {
                        copy.apply_to_free_room(std::mem::take(&mut writes))?;
                    }
                }
            }
            copy.apply_to_free_room(writes)
        })?;
        // The first start after a write takes some room, which is better missed now than later.
        copy.reopen()?;
        copy.close()
    }

    /// The new one has the keys that it `keeps`, which take `live_bytes`. Writes wait meanwhile, and
    /// reads only while the two change places.
    pub(super) fn rewrite_if_wasteful(
        &self,
        live_bytes: u64,
        keeps: impl Fn(&[u8]) -> bool,
    ) -> Result<(), StoreError> {
        let factor = if self.room.is_tight() {
            WASTEFUL_WHEN_TIGHT
        } else {
            WASTEFUL
        };
        if self.bytes() <= (factor * live_bytes as f64) as u64 + OVERHEAD_BYTES {
            return Ok(());
        }
        self.room.ensure_to_free(live_bytes)?;
        let _writing = self.writing.write();
        let draft = self.data_dir().join(DRAFT);
        discard(&draft)?;
        if let Err(error) = self.copy_into(&draft, keeps) {
            return discard(&draft).and(Err(error));
        }
        let mut sled = self.sled.write();
        sled.take();
        let swapped = (wait_until_closed(self.path()).at(self.path()))
            .and_then(|()| healing::swap_in_draft(self.data_dir(), false));
        healing::finish_or_discard_draft(self.data_dir())?;
        *sled = Some(self.start_sled()?);
        swapped
    }
}
