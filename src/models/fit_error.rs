//! Why a model could not be fitted.

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum FitError {
    #[error("{0}")]
    Choice(String),
    #[error(
        "model {model:?} needs {needed} steps of {step} with data and the series has \
         {present}; use auto, or wait"
    )]
    ShortHistory {
        model: String,
        needed: usize,
        present: usize,
        step: String,
    },
    #[error(
        "model {model:?} needs {needed} windows with visible hits and the cache has \
         {present}; use auto, or wait"
    )]
    FewWindows {
        model: String,
        needed: usize,
        present: usize,
    },
}
