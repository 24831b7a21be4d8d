//! IPA's check on Pallas, with generators that the verifier derives itself.

use alloc::vec::Vec;

use group::Group;
use halo2curves::pasta::{Fq, PallasAffine};

use super::{Claim, Curve, Generator, PointBytes, decode_point, derive_point, point::combine};
use crate::{Scheme, format::key::Key};

pub struct Pallas {
    basis: Vec<PallasAffine>,
    blinder: PallasAffine,
    inner: PallasAffine,
}

impl Curve for Pallas {
    const SCHEME: Scheme = Scheme::Ipa;
    type Scalar = Fq;
    type Point = PallasAffine;

    fn new(key: &Key) -> Option<Self> {
        let derive = |generator| derive_point(Self::SCHEME, generator, Self::decode);
        let count = 1 << key.circuit.k.max(key.link_k());
        Some(Self {
            basis: (0..count).map(Generator::Basis).map(derive).collect(),
            blinder: derive(Generator::Blinder),
            inner: derive(Generator::Inner),
        })
    }

    fn decode(bytes: &PointBytes) -> Option<PallasAffine> {
        decode_point(bytes)
    }

    fn holds(&self, claim: &Claim<Self>) -> bool {
        let generators = claim.basis.iter().copied().zip(self.basis.iter().copied());
        let extras = [(claim.blinder, self.blinder), (claim.inner, self.inner)];
        combine(claim.terms.iter().copied().chain(generators).chain(extras)).is_identity().into()
    }
}
