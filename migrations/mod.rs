//! One step for each store format. Step n takes a folder from format n - 1 to format n, and format
//! 0 is an empty folder. A step may be killed at any point, so running it again must be safe.
//! Released steps never change.

#[path = "0003_fit_as_cache.rs"]
mod fit_as_cache;
#[path = "0001_initial.rs"]
mod initial;
#[path = "0002_learned_gate.rs"]
mod learned_gate;

pub use fit_as_cache::Format2FitStart;
pub use learned_gate::Format1FitStart;

pub type Step = fn(&std::path::Path) -> std::io::Result<()>;

pub const STEPS: &[Step] = &[initial::apply, learned_gate::apply, fit_as_cache::apply];
