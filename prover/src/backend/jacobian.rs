//! Sums of points in Jacobian coordinates, for curves `y² = x³ + b`. Halo2's own formulas are
//! complete and constant-time, which makes them about twice as slow.

use ff::Field;
use group::Group;
use halo2_proofs::arithmetic::CurveAffine;

use super::curve::Xy;

/// The point `(x/z², y/z³)`, or the identity if `z` is zero.
#[derive(Clone, Copy)]
pub struct Jacobian<C: CurveAffine> {
    x: C::Base,
    y: C::Base,
    z: C::Base,
}

impl<C: CurveAffine> Jacobian<C> {
    pub const IDENTITY: Self = Self { x: C::Base::ONE, y: C::Base::ONE, z: C::Base::ZERO };

    fn is_identity(&self) -> bool {
        self.z == C::Base::ZERO
    }

    pub fn double(self) -> Self {
        let (xx, yy) = (self.x.square(), self.y.square());
        let (m, s) = (xx.double() + xx, (self.x * yy).double().double());
        let x = m.square() - s.double();
        let y = m * (s - x) - yy.square().double().double().double();
        Self { x, y, z: (self.y * self.z).double() }
    }

    pub fn plus_affine(self, &Xy { x, y }: &Xy<C>) -> Self {
        if self.is_identity() {
            return Self { x, y, z: C::Base::ONE };
        }
        let zz = self.z.square();
        self.plus_aligned(x * zz, y * zz * self.z)
    }

    pub fn plus(self, other: Self) -> Self {
        if self.is_identity() || other.is_identity() {
            return if self.is_identity() { other } else { self };
        }
        let (own, theirs) = (self.z.square(), other.z.square());
        let aligned =
            Self { x: self.x * theirs, y: self.y * theirs * other.z, z: self.z * other.z };
        aligned.plus_aligned(other.x * own, other.y * own * self.z)
    }

    /// Adds a point that has the same `z`. Opposite points give `z = 0` by themselves.
    fn plus_aligned(self, x: C::Base, y: C::Base) -> Self {
        let (run, rise) = (x - self.x, y - self.y);
        if run == C::Base::ZERO && rise == C::Base::ZERO {
            return self.double();
        }
        let square = run.square();
        let (cube, scaled) = (square * run, self.x * square);
        let x = rise.square() - cube - scaled.double();
        Self { x, y: rise * (scaled - x) - self.y * cube, z: self.z * run }
    }

    pub fn into_halo2(self) -> C::CurveExt {
        self.z.invert().into_option().map_or(C::CurveExt::identity(), |inverse| {
            let square = inverse.square();
            Xy::<C> { x: self.x * square, y: self.y * square * inverse }.projective()
        })
    }
}
