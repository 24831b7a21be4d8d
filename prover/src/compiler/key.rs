//! Makes keys and proofs for a linked circuit.

use std::{fmt, sync::Arc};

use artemis_verifier::{
    Commitment, Expected, Id, Scheme, Trust, Verified, Verifier,
    internal::{InputMode, Interface, Key, Public, Segment, Statement, Transcript, scalar_bytes},
};

use super::{Coefficients, Compiled, Linkable, LinkedCircuit, OpenChunk};
use crate::{
    Error, Opening, Progress, Result,
    backend::{committer::Generators, synthesis::Synthesized, transcript::ProofWriter},
    opening::ranges,
    setup::{Setup, fingerprint},
};

/// All that is needed to prove one circuit over its commitments, but for the secrets.
pub struct ProvingKey<S: Setup> {
    pub(crate) key: Key,
    bytes: Vec<u8>,
    verifier: Verifier,
    pub(crate) compiled: Compiled<S>,
}

/// The parts of a key that do not come from its circuit.
pub(crate) struct Draft {
    pub k: u32,
    pub commitments: Vec<Commitment>,
    pub instance_lengths: Vec<usize>,
    pub interface: Option<Interface>,
    pub recipe: Vec<u8>,
}

/// What one proof is about.
pub(crate) struct Claim<'a> {
    pub public: Public,
    /// The openings of the key's commitments, then that of the input if it is committed.
    pub openings: &'a [&'a Opening],
    pub context: &'a [u8],
}

impl<S: Setup> ProvingKey<S> {
    /// Compiles `circuit`, whose witness is not read, with `2^k` rows. Its instance columns will
    /// hold `instance_lengths` values. The same arguments always give the same key.
    pub fn new(
        setup: &S,
        k: u32,
        circuit: &impl LinkedCircuit<S::Scalar>,
        commitments: &[&Commitment],
        instance_lengths: &[usize],
    ) -> Result<Self> {
        let draft = Draft {
            k,
            commitments: commitments.iter().copied().cloned().collect(),
            instance_lengths: instance_lengths.to_vec(),
            interface: None,
            recipe: Vec::new(),
        };
        Self::compile(setup, &Synthesized(circuit), draft, None, &Progress::default())
    }

    /// With `stored`, the key that this circuit gave before, its points are not computed again.
    pub(crate) fn compile(
        setup: &S,
        circuit: &impl Linkable<S::Scalar>,
        Draft { k, commitments, instance_lengths, interface, recipe }: Draft,
        stored: Option<&Key>,
        progress: &Progress,
    ) -> Result<Self> {
        let srs = fingerprint(setup);
        let max_k = if srs.is_some() { Scheme::Kzg } else { Scheme::Ipa }.max_k();
        if !(3..=max_k).contains(&k) {
            return Err(Error::InvalidArgument(format!(
                "k is {k}, outside this scheme's limits of 3 to {max_k}"
            )));
        }
        if commitments.iter().any(|commitment| commitment.0.srs != srs) {
            return Err(Error::Mismatch(
                "a commitment was made under another scheme or ceremony; use the same one".into(),
            ));
        }
        let mut chunks: Vec<_> =
            commitments.iter().map(|commitment| commitment.0.lengths()).collect();
        if let Some(Interface { mode: InputMode::Committed(lengths), .. }) = &interface {
            chunks.push(lengths.clone());
        }
        let link_k = Key::link_k_of(chunks.iter().flatten().copied());
        let generators = Arc::new(Generators::new(setup, k, link_k, progress)?);

        let known = stored.map(|stored| &stored.segments[0].circuit);
        let compiled =
            Compiled::new(&generators, circuit, &chunks, &instance_lengths, known, progress)?;
        let circuit = compiled.circuit().clone();
        let segments = vec![Segment::whole(circuit, chunks.iter().map(Vec::len).sum())];
        let boundary = Vec::new();
        let key = Key { tau: setup.tau(), segments, commitments, boundary, interface, recipe };
        if stored.is_some_and(|stored| *stored != key) {
            return Err(Error::Mismatch(
                "the key is not this model's circuit; restore its files".into(),
            ));
        }

        let bytes = key.to_bytes();
        let trust = srs.into_iter().fold(Trust::new(), Trust::srs);
        let verifier = Verifier::new(&bytes, &trust).map_err(|error| {
            Error::InvalidCircuit(format!("no verifier would accept it: {error}"))
        })?;
        Ok(Self { key, bytes, verifier, compiled })
    }

    /// The key that verifiers load, in Rust or in the browser.
    pub fn verifying_key(&self) -> &[u8] {
        &self.bytes
    }

    /// The hash of the verifying key, which verifiers pin.
    pub fn id(&self) -> Id {
        self.verifier.info().model_id
    }

    /// Proves that `circuit` is satisfied with these `instances`, and that its linked cells hold
    /// the committed values. The proof carries the instances, and is bound to `context`.
    ///
    /// The proof is verified before it is returned, so a wrong witness is an error.
    pub fn prove(
        &self,
        circuit: &impl LinkedCircuit<S::Scalar>,
        openings: &[&Opening],
        instances: &[&[S::Scalar]],
        context: &[u8],
    ) -> Result<Vec<u8>> {
        let (given, expected) = (
            instances.iter().map(|column| column.len()),
            &self.key.segments[0].circuit.instance_lengths,
        );
        if !given.eq(expected.iter().copied()) {
            return Err(Error::InvalidArgument(format!(
                "the instance columns must have the key's lengths, {expected:?}"
            )));
        }
        let public = Public::Elements(instances.concat().iter().map(scalar_bytes).collect());
        let (proof, _) = self.prove_claim(
            &Synthesized(circuit),
            &Claim { public, openings, context },
            &Progress::default(),
        )?;
        Ok(proof)
    }

    pub(crate) fn prove_claim(
        &self,
        circuit: &impl Linkable<S::Scalar>,
        claim: &Claim,
        progress: &Progress,
    ) -> Result<(Vec<u8>, Verified)> {
        let statement = self.statement(claim)?;
        let public = statement.public.scalars().expect("the values were just encoded");
        let columns = ranges(self.key.segments[0].circuit.instance_lengths.iter().copied());
        let instances: Vec<&[S::Scalar]> =
            columns.into_iter().map(|range| &public[range]).collect();
        let mut writer = ProofWriter::new(Transcript::new(&self.key, &statement, claim.context));
        let chunks = open_chunks(claim.openings)?;
        self.compiled.prove(circuit, &instances, &chunks, &mut writer, progress)?;
        let proof = [statement.to_bytes(), writer.bytes].concat();

        // The prover never checks a witness, and the proof of a false one is not zero-knowledge.
        let _stage = progress.stage("Checking the proof", 1);
        let verified = self.verifier.verify(&proof, &Expected::new().context(claim.context));
        let verified = verified.map_err(|error| Error::Unsatisfied(error.to_string()))?;
        Ok((proof, verified))
    }

    pub(super) fn statement(&self, claim: &Claim) -> Result<Statement> {
        let input =
            claim.openings.get(self.key.commitments.len()).map(|opening| opening.commitment());
        let input_points =
            input.iter().flat_map(|input| &input.0.chunks).map(|chunk| chunk.point).collect();
        let statement = Statement {
            model_id: self.id(),
            public: claim.public.clone(),
            input_points,
            boundary_points: Vec::new(),
        };
        let own_input = statement.input_commitment(&self.key);
        let given = claim.openings.iter().map(|opening| opening.commitment());
        if !given.eq(self.key.commitments.iter().chain(&own_input)) {
            return Err(Error::Mismatch(
                "the openings are not those of the key's commitments, in order".into(),
            ));
        }
        Ok(statement)
    }
}

/// Every chunk of these openings, in order.
pub(super) fn open_chunks<'a, F: ff::PrimeField>(
    openings: &[&'a Opening],
) -> Result<Vec<OpenChunk<'a, F>>> {
    let mut chunks = Vec::new();
    for opening in openings {
        for (index, range) in opening.chunk_ranges().into_iter().enumerate() {
            let (elements, blind) = match opening.integers() {
                Some(_) => opening.chunk(index, 0..0)?,
                None => opening.chunk(index, range.clone())?,
            };
            let narrow = opening.integers().map(|values| Coefficients::Narrow(&values[range]));
            chunks.push(OpenChunk {
                values: narrow.unwrap_or(Coefficients::Elements(elements)),
                blind,
            });
        }
    }
    Ok(chunks)
}

impl<S: Setup> fmt::Debug for ProvingKey<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProvingKey").field("id", &self.id()).finish_non_exhaustive()
    }
}
