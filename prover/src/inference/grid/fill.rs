//! Works out the value of every cell.

use ff::PrimeField;
use halo2_proofs::plonk::{Advice, Column};

use super::{
    Grid, Placement,
    banks::Fold,
    circuit::Config,
    sheet::{Concrete, Row, Sheet},
};
use crate::{
    algebra::integer,
    inference::{
        Witness,
        program::{Axis, Mode},
    },
};

fn mark_continuing<F: PrimeField>(sheet: &mut Sheet<F>, placement: &Placement, fold: Fold) {
    let rows = placement.each_row().filter(|&(_, _, left)| left > placement.lanes);
    rows.for_each(|(row, _, _)| sheet.set(fold.continues, row, F::ONE));
}

/// Sets `column` to `digest` on each of `rows`, from the last up.
fn fold_up<F: PrimeField>(
    sheet: &mut Sheet<F>,
    column: Column<Advice>,
    rows: std::ops::Range<usize>,
    digest: impl Fn(&Concrete<F>) -> F,
) {
    rows.rev().for_each(|row| sheet.set(column, row, digest(&sheet.row(row))));
}

impl Grid {
    /// A sheet with its fixed columns, which follow from the program and the plan alone.
    pub(super) fn blank_sheet<F: PrimeField>(&self, config: &Config) -> Sheet<F> {
        let (program, rows) = (&self.program, self.plan.rows());
        let fixed = vec![vec![F::ZERO; rows + 1]; config.fixed.len()];
        let mut sheet =
            Sheet { fixed, advice: Vec::new(), instance: Vec::new(), challenges: Vec::new() };
        (0..rows).for_each(|row| sheet.set(config.active, row, F::ONE));
        sheet.set(config.first, 0, F::ONE);
        sheet.set(config.last, rows, F::ONE);
        for (index, &value) in program.constants.iter().enumerate() {
            sheet.set(config.constants[index / rows], index % rows, integer(value));
        }
        config.logup.fill_fixed(&mut sheet, &program.tables, rows);

        mark_continuing(&mut sheet, &self.weights, config.weights.fold);
        for (row, _, left) in self.weights.each_row() {
            let masks = config.weights.masks.iter().filter(|(length, _)| *length <= left);
            masks.for_each(|&(_, mask)| sheet.set(mask, row, F::ONE));
        }
        mark_continuing(&mut sheet, &self.vectors, config.vectors.fold);
        for (row, group, _) in self.vectors.each_row() {
            if let (Some(selector), Axis::Channel) =
                (config.vectors.along_channels, program.vectors[group].axis)
            {
                sheet.set(selector, row, F::ONE);
            }
        }
        mark_continuing(&mut sheet, &self.units, config.units.fold);
        for (row, group, left) in self.units.each_row() {
            let units = &program.units[group];
            match units.mode {
                Mode::Signed => {
                    sheet.set(config.units.offset, row, F::from(1 << (program.precision - 1)))
                }
                Mode::Relu => sheet.set(config.units.relu, row, F::ONE),
                Mode::Unsigned => {}
            }
            let lanes = config.units.lanes.iter().zip(&units.live[units.live.len() - left..]);
            lanes
                .filter(|(_, live)| **live)
                .for_each(|(unit, _)| sheet.set(unit.live, row, F::ONE));
        }
        if let Some(tag) = config.lookups.tag {
            for (row, group, left) in self.lookups.each_row() {
                sheet.set(tag, row, F::from(program.lookups[group].table as u64 + 1));
                config
                    .lookups
                    .live
                    .iter()
                    .take(left)
                    .for_each(|&live| sheet.set(live, row, F::ONE));
            }
        }
        for (terms, &(bank, first)) in program.dots.iter().zip(&self.dots) {
            let continues = config.dots[bank].fold.continues;
            (first..first + terms.len() - 1).for_each(|row| sheet.set(continues, row, F::ONE));
        }
        sheet
    }

    /// Writes the witness into the first-phase columns and the instance columns.
    pub(in crate::inference) fn fill_values<F: PrimeField>(
        &self,
        config: &Config,
        sheet: &mut Sheet<F>,
        witness: &Witness,
    ) {
        let rows = self.plan.rows();
        sheet.advice = vec![vec![F::ZERO; rows + 1].into(); config.advice.len()];
        sheet.instance = witness
            .public
            .chunks(rows)
            .map(|column| column.iter().map(|&value| integer(value)).collect())
            .collect();
        for ((lane, row), &value) in self.linked_cells().zip(witness.linked.iter()) {
            sheet.set(config.weights.lanes[lane], row, integer(value.into()));
        }
        let mut write = |placement: &Placement,
                         group,
                         offset,
                         column: &dyn Fn(usize) -> Column<Advice>,
                         value| {
            let (lane, row) = placement.at(group, offset);
            sheet.set(column(lane), row, integer(value));
        };
        for (group, values) in witness.vectors.iter().enumerate() {
            for (offset, &value) in values.iter().enumerate() {
                write(&self.vectors, group, offset, &|lane| config.vectors.lanes[lane], value);
            }
        }
        for (group, values) in witness.units.iter().enumerate() {
            for (offset, &[out, negative, remainder]) in values.iter().enumerate() {
                let lanes = &config.units.lanes;
                write(&self.units, group, offset, &|lane| lanes[lane].out, out);
                write(&self.units, group, offset, &|lane| lanes[lane].negative, negative);
                write(&self.units, group, offset, &|lane| lanes[lane].remainder, remainder);
            }
        }
        for (group, values) in witness.lookups.iter().enumerate() {
            for (offset, &[input, result]) in values.iter().enumerate() {
                write(&self.lookups, group, offset, &|lane| config.lookups.lanes[lane][0], input);
                write(&self.lookups, group, offset, &|lane| config.lookups.lanes[lane][1], result);
            }
        }
    }

    /// Completes phase one with the lookups' counts.
    pub(in crate::inference) fn fill_counts<F: PrimeField>(
        &self,
        config: &Config,
        sheet: &mut Sheet<F>,
    ) {
        config.logup.fill_counts(sheet, &config.units, &config.lookups, self.plan.rows());
    }

    /// Starts phase two with the digest of every group.
    pub(in crate::inference) fn fill_digests<F: PrimeField>(
        &self,
        config: &Config,
        sheet: &mut Sheet<F>,
    ) {
        let Config { weights, vectors, units, r, s, .. } = config;
        fold_up(sheet, weights.fold.digest, 0..self.weights.used_rows(), |row| {
            weights.digest(row, *r)
        });
        fold_up(sheet, vectors.fold.digest, 0..self.vectors.used_rows(), |row| {
            vectors.digest(row, [*r, *s])
        });
        fold_up(sheet, units.fold.digest, 0..self.units.used_rows(), |row| units.digest(row, *s));
        let first = config.dots[0];
        sheet.set(first.a, 0, sheet.row(0).challenge(*r));
        sheet.set(first.b, 0, sheet.row(0).challenge(*s));
        config.logup.fill_sums(sheet, units, &config.lookups, self.plan.rows());
    }

    /// Completes phase two with the dot products.
    pub(in crate::inference) fn fill_dots<F: PrimeField>(
        &self,
        config: &Config,
        sheet: &mut Sheet<F>,
    ) {
        fold_up(sheet, config.dots[0].fold.digest, 0..1, |row| config.dots[0].digest(row));
        for (terms, &(bank, first)) in self.program.dots.iter().zip(&self.dots) {
            let dots = config.dots[bank];
            for (&(a, b), row) in terms.iter().zip(first..) {
                sheet.set(dots.a, row, sheet.get(self.cell(config, a)));
                sheet.set(dots.b, row, sheet.get(self.cell(config, b)));
            }
            fold_up(sheet, dots.fold.digest, first..first + terms.len(), |row| dots.digest(row));
        }
    }

    /// The lane and row of each linked value, in order.
    pub(super) fn linked_cells(&self) -> impl Iterator<Item = (usize, usize)> {
        let lanes = self.weights.lanes;
        self.weights
            .each_row()
            .flat_map(move |(row, _, left)| (0..left.min(lanes)).map(move |lane| (lane, row)))
    }
}
