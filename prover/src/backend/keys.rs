//! Calls Halo2's key generation and prover.

use std::{
    io,
    panic::{AssertUnwindSafe, catch_unwind},
};

use halo2_proofs::{
    plonk::{Circuit, ProvingKey, create_proof, keygen_pk2},
    poly::{ProverQuery, commitment::Prover},
    transcript::{EncodedChallenge, TranscriptWrite},
};
use rand::RngCore;

use super::{
    committer::{Committer, Hiding},
    transcript::ProofWriter,
};
use crate::{Error, Result, secret::fresh_rng, setup::Setup};

pub fn generate<S: Setup>(
    committer: &Committer<S>,
    circuit: &impl Circuit<S::Scalar>,
) -> Result<ProvingKey<S::Curve>> {
    // Selectors stay apart: combining them would raise the degree after it was set.
    keygen_pk2(committer, circuit, false).map_err(|error| Error::InvalidCircuit(error.to_string()))
}

/// Runs the PIOP and the scheme's stock batched opening.
pub fn prove<S: Setup>(
    committer: &Committer<S>,
    key: &ProvingKey<S::Curve>,
    circuit: &impl Circuit<S::Scalar>,
    instances: &[&[S::Scalar]],
    writer: &mut ProofWriter<S::Curve>,
) -> Result<()> {
    let circuits = std::slice::from_ref(circuit);
    // Halo2 panics on a lookup's input that is not in its table.
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        create_proof::<Hiding<S>, Opener<S>, _, _, _, _>(
            committer,
            key,
            circuits,
            &[instances],
            fresh_rng(),
            writer,
        )
    }));
    match outcome {
        Ok(result) => result.map_err(|error| Error::InvalidCircuit(error.to_string())),
        Err(_) => Err(Error::Unsatisfied(
            "Halo2 gave up, as it does when a lookup's input is not in its table".into(),
        )),
    }
}

struct Opener<'params, S: Setup>(&'params Committer<S>);

impl<'params, S: Setup> Prover<'params, Hiding<S>> for Opener<'params, S> {
    /// The verifier evaluates instance columns itself, and so needs no Lagrange generators.
    const QUERY_INSTANCE: bool = false;

    fn new(committer: &'params Committer<S>) -> Self {
        Self(committer)
    }

    fn create_proof<'com, E, T, R, I>(
        &self,
        rng: R,
        transcript: &mut T,
        queries: I,
    ) -> io::Result<()>
    where
        E: EncodedChallenge<S::Curve>,
        T: TranscriptWrite<S::Curve, E>,
        R: RngCore,
        I: IntoIterator<Item = ProverQuery<'com, S::Curve>> + Clone,
    {
        S::open_batch(&self.0.generators.stock, rng, transcript, queries.into_iter().collect())
    }
}
