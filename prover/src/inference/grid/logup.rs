//! Range checks and table lookups by one sum of fractions:
//!
//! ```text
//! Σ live/(γ + value) - Σ count/(γ + entry) = 0
//! ```
//!
//! Values, entries and counts are all fixed by phase one. A value that is no entry leaves a pole
//! that nothing cancels, so the sum is zero with probability at most `3·(fractions)/|F|`. A table's
//! entry is `input + θ·(result + θ·tag)`, and those of the range are `0` to `2^B - 1`.

use std::collections::HashMap;

use artemis_verifier::internal::scalar_bytes;
use ff::{BatchInvert, Field, PrimeField};
use halo2_proofs::plonk::{
    Advice, Challenge, Column, ConstraintSystem, FirstPhase, Fixed, SecondPhase,
};
use rayon::prelude::*;

use super::{
    banks::{Lookups, Units},
    sheet::{Row, Sheet},
};
use crate::{
    algebra::{Ring, integer},
    inference::{Plan, plan::FRACTIONS, program::Table},
    secret::Secret,
};

/// A numerator and a denominator.
type Fraction<T> = (T, T);

#[derive(Clone)]
pub struct LogUp {
    /// The row's number on the first `height` rows, and zero below.
    index: Column<Fixed>,
    height: usize,
    /// The counts of the entries `offset + index`, for each offset. The last stretch overlaps the
    /// one before it, so that it ends exactly at `2^B`.
    ranges: Vec<(usize, Column<Advice>)>,
    /// Input, result and tag, with the counts. An unused row is the range's zero.
    tables: Vec<([Column<Fixed>; 3], Column<Advice>)>,
    /// The sum of each batch of fractions but the last, which `sum` takes directly.
    pub helpers: Vec<Column<Advice>>,
    /// The sum over all rows above.
    pub sum: Column<Advice>,
    pub gamma: Challenge,
    pub theta: Challenge,
}

fn add<T: Ring>(fractions: &[Fraction<T>]) -> Fraction<T> {
    let sum = |(a, b): Fraction<T>, (c, d): &Fraction<T>| {
        (a * d.clone() + c.clone() * b.clone(), b * d.clone())
    };
    fractions[1..].iter().fold(fractions[0].clone(), sum)
}

impl LogUp {
    pub fn new<F: Field>(meta: &mut ConstraintSystem<F>, plan: &Plan, precision: u32) -> Self {
        let size = 1usize << precision;
        let height = size.div_ceil(plan.range_columns);
        let offsets = (0..plan.range_columns).map(|column| (column * height).min(size - height));
        Self {
            index: meta.fixed_column(),
            height,
            ranges: offsets.map(|offset| (offset, meta.advice_column())).collect(),
            tables: (0..plan.table_columns)
                .map(|_| ([(); 3].map(|()| meta.fixed_column()), meta.advice_column()))
                .collect(),
            helpers: (1..plan.fractions().div_ceil(FRACTIONS))
                .map(|_| meta.advice_column_in(SecondPhase))
                .collect(),
            sum: meta.advice_column_in(SecondPhase),
            gamma: meta.challenge_usable_after(FirstPhase),
            theta: meta.challenge_usable_after(FirstPhase),
        }
    }

    /// A row's fractions, added in batches.
    fn batches<R: Row>(
        &self,
        row: &R,
        units: &Units,
        lookups: &Lookups,
    ) -> Vec<Fraction<R::Value>> {
        let (gamma, theta) = (row.challenge(self.gamma), row.challenge(self.theta));
        let entry = |input: R::Value, result: R::Value, tag: R::Value| {
            gamma.clone() + input + theta.clone() * (result + theta.clone() * tag)
        };
        let minus = |count| row.constant(0) - row.cur(count);
        let mut fractions = Vec::new();
        for unit in &units.lanes {
            fractions.extend(
                units.ranged(row, unit).map(|value| (row.cur(unit.live), gamma.clone() + value)),
            );
        }
        if let Some(tag) = lookups.tag {
            for (&[input, result], &live) in lookups.lanes.iter().zip(&lookups.live) {
                fractions
                    .push((row.cur(live), entry(row.cur(input), row.cur(result), row.cur(tag))));
            }
        }
        for &(offset, count) in &self.ranges {
            fractions.push((
                minus(count),
                gamma.clone() + row.cur(self.index) + row.constant(offset as u64),
            ));
        }
        for &([input, result, tag], count) in &self.tables {
            fractions.push((minus(count), entry(row.cur(input), row.cur(result), row.cur(tag))));
        }
        fractions.chunks(FRACTIONS).map(add).collect()
    }

    /// For each batch, `value·denominator - numerator`. The last batch's value is what `sum` gains
    /// on this row beyond the helpers.
    pub fn constraints<R: Row>(
        &self,
        row: &R,
        units: &Units,
        lookups: &Lookups,
    ) -> Vec<(&'static str, R::Value)> {
        let helpers = self.helpers.iter().map(|&helper| row.cur(helper));
        let rest = helpers
            .clone()
            .fold(row.next(self.sum) - row.cur(self.sum), |rest, helper| rest - helper);
        let values = helpers
            .map(|helper| ("a helper is its fractions", helper))
            .chain([("the sum takes every fraction", rest)]);
        let batches = values.zip(self.batches(row, units, lookups));
        batches
            .map(|((name, value), (numerator, denominator))| {
                (name, value * denominator - numerator)
            })
            .collect()
    }

    pub fn fill_fixed<F: PrimeField>(&self, sheet: &mut Sheet<F>, tables: &[Table], rows: usize) {
        (0..self.height).for_each(|row| sheet.set(self.index, row, F::from(row as u64)));
        let entries = tables.iter().zip(1..).flat_map(|(table, tag)| {
            table.entries.iter().zip(table.low..).map(move |(&result, input)| [input, result, tag])
        });
        for (index, entry) in entries.enumerate() {
            for (&column, value) in self.tables[index / rows].0.iter().zip(entry) {
                sheet.set(column, index % rows, integer(value.into()));
            }
        }
    }

    /// Counts how often each entry is looked up. A value that is no entry counts nowhere.
    pub fn fill_counts<F: PrimeField>(
        &self,
        sheet: &mut Sheet<F>,
        units: &Units,
        lookups: &Lookups,
        rows: usize,
    ) {
        let mut entries = HashMap::new();
        for (columns, count) in &self.tables {
            let entry = |row| {
                (columns.map(|column| scalar_bytes(&sheet.row(row).cur(column))), (*count, row))
            };
            entries.extend((0..rows).map(entry));
        }
        let in_range = |value: F| {
            let bytes = scalar_bytes(&value);
            let (low, high) = bytes.split_first_chunk()?;
            let value = u32::from_le_bytes(*low) as usize;
            let (offset, count) = self.ranges[(value / self.height).min(self.ranges.len() - 1)];
            (high.iter().all(|&byte| byte == 0) && value - offset < self.height)
                .then(|| (count, value - offset))
        };
        let hits = |row: usize| {
            let row = sheet.row(row);
            let live = |column: &Column<Fixed>| !row.cur(*column).is_zero_vartime();
            let ranged = units
                .lanes
                .iter()
                .filter(|unit| live(&unit.live))
                .flat_map(|unit| units.ranged(&row, unit));
            let lanes = lookups.lanes.iter().zip(&lookups.live).filter(|(_, column)| live(column));
            let looked = lanes.filter_map(|(&[input, result], _)| {
                let entry = [row.cur(input), row.cur(result), row.cur(lookups.tag?)];
                entries.get(&entry.each_ref().map(scalar_bytes)).copied()
            });
            ranged.filter_map(in_range).chain(looked).collect::<Secret<_>>()
        };
        let hits: Vec<_> = (0..rows).into_par_iter().map(hits).collect();
        for &(count, row) in hits.iter().flat_map(|hits| hits.iter()) {
            sheet.advice[count.index()][row] += F::ONE;
        }
    }

    pub fn fill_sums<F: PrimeField>(
        &self,
        sheet: &mut Sheet<F>,
        units: &Units,
        lookups: &Lookups,
        rows: usize,
    ) {
        const BLOCK: usize = 256;
        let block = |start: usize| -> Secret<F> {
            let rows = start..rows.min(start + BLOCK);
            let mut batches: Secret<_> =
                rows.flat_map(|row| self.batches(&sheet.row(row), units, lookups)).collect();
            batches.iter_mut().map(|(_, denominator)| denominator).batch_invert();
            batches.iter().map(|&(numerator, inverse)| numerator * inverse).collect()
        };
        let blocks: Vec<_> = (0..rows).into_par_iter().step_by(BLOCK).map(block).collect();
        let mut sum = F::ZERO;
        for (row, values) in
            blocks.iter().flat_map(|block| block.chunks(self.helpers.len() + 1)).enumerate()
        {
            self.helpers
                .iter()
                .zip(values)
                .for_each(|(&helper, &value)| sheet.set(helper, row, value));
            sum += values.iter().sum::<F>();
            sheet.set(self.sum, row + 1, sum);
        }
    }
}
