//! Multiplies many points, each by its own scalar.
//!
//! Every point goes through the same doublings and additions, in affine coordinates, so that each
//! step needs one inversion. Odd halves written in odd digits leave no step to skip.

use std::array::from_fn;

use super::{
    endomorphism::{Endomorphism, HALF_BITS},
    point::Affine,
};
use crate::{
    engine::{Engine, LANES, Mask, dispatch},
    field::{Field, Limbs, ZERO, limbs},
};

/// How many points to pass at a time: their multiples fill half of a 1 MB cache.
pub const BATCH: usize = 768;
const WIDTH: u32 = 4;
const DIGITS: u32 = HALF_BITS / WIDTH;

/// Coordinates of bound 2.
type Points<E> = [<E as Engine>::Lanes; 2];
type Half = (Limbs, bool);

/// Multiplies public points by public integers in `1..r`.
pub fn multiply_each(field: &Field, glv: &Endomorphism, points: &mut [Affine], scalars: &[Limbs]) {
    if points.is_empty() {
        return;
    }
    let padded = (0..points.len().next_multiple_of(LANES)).map(|index| index % points.len());
    let (start, halves): (Vec<_>, Vec<_>) =
        padded.map(|i| (points[i], glv.split(&scalars[i]))).unzip();
    match dispatch!(field, |e| multiply(e, field, &glv.beta, &start, &halves)) {
        Some(products) => points.copy_from_slice(&products[..points.len()]),
        // Some addition met equal or opposite points, which takes a very special scalar.
        None => points.iter_mut().zip(scalars).for_each(|(point, scalar)| {
            *point = point.times(field, scalar).expect("the scalar is not zero");
        }),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    /// Adds twice the point, which gives the next odd multiple.
    NextMultiple,
    Double,
    Start,
    Add {
        half: usize,
        digit: u32,
    },
}

fn steps() -> impl Iterator<Item = Step> {
    let add = |half, digit| Step::Add { half, digit };
    let window = move |digit| {
        [Step::Double; WIDTH as usize].into_iter().chain([add(0, digit), add(1, digit)])
    };
    let table = [Step::NextMultiple; (1 << (WIDTH - 1)) - 1];
    let first = [Step::Double].into_iter().chain(table).chain([Step::Start, add(1, DIGITS - 1)]);
    first.chain((0..DIGITS - 1).rev().flat_map(window))
}

#[inline(always)]
fn multiply<E: Engine>(
    e: E,
    field: &Field,
    beta: &Limbs,
    points: &[Affine],
    halves: &[[Half; 2]],
) -> Option<Vec<Affine>> {
    let (blocks, beta) = (points.len() / LANES, e.splat(beta));
    let mut multiples = Vec::with_capacity(points.len() << (WIDTH - 1));
    multiples.extend_from_slice(points);
    let mut sums = Vec::with_capacity(blocks);
    for block in points.as_chunks().0 {
        sums.push(Affine::gather(e, block.each_ref()));
    }
    let mut others = sums.clone();
    let mut saved = vec![[beta; 2]; blocks];
    for step in steps() {
        match step {
            Step::NextMultiple if multiples.len() == points.len() => {
                std::mem::swap(&mut sums, &mut others)
            }
            Step::Start => {
                for (block, sum) in sums.iter_mut().enumerate() {
                    *sum = look_up(e, &multiples, halves, block, 0, DIGITS - 1);
                }
                continue;
            }
            Step::Add { half, digit } => {
                for (block, other) in others.iter_mut().enumerate() {
                    *other = look_up(e, &multiples, halves, block, half, digit);
                    if half == 1 {
                        other[0] = e.mul(other[0], beta);
                    }
                }
            }
            _ => {}
        }
        add(e, field, &mut sums, (step != Step::Double).then_some(&others), &mut saved)?;
        if step == Step::NextMultiple {
            append(e, &mut multiples, &sums);
        }
    }
    multiples.clear();
    append(e, &mut multiples, &sums);
    Some(multiples)
}

#[inline(always)]
fn append<E: Engine>(e: E, out: &mut Vec<Affine>, points: &[Points<E>]) {
    for &[x, y] in points {
        out.extend(e.residues(x).into_iter().zip(e.residues(y)).map(|(x, y)| Affine { x, y }));
    }
}

/// A block's multiples for one digit. With `t` the bits of an odd integer from a digit's start up,
/// the lowest forced to one, the digit is `t mod 32 - 16`, or `t` at the top.
#[inline(always)]
fn look_up<E: Engine>(
    e: E,
    multiples: &[Affine],
    halves: &[[Half; 2]],
    block: usize,
    half: usize,
    digit: u32,
) -> Points<E> {
    let mut negated = 0;
    let points = from_fn(|lane| {
        let index = block * LANES + lane;
        let (magnitude, negative) = &halves[index][half];
        let bits = (limbs::bits_from(magnitude, digit * WIDTH) & ((2 << WIDTH) - 1)) as i32 | 1;
        let value = if digit == DIGITS - 1 { bits } else { bits - (1 << WIDTH) };
        negated |= Mask::from(*negative != (value < 0)) << lane;
        &multiples[value.unsigned_abs() as usize / 2 * halves.len() + index]
    });
    let [x, y] = Affine::gather(e, points);
    [x, e.select(negated, e.sub(e.splat(&ZERO), y, 1), y)]
}

/// Adds `others` to `sums`, or doubles them. Fails if two points to be added share their `x`.
#[inline(always)]
fn add<E: Engine>(
    e: E,
    field: &Field,
    sums: &mut [Points<E>],
    others: Option<&[Points<E>]>,
    saved: &mut [[E::Lanes; 2]],
) -> Option<()> {
    let mut product = e.splat(&field.one);
    for (block, (&[x, y], saved)) in sums.iter().zip(saved.iter_mut()).enumerate() {
        // The slope, of bounds at most 6 over 4.
        let (rise, run) = match others {
            Some(others) => (e.sub(others[block][1], y, 2), e.sub(others[block][0], x, 2)),
            None => {
                let xx = e.square(x);
                (e.add(e.add_loose(xx, xx), xx), e.add(y, y))
            }
        };
        *saved = [e.mul(rise, product), run];
        product = e.mul(product, run);
    }
    let products = Some(e.residues(product)).filter(|products| !products.contains(&ZERO))?;
    let mut inverse = e.load(&field.invert_eight(products));
    for (block, (sum, &[scaled_rise, run])) in sums.iter_mut().zip(saved.iter()).enumerate().rev() {
        let [x1, y1] = *sum;
        let x2 = match others {
            Some(others) => others[block][0],
            None => x1,
        };
        let slope = e.mul(scaled_rise, inverse);
        inverse = e.mul(inverse, run);
        // Bounds: x has 6, x1 - x has 8, and y has 4.
        let x = e.sub_loose(e.square(slope), e.add_loose(x1, x2), 4);
        let y = e.sub_loose(e.mul_loose(slope, e.sub(x1, x, 6)), y1, 2);
        *sum = [e.reduce(x), e.reduce(y)];
    }
    Some(())
}
