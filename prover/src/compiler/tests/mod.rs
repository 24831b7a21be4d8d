//! Only bytes pass from prover to verifier here.

pub mod circuits;
mod forgeries;
mod hiding;
mod proving;

use std::cell::Cell;

use artemis_verifier::{
    Expected, Id, Trust, Verifier,
    internal::{Public, scalar_bytes},
};
use halo2_proofs::plonk::Circuit;

use self::circuits::{K, Kind, Sample};
use super::{Claim, ProvingKey, external::Blinded, wrapper::Linked};
use crate::{
    Opening, Progress, Result,
    opening::{Values, ranges},
    setup::{Setup, fingerprint},
};

pub const CONTEXT: &[u8] = b"request 7";

/// A circuit with its commitments and keys.
pub struct Fixture<S: Setup> {
    pub setup: S,
    pub circuit: Sample<S::Scalar>,
    pub openings: Vec<Opening>,
    pub key: ProvingKey<S>,
    pub verifier: Verifier,
}

pub fn load<S: Setup>(setup: &S, key: &[u8]) -> Verifier {
    Verifier::new(key, &fingerprint(setup).into_iter().fold(Trust::new(), Trust::srs)).unwrap()
}

fn commit<S: Setup>(setup: &S, circuit: &Sample<S::Scalar>) -> Vec<Opening> {
    let chunks = circuit.kind.chunks();
    let parts = ranges(chunks.iter().map(|lengths| lengths.iter().sum()));
    let commit = |(lengths, part): (&Vec<usize>, std::ops::Range<usize>)| {
        let values = Values::Elements(circuit.values[part].iter().map(scalar_bytes).collect());
        Opening::commit_chunks(setup, values, lengths, Id([0; 32]), &Progress::default()).unwrap()
    };
    chunks.iter().zip(parts).map(commit).collect()
}

fn compile<S: Setup>(
    setup: &S,
    circuit: &Sample<S::Scalar>,
    openings: &[Opening],
) -> Result<ProvingKey<S>> {
    let commitments: Vec<_> = openings.iter().map(Opening::commitment).collect();
    let lengths: Vec<_> = circuit.instances().iter().map(Vec::len).collect();
    ProvingKey::new(setup, K, circuit, &commitments, &lengths)
}

impl<S: Setup + Clone> Fixture<S> {
    pub fn new(setup: &S, kind: Kind) -> Self {
        let circuit = Sample::new(kind);
        Self::over(setup, commit(setup, &circuit), circuit)
    }

    fn over(setup: &S, openings: Vec<Opening>, circuit: Sample<S::Scalar>) -> Self {
        let key = compile(setup, &circuit, &openings).unwrap();
        Self {
            verifier: load(setup, key.verifying_key()),
            setup: setup.clone(),
            circuit,
            openings,
            key,
        }
    }

    pub fn prove(&self) -> Result<Vec<u8>> {
        self.prove_with(&self.circuit)
    }

    fn prove_with(&self, circuit: &Sample<S::Scalar>) -> Result<Vec<u8>> {
        let instances = circuit.instances();
        let instances: Vec<_> = instances.iter().map(Vec::as_slice).collect();
        self.key.prove(circuit, &self.openings.iter().collect::<Vec<_>>(), &instances, CONTEXT)
    }

    pub fn verify(&self, proof: &[u8]) -> std::result::Result<(), artemis_verifier::Error> {
        self.verifier.verify(proof, &Expected::new().context(CONTEXT)).map(drop)
    }

    /// A proof from a prover that checks nothing.
    pub fn prove_unchecked(&self, circuit: &Sample<S::Scalar>) -> Vec<u8> {
        let mask = Blinded::mask();
        let linked = Linked::new(circuit, &self.key.shape, Some(&mask.coefficients));
        self.finish(circuit, &linked, &linked.link, &mask, &self.openings)
    }

    /// Proves `wrapped`, then opens `mask` with the values of `opened`, whatever they are.
    fn finish(
        &self,
        circuit: &Sample<S::Scalar>,
        wrapped: &impl Circuit<S::Scalar>,
        link: &Cell<[S::Scalar; 3]>,
        mask: &Blinded<S::Scalar>,
        opened: &[Opening],
    ) -> Vec<u8> {
        let public =
            Public::Elements(circuit.instances().concat().iter().map(scalar_bytes).collect());
        let claim =
            Claim { public, openings: &self.openings.iter().collect::<Vec<_>>(), context: CONTEXT };
        let mut writer =
            self.key.prove_internal(wrapped, link, &claim, mask, &Progress::default()).unwrap();
        let [alpha, beta, _] = link.get();
        let combined =
            mask.combine(&opened.iter().collect::<Vec<_>>(), alpha, self.key.key.link_k()).unwrap();
        S::open_single(
            &self.key.generators,
            &combined.coefficients,
            combined.blind[0],
            beta,
            &mut writer,
        );
        writer.bytes
    }
}

/// Runs a test that is generic in the setup under both schemes.
macro_rules! under_both_schemes {
    ($($test:ident),+ $(,)?) => {
        mod kzg {
            $(#[test]
            fn $test() {
                super::$test(&crate::setup::Kzg::development());
            })+
        }
        mod ipa {
            $(#[test]
            fn $test() {
                super::$test(&crate::setup::Ipa::new());
            })+
        }
    };
}
use under_both_schemes;
