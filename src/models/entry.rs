//! How a model introduces itself to the registry.

use super::{
    Horizon, Plan,
    parameters::{Arguments, Parameter},
};

/// The name of the default model.
pub const AUTO_NAME: &str = "auto";

/// What a model is given to work on.
#[derive(Clone, Copy)]
pub enum Input {
    /// The step means as they are.
    Steps,
    /// The values of the load tracker that its `tracker` parameter names.
    Tracked,
    /// The step means on the local wall clock, for a model with a daily period.
    LocalClock,
}

/// One name under which the model `M` is offered.
pub struct Entry<M> {
    pub name: &'static str,
    pub horizon: Horizon,
    pub summary: &'static str,
    pub parameters: &'static [Parameter],
    pub input: Input,
    pub build: fn(&Arguments, &Plan) -> M,
}
