//! What the benchmarks share.

pub mod chart;
pub mod models;
pub mod page;
pub mod places;
pub mod process;
pub mod statistics;
pub mod yardstick;
