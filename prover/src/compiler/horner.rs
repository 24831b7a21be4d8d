//! The link's gate, which computes `ρ = μ0 + μ1·β + Σ α^i·w_i(β)` from the bottom row up.
//!
//! On each row, `sum` holds the rest of the row's chunk at `β`, and `total` the chunks after it:
//!
//! ```text
//! v = Σ lanes[l]·β^l + β^length·sum          the chunk from this row on
//! t = α·(total + v)                          all chunks from this row on, if one starts here
//! ```

use std::sync::Arc;

use ff::Field;
use halo2_proofs::{
    circuit::{Cell, Region, Value},
    plonk::{
        Advice, Challenge, Column, ConstraintSystem, Expression, FirstPhase, Fixed, SecondPhase,
    },
};

use super::layout::{Lanes, Layout};
use crate::{
    algebra::{distinct_lengths, horner, masked_horner},
    backend::{columns::advice_columns, relay::Recorded},
};

#[derive(Clone, Debug)]
pub struct Horner {
    layout: Arc<Layout>,
    /// The circuit's own advice columns.
    own: Vec<Column<Advice>>,
    lanes: Vec<Column<Advice>>,
    /// For each length that a row has, a column that is one on rows at least that long.
    masks: Vec<(usize, Column<Fixed>)>,
    /// `μ0` on row 0 and `μ1` on row 1.
    pub mask: Column<Advice>,
    pub sum: Column<Advice>,
    pub total: Column<Advice>,
    top: Column<Fixed>,
    bottom: Column<Fixed>,
    /// One on each row below the top that continues a chunk.
    continues: Column<Fixed>,
    /// One on each row below the top that starts a chunk.
    starts: Column<Fixed>,
    pub alpha: Challenge,
    pub beta: Challenge,
}

impl Horner {
    pub fn configure<F: Field>(meta: &mut ConstraintSystem<F>, layout: Arc<Layout>) -> Self {
        let own = advice_columns(&meta.advice_column_phase());
        let lanes: Vec<_> = match layout.lanes {
            Lanes::InPlace(first) => own[first..first + layout.width()].to_vec(),
            Lanes::Copied(_) => {
                let lanes: Vec<_> = (0..layout.width()).map(|_| meta.advice_column()).collect();
                let sources = layout.sources.iter().map(|&index| own[index]);
                sources.chain(lanes.clone()).for_each(|column| meta.enable_equality(column));
                lanes
            }
        };
        let lengths = distinct_lengths(layout.rows.iter().map(|row| row.length));
        let gate = Self {
            layout,
            own,
            lanes,
            masks: lengths.into_iter().map(|length| (length, meta.fixed_column())).collect(),
            mask: meta.advice_column(),
            sum: meta.advice_column_in(SecondPhase),
            total: meta.advice_column_in(SecondPhase),
            top: meta.fixed_column(),
            bottom: meta.fixed_column(),
            continues: meta.fixed_column(),
            starts: meta.fixed_column(),
            // Drawn once the cells, the mask and c_μ are all committed.
            alpha: meta.challenge_usable_after(FirstPhase),
            beta: meta.challenge_usable_after(FirstPhase),
        };
        // Not a challenge: our transcript fills this slot with the prover's ρ.
        let rho = meta.challenge_usable_after(SecondPhase);
        meta.create_gate("link", |_| gate.constraints(rho.expr()));
        gate
    }

    fn constraints<F: Field>(&self, rho: Expression<F>) -> Vec<(&'static str, Expression<F>)> {
        let (alpha, beta) = (self.alpha.expr(), self.beta.expr());
        let lanes: Vec<_> = self.lanes.iter().map(Column::cur).collect();
        let masks: Vec<_> = self.masks.iter().map(|(length, mask)| (*length, mask.cur())).collect();
        let v = masked_horner(&lanes, &masks, &beta, self.sum.cur());
        let t = alpha * (self.total.cur() + v.clone());
        let mu = self.mask.cur() + beta * self.mask.next();
        vec![
            // sum = 0 on the bottom row. The paper only assigns this; free, it gives any ρ.
            ("the last chunk starts at zero", self.bottom.cur() * self.sum.cur()),
            // total = 0 on the bottom row.
            ("the total starts at zero", self.bottom.cur() * self.total.cur()),
            // Within a chunk, sum above = v.
            ("a chunk's sum is carried", self.continues.cur() * (self.sum.prev() - v)),
            // Within a chunk, total above = total.
            ("the total is carried", self.continues.cur() * (self.total.prev() - self.total.cur())),
            // Above a chunk, sum = 0.
            ("an earlier chunk starts at zero", self.starts.cur() * self.sum.prev()),
            // Above a chunk, total = t.
            ("a chunk joins the total", self.starts.cur() * (self.total.prev() - t.clone())),
            // On the top row, ρ = μ(β) + t. This is the internal opening.
            ("the result is ρ", self.top.cur() * (rho - mu - t)),
        ]
    }

    /// Assigns the selectors, the mask and any copies.
    pub fn assign_first<F: Field>(&self, region: &mut Region<F>, recorded: &Recorded<F>, mu: &[F]) {
        let rows = &self.layout.rows;
        for (index, row) in rows.iter().enumerate() {
            let role = match (index, row.starts_chunk) {
                (0, _) => self.top,
                (_, true) => self.starts,
                (_, false) => self.continues,
            };
            let masks = self.masks.iter().filter(|(length, _)| *length <= row.length);
            for column in masks.map(|(_, mask)| *mask).chain([role]) {
                region.assign_fixed(column, index, F::ONE);
            }
        }
        region.assign_fixed(self.bottom, rows.len() - 1, F::ONE);
        for (row, &coefficient) in mu.iter().enumerate() {
            region.assign_advice(self.mask, row, Value::known(coefficient));
        }
        for ((column, row_offset), (lane, row)) in self.layout.copies() {
            let value = Value::known(recorded.get(column, row_offset));
            let copy = region.assign_advice(self.lanes[lane], row, value).cell();
            region.constrain_equal(Cell { column: self.own[column].into(), row_offset }, copy);
        }
    }

    /// Assigns the accumulators, and returns `ρ`.
    pub fn assign_second<F: Field>(
        &self,
        region: &mut Region<F>,
        recorded: &Recorded<F>,
        mu: &[F],
        [alpha, beta]: [F; 2],
    ) -> F {
        let copied: Vec<(usize, usize)> = self.layout.copies().map(|(source, _)| source).collect();
        let mut end = copied.len();
        let (mut sum, mut total) = (F::ZERO, F::ZERO);
        for (index, row) in self.layout.rows.iter().enumerate().rev() {
            region.assign_advice(self.sum, index, Value::known(sum));
            region.assign_advice(self.total, index, Value::known(total));
            end = end.saturating_sub(row.length);
            let cells = (0..row.length).map(|lane| match self.layout.lanes {
                Lanes::InPlace(first) => recorded.get(first + lane, index),
                Lanes::Copied(_) => recorded.get(copied[end + lane].0, copied[end + lane].1),
            });
            sum = horner(cells, &beta, sum);
            if row.starts_chunk {
                (sum, total) = (F::ZERO, alpha * (total + sum));
            }
        }
        horner(mu.iter().copied(), &beta, F::ZERO) + total
    }
}
