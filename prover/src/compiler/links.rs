//! How a circuit names the cells that belong to its commitments.

use ff::Field;
use halo2_proofs::plonk::{Advice, Circuit, Column};

/// A Halo2 circuit, of one phase or two, some of whose cells hold committed values.
pub trait LinkedCircuit<F: Field>: Circuit<F> {
    /// Names the cell of each committed value: one commitment after another, each in order.
    ///
    /// The cells must be first-phase advice, and must not depend on the witness.
    fn link(&self, config: &Self::Config, links: &mut Links);
}

/// The cells that a [`LinkedCircuit`] names.
///
/// Any cells will do, but those that run across adjacent columns from one first column, and down
/// the rows in order, are linked where they lie. Others are copied, at several times the cost.
#[derive(Debug)]
pub struct Links {
    pub(super) commitments: Vec<Vec<Run>>,
}

/// Cells side by side in one row.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub column: usize,
    pub row: usize,
    pub length: usize,
}

impl Links {
    pub(super) fn new() -> Self {
        Self { commitments: Vec::new() }
    }

    /// Names the next commitment's cells, each as a column and a row of the whole circuit.
    pub fn commitment(&mut self, cells: impl IntoIterator<Item = (Column<Advice>, usize)>) {
        let mut runs: Vec<Run> = Vec::new();
        for (column, row) in cells {
            match runs.last_mut() {
                Some(run) if (run.column + run.length, run.row) == (column.index(), row) => {
                    run.length += 1;
                }
                _ => runs.push(Run { column: column.index(), row, length: 1 }),
            }
        }
        self.commitments.push(runs);
    }
}
