//! Multi-scalar multiplication whose cost follows the size of the scalars, of either sign.
//!
//! It is Pippenger's method with Booth digits. Buckets are summed in affine coordinates, pairwise,
//! with one inversion for each round. Its time depends on the scalars, as Halo2's own does.

use artemis_verifier::internal::scalar_bytes;
use ff::{Field, PrimeField};
use halo2_proofs::arithmetic::CurveAffine;
use rayon::prelude::*;

use super::{curve::Xy, jacobian::Jacobian};
use crate::secret::Secret;

/// Scalars up to each width are multiplied together, so that a few blinders cost little.
const WIDTHS: [u32; 3] = [16, 64, 256];
/// Field multiplications to add a point to a bucket, and to fold a bucket into the total.
const POINT_COST: usize = 7;
const BUCKET_COST: usize = 20;

#[derive(Clone, Copy)]
struct Term {
    magnitude: [u64; 4],
    base: u32,
    negative: bool,
}

impl Term {
    fn new<F: PrimeField>(base: usize, scalar: &F) -> Self {
        let limbs = |scalar: &F| -> [u64; 4] {
            let bytes = scalar_bytes(scalar);
            std::array::from_fn(|limb| u64::from_le_bytes(bytes.as_chunks().0[limb]))
        };
        let plain = limbs(scalar);
        let negated = (plain[3] != 0).then(|| limbs(&-*scalar)).filter(|limbs| limbs[3] == 0);
        Self { magnitude: negated.unwrap_or(plain), base: base as u32, negative: negated.is_some() }
    }

    fn bits(&self) -> u32 {
        let top = self.magnitude.iter().rposition(|&limb| limb != 0);
        top.map_or(0, |top| 64 * top as u32 + self.magnitude[top].ilog2() + 1)
    }

    /// The signed digit of `width` bits that starts at bit `start`.
    fn digit(&self, start: u32, width: u32) -> i32 {
        let limb =
            |index: u32| u128::from(self.magnitude.get(index as usize).copied().unwrap_or(0));
        let with_carry = match start.checked_sub(1) {
            None => limb(0) << 1,
            Some(bit) => (limb(bit / 64) | limb(bit / 64 + 1) << 64) >> (bit % 64),
        };
        let slice = (with_carry & ((2 << width) - 1)) as i32;
        let digit = ((slice + 1) >> 1) - ((slice >> width) << width);
        if self.negative { -digit } else { digit }
    }
}

/// `Σ scalars[i]·bases[i]`. There may be more bases than scalars.
pub fn msm<C: CurveAffine>(scalars: &[C::Scalar], bases: &[Xy<C>]) -> C::CurveExt {
    assert!(scalars.len() <= bases.len(), "a commitment has more values than generators");
    let nonzero = scalars.iter().enumerate().filter(|(_, scalar)| !scalar.is_zero_vartime());
    let mut terms = Vec::with_capacity(scalars.len());
    terms.extend(nonzero.map(|(base, scalar)| Term::new(base, scalar)));
    let mut terms = Secret::from(terms);
    let class = |term: &Term| WIDTHS.iter().position(|&width| term.bits() <= width);
    terms.sort_unstable_by_key(class);
    let sums = terms.chunk_by(|a, b| class(a) == class(b)).map(|terms| pippenger(terms, bases));
    sums.fold(Jacobian::IDENTITY, Jacobian::plus).into_halo2()
}

fn pippenger<C: CurveAffine>(terms: &[Term], bases: &[Xy<C>]) -> Jacobian<C> {
    let bits = terms.iter().map(Term::bits).max().unwrap_or(0) + 1;
    let cost = |&width: &u32| {
        bits.div_ceil(width) as usize * (terms.len() * POINT_COST + (BUCKET_COST << (width - 1)))
    };
    let width = (1..=18).min_by_key(cost).unwrap_or(1);
    let windows: Vec<Jacobian<C>> = (0..bits.div_ceil(width))
        .into_par_iter()
        .map(|window| window_sum(terms, bases, window * width, width))
        .collect();
    windows.into_iter().rfold(Jacobian::IDENTITY, |sum, window| {
        (0..width).fold(sum, |sum, _| sum.double()).plus(window)
    })
}

/// `Σ digit·base` over one window.
fn window_sum<C: CurveAffine>(
    terms: &[Term],
    bases: &[Xy<C>],
    start: u32,
    width: u32,
) -> Jacobian<C> {
    let digits: Secret<i32> = terms.iter().map(|term| term.digit(start, width)).collect();
    let bucket = |digit: i32| (digit.unsigned_abs() as usize).checked_sub(1);
    let mut sizes = vec![0; 1 << (width - 1)];
    digits.iter().filter_map(|&digit| bucket(digit)).for_each(|bucket| sizes[bucket] += 1);

    let mut total = 0;
    let starts = sizes.iter().map(|size| {
        total += size;
        total - size
    });
    let mut next: Vec<usize> = starts.collect();
    let mut points = vec![bases[0]; total];
    for (term, &digit) in terms.iter().zip(digits.iter()) {
        if let Some(bucket) = bucket(digit) {
            let Xy { x, y } = bases[term.base as usize];
            points[next[bucket]] = Xy { x, y: if digit < 0 { -y } else { y } };
            next[bucket] += 1;
        }
    }

    // An inversion costs as much as dozens of additions, so the last few are Jacobian.
    while sizes.iter().map(|size| size / 2).sum::<usize>() >= 32 {
        halve_buckets(&mut points, &mut sizes);
    }
    let mut points = points.iter().rev();
    let (mut running, mut sum) = (Jacobian::IDENTITY, Jacobian::IDENTITY);
    for &size in sizes.iter().rev().skip_while(|&&size| size == 0) {
        running = points.by_ref().take(size).fold(running, Jacobian::plus_affine);
        sum = sum.plus(running);
    }
    sum
}

/// Adds the points of each bucket in pairs. The buckets lie one after another in `points`.
fn halve_buckets<C: CurveAffine>(points: &mut Vec<Xy<C>>, sizes: &mut [usize]) {
    // Each slope as a fraction, with its numerator times all the denominators before it, and
    // whether the two points cancel.
    let mut slopes = Vec::with_capacity(points.len() / 2);
    let mut product = C::Base::ONE;
    let mut rest = &points[..];
    for &size in sizes.iter() {
        let bucket;
        (bucket, rest) = rest.split_at(size);
        for [a, b] in bucket.as_chunks().0 {
            let vertical = a.x == b.x;
            let (rise, run) = match vertical {
                false => (b.y - a.y, b.x - a.x),
                true => (a.x.square().double() + a.x.square(), a.y.double()),
            };
            slopes.push((rise * product, run, vertical && a.y != b.y));
            product *= run;
        }
    }
    let mut inverse = product.invert().expect("y is never zero on a curve of odd order");
    for (slope, run, _) in slopes.iter_mut().rev() {
        *slope *= inverse;
        inverse *= *run;
    }

    let (mut read, mut written, mut pair) = (0, 0, 0);
    for size in sizes {
        let first = written;
        for _ in 0..*size / 2 {
            let (a, b, (slope, _, opposite)) = (points[read], points[read + 1], slopes[pair]);
            (read, pair) = (read + 2, pair + 1);
            if !opposite {
                let x = slope.square() - a.x - b.x;
                points[written] = Xy { x, y: slope * (a.x - x) - a.y };
                written += 1;
            }
        }
        if *size % 2 == 1 {
            points[written] = points[read];
            (read, written) = (read + 1, written + 1);
        }
        *size = written - first;
    }
    points.truncate(written);
}

#[cfg(test)]
mod tests {
    use group::{Curve, Group};
    use halo2_proofs::{
        arithmetic::best_multiexp,
        halo2curves::bn256::{Fr, G1, G1Affine},
    };
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha20Rng;

    use super::*;
    use crate::algebra::integer;

    #[test]
    fn agrees_with_halo2_on_every_kind_of_scalar_and_on_repeated_bases() {
        let mut rng = ChaCha20Rng::seed_from_u64(1);
        let few: Vec<G1Affine> = (0..40).map(|_| G1::random(&mut rng).to_affine()).collect();
        for (count, distinct) in [(0, 1), (1, 1), (7, 7), (300, 1), (300, 2), (2000, 40)] {
            let bases: Vec<_> = (0..count).map(|index| few[index % distinct]).collect();
            let coordinates: Vec<_> = bases.iter().map(|base| Xy::of(base).unwrap()).collect();
            for bits in [1, 8, 15, 16, 17, 63, 64, 65, 126, 254] {
                let scalar = |index: usize| match bits {
                    254 if !index.is_multiple_of(3) => Fr::random(&mut rng),
                    254 => integer(index as i128 - 9),
                    _ => integer(rng.gen_range(-(1i128 << bits)..=1 << bits)),
                };
                let scalars: Vec<Fr> = (0..count).map(scalar).collect();
                let expected =
                    if count == 0 { G1::identity() } else { best_multiexp(&scalars, &bases) };
                assert_eq!(msm(&scalars, &coordinates), expected, "{count} of {bits} bits");
            }
        }
    }
}
