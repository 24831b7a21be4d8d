//! The inner-product argument on Pallas.

use std::io;

use artemis_verifier::{
    Id, Scheme,
    internal::{Generator, Key, TauG2, decode_point, derive_point},
};
use halo2_proofs::{
    poly::{
        Polynomial, ProverQuery,
        commitment::{Blind, Prover},
        ipa::{
            commitment::{ParamsIPA, create_proof},
            multiopen::ProverIPA,
        },
    },
    transcript::{EncodedChallenge, TranscriptWrite},
};
use halo2curves::pasta::{Fq, PallasAffine};
use rand::RngCore;
use rayon::prelude::*;

use super::{Setup, cache};
use crate::{
    Progress, Result,
    backend::{
        committer::{Committer, Generators},
        curve::Xy,
        pallas::{Affine, Projective},
        stock,
        transcript::ProofWriter,
    },
    secret::fresh_rng,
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

fn derive(generator: Generator) -> Xy<Affine> {
    derive_point(Scheme::Ipa, generator, |bytes| Xy::convert(decode_point::<PallasAffine>(bytes)?))
}

impl Setup for Ipa {
    type Scalar = Fq;
    type Curve = Affine;
    type Stock = ParamsIPA<Affine>;

    fn tau(&self) -> Option<TauG2> {
        None
    }

    fn basis(&self, k: u32, progress: &Progress) -> Result<Vec<Xy<Affine>>> {
        let stage = progress.stage("Deriving generators", 1 << k);
        let basis = (0..1 << k).into_par_iter().map(Generator::Basis).map(derive);
        Ok(basis.inspect(|_| stage.advance()).collect())
    }

    fn lagrange(&self, basis: &[Xy<Affine>], progress: &Progress) -> Result<Vec<Xy<Affine>>> {
        cache::lagrange("ipa-lagrange", basis, progress)
    }

    fn blinder() -> Projective {
        derive(Generator::Blinder).projective()
    }

    fn stock(basis: &[Xy<Affine>]) -> ParamsIPA<Affine> {
        stock::ipa(basis, derive(Generator::Blinder), derive(Generator::Inner))
    }

    fn open_batch<E: EncodedChallenge<Affine>>(
        stock: &ParamsIPA<Affine>,
        rng: impl RngCore,
        transcript: &mut impl TranscriptWrite<Affine, E>,
        queries: Vec<ProverQuery<Affine>>,
    ) -> io::Result<()> {
        ProverIPA::new(stock).create_proof(rng, transcript, queries)
    }

    /// Halo2's IPA already folds the blinds.
    fn finish_batch(
        _: &Committer<Self>,
        _: (&Key, Id, &[u8]),
        _: &mut ProofWriter<Affine>,
    ) -> Result<()> {
        Ok(())
    }

    fn open_single(
        generators: &Generators<Self>,
        polynomial: &[Fq],
        blind: Fq,
        x: Fq,
        writer: &mut ProofWriter<Affine>,
    ) {
        let params = Self::stock(&generators.basis[..polynomial.len()]);
        let polynomial = Polynomial::new(polynomial.to_vec());
        create_proof(&params, fresh_rng(), writer, &polynomial, Blind(blind), x)
            .expect("a proof is written to memory");
    }
}
