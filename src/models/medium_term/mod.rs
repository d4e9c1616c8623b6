//! The next days: last-period prediction and its rivals.

pub mod es;
pub mod holt_winters;
pub mod local_time;
pub mod lpp;
pub mod sarima;
