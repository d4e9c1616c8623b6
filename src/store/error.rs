//! What can go wrong on disk.

use std::{
    io,
    path::{Path, PathBuf},
};

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{} is in use by another loadcast; stop that one, or choose another --data-dir", .0.display())]
    InUse(PathBuf),
    #[error(
        "{} has store format {found}, which is newer than this build's {supported}; \
         run a newer loadcast",
        path.display()
    )]
    NewerFormat {
        path: PathBuf,
        found: usize,
        supported: usize,
    },
    #[error("{} is not empty, and nothing was changed; restore into a new folder", .0.display())]
    NotEmpty(PathBuf),
    #[error("{} is damaged: {detail}", path.display())]
    Damaged { path: PathBuf, detail: String },
    #[error("cannot use {}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
}

impl StoreError {
    pub(super) fn damaged(path: &Path, detail: impl Into<String>) -> Self {
        Self::Damaged {
            path: path.to_owned(),
            detail: detail.into(),
        }
    }
}

/// Adds the path to an error of the file system or of sled.
pub trait At<T> {
    fn at(self, path: &Path) -> Result<T, StoreError>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T, StoreError> {
        self.map_err(|cause| StoreError::Io {
            path: path.to_owned(),
            cause,
        })
    }
}

impl<T> At<T> for sled::Result<T> {
    fn at(self, path: &Path) -> Result<T, StoreError> {
        self.map_err(|error| match error {
            sled::Error::Io(cause) => StoreError::Io {
                path: path.to_owned(),
                cause,
            },
            other => StoreError::damaged(path, format!("{other}; restore a backup")),
        })
    }
}
