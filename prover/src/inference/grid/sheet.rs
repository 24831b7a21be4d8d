//! Reads a row either as expressions or as values, so that a gate and its witness share a formula.

use ff::PrimeField;
use halo2_proofs::{
    circuit::Cell,
    plonk::{Advice, Any, Challenge, Column, Expression},
    poly::Rotation,
};

use crate::{algebra::Ring, secret::Secret};

pub trait Row {
    type Value: Ring;

    fn cur(&self, column: impl Into<Column<Any>>) -> Self::Value;
    fn next(&self, column: Column<Advice>) -> Self::Value;
    fn challenge(&self, challenge: Challenge) -> Self::Value;
    fn constant(&self, value: u64) -> Self::Value;
}

/// Any row, as Halo2's expressions.
pub struct Symbolic<F>(pub std::marker::PhantomData<F>);

impl<F: PrimeField> Row for Symbolic<F> {
    type Value = Expression<F>;

    fn cur(&self, column: impl Into<Column<Any>>) -> Expression<F> {
        column.into().query_cell(Rotation::cur())
    }
    fn next(&self, column: Column<Advice>) -> Expression<F> {
        column.next()
    }
    fn challenge(&self, challenge: Challenge) -> Expression<F> {
        challenge.expr()
    }
    fn constant(&self, value: u64) -> Expression<F> {
        Expression::Constant(value.into())
    }
}

/// The values of the circuit's own columns, by index.
pub struct Sheet<F: PrimeField> {
    pub fixed: Vec<Vec<F>>,
    pub advice: Vec<Secret<F>>,
    pub instance: Vec<Vec<F>>,
    pub challenges: Vec<F>,
}

impl<F: PrimeField> Sheet<F> {
    pub fn get(&self, Cell { column, row_offset }: Cell) -> F {
        match column.column_type() {
            Any::Fixed => self.fixed[column.index()][row_offset],
            Any::Advice(_) => self.advice[column.index()][row_offset],
            Any::Instance => self.instance[column.index()][row_offset],
        }
    }

    pub fn set(&mut self, column: impl Into<Column<Any>>, row: usize, value: F) {
        let column = column.into();
        match column.column_type() {
            Any::Fixed => self.fixed[column.index()][row] = value,
            Any::Advice(_) => self.advice[column.index()][row] = value,
            Any::Instance => self.instance[column.index()][row] = value,
        }
    }

    pub fn row(&self, row: usize) -> Concrete<'_, F> {
        Concrete { sheet: self, row }
    }
}

/// One row of a sheet.
pub struct Concrete<'a, F: PrimeField> {
    sheet: &'a Sheet<F>,
    row: usize,
}

impl<F: PrimeField> Row for Concrete<'_, F> {
    type Value = F;

    fn cur(&self, column: impl Into<Column<Any>>) -> F {
        self.sheet.get(Cell { column: column.into(), row_offset: self.row })
    }
    fn next(&self, column: Column<Advice>) -> F {
        self.sheet.advice[column.index()][self.row + 1]
    }
    fn challenge(&self, challenge: Challenge) -> F {
        self.sheet.challenges[challenge.index()]
    }
    fn constant(&self, value: u64) -> F {
        value.into()
    }
}
