//! Stands between a circuit and Halo2. It reports what Halo2 would panic on or silently accept,
//! and keeps the values of the linked columns.

use std::{cell::RefCell, collections::BTreeSet};

use ff::Field;
use halo2_proofs::{
    circuit::{Cell, Region, Value},
    plonk::{
        Advice, Any, Assigned, Assignment, Challenge, Column, Error, Fixed, Instance, Selector,
    },
};

use crate::secret::Secret;

/// The content of a value, which Halo2 only lets a closure see.
pub fn known<T>(value: Value<T>) -> Option<T> {
    let mut content = None;
    value.map(|inner| content = Some(inner));
    content
}

/// The first-phase values of some advice columns, by column index.
pub struct Recorded<F: Field>(Vec<Option<Secret<F>>>);

impl<F: Field> Recorded<F> {
    pub fn new(columns: &BTreeSet<usize>, rows: usize) -> Self {
        let count = columns.last().map_or(0, |last| last + 1);
        let column = |index| columns.contains(&index).then(|| vec![F::ZERO; rows].into());
        Self((0..count).map(column).collect())
    }

    /// Zero for a column that is not recorded.
    pub fn get(&self, column: usize, row: usize) -> F {
        self.0.get(column).and_then(Option::as_ref).map_or(F::ZERO, |values| values[row])
    }
}

/// What a circuit may do.
#[derive(Clone, Debug, Default)]
pub struct Bounds {
    pub usable_rows: usize,
    pub equality: Vec<Column<Any>>,
}

/// Assigns the wrapper's own first-phase cells once the circuit has assigned all of its.
pub type Closing<'a, F> = &'a dyn Fn(&mut Region<F>, &Recorded<F>);

pub struct Relay<'a, 'r, F: Field> {
    region: RefCell<&'a mut Region<'r, F>>,
    bounds: &'a Bounds,
    proving: bool,
    closing: Closing<'a, F>,
    pub recorded: Recorded<F>,
    pub in_phase_two: bool,
    /// Whether a second-phase cell was offered too early, so that a second pass is needed.
    pub deferred: bool,
    /// Whether this is that second pass, which repeats phase one to no effect.
    pub repeating: bool,
    /// The first thing that the circuit did wrong.
    pub fault: Option<String>,
}

impl<'a, 'r, F: Field> Relay<'a, 'r, F> {
    /// `recorded` is given when proving, and not when making a key.
    pub fn new(
        region: &'a mut Region<'r, F>,
        bounds: &'a Bounds,
        recorded: Option<Recorded<F>>,
        closing: Closing<'a, F>,
    ) -> Self {
        Self {
            region: RefCell::new(region),
            bounds,
            proving: recorded.is_some(),
            closing,
            recorded: recorded.unwrap_or(Recorded(Vec::new())),
            in_phase_two: false,
            deferred: false,
            repeating: false,
            fault: None,
        }
    }

    pub fn fail(&mut self, fault: String) {
        self.fault.get_or_insert(fault);
    }

    fn usable(&mut self, row: usize) -> bool {
        let rows = self.bounds.usable_rows;
        if row >= rows {
            self.fail(format!("it uses row {row}, but only {rows} rows are usable; raise k"));
        }
        row < rows
    }

    fn copyable(&mut self, column: Column<Any>, row: usize) -> bool {
        // Only a key records copies, so a proof need not search the columns for each.
        let enabled = self.proving || self.bounds.equality.contains(&column);
        if !enabled {
            self.fail(format!("it copies a cell of {column:?} without enable_equality"));
        }
        enabled && self.usable(row)
    }
}

impl<F: Field> Assignment<F> for Relay<'_, '_, F> {
    fn assign_advice<'v>(
        &mut self,
        column: Column<Advice>,
        row: usize,
        to: Value<Assigned<F>>,
    ) -> Value<&'v Assigned<F>> {
        if !self.usable(row) || !self.proving {
            return Value::unknown();
        }
        let (index, second) = (column.index(), column.column_type().phase() > 0);
        self.deferred |= second && !self.in_phase_two;
        let Some(value) = known(to) else {
            if self.in_phase_two || !second {
                self.fail(format!("row {row} of advice column {index} has no value"));
            }
            return Value::unknown();
        };
        if !second && self.in_phase_two && !self.repeating {
            self.fail(format!("it assigns first-phase advice column {index} after next_phase"));
        }
        if let (Some(Some(values)), false) = (self.recorded.0.get_mut(index), self.in_phase_two) {
            values[row] = value.evaluate();
        }
        self.region.get_mut().assign_advice(column, row, Value::known(value)).value().copied()
    }

    fn assign_fixed(&mut self, column: Column<Fixed>, row: usize, to: Assigned<F>) {
        if self.usable(row) {
            self.region.get_mut().assign_fixed(column, row, to);
        }
    }

    fn enable_selector<A, AR>(
        &mut self,
        _: A,
        selector: &Selector,
        row: usize,
    ) -> Result<(), Error> {
        if self.usable(row) { selector.enable(self.region.get_mut(), row) } else { Ok(()) }
    }

    fn copy(&mut self, left: Column<Any>, left_row: usize, right: Column<Any>, right_row: usize) {
        if self.copyable(left, left_row) && self.copyable(right, right_row) {
            self.region.get_mut().constrain_equal(
                Cell { column: left, row_offset: left_row },
                Cell { column: right, row_offset: right_row },
            );
        }
    }

    fn fill_from_row(
        &mut self,
        column: Column<Fixed>,
        first: usize,
        to: Value<Assigned<F>>,
    ) -> Result<(), Error> {
        let value = known(to).ok_or(Error::Synthesis)?;
        (first..self.bounds.usable_rows).for_each(|row| self.assign_fixed(column, row, value));
        Ok(())
    }

    fn query_instance(&self, column: Column<Instance>, row: usize) -> Result<Value<F>, Error> {
        self.region.borrow_mut().instance_value(column, row)
    }

    fn get_challenge(&self, challenge: Challenge) -> Value<F> {
        self.region.borrow().get_challenge(challenge)
    }

    /// Only the first call counts: the link is assigned before phase two ends.
    fn next_phase(&mut self) {
        if !std::mem::replace(&mut self.in_phase_two, true) {
            (self.closing)(self.region.get_mut(), &self.recorded);
            self.region.get_mut().next_phase();
        }
    }

    fn enter_region<NR, N>(&mut self, _: N) {}
    fn exit_region(&mut self) {}
    fn annotate_column<A, AR>(&mut self, _: A, _: Column<Any>) {}
    fn push_namespace<NR, N>(&mut self, _: N) {}
    fn pop_namespace(&mut self, _: Option<String>) {}
}
