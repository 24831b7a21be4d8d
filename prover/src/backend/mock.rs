//! Checks a circuit's gates and copies without proving, and names the ones that fail.
//!
//! Halo2's own mock prover draws the same challenges for every witness. These follow phase one, as
//! a verifier's do, so a forged witness cannot be fitted to them.

use std::collections::BTreeSet;

use artemis_verifier::{Id, internal::scalar_bytes};
use ff::Field;
use halo2_proofs::{
    circuit::Value,
    halo2curves::bn256::Fr,
    plonk::{
        Advice, Any, Assigned, Assignment, Challenge, Circuit, Column, ConstraintSystem, Error,
        Expression, Fixed, FloorPlanner, Instance, Selector,
    },
};
use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;

use super::relay::known;

pub type Names = BTreeSet<String>;

pub struct Mock {
    meta: ConstraintSystem<Fr>,
    rows: usize,
    fixed: Vec<Vec<Fr>>,
    selectors: Vec<Vec<Fr>>,
    advice: Vec<Vec<Fr>>,
    instance: Vec<Vec<Fr>>,
    copies: Vec<[(Column<Any>, usize); 2]>,
    pub challenges: Vec<Fr>,
    /// Changes the challenges as soon as they are drawn.
    rig: fn(&mut [Fr]),
}

impl Mock {
    pub fn run<C: Circuit<Fr>>(
        k: u32,
        circuit: &C,
        instances: &[Vec<Fr>],
        rig: fn(&mut [Fr]),
    ) -> Self {
        let mut meta = ConstraintSystem::default();
        let config = C::configure_with_params(&mut meta, circuit.params());
        assert!(meta.lookups().is_empty(), "the mock does not check Halo2's lookups");
        let rows = 1 << k;
        let zeros = |columns| vec![vec![Fr::ZERO; rows]; columns];
        let mut mock = Self {
            rows,
            fixed: zeros(meta.num_fixed_columns()),
            selectors: zeros(meta.num_selectors()),
            advice: zeros(meta.num_advice_columns()),
            instance: instances.to_vec(),
            copies: Vec::new(),
            challenges: Vec::new(),
            rig,
            meta,
        };
        let constants = mock.meta.constants().clone();
        C::FloorPlanner::synthesize(&mut mock, circuit, config, constants).unwrap();
        // A gate that reaches the blinding rows fails, as it would in a proof.
        let usable = rows - mock.meta.blinding_factors() - 1;
        let mut rng = ChaCha20Rng::seed_from_u64(0);
        mock.advice
            .iter_mut()
            .for_each(|column| column[usable..].fill_with(|| Fr::random(&mut rng)));
        mock
    }

    /// The name of every constraint.
    pub fn names(&self) -> Names {
        self.constraints().map(|(name, _)| name.into()).collect()
    }

    /// The names of the constraints that fail, with `copy` for the copy constraints.
    pub fn violated(&self) -> Names {
        let fails = |constraint| {
            (0..self.rows).any(|row| !self.evaluate(constraint, row).is_zero_vartime())
        };
        let gates =
            self.constraints().filter(|(_, constraint)| fails(constraint)).map(|(name, _)| name);
        let value = |(column, row): (Column<Any>, usize)| {
            self.read(*column.column_type(), column.index(), row)
        };
        let copy = self.copies.iter().any(|&[left, right]| value(left) != value(right));
        gates.chain(copy.then_some("copy")).map(String::from).collect()
    }

    fn constraints(&self) -> impl Iterator<Item = (&str, &Expression<Fr>)> {
        self.meta.gates().iter().flat_map(|gate| {
            gate.polynomials()
                .iter()
                .enumerate()
                .map(|(index, polynomial)| (gate.constraint_name(index), polynomial))
        })
    }

    fn read(&self, kind: Any, column: usize, row: usize) -> Fr {
        match kind {
            Any::Fixed => self.fixed[column][row],
            Any::Advice(_) => self.advice[column][row],
            Any::Instance => self.instance[column].get(row).copied().unwrap_or(Fr::ZERO),
        }
    }

    fn evaluate(&self, expression: &Expression<Fr>, row: usize) -> Fr {
        let at = |rotation: i32| (row as i32 + rotation).rem_euclid(self.rows as i32) as usize;
        let value = |expression| self.evaluate(expression, row);
        match expression {
            Expression::Constant(constant) => *constant,
            Expression::Selector(selector) => self.selectors[selector.index()][row],
            Expression::Fixed(query) => {
                self.read(Any::Fixed, query.column_index(), at(query.rotation().0))
            }
            Expression::Advice(query) => {
                self.read(Any::advice(), query.column_index(), at(query.rotation().0))
            }
            Expression::Instance(query) => {
                self.read(Any::Instance, query.column_index(), at(query.rotation().0))
            }
            Expression::Challenge(challenge) => self.challenges[challenge.index()],
            Expression::Negated(a) => -value(a),
            Expression::Sum(a, b) => value(a) + value(b),
            Expression::Scaled(a, by) => value(a) * by,
            Expression::Product(a, b) => match value(a) {
                zero if zero.is_zero_vartime() => zero,
                a => a * value(b),
            },
        }
    }
}

impl Assignment<Fr> for Mock {
    fn assign_advice<'v>(
        &mut self,
        column: Column<Advice>,
        row: usize,
        to: Value<Assigned<Fr>>,
    ) -> Value<&'v Assigned<Fr>> {
        let committed = column.column_type().phase() == 0 && !self.challenges.is_empty();
        if !committed {
            self.advice[column.index()][row] = known(to).unwrap().evaluate();
        }
        Value::unknown()
    }

    fn assign_fixed(&mut self, column: Column<Fixed>, row: usize, to: Assigned<Fr>) {
        self.fixed[column.index()][row] = to.evaluate();
    }

    fn enable_selector<A, AR>(
        &mut self,
        _: A,
        selector: &Selector,
        row: usize,
    ) -> Result<(), Error> {
        self.selectors[selector.index()][row] = Fr::ONE;
        Ok(())
    }

    fn copy(&mut self, left: Column<Any>, left_row: usize, right: Column<Any>, right_row: usize) {
        self.copies.push([(left, left_row), (right, right_row)]);
    }

    fn next_phase(&mut self) {
        let cells = self.advice.iter().chain(&self.instance).flatten().enumerate();
        let nonzero = cells.filter(|(_, cell)| !cell.is_zero_vartime());
        let bytes: Vec<u8> = nonzero
            .flat_map(|(at, cell)| at.to_le_bytes().into_iter().chain(scalar_bytes(cell)))
            .collect();
        let mut rng = ChaCha20Rng::from_seed(Id::digest("mock", &bytes).0);
        self.challenges = (0..self.meta.num_challenges()).map(|_| Fr::random(&mut rng)).collect();
        (self.rig)(&mut self.challenges);
    }

    fn get_challenge(&self, challenge: Challenge) -> Value<Fr> {
        self.challenges.get(challenge.index()).copied().map_or(Value::unknown(), Value::known)
    }

    fn query_instance(&self, column: Column<Instance>, row: usize) -> Result<Value<Fr>, Error> {
        Ok(Value::known(self.read(Any::Instance, column.index(), row)))
    }

    fn fill_from_row(
        &mut self,
        _: Column<Fixed>,
        _: usize,
        _: Value<Assigned<Fr>>,
    ) -> Result<(), Error> {
        Err(Error::Synthesis)
    }

    fn enter_region<NR, N>(&mut self, _: N) {}
    fn exit_region(&mut self) {}
    fn annotate_column<A, AR>(&mut self, _: A, _: Column<Any>) {}
    fn push_namespace<NR, N>(&mut self, _: N) {}
    fn pop_namespace(&mut self, _: Option<String>) {}
}

pub fn names<const N: usize>(names: [&str; N]) -> Names {
    names.into_iter().map(String::from).collect()
}
