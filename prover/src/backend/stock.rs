//! Halo2's own parameter types, built from our generators, for its stock opening provers.

use group::GroupEncoding;
use halo2_proofs::{
    halo2curves::bn256::{Bn256, G1Affine, G2Affine},
    poly::{commitment::Params, ipa::commitment::ParamsIPA, kzg::commitment::ParamsKZG},
};

use super::{curve::Xy, pallas};
use crate::secret::fresh_rng;

/// Openings never use the Lagrange basis, and only a verifier uses `tau`.
pub fn kzg(basis: &[Xy<G1Affine>], tau: G2Affine) -> ParamsKZG<Bn256> {
    let powers = basis.iter().map(Xy::affine).collect();
    // `from_parts` needs a value to be called on, and reads nothing from it.
    let any = ParamsKZG::<Bn256>::setup(0, fresh_rng());
    any.from_parts(basis.len().ilog2(), powers, Some(Vec::new()), G2Affine::generator(), tau)
}

/// The reader is the only way in. It wants a Lagrange basis, which openings never use.
pub fn ipa(
    basis: &[Xy<pallas::Affine>],
    blinder: Xy<pallas::Affine>,
    inner: Xy<pallas::Affine>,
) -> ParamsIPA<pallas::Affine> {
    let mut bytes = basis.len().ilog2().to_le_bytes().to_vec();
    for point in basis.iter().chain(basis).chain([&blinder, &inner]) {
        bytes.extend(point.affine().to_bytes().as_ref());
    }
    ParamsIPA::read(&mut &bytes[..]).expect("the points were just encoded")
}
