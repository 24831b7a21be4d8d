//! Lazy reduction at its limits, on moduli at the edges of what each engine takes.

use super::*;
use crate::{
    engine::Engine,
    engine::{Block, CAPACITY, dispatch},
    field::{Limbs, ZERO},
};

/// `2^255 - 19` leaves the least room, `2^244 + 1` has the shortest top limb that IFMA takes, and
/// `2^127 - 1` is too short for it. Nothing here needs a prime.
const MODULI: [Limbs; 3] = [
    [u64::MAX - 18, u64::MAX, u64::MAX, u64::MAX >> 1],
    [1, 0, 0, 1 << 52],
    [u64::MAX, u64::MAX >> 1, 0, 0],
];

/// `a·b mod p` by doubling and adding, which shares nothing with Montgomery's method.
fn schoolbook(field: &Field, a: &Limbs, b: &Limbs) -> Limbs {
    (0..256).rev().fold(ZERO, |sum, bit| {
        field.add(&field.double(&sum), if limbs::bits_from(b, bit) & 1 == 1 { a } else { &ZERO })
    })
}

#[test]
fn values_at_their_bounds_reduce_exactly() {
    each_engine(|rng| {
        for p in MODULI {
            let field = &Field::new(p, Kind::chosen());
            let mut random = || field.element(&std::array::from_fn(|_| rng.next_u64()));
            let (last, half) = (field.neg(&limbs::ONE), limbs::shift_right(&p, 1));
            let a: Block = [ZERO, limbs::ONE, last, half, last, random(), random(), random()];
            let times = |factor: usize| a.map(|a| schoolbook(field, &a, &[factor as u64, 0, 0, 0]));
            let squares = a.map(|a| schoolbook(field, &a, &a));
            for bound in 1..=CAPACITY {
                let (sum, negated, product) = dispatch!(field, |e| {
                    let mut multiples = [e.splat(&ZERO); CAPACITY + 1];
                    for index in 0..CAPACITY {
                        multiples[index + 1] = e.add_loose(multiples[index], e.load(&a));
                    }
                    let (sum, other) = (multiples[bound], multiples[CAPACITY / bound]);
                    let negated = e.sub_loose(multiples[0], sum, bound);
                    (
                        e.settle(sum),
                        e.settle(negated),
                        e.residues(e.mul(e.carry(sum), e.carry(other))),
                    )
                });
                assert_eq!(sum, times(bound));
                assert_eq!(negated, sum.map(|sum| field.neg(&sum)));
                let factor = [(CAPACITY / bound * bound) as u64, 0, 0, 0];
                assert_eq!(
                    product.map(|product| schoolbook(field, &product, &field.one)),
                    squares.map(|square| schoolbook(field, &square, &factor)),
                );
            }
        }
    });
}
