//! Picks the scheme at run time.

use artemis_verifier::{
    Commitment, Id, Scheme, Verified,
    internal::{Key, Public},
};

use super::blueprint::{Blueprint, Rows};
use crate::{
    Error, Opening, Progress, Result,
    compiler::{Claim, Draft, ProvingKey},
    inference::{Grid, Inference, Witness},
    opening::Values,
    setup::{Ipa, Kzg, Setup},
};

#[derive(Clone, Debug)]
pub enum AnySetup {
    Ipa(Ipa),
    Kzg(Kzg),
}

/// Runs `$body` with `$inner` bound to whichever scheme's value `$any` holds.
macro_rules! either {
    ($kind:ident, $any:expr, |$inner:ident| $body:expr) => {
        match $any {
            $kind::Ipa($inner) => $body,
            $kind::Kzg($inner) => $body,
        }
    };
}

impl AnySetup {
    pub fn new(kzg: Option<&Kzg>) -> Self {
        kzg.cloned().map_or(Self::Ipa(Ipa::new()), Self::Kzg)
    }

    /// The setup for something made under the SRS with this fingerprint, or under IPA.
    pub fn matching(fingerprint: Option<Id>, kzg: Option<&Kzg>) -> Result<Self> {
        match (fingerprint, kzg.map(Kzg::fingerprint)) {
            (None, None) => {}
            (Some(needed), Some(given)) if needed == given => {}
            (None, Some(_)) => {
                return Err(Error::InvalidArgument(
                    "this key uses IPA, which takes no SRS; leave it out".into(),
                ));
            }
            (Some(needed), None) => {
                return Err(Error::InvalidArgument(format!(
                    "this key uses KZG; give an SRS with fingerprint {needed}, such as the model's srs.bin"
                )));
            }
            (Some(needed), Some(given)) => {
                return Err(Error::Mismatch(format!(
                    "the SRS has fingerprint {given}, but the key's has {needed}; use a file of the same ceremony"
                )));
            }
        }
        Ok(Self::new(kzg))
    }

    pub fn kzg(&self) -> Option<&Kzg> {
        match self {
            Self::Ipa(_) => None,
            Self::Kzg(kzg) => Some(kzg),
        }
    }

    pub fn scheme(&self) -> Scheme {
        self.kzg().map_or(Scheme::Ipa, |_| Scheme::Kzg)
    }

    pub fn max_k(&self) -> u32 {
        self.kzg().map_or(Scheme::Ipa.max_k(), Kzg::max_k)
    }

    pub fn commit(
        &self,
        values: &[i32],
        chunks: &[usize],
        subject: Id,
        progress: &Progress,
    ) -> Result<Opening> {
        let values = Values::Integers(values.to_vec().into());
        either!(Self, self, |setup| Opening::commit_chunks(
            setup, values, chunks, subject, progress
        ))
    }

    /// Whether the opening's values and blinders really give `commitment`.
    pub fn opens(
        &self,
        opening: &Opening,
        commitment: &Commitment,
        progress: &Progress,
    ) -> Result<bool> {
        if opening.commitment() != commitment {
            return Ok(false);
        }
        Ok(either!(Self, self, |setup| opening.recompute(setup, progress))? == *commitment)
    }
}

enum AnyKey {
    Ipa(Box<ProvingKey<Ipa>>),
    Kzg(Box<ProvingKey<Kzg>>),
}

/// A model's circuit with its proving key.
pub struct Engine {
    grid: Grid,
    key: AnyKey,
}

impl Engine {
    /// With `stored`, the key that this circuit gave before, its points are not computed again.
    pub fn new(
        setup: &AnySetup,
        grid: Grid,
        draft: Draft,
        stored: Option<&Key>,
        progress: &Progress,
    ) -> Result<Self> {
        fn blank<S: Setup>(grid: &Grid) -> Inference<'_, S::Scalar> {
            Inference { grid, witness: None }
        }
        let key = match setup {
            AnySetup::Ipa(setup) => AnyKey::Ipa(
                ProvingKey::compile(setup, &blank::<Ipa>(&grid), draft, stored, progress)?.into(),
            ),
            AnySetup::Kzg(setup) => AnyKey::Kzg(
                ProvingKey::compile(setup, &blank::<Kzg>(&grid), draft, stored, progress)?.into(),
            ),
        };
        Ok(Self { grid, key })
    }

    /// The engine for a commitment that already exists.
    pub fn over(
        setup: &AnySetup,
        blueprint: &Blueprint,
        commitment: &Commitment,
        rows: Rows,
        stored: Option<&Key>,
        progress: &Progress,
    ) -> Result<Self> {
        let (grid, mut draft) = blueprint.build(&commitment.0.lengths(), setup.scheme(), rows)?;
        draft.commitments.push(commitment.clone());
        Self::new(setup, grid, draft, stored, progress)
    }

    pub fn verifying_key(&self) -> &[u8] {
        either!(AnyKey, &self.key, |key| key.verifying_key())
    }

    /// Proves that the committed weights turn `inputs` into `public`'s outputs.
    pub fn prove(
        &self,
        openings: &[&Opening],
        inputs: &[i64],
        public: Vec<i64>,
        context: &[u8],
        progress: &Progress,
    ) -> Result<(Vec<u8>, Verified)> {
        let linked: Vec<&[i32]> =
            openings.iter().filter_map(|opening| opening.integers()).collect();
        let witness = Witness::solve(&self.grid.program, linked.concat().into(), inputs);
        if !witness.public.iter().copied().eq(public.iter().map(|&value| i128::from(value))) {
            return Err(Error::Unsatisfied(
                "the circuit and the evaluator disagree; please report this".into(),
            ));
        }
        let claim = Claim { public: Public::Integers(public), openings, context };
        either!(AnyKey, &self.key, |key| {
            key.prove_claim(
                &Inference { grid: &self.grid, witness: Some(&witness) },
                &claim,
                progress,
            )
        })
    }
}
