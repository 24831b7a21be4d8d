//! Points as bare coordinates, and the slow group operations that set-up needs.

use artemis_arithmetic::{Bases, Vector};
use artemis_verifier::internal::{PointBytes, encode_point, scalar_bytes, scalar_from_bytes};
use ff::{Field, PrimeField};
use group::{Curve, Group};
use halo2_proofs::arithmetic::CurveAffine;
use rayon::prelude::*;

use crate::{Progress, algebra::integer};

/// The field of a curve's coordinates.
pub type Base<C> = <C as CurveAffine>::Base;

/// A point of the curve other than the identity. Halo2's own types repeat the curve check whenever
/// their coordinates are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Xy<C: CurveAffine> {
    pub x: C::Base,
    pub y: C::Base,
}

impl<C: CurveAffine> Xy<C> {
    /// Fails for the identity.
    pub fn of(point: &C) -> Option<Self> {
        let coordinates = point.coordinates().map(|xy| (*xy.x(), *xy.y())).into_option();
        coordinates.filter(|(_, y)| !bool::from(y.is_zero())).map(|(x, y)| Self { x, y })
    }

    /// Fails unless the coordinates are on the curve.
    pub fn checked(x: C::Base, y: C::Base) -> Option<Self> {
        (y.square() == x.square() * x + C::b()).then_some(Self { x, y })
    }

    /// The same point from the verifier's curve library, whose encodings differ from Halo2's.
    pub fn convert<V: halo2curves::CurveAffine>(point: V) -> Option<Self> {
        let xy = point.coordinates().into_option()?;
        Self::from_bytes(&[scalar_bytes(xy.x()), scalar_bytes(xy.y())])
    }

    pub fn from_bytes([x, y]: &[[u8; 32]; 2]) -> Option<Self> {
        Self::checked(scalar_from_bytes(x)?, scalar_from_bytes(y)?)
    }

    pub fn to_bytes(self) -> [[u8; 32]; 2] {
        [scalar_bytes(&self.x), scalar_bytes(&self.y)]
    }

    pub fn affine(&self) -> C {
        C::from_xy(self.x, self.y).expect("an Xy is on the curve")
    }

    pub fn projective(&self) -> C::CurveExt {
        self.affine().into()
    }
}

/// The verifier's encoding. The identity gets one that no verifier accepts.
pub fn encode<C: CurveAffine>(point: &C) -> PointBytes {
    Xy::of(point).map_or([0xff; 32], |xy| encode_point(&xy.x, &xy.y))
}

/// Points in the form that multiplies fastest.
pub fn bases<C: CurveAffine>(points: &[Xy<C>]) -> Bases<C::Base> {
    Bases::new(&points.iter().map(|point| [point.x, point.y]).collect::<Vec<_>>())
}

/// `Σ scalars[i]·bases[i]`. There may be more bases than scalars.
pub fn multiply_all<C: CurveAffine>(
    scalars: &Vector<C::Scalar>,
    bases: &Bases<C::Base>,
) -> C::CurveExt {
    bases.msm(scalars).map_or(C::CurveExt::identity(), |[x, y]| Xy::<C> { x, y }.projective())
}

/// [`multiply_all`], for points that are used once.
pub fn msm<C: CurveAffine>(scalars: &[C::Scalar], points: &[Xy<C>]) -> C::CurveExt {
    multiply_all::<C>(&Vector::from_elements(scalars, scalars.len()), &bases(points))
}

/// Fails if any point is the identity.
pub fn normalize<C: CurveAffine>(points: &[C::CurveExt]) -> Option<Vec<Xy<C>>> {
    let mut affine = vec![C::identity(); points.len()];
    C::CurveExt::batch_normalize(points, &mut affine);
    affine.par_iter().map(Xy::of).collect()
}

/// `scalar·point` in variable time, for public scalars only.
pub fn multiply<G: Group>(point: G, scalar: &G::Scalar) -> G {
    let mut multiples = [G::identity(); 16];
    for index in 1..16 {
        multiples[index] = multiples[index - 1] + point;
    }
    let digits = scalar_bytes(scalar).into_iter().rev().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.skip_while(|&digit| digit == 0).fold(G::identity(), |sum, digit| {
        let shifted = sum.double().double().double().double();
        if digit == 0 { shifted } else { shifted + multiples[usize::from(digit)] }
    })
}

/// Halo2's generator of the domain of `2^k` rows.
pub fn root_of_unity<F: PrimeField>(k: u32) -> F {
    (k..F::S).fold(F::ROOT_OF_UNITY, |root, _| root.square())
}

/// The commitments to the Lagrange polynomials, by an inverse FFT of those to the monomials.
/// It fails if one is the identity, which needs `τ` to be a root of unity.
pub fn lagrange_basis<C: CurveAffine>(basis: &[Xy<C>], progress: &Progress) -> Option<Vec<Xy<C>>> {
    let k = basis.len().ilog2();
    let stage = progress.stage("Computing the Lagrange basis", k as usize + 1);
    let n_inverse = integer::<C::Scalar>(basis.len() as i128).invert().into_option()?;
    let reversed = |index: usize| index.reverse_bits().unbounded_shr(usize::BITS - k);
    let scaled = |index| multiply(basis[reversed(index)].projective(), &n_inverse);
    let mut points: Vec<C::CurveExt> = (0..basis.len()).into_par_iter().map(scaled).collect();
    stage.advance();
    for level in 1..=k {
        let root = root_of_unity::<C::Scalar>(level).invert().into_option()?;
        let half = 1 << (level - 1);
        let twiddles: Vec<_> = halo2_proofs::arithmetic::powers(root).take(half).collect();
        points.par_chunks_mut(2 * half).for_each(|block| {
            let (low, high) = block.split_at_mut(half);
            (low, high, &twiddles).into_par_iter().for_each(|(low, high, twiddle)| {
                let turned = multiply(*high, twiddle);
                (*low, *high) = (*low + turned, *low - turned);
            });
        });
        stage.advance();
    }
    normalize(&points)
}
