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
    #[error("{} is not empty, and nothing was changed; name a new folder", .0.display())]
    NotEmpty(PathBuf),
    #[error(
        "{} holds an unfinished restore or repair, and no store; run that command again, or empty the folder",
        .0.display()
    )]
    Unfinished(PathBuf),
    #[error("{} is damaged: {detail}", path.display())]
    Damaged { path: PathBuf, detail: String },
    #[error("cannot use {}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
}

const ADVICE: &str = "restore a backup, or get the rest back with `loadcast repair DIR --into NEW`";

impl StoreError {
    pub(super) fn in_need_of_repair(path: &Path, detail: impl std::fmt::Display) -> Self {
        Self::damaged(path, format!("{detail}; {ADVICE}"))
    }

    /// For a damaged database that cannot be opened or rebuilt where it is.
    pub(super) fn with_advice(self) -> Self {
        match self {
            Self::Damaged { path, detail } if !detail.ends_with(ADVICE) => {
                Self::in_need_of_repair(&path, detail)
            }
            Self::Io { path, cause } => {
                let cause =
                    io::Error::new(cause.kind(), format!("{cause}; if it is damaged, {ADVICE}"));
                Self::Io { path, cause }
            }
            other => other,
        }
    }

    pub(super) fn is_lack_of_room(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if cause.kind() == io::ErrorKind::StorageFull)
    }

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
            other => StoreError::damaged(path, other.to_string()),
        })
    }
}
