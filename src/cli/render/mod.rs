//! What subcommands print and draw.

pub mod attention;
pub mod candidates;
pub mod capacity;
pub mod chart;
pub mod output;
pub mod plan;
pub mod plan_report;
pub mod svg;
pub mod tidy;
