//! The engine's failures, sorted by what the caller can do about them.

use serde::{Deserialize, Serialize};

use crate::{models::FitError, series::KeyError, store::StoreError};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum Error {
    /// The request is wrong.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    /// The request is fine, and the data does not allow it yet.
    #[error("{0}")]
    Precondition(String),
    /// A limit or the disk is exhausted.
    #[error("{0}")]
    Exhausted(String),
    /// Trying again later may work.
    #[error("{0}")]
    Unavailable(String),
    #[error("{0}")]
    Damaged(String),
    #[error("{0}")]
    Internal(String),
}

impl Error {
    pub(super) fn no_room_for_copy(cause: std::io::Error) -> Self {
        Self::Exhausted(format!(
            "cannot write a temporary copy in the data folder: {cause}"
        ))
    }

    pub fn shutting_down() -> Self {
        Self::Unavailable("the server is shutting down; try again".to_owned())
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match &error {
            StoreError::Io { cause, .. } if cause.kind() == std::io::ErrorKind::StorageFull => {
                Self::Exhausted(format!(
                    "the disk is full: {error}; delete series or make room, and writing resumes"
                ))
            }
            StoreError::Damaged { .. } => Self::Damaged(error.to_string()),
            _ => Self::Unavailable(error.to_string()),
        }
    }
}

impl From<KeyError> for Error {
    fn from(error: KeyError) -> Self {
        Self::Invalid(format!("key: {error}"))
    }
}

impl From<FitError> for Error {
    fn from(error: FitError) -> Self {
        match error {
            FitError::Choice(_) => Self::Invalid(error.to_string()),
            FitError::ShortHistory { .. } | FitError::FewWindows { .. } => {
                Self::Precondition(error.to_string())
            }
        }
    }
}
