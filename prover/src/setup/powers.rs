//! Makes powers of `τ`, and checks other people's.

use artemis_verifier::internal::scalar_bytes;
use ff::{BatchInvert, Field};
use group::{Curve, Group};
use halo2_proofs::{
    arithmetic::{CurveAffine, powers},
    halo2curves::{
        bn256::{Bn256, Fr, G1, G1Affine, G2Affine},
        pairing::Engine,
    },
};
use rayon::prelude::*;

use crate::{
    backend::curve::{Xy, msm, normalize, root_of_unity},
    secret::{Secret, fresh_rng},
};

/// A `τ` that is wiped when dropped.
pub struct Trapdoor(Secret<Fr>);

impl Trapdoor {
    pub fn random() -> Self {
        Self(vec![Fr::random(fresh_rng())].into())
    }

    pub fn tau_g2(&self) -> G2Affine {
        (G2Affine::generator() * self.0[0]).to_affine()
    }

    pub fn basis(&self, k: u32) -> Vec<Xy<G1Affine>> {
        times_generator(&powers(self.0[0]).take(1 << k).collect::<Secret<_>>())
    }

    /// `L_i(τ) = (τ^n - 1)/n · 1/(τ·ω^-i - 1)`.
    pub fn lagrange(&self, k: u32) -> Vec<Xy<G1Affine>> {
        let n_inverse = Fr::from(1 << k).invert().expect("n is not zero");
        let omega_inverse = root_of_unity::<Fr>(k).invert().expect("ω is not zero");
        let mut values = geometric_sums(self.0[0], omega_inverse, k);
        values.iter_mut().for_each(|value| *value *= n_inverse);
        times_generator(&values)
    }
}

/// `Σ_j (x·root^i)^j = (x^n - 1)/(x·root^i - 1)` for each `i` below `n = 2^k`, for a random `x`.
fn geometric_sums<F: Field>(x: F, root: F, k: u32) -> Secret<F> {
    let mut sums: Secret<F> = powers(root).take(1 << k).map(|power| x * power - F::ONE).collect();
    sums.iter_mut().batch_invert();
    let numerator = x.pow([1 << k]) - F::ONE;
    sums.iter_mut().for_each(|sum| *sum *= numerator);
    sums
}

fn times_generator(scalars: &[Fr]) -> Vec<Xy<G1Affine>> {
    // table[b][d] = d·256^b·G.
    let mut table: Vec<Vec<G1>> = Vec::new();
    let mut unit = G1::generator();
    for _ in 0..32 {
        let multiples = std::iter::successors(Some(G1::identity()), |sum| Some(sum + unit));
        table.push(multiples.take(257).collect());
        unit = table[table.len() - 1][256];
    }
    let multiply = |scalar: &Fr| -> G1 {
        scalar_bytes(scalar).iter().zip(&table).map(|(&digit, row)| row[usize::from(digit)]).sum()
    };
    let points: Vec<G1> = scalars.par_iter().map(multiply).collect();
    normalize(&points).expect("a random τ gives no zero")
}

/// Checks that `basis[j] = τ^j·G`. With `S = Σ x^j·basis[j]` for a random `x`, that is
/// `S - G = τ·x·(S - last term)`, which wrong points satisfy with probability at most `n/|F|`.
pub fn check_basis(basis: &[Xy<G1Affine>], tau: &G2Affine) -> Result<(), &'static str> {
    if basis[0].affine() != G1Affine::generator() {
        return Err("its first power is not the standard generator of G1");
    }
    let x = Fr::random(fresh_rng());
    let weights: Vec<Fr> = powers(x).take(basis.len()).collect();
    let sum = msm(&weights, basis);
    let last = basis[basis.len() - 1].affine() * weights[basis.len() - 1];
    let shifted = Bn256::pairing(&(sum - G1::generator()).to_affine(), &G2Affine::generator());
    if shifted != Bn256::pairing(&((sum - last) * x).to_affine(), tau) {
        return Err("its points are not the successive powers of its τ");
    }
    Ok(())
}

/// Whether both bases give one commitment to `Σ (x·X)^j`, for a random `x`.
pub fn is_lagrange_basis<C: CurveAffine>(basis: &[Xy<C>], lagrange: &[Xy<C>]) -> bool {
    let (x, k) = (C::Scalar::random(fresh_rng()), basis.len().ilog2());
    let coefficients: Vec<_> = powers(x).take(basis.len()).collect();
    msm(&coefficients, basis) == msm(&geometric_sums(x, root_of_unity(k), k), lagrange)
}
