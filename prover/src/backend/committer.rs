//! The commitment scheme that Halo2 sees: `Σ p[j]·G[j] + blind·H` under KZG and IPA alike.

use std::{
    io,
    marker::PhantomData,
    sync::{Arc, Mutex, PoisonError},
};

use artemis_verifier::internal::PointBytes;
use group::{Curve, Group};
use halo2_proofs::poly::{
    Coeff, LagrangeCoeff, Polynomial,
    commitment::{Blind, CommitmentScheme, Params, ParamsProver, ParamsVerifier},
    ipa::msm::MSMIPA,
};

use super::{
    curve::{Xy, encode},
    msm::msm,
};
use crate::{
    Progress, Result,
    progress::Stage,
    secret::Secret,
    setup::{Point, Setup},
};

/// The generators for a circuit of `2^k` rows and an external opening of `2^link_k` values.
pub struct Generators<S: Setup> {
    pub k: u32,
    pub basis: Vec<Xy<S::Curve>>,
    lagrange: Vec<Xy<S::Curve>>,
    pub blinder: Point<S>,
    pub stock: S::Stock,
}

impl<S: Setup> Generators<S> {
    pub fn new(setup: &S, k: u32, link_k: u32, progress: &Progress) -> Result<Self> {
        let basis = setup.basis(k.max(link_k), progress)?;
        let rows = &basis[..1 << k];
        let lagrange = setup.lagrange(rows, progress)?;
        Ok(Self { k, lagrange, blinder: S::blinder(), stock: S::stock(rows), basis })
    }
}

/// A hiding commitment to `values`.
pub fn commit<S: Setup>(
    values: &[S::Scalar],
    bases: &[Xy<S::Curve>],
    blind: S::Scalar,
    blinder: Point<S>,
) -> Point<S> {
    msm(values, bases) + blinder * blind
}

/// The blind of every commitment that one proof has made.
type Ledger<F> = Mutex<Vec<Secret<(PointBytes, F)>>>;

/// Halo2's parameters for one key generation or one proof.
pub struct Committer<S: Setup> {
    pub generators: Arc<Generators<S>>,
    /// Absent when the commitments are already known, so that none need be computed.
    work: Option<Arc<(Stage, Ledger<S::Scalar>)>>,
}

impl<S: Setup> Committer<S> {
    pub fn new(generators: &Arc<Generators<S>>, stage: Option<Stage>) -> Self {
        let work = stage.map(|stage| Arc::new((stage, Mutex::default())));
        Self { generators: generators.clone(), work }
    }

    /// The blind that `point` was made with, if it was made here.
    pub fn blind_of(&self, point: &PointBytes) -> Option<S::Scalar> {
        let ledger = self.work.as_ref()?.1.lock().unwrap_or_else(PoisonError::into_inner);
        ledger.iter().map(|entry| entry[0]).find(|(made, _)| made == point).map(|(_, blind)| blind)
    }

    fn record(&self, values: &[S::Scalar], bases: &[Xy<S::Curve>], blind: S::Scalar) -> Point<S> {
        let Some((stage, ledger)) = self.work.as_deref() else {
            return Point::<S>::generator();
        };
        let point = commit::<S>(values, bases, blind, self.generators.blinder);
        let entry = vec![(encode(&point.to_affine()), blind)].into();
        ledger.lock().unwrap_or_else(PoisonError::into_inner).push(entry);
        stage.advance();
        point
    }
}

impl<S: Setup> Clone for Committer<S> {
    fn clone(&self) -> Self {
        Self { generators: self.generators.clone(), work: self.work.clone() }
    }
}

/// Halo2's traits also cover making, storing and verifying with parameters. Key generation and
/// proving call none of that, and this type never leaves the crate.
fn unused() -> ! {
    unreachable!("Halo2 only commits with these parameters")
}

impl<'params, S: Setup> Params<'params, S::Curve> for Committer<S> {
    type MSM = MSMIPA<'params, S::Curve>;

    fn k(&self) -> u32 {
        self.generators.k
    }
    fn n(&self) -> u64 {
        1 << self.generators.k
    }
    fn commit_lagrange(
        &self,
        poly: &Polynomial<S::Scalar, LagrangeCoeff>,
        blind: Blind<S::Scalar>,
    ) -> Point<S> {
        self.record(poly.values(), &self.generators.lagrange, blind.0)
    }
    fn downsize(&mut self, _: u32) {
        unused()
    }
    fn empty_msm(&'params self) -> Self::MSM {
        unused()
    }
    fn write<W: io::Write>(&self, _: &mut W) -> io::Result<()> {
        unused()
    }
    fn read<R: io::Read>(_: &mut R) -> io::Result<Self> {
        unused()
    }
}

impl<'params, S: Setup> ParamsProver<'params, S::Curve> for Committer<S> {
    type ParamsVerifier = Self;

    fn commit(&self, poly: &Polynomial<S::Scalar, Coeff>, blind: Blind<S::Scalar>) -> Point<S> {
        self.record(poly.values(), &self.generators.basis, blind.0)
    }
    fn verifier_params(&'params self) -> &'params Self {
        self
    }
    fn new(_: u32) -> Self {
        unused()
    }
    fn get_g(&self) -> &[S::Curve] {
        unused()
    }
}

impl<S: Setup> ParamsVerifier<'_, S::Curve> for Committer<S> {}

pub struct Hiding<S>(PhantomData<S>);

impl<S: Setup> CommitmentScheme for Hiding<S> {
    type Scalar = S::Scalar;
    type Curve = S::Curve;
    type ParamsProver = Committer<S>;
    type ParamsVerifier = Committer<S>;

    fn new_params(_: u32) -> Committer<S> {
        unused()
    }
    fn read_params<R: io::Read>(_: &mut R) -> io::Result<Committer<S>> {
        unused()
    }
}
