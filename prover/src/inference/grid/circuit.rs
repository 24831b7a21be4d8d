//! The inference circuit's gates, and its side of Halo2's interface.

use std::marker::PhantomData;

use ff::PrimeField;
use halo2_proofs::{
    circuit::{Layouter, Region, SimpleFloorPlanner, Value},
    plonk::{
        Advice, Challenge, Circuit, Column, ConstraintSystem, Error, Expression, FirstPhase, Fixed,
        Instance,
    },
};

use super::{
    Grid,
    banks::{Dots, Lookups, Units, Vectors, Weights},
    logup::LogUp,
    sheet::{Row, Sheet, Symbolic},
};
use crate::{
    algebra::distinct_lengths,
    backend::{
        columns::{advice_columns, fixed_columns},
        relay::known,
    },
    circuit::{LinkedCircuit, Links},
    inference::{Plan, Witness, program::Axis},
};

/// All that the columns and gates depend on.
#[derive(Clone, Default)]
pub struct Params {
    plan: Plan,
    precision: u32,
    weight_row_lengths: Vec<usize>,
    any_along_channels: bool,
}

#[derive(Clone)]
pub struct Config {
    pub weights: Weights,
    pub vectors: Vectors,
    pub units: Units,
    pub lookups: Lookups,
    pub dots: Vec<Dots>,
    pub logup: LogUp,
    pub constants: Vec<Column<Fixed>>,
    pub instances: Vec<Column<Instance>>,
    /// One on every row that a bank may use.
    pub active: Column<Fixed>,
    /// One on row 0.
    pub first: Column<Fixed>,
    /// One on the row after the active ones.
    pub last: Column<Fixed>,
    /// The challenges along channels and along positions, drawn once every value is committed.
    pub r: Challenge,
    pub s: Challenge,
    /// The circuit's own columns and challenges, which come before the link's.
    pub advice: Vec<Column<Advice>>,
    pub fixed: Vec<Column<Fixed>>,
    challenges: Vec<Challenge>,
}

impl Config {
    fn new<F: PrimeField>(meta: &mut ConstraintSystem<F>, params: &Params) -> Self {
        let Params { plan, precision, .. } = *params;
        let weights = Weights::new(meta, plan.weight_lanes, &params.weight_row_lengths);
        let [r, s] = [(); 2].map(|()| meta.challenge_usable_after(FirstPhase));
        let logup = LogUp::new(meta, &plan, precision);
        let config = Self {
            weights,
            vectors: Vectors::new(meta, plan.vector_lanes, params.any_along_channels),
            units: Units::new(meta, plan.unit_lanes, precision),
            lookups: Lookups::new(meta, plan.lookup_lanes),
            dots: (0..plan.dot_banks).map(|_| Dots::new(meta)).collect(),
            constants: (0..plan.constant_columns).map(|_| meta.fixed_column()).collect(),
            instances: (0..plan.instance_columns).map(|_| meta.instance_column()).collect(),
            active: meta.fixed_column(),
            first: meta.fixed_column(),
            last: meta.fixed_column(),
            r,
            s,
            advice: advice_columns(&meta.advice_column_phase()),
            fixed: fixed_columns(meta.num_fixed_columns()),
            challenges: vec![r, s, logup.gamma, logup.theta],
            logup,
        };
        config.constants.iter().for_each(|&column| meta.enable_equality(column));
        config.instances.iter().for_each(|&column| meta.enable_equality(column));
        meta.create_gate("inference", |_| config.constraints());
        config
    }

    fn constraints<F: PrimeField>(&self) -> Vec<(&'static str, Expression<F>)> {
        let row = &Symbolic(PhantomData);
        let Self { weights, vectors, units, logup, r, s, .. } = self;
        let mut every_row = vec![
            ("a run's digest", row.cur(weights.fold.digest) - weights.digest(row, *r)),
            ("a vector's digest", row.cur(vectors.fold.digest) - vectors.digest(row, [*r, *s])),
            ("the units' digest", row.cur(units.fold.digest) - units.digest(row, *s)),
        ];
        every_row
            .extend(units.lanes.iter().map(|unit| ("a unit has one sign", units.sign(row, unit))));
        every_row.extend(
            self.dots
                .iter()
                .map(|dots| ("a dot product", row.cur(dots.fold.digest) - dots.digest(row))),
        );
        every_row.extend(logup.constraints(row, units, &self.lookups));

        let active = every_row
            .into_iter()
            .map(|(name, constraint)| (name, row.cur(self.active) * constraint));
        let ends = [
            // The two cells from which every power of r and s is built.
            ("the first factor is r", row.cur(self.first) * (row.cur(self.dots[0].a) - r.expr())),
            ("the second factor is s", row.cur(self.first) * (row.cur(self.dots[0].b) - s.expr())),
            // All fractions add up to zero.
            ("the sum starts at zero", row.cur(self.first) * row.cur(logup.sum)),
            ("the sum ends at zero", row.cur(self.last) * row.cur(logup.sum)),
        ];
        active.chain(ends).collect()
    }

    fn assign_advice<F: PrimeField>(&self, region: &mut Region<F>, sheet: &Sheet<F>, phase: u8) {
        let columns = self.advice.iter().zip(&sheet.advice);
        for (&column, values) in columns.filter(|(column, _)| column.column_type().phase() == phase)
        {
            for (row, &value) in nonzero(values) {
                region.assign_advice(column, row, Value::known(value));
            }
        }
    }
}

/// Halo2's cells start at zero.
fn nonzero<F: PrimeField>(values: &[F]) -> impl Iterator<Item = (usize, &F)> {
    values.iter().enumerate().filter(|(_, value)| !value.is_zero_vartime())
}

/// The prover's side of each phase. Tests bring dishonest ones.
pub trait Filler<F: PrimeField> {
    fn first_phase(&self, grid: &Grid, config: &Config, sheet: &mut Sheet<F>);

    fn second_phase(&self, grid: &Grid, config: &Config, sheet: &mut Sheet<F>) {
        grid.fill_digests(config, sheet);
        grid.fill_dots(config, sheet);
    }
}

impl<F: PrimeField> Filler<F> for Witness {
    fn first_phase(&self, grid: &Grid, config: &Config, sheet: &mut Sheet<F>) {
        grid.fill_values(config, sheet, self);
        grid.fill_counts(config, sheet);
    }
}

/// A grid, with a witness when it is being proved.
pub struct Inference<'a, F> {
    pub grid: &'a Grid,
    pub witness: Option<&'a dyn Filler<F>>,
}

impl<F: PrimeField> Circuit<F> for Inference<'_, F> {
    type Config = Config;
    type FloorPlanner = SimpleFloorPlanner;
    type Params = Params;

    fn without_witnesses(&self) -> Self {
        Self { grid: self.grid, witness: None }
    }

    fn params(&self) -> Params {
        let Grid { program, plan, weights, .. } = self.grid;
        Params {
            plan: *plan,
            precision: program.precision,
            weight_row_lengths: distinct_lengths(
                weights.each_row().map(|(_, _, left)| left.min(weights.lanes)),
            ),
            any_along_channels: program.vectors.iter().any(|vector| vector.axis == Axis::Channel),
        }
    }

    fn configure_with_params(meta: &mut ConstraintSystem<F>, params: Params) -> Config {
        Config::new(meta, &params)
    }

    fn configure(_: &mut ConstraintSystem<F>) -> Config {
        unreachable!("Halo2 configures with the circuit's params")
    }

    fn synthesize(&self, config: Config, mut layouter: impl Layouter<F>) -> Result<(), Error> {
        let assign = |mut region: Region<F>| {
            let mut sheet = self.grid.blank_sheet::<F>(&config);
            for (&column, values) in config.fixed.iter().zip(&sheet.fixed) {
                for (row, &value) in nonzero(values) {
                    region.assign_fixed(column, row, value);
                }
            }
            self.grid.copies(&config, |left, right| region.constrain_equal(left, right));
            let Some(witness) = self.witness else { return Ok(()) };

            witness.first_phase(self.grid, &config, &mut sheet);
            config.assign_advice(&mut region, &sheet, 0);
            region.next_phase();
            let challenges =
                config.challenges.iter().map(|&challenge| known(region.get_challenge(challenge)));
            sheet.challenges = challenges.collect::<Option<_>>().ok_or(Error::Synthesis)?;
            witness.second_phase(self.grid, &config, &mut sheet);
            config.assign_advice(&mut region, &sheet, 1);
            Ok(())
        };
        layouter.assign_region(|| "inference", assign)
    }
}

impl<F: PrimeField> LinkedCircuit<F> for Inference<'_, F> {
    fn link(&self, config: &Config, links: &mut Links) {
        let mut cells =
            self.grid.linked_cells().map(|(lane, row)| (config.weights.lanes[lane], row));
        for &count in &self.grid.program.commitments {
            links.commitment(cells.by_ref().take(count));
        }
    }
}
