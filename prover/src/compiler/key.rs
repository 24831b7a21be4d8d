//! Makes keys and proofs for a linked circuit.

use std::{cell::Cell, fmt, sync::Arc};

use artemis_verifier::{
    Commitment, Expected, Id, Scheme, Trust, Verified, Verifier,
    internal::{InputMode, Interface, Key, Public, Segment, Statement, scalar_bytes},
};
use group::Curve;
use halo2_proofs::{arithmetic::eval_polynomial, plonk};

use super::{
    external::Blinded,
    links::LinkedCircuit,
    wrapper::{Linked, Shape},
};
use crate::{
    Error, Opening, Progress, Result,
    backend::{
        committer::{Committer, Generators, commit},
        export::{check_environment, export},
        keys,
        transcript::ProofWriter,
    },
    opening::ranges,
    setup::{Setup, fingerprint},
};

/// All that is needed to prove one circuit over its commitments, but for the secrets.
pub struct ProvingKey<S: Setup> {
    pub(crate) key: Key,
    bytes: Vec<u8>,
    verifier: Verifier,
    pub(super) shape: Shape,
    pub(crate) generators: Arc<Generators<S>>,
    pub(crate) halo2: plonk::ProvingKey<S::Curve>,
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
        Self::compile(setup, circuit, draft, None, &Progress::default())
    }

    /// With `stored`, the key that this circuit gave before, its points are not computed again.
    pub(crate) fn compile(
        setup: &S,
        circuit: &impl LinkedCircuit<S::Scalar>,
        Draft { k, commitments, instance_lengths, interface, recipe }: Draft,
        stored: Option<&Key>,
        progress: &Progress,
    ) -> Result<Self> {
        check_environment()?;
        let srs = fingerprint(setup);
        let max_k = if srs.is_some() { Scheme::Kzg } else { Scheme::Ipa }.max_k();
        if k > max_k {
            return Err(Error::InvalidArgument(format!(
                "k is {k}, over this scheme's limit of {max_k}"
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
        let shape = Shape::new(circuit, k, &chunks, &instance_lengths)?;
        let link_k = Key::link_k_of(chunks.iter().flatten().copied());
        let generators = Arc::new(Generators::new(setup, k, link_k, progress)?);

        let stage = progress.stage("Making the keys", shape.key_commitments);
        let committer = Committer::new(&generators, stored.is_none().then_some(stage));
        let linked = Linked::new(circuit, &shape, None);
        let halo2 = keys::generate(&committer, &linked);
        linked.check()?;
        let halo2 = halo2?;
        let mut circuit = export(halo2.get_vk(), &instance_lengths);
        if let Some(stored) = stored {
            let sigmas = circuit.permutation.iter_mut().map(|(_, sigma)| sigma);
            circuit
                .fixed
                .iter_mut()
                .chain(sigmas)
                .zip(stored.segments[0].circuit.points())
                .for_each(|(own, point)| *own = *point);
        }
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
        Ok(Self { key, bytes, verifier, shape, generators, halo2 })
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
        let (proof, _) =
            self.prove_claim(circuit, &Claim { public, openings, context }, &Progress::default())?;
        Ok(proof)
    }

    pub(crate) fn prove_claim(
        &self,
        circuit: &impl LinkedCircuit<S::Scalar>,
        claim: &Claim,
        progress: &Progress,
    ) -> Result<(Vec<u8>, Verified)> {
        let mask = Blinded::mask();
        let linked = Linked::new(circuit, &self.shape, Some(&mask.coefficients));
        let writer = self.prove_internal(&linked, &linked.link, claim, &mask, progress);
        linked.check()?;
        let (mut writer, [alpha, beta, rho]) = (writer?, linked.link.get());
        let combined = mask.combine(claim.openings, alpha, self.key.link_k())?;
        if eval_polynomial(&combined.coefficients, beta) != rho {
            return Err(Error::Unsatisfied(
                "the linked cells differ from the committed values".into(),
            ));
        }
        S::open_single(
            &self.generators,
            &combined.coefficients,
            combined.blind[0],
            beta,
            &mut writer,
        );

        // Halo2 never checks a witness, and the proof of a false one is not zero-knowledge.
        let _stage = progress.stage("Checking the proof", 1);
        let verified = self.verifier.verify(&writer.bytes, &Expected::new().context(claim.context));
        let verified = verified.map_err(|error| Error::Unsatisfied(error.to_string()))?;
        Ok((writer.bytes, verified))
    }

    /// Sends `c_μ`, then runs Halo2 with its batched opening.
    pub(super) fn prove_internal<'a>(
        &self,
        linked: &impl plonk::Circuit<S::Scalar>,
        link: &'a Cell<[S::Scalar; 3]>,
        claim: &Claim,
        mask: &Blinded<S::Scalar>,
        progress: &Progress,
    ) -> Result<ProofWriter<'a, S::Curve>> {
        let statement = self.statement(claim)?;
        let public = statement.public.scalars().expect("the values were just encoded");
        let columns = ranges(self.key.segments[0].circuit.instance_lengths.iter().copied());
        let instances: Vec<&[S::Scalar]> =
            columns.into_iter().map(|range| &public[range]).collect();

        let mut writer = ProofWriter::new(&self.key, &statement, claim.context, link);
        let Generators { basis, blinder, .. } = &*self.generators;
        writer.point(&commit::<S>(&mask.coefficients, basis, mask.blind[0], *blinder).to_affine());
        // The openings at the end count as a few more steps.
        let stage = progress.stage("Proving", self.shape.proof_commitments * 9 / 8);
        let committer = Committer::new(&self.generators, Some(stage));
        keys::prove(&committer, &self.halo2, linked, &instances, &mut writer)?;
        S::finish_batch(&committer, (&self.key, self.id(), claim.context), &mut writer)?;
        Ok(writer)
    }

    fn statement(&self, claim: &Claim) -> Result<Statement> {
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

impl<S: Setup> fmt::Debug for ProvingKey<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProvingKey").field("id", &self.id()).finish_non_exhaustive()
    }
}
