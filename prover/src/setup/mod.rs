//! Public parameters: where each scheme's generators come from, and how it opens commitments.

mod cache;
mod ipa;
mod kzg;
mod powers;
mod srs_file;

#[cfg(test)]
mod tests;

use std::{hash::Hash, io};

use artemis_verifier::{
    Id,
    internal::{Key, TauG2},
};
use ff::{FromUniformBytes, WithSmallOrderMulGroup};
use halo2_proofs::{
    arithmetic::CurveAffine,
    poly::ProverQuery,
    transcript::{EncodedChallenge, TranscriptWrite},
};
use rand::RngCore;

pub use ipa::Ipa;
pub use kzg::Kzg;

use crate::{
    Progress, Result,
    backend::{
        committer::{Committer, Generators},
        curve::Xy,
        transcript::ProofWriter,
    },
};

pub(crate) type Point<S> = <<S as Setup>::Curve as CurveAffine>::CurveExt;

/// A commitment scheme with its public parameters: [`Ipa`] or [`Kzg`].
///
/// Only [`Setup::Scalar`] is for use outside this crate.
pub trait Setup: Sized + Send + Sync + 'static {
    /// The field of the circuits and values that it commits to.
    type Scalar: WithSmallOrderMulGroup<3> + FromUniformBytes<64> + Hash + Ord;

    #[doc(hidden)]
    type Curve: CurveAffine<ScalarExt = Self::Scalar>;

    /// Halo2's own parameters, for its opening prover.
    #[doc(hidden)]
    type Stock: Send + Sync;

    #[doc(hidden)]
    fn tau(&self) -> Option<TauG2>;

    /// `G[0]` to `G[2^k - 1]`, the commitments to the monomials.
    #[doc(hidden)]
    fn basis(&self, k: u32, progress: &Progress) -> Result<Vec<Xy<Self::Curve>>>;

    /// The commitments to the Lagrange polynomials of as many rows as `basis` has points.
    #[doc(hidden)]
    fn lagrange(
        &self,
        basis: &[Xy<Self::Curve>],
        progress: &Progress,
    ) -> Result<Vec<Xy<Self::Curve>>>;

    /// `H`.
    #[doc(hidden)]
    fn blinder() -> <Self::Curve as CurveAffine>::CurveExt;

    #[doc(hidden)]
    fn stock(basis: &[Xy<Self::Curve>]) -> Self::Stock;

    /// Halo2's batched opening.
    #[doc(hidden)]
    fn open_batch<E: EncodedChallenge<Self::Curve>>(
        stock: &Self::Stock,
        rng: impl RngCore,
        transcript: &mut impl TranscriptWrite<Self::Curve, E>,
        queries: Vec<ProverQuery<Self::Curve>>,
    ) -> io::Result<()>;

    /// Sends whatever Halo2's batched opening leaves out.
    #[doc(hidden)]
    fn finish_batch(
        committer: &Committer<Self>,
        statement: (&Key, Id, &[u8]),
        writer: &mut ProofWriter<Self::Curve>,
    ) -> Result<()>;

    /// Opens the hiding commitment to `polynomial`, a power of two of coefficients, at `x`.
    #[doc(hidden)]
    fn open_single(
        generators: &Generators<Self>,
        polynomial: &[Self::Scalar],
        blind: Self::Scalar,
        x: Self::Scalar,
        writer: &mut ProofWriter<Self::Curve>,
    );
}

/// The SRS fingerprint under KZG.
pub(crate) fn fingerprint(setup: &impl Setup) -> Option<Id> {
    setup.tau().as_ref().map(TauG2::fingerprint)
}
