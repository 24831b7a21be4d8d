//! The inner-product argument on Pallas.

use artemis_verifier::{
    Scheme,
    internal::{Generator, TauG2, decode_point, derive_point},
};
use halo2curves::pasta::{Fq, PallasAffine};
use rayon::prelude::*;

use super::{Setup, cache};
use crate::{
    Progress, Result,
    backend::{curve::Xy, pallas::Affine},
};

/// The inner-product argument on Pallas. Its generators are hashed to the curve, so it needs no
/// trusted setup. Their Lagrange basis is cached under
/// `ARTEMIS_CACHE`, by default the user's cache folder.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Ipa;

impl Ipa {
    /// The one set of parameters that there is.
    pub fn new() -> Self {
        Self
    }
}

impl Setup for Ipa {
    type Scalar = Fq;
    type Curve = Affine;

    const SCHEME: Scheme = Scheme::Ipa;

    fn tau(&self) -> Option<TauG2> {
        None
    }

    fn basis(&self, k: u32, progress: &Progress) -> Result<Vec<Xy<Affine>>> {
        let stage = progress.stage("Deriving generators", 1 << k);
        let basis = (0..1 << k).into_par_iter().map(Generator::Basis).map(Self::derive);
        Ok(basis.inspect(|_| stage.advance()).collect())
    }

    fn lagrange(&self, basis: &[Xy<Affine>], progress: &Progress) -> Result<Vec<Xy<Affine>>> {
        cache::lagrange("ipa-lagrange", basis, progress)
    }

    fn derive(generator: Generator) -> Xy<Affine> {
        let decode = |bytes: &_| Xy::convert(decode_point::<PallasAffine>(bytes)?);
        derive_point(Self::SCHEME, generator, decode)
    }
}
