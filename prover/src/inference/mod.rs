//! The inference circuit, which spends no cell on a multiply-add.
//!
//! 1. [`lower`] turns a graph into a [`program::Program`]: groups of cells, and checks between their
//!    *digests*, which are their values as polynomials at the challenges `r` and `s`.
//! 2. [`plan`] chooses the rows and columns, and [`grid`] places the groups and states the gates.
//! 3. [`witness`] solves the program over the integers for one input.
//!
//! `docs/circuit.md` derives the checks.

mod builder;
mod gadgets;
mod grid;
mod identity;
mod lower;
mod plan;
mod program;
mod size;
pub mod weights;
mod witness;

#[cfg(test)]
mod tests;

pub use grid::{Grid, Inference};
pub use lower::lower;
pub use plan::Plan;
pub use size::lowering_bytes;
pub use witness::Witness;

/// Changes whenever the same architecture and plan would give another circuit. Keys record it.
pub const LAYOUT_VERSION: usize = 1;
