//! The external side of the link: the mask, and the polynomial behind `c_μ + Σ α^i·c_i`.

use ff::{Field, PrimeField};
use rayon::prelude::*;

use crate::{
    Opening, Result,
    secret::{Secret, fresh_rng},
};

/// A polynomial with the blinder of its commitment.
pub struct Blinded<F: Field> {
    pub coefficients: Secret<F>,
    pub blind: Secret<F>,
}

impl<F: PrimeField> Blinded<F> {
    /// A fresh `μ0 + μ1·X`. Under KZG a constant would cancel out of the opening's quotient, and
    /// leave it a function of the committed values alone.
    pub fn mask() -> Self {
        let mut rng = fresh_rng();
        let mut random = |count| (0..count).map(|_| F::random(&mut rng)).collect();
        Self { coefficients: random(2), blind: random(1) }
    }

    /// `μ + Σ α^i·w_i` over all chunks, with `i` from 1, padded to `2^link_k` coefficients.
    pub fn combine(&self, openings: &[&Opening], alpha: F, link_k: u32) -> Result<Self> {
        let mut coefficients = Secret::from(vec![F::ZERO; 1 << link_k]);
        coefficients[..self.coefficients.len()].copy_from_slice(&self.coefficients);
        let mut blind = self.blind.clone();
        let mut weight = F::ONE;
        for opening in openings {
            for (index, range) in opening.chunk_ranges().into_iter().enumerate() {
                let (values, blinder) = opening.chunk::<F>(index, range)?;
                weight *= alpha;
                blind[0] += weight * blinder;
                let terms = coefficients.par_iter_mut().zip(&values[..]).with_min_len(1 << 10);
                terms.for_each(|(sum, value)| *sum += weight * value);
            }
        }
        Ok(Self { coefficients, blind })
    }
}
