//! KZG's check on BN254, with the curve's standard generators.

use group::{Curve as _, Group, cofactor::CofactorGroup};
use halo2curves::{
    CurveAffine,
    bn256::{Fq, Fq2, Fr, G1Affine, G2, G2Affine, multi_miller_loop},
    pairing::MillerLoopResult,
};

use super::{Claim, Curve, Generator, PointBytes, decode_point, derive_point, point::combine};
use crate::{
    Scheme,
    format::{
        bytes::scalar_from_bytes,
        key::{Key, TauG2},
    },
};

pub struct Bn254 {
    tau: G2Affine,
    blinder: G1Affine,
}

impl Curve for Bn254 {
    const SCHEME: Scheme = Scheme::Kzg;
    type Scalar = Fr;
    type Point = G1Affine;

    fn new(key: &Key) -> Option<Self> {
        let blinder = derive_point(Self::SCHEME, Generator::Blinder, Self::decode);
        Some(Self { tau: decode_g2(key.tau.as_ref()?)?, blinder })
    }

    fn decode(bytes: &PointBytes) -> Option<G1Affine> {
        decode_point(bytes)
    }

    fn holds(&self, claim: &Claim<Self>) -> bool {
        let generators = claim.basis.iter().copied().zip([G1Affine::generator()]);
        let terms = claim.terms.iter().copied().chain(generators);
        let left = combine(terms.chain([(claim.blinder, self.blinder)])).to_affine();
        let right = (-combine(claim.quotients.iter().copied())).to_affine();
        let product = multi_miller_loop(&[(&left, &G2Affine::generator()), (&right, &self.tau)]);
        product.final_exponentiation().is_identity().into()
    }
}

fn decode_g2(tau: &TauG2) -> Option<G2Affine> {
    let coordinate = |index: usize| scalar_from_bytes::<Fq>(&tau.0.as_chunks().0[index]);
    let x = Fq2::new(coordinate(0)?, coordinate(1)?);
    let y = Fq2::new(coordinate(2)?, coordinate(3)?);
    let point = Option::<G2Affine>::from(G2Affine::from_xy(x, y))?;
    let projective = G2::from(point);
    bool::from(projective.is_torsion_free() & !projective.is_identity()).then_some(point)
}
