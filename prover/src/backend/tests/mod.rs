//! Checks on the back end, and tools for the tests of circuits.

#[cfg(test)]
mod crosscheck;
#[cfg_attr(feature = "internals", allow(missing_docs))]
pub mod mock;
#[cfg(test)]
mod stock;
