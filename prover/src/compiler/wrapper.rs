//! A circuit together with its link, as Halo2 sees it.

use std::{
    cell::{Cell, RefCell},
    sync::Arc,
};

use ff::Field;
use halo2_proofs::{
    circuit::{Layouter, Region, SimpleFloorPlanner},
    plonk::{self, Assignment, Circuit, Column, ConstraintSystem, Fixed, FloorPlanner},
};

use super::{
    horner::Horner,
    layout::Layout,
    links::{LinkedCircuit, Links},
};
use crate::{
    Error, Result,
    backend::{
        export::uncap_degree,
        relay::{Bounds, Recorded, Relay, known},
    },
};

/// What the compiler decided for a circuit.
#[derive(Clone, Debug)]
pub struct Shape {
    pub layout: Arc<Layout>,
    pub bounds: Bounds,
    /// The number of commitments in a key, and in a proof's PIOP.
    pub key_commitments: usize,
    pub proof_commitments: usize,
}

pub struct Linked<'a, F: Field, C> {
    inner: &'a C,
    shape: &'a Shape,
    /// The mask's coefficients when proving, and nothing when making a key.
    mu: Option<&'a [F]>,
    /// `α`, `β` and `ρ`, once phase two is assigned.
    pub link: Cell<[F; 3]>,
    fault: RefCell<Option<String>>,
}

#[derive(Clone)]
pub struct Config<Inner> {
    inner: Inner,
    constants: Vec<Column<Fixed>>,
    pub horner: Horner,
}

fn configure<F: Field, C: Circuit<F>>(
    meta: &mut ConstraintSystem<F>,
    params: C::Params,
    layout: Arc<Layout>,
) -> Config<C::Config> {
    let inner = C::configure_with_params(meta, params);
    let config = Config {
        inner,
        constants: meta.constants().clone(),
        horner: Horner::configure(meta, layout),
    };
    uncap_degree(meta);
    config
}

impl Shape {
    /// `chunks` has the chunk lengths of each commitment.
    pub fn new<F: Field, C: LinkedCircuit<F>>(
        circuit: &C,
        k: u32,
        chunks: &[Vec<usize>],
        instance_lengths: &[usize],
    ) -> Result<Self> {
        let refuse = |cause: String| Err(Error::InvalidCircuit(cause));
        let usable_rows =
            |meta: &ConstraintSystem<F>| (1usize << k).saturating_sub(meta.blinding_factors() + 1);
        let mut meta = ConstraintSystem::default();
        let config = C::configure_with_params(&mut meta, circuit.params());
        let phases = meta.advice_column_phase();
        if phases.iter().any(|&phase| phase > 1) {
            return refuse("it has a third phase, and at most two are supported".into());
        }
        if meta.num_instance_columns() != instance_lengths.len() {
            let (columns, given) = (meta.num_instance_columns(), instance_lengths.len());
            return refuse(format!(
                "it has {columns} instance columns, but {given} lengths were given"
            ));
        }
        let mut links = Links::new();
        circuit.link(&config, &mut links);
        // Reading a linked column can cost it one more blinding row.
        let spare = usize::from(meta.num_advice_queries().iter().any(|&queries| queries >= 3));
        let rows = usable_rows(&meta).saturating_sub(spare);
        let layout = Arc::new(Layout::new(links, chunks, &phases, rows)?);

        let mut meta = ConstraintSystem::default();
        configure::<F, C>(&mut meta, circuit.params(), layout.clone());
        let usable_rows = usable_rows(&meta);
        let needed = instance_lengths.iter().copied().fold(2, usize::max);
        if needed > usable_rows {
            return refuse(format!(
                "it needs {needed} rows, but only {usable_rows} are usable; raise k"
            ));
        }
        let equality = meta.permutation().get_columns();
        let arguments = equality.len().div_ceil(meta.degree() - 2) + 3 * meta.lookups().len();
        Ok(Self {
            layout,
            key_commitments: meta.num_fixed_columns() + meta.num_selectors() + equality.len(),
            proof_commitments: meta.num_advice_columns() + arguments + meta.degree(),
            bounds: Bounds { usable_rows, equality },
        })
    }
}

impl<'a, F: Field, C: Circuit<F>> Linked<'a, F, C> {
    pub fn new(inner: &'a C, shape: &'a Shape, mu: Option<&'a [F]>) -> Self {
        Self { inner, shape, mu, link: Cell::new([F::ZERO; 3]), fault: RefCell::new(None) }
    }

    /// Fails if the circuit went wrong. Halo2 would have panicked had it been told.
    pub fn check(&self) -> Result<()> {
        self.fault.take().map_or(Ok(()), |fault| Err(Error::InvalidCircuit(fault)))
    }

    fn assign(&self, config: &Config<C::Config>, region: &mut Region<F>) {
        let Shape { layout, bounds, .. } = self.shape;
        let mu = self.mu.unwrap_or_default();
        let closing = |region: &mut Region<F>, recorded: &Recorded<F>| {
            config.horner.assign_first(region, recorded, mu);
        };
        let recorded = self.mu.map(|_| Recorded::new(&layout.sources, bounds.usable_rows));
        let mut relay = Relay::new(region, bounds, recorded, &closing);
        let run = |relay: &mut Relay<F>| {
            let (inner, constants) = (config.inner.clone(), config.constants.clone());
            if let Err(error) = C::FloorPlanner::synthesize(relay, self.inner, inner, constants) {
                relay.fail(format!("its synthesize failed: {error}"));
            }
        };
        run(&mut relay);
        // A circuit may end phase one itself, or expect to be run once in each phase.
        let expects_second_pass = relay.deferred && !relay.in_phase_two;
        relay.next_phase();
        if expects_second_pass {
            relay.repeating = true;
            run(&mut relay);
        }

        let Relay { recorded, fault, .. } = relay;
        self.fault.replace(fault);
        let challenge = |challenge| known(region.get_challenge(challenge));
        if let [Some(alpha), Some(beta)] = [config.horner.alpha, config.horner.beta].map(challenge)
        {
            let rho = config.horner.assign_second(region, &recorded, mu, [alpha, beta]);
            self.link.set([alpha, beta, rho]);
        }
    }
}

impl<F: Field, C: Circuit<F>> Circuit<F> for Linked<'_, F, C> {
    type Config = Config<C::Config>;
    type FloorPlanner = SimpleFloorPlanner;
    type Params = Option<(C::Params, Arc<Layout>)>;

    fn without_witnesses(&self) -> Self {
        Self::new(self.inner, self.shape, None)
    }

    fn params(&self) -> Self::Params {
        Some((self.inner.params(), self.shape.layout.clone()))
    }

    fn configure_with_params(meta: &mut ConstraintSystem<F>, params: Self::Params) -> Self::Config {
        match params {
            Some((params, layout)) => configure::<F, C>(meta, params, layout),
            None => Self::configure(meta),
        }
    }

    fn configure(_: &mut ConstraintSystem<F>) -> Self::Config {
        unreachable!("Halo2 configures with the circuit's params")
    }

    fn synthesize(
        &self,
        config: Self::Config,
        mut layouter: impl Layouter<F>,
    ) -> std::result::Result<(), plonk::Error> {
        layouter.assign_region(
            || "linked circuit",
            |mut region| {
                self.assign(&config, &mut region);
                Ok(())
            },
        )
    }
}
