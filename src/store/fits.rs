//! A series' fitted models, split into values of a size that sled handles well.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Database, SeriesId, Writes,
    chunk::checksummed,
    database::{Kind, key},
    error::{At, StoreError},
};

const PART_BYTES: usize = 4 << 10;

impl Database {
    /// Adds to `writes` what replaces a value that may be too large for one key.
    pub(super) fn put_parts(
        &self,
        kind: Kind,
        id: SeriesId,
        value: &impl Serialize,
        writes: &mut Writes,
    ) -> Result<(), StoreError> {
        let bytes = checksummed(&postcard::to_stdvec(value).map_err(std::io::Error::other).at(self.path())?);
        self.clear(kind, id, writes)?;
        (0..).zip(bytes.chunks(PART_BYTES)).for_each(|(index, part)| writes.0.insert(&key(kind, id, index), part));
        Ok(())
    }

    pub(super) fn get_parts<T: DeserializeOwned>(
        &self,
        kind: Kind,
        id: SeriesId,
        what: &str,
    ) -> Result<Option<T>, StoreError> {
        let mut bytes = Vec::new();
        self.with(|sled| {
            let mut parts = sled.range(key(kind, id, 0)..key(kind, id + 1, 0)).values();
            parts.try_for_each(|part| part.map(|part| bytes.extend_from_slice(&part))).at(self.path())
        })?;
        (!bytes.is_empty()).then(|| self.decode(&bytes, what)).transpose()
    }

    pub fn save_fit(&self, id: SeriesId, fit: &impl Serialize) -> Result<(), StoreError> {
        let mut writes = Writes::default();
        self.put_parts(Kind::Fit, id, fit, &mut writes)?;
        self.apply(writes)
    }

    pub fn load_fit<T: DeserializeOwned>(&self, id: SeriesId) -> Result<Option<T>, StoreError> {
        self.get_parts(Kind::Fit, id, "a stored model")
    }
}
