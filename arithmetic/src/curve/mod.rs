//! Points of a prime-order curve `y² = x³ + b`.

mod buckets;
mod msm;
mod point;
mod windows;

use std::marker::PhantomData;

use ff::PrimeField;
use rayon::prelude::*;

use self::point::Affine;
use crate::{
    Vector,
    engine::LANES,
    field::{self, Field, ZERO},
    vector::pointwise,
};

/// Points that are converted at a time.
const CHUNK: usize = 32 * LANES;

/// Public points of a prime-order curve `y² = x³ + b` over `B`, none of them the identity.
#[derive(Clone)]
pub struct Bases<B> {
    field: &'static Field,
    points: Vec<Affine>,
    marker: PhantomData<B>,
}

impl<B: PrimeField> Bases<B> {
    /// Takes coordinates `[x, y]`, which the caller has checked to be on the curve.
    pub fn new(points: &[[B; 2]]) -> Self {
        assert!(points.len() <= buckets::MAX_BASES, "there are too many points");
        let (field, mut converted) = (Field::of::<B>(), vec![Affine::default(); points.len()]);
        converted.par_chunks_mut(CHUNK).zip(points.par_chunks(CHUNK)).for_each(|(out, points)| {
            let mut plain = [[ZERO; 2]; CHUNK];
            for (plain, point) in plain.iter_mut().zip(points) {
                *plain = point.each_ref().map(field::integer);
            }
            pointwise::from_plain(field, plain.as_flattened_mut());
            out.iter_mut().zip(plain).for_each(|(out, [x, y])| *out = Affine { x, y });
        });
        Self { field, points: converted, marker: PhantomData }
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    /// The coordinates of the point at `index`.
    pub fn get(&self, index: usize) -> [B; 2] {
        self.export(&self.points[index])
    }

    /// `Σ scalars[i]·self[i]`, or `None` for the identity, in parallel. `F` is the curve's scalar
    /// field. There may be fewer scalars than points.
    pub fn msm<F: PrimeField>(&self, scalars: &Vector<F>) -> Option<[B; 2]> {
        assert!(scalars.len() <= self.len(), "there are more scalars than points");
        let sum = msm::msm(self.field, &self.points, scalars.field, &scalars.padded)?;
        Some(self.export(&sum))
    }

    fn export(&self, point: &Affine) -> [B; 2] {
        [self.field.export(&point.x), self.field.export(&point.y)]
    }
}
