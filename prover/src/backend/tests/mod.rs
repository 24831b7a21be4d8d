//! Checks on the back end, and tools for the tests of circuits.

mod crosscheck;
pub mod mock;
mod stock;
