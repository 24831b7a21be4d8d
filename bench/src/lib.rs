//! What the benchmarks share.

pub mod chart;
pub mod page;
pub mod yardstick;
