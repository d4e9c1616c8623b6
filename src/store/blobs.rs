//! A series' larger values, such as its fitted models, split into parts of a size that sled handles
//! well.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    Database, SeriesId, Writes,
    chunk::checksummed,
    database::{Kind, key},
    error::{At, StoreError},
};

const PART_BYTES: usize = 4 << 10;

#[derive(Clone, Copy, Debug)]
pub enum Blob {
    Fit,
    Accuracy,
    Episodes,
    /// The record of a series' jobs, which outlasts its history.
    Habits,
    /// These two are only read, for their live records, and go when the series' next record is stored.
    Format1Fit,
    Format2Fit,
    CacheFit,
    CacheLog,
    Combiner,
}

impl Blob {
    fn kind(self) -> Kind {
        match self {
            Self::Fit => Kind::Fit,
            Self::Accuracy => Kind::Accuracy,
            Self::Episodes => Kind::Episodes,
            Self::Habits => Kind::Habits,
            Self::Format2Fit => Kind::Format2Fit,
            Self::Format1Fit => Kind::Format1Fit,
            Self::CacheFit => Kind::CacheFit,
            Self::CacheLog => Kind::CacheLog,
            Self::Combiner => Kind::Combiner,
        }
    }
}

impl Database {
    /// Adds to `writes` what replaces a series' blob.
    pub fn put(
        &self,
        blob: Blob,
        id: SeriesId,
        value: &impl Serialize,
        writes: &mut Writes,
    ) -> Result<(), StoreError> {
        let bytes = checksummed(
            &postcard::to_stdvec(value)
                .map_err(std::io::Error::other)
                .at(self.path())?,
        );
        self.clear(blob.kind(), id, writes)?;
        if let Blob::Accuracy = blob {
            self.clear(Kind::Format2Fit, id, writes)?;
            self.clear(Kind::Format1Fit, id, writes)?;
        }
        (0..)
            .zip(bytes.chunks(PART_BYTES))
            .for_each(|(index, part)| writes.insert(&key(blob.kind(), id, index), part));
        Ok(())
    }

    pub fn load<T: DeserializeOwned>(
        &self,
        blob: Blob,
        id: SeriesId,
    ) -> Result<Option<T>, StoreError> {
        let mut bytes = Vec::new();
        self.with(|sled| {
            let mut parts = sled
                .range(key(blob.kind(), id, 0)..key(blob.kind(), id + 1, 0))
                .values();
            parts
                .try_for_each(|part| part.map(|part| bytes.extend_from_slice(&part)))
                .at(self.path())
        })?;
        (!bytes.is_empty())
            .then(|| self.decode(&bytes, "a stored model or cache log"))
            .transpose()
    }
}
