//! Means over segments that double in length: the Bayes model and its rivals.

pub mod bayes;
mod bayes_features;
pub mod hybrid;
pub mod mean_rivals;
mod segmented;
