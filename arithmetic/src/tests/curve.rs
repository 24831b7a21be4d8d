use ff::Field as _;
use halo2curves::{CurveAffine, bn256::G1Affine, group::Curve, pasta::PallasAffine};

use super::*;
use crate::Bases;

fn coordinates<C: CurveAffine>(point: C) -> Option<[C::Base; 2]> {
    let finite = point.coordinates().into_option().filter(|_| !bool::from(point.is_identity()));
    finite.map(|xy| [*xy.x(), *xy.y()])
}

fn times_generator<C: CurveAffine>(scalar: C::ScalarExt) -> Option<[C::Base; 2]> {
    coordinates::<C>((C::generator() * scalar).to_affine())
}

/// Points with their discrete logarithms, which make any sum cheap to check.
fn known_points<C: CurveAffine>(
    first: C::ScalarExt,
    step: C::ScalarExt,
    len: usize,
) -> Vec<(C::ScalarExt, [C::Base; 2])> {
    let (start, stride) = ((first, C::generator() * first), C::generator() * step);
    let walk =
        std::iter::successors(Some(start), |&(log, point)| Some((log + step, point + stride)));
    walk.take(len).map(|(log, point)| (log, coordinates::<C>(point.to_affine()).unwrap())).collect()
}

fn scalar_sets<F: PrimeField>(rng: &mut ChaCha8Rng, len: usize) -> Vec<Vec<F>> {
    let (few, wide) = (sample::<F>(rng, 40), F::random(&mut *rng));
    let mut sets = vec![sample(rng, len), sample(rng, len / 2)];
    sets.extend([F::ZERO, F::ONE, -F::ONE, F::from(128), wide].map(|value| vec![value; len]));
    sets.push((0..len).map(|_| F::random(&mut *rng)).collect());
    sets.push((0..len).map(|_| few[rng.next_u32() as usize % 40]).collect());
    for bits in [1, 2, 8, 16, 17, 40, 63, 64] {
        let mut set: Vec<F> =
            (0..len).map(|_| signed(rng.next_u64() as i64 >> (64 - bits))).collect();
        sets.push(set.clone());
        set.iter_mut().rev().take(6).for_each(|blinder| *blinder = F::random(&mut *rng));
        sets.push(set);
    }
    sets
}

fn sums<C: CurveAffine>(rng: &mut ChaCha8Rng) {
    let one = C::ScalarExt::ONE;
    let distinct =
        known_points::<C>(C::ScalarExt::random(&mut *rng), C::ScalarExt::random(&mut *rng), 9001);
    let small = known_points::<C>(one, one, 4);
    let opposite = |(log, [x, y]): (C::ScalarExt, [C::Base; 2])| (-log, [x, -y]);
    let pair = vec![distinct[0], opposite(distinct[0])];
    let multiples = small.iter().flat_map(|&point| [point, opposite(point)]).collect();
    for (points, longest) in
        [(distinct, 9001), (small[..1].to_vec(), 2500), (pair, 2500), (multiples, 2501)]
    {
        for len in [0, 1, 2, 7, 16, 301, longest] {
            let (logs, points): (Vec<_>, Vec<_>) = points.iter().cycle().take(len).copied().unzip();
            let bases = Bases::new(&points);
            assert!((0..len).all(|i| bases.get(i) == points[i]));
            for (set, scalars) in scalar_sets::<C::ScalarExt>(rng, len).iter().enumerate() {
                let log = scalars.iter().zip(&logs).map(|(&scalar, log)| scalar * log).sum();
                assert_eq!(
                    bases.msm(&vector(scalars)),
                    times_generator::<C>(log),
                    "set {set} of {len}"
                );
            }
        }
    }
}

#[test]
fn sums_agree_with_halo2curves() {
    each_engine(sums::<G1Affine>);
    each_engine(sums::<PallasAffine>);
}
