//! Powers, and the inverses and square roots that come from them.

use ff::PrimeField;
use halo2curves::ff_ext::jacobi::jacobi;

use super::{Fp, Modulus, words::Words};

const WINDOW: usize = 4;

impl<M: Modulus> Fp<M> {
    /// Raises to the power `exponent >> shift`.
    pub(super) const fn power(&self, exponent: &Words, shift: u32) -> Self {
        let mut table = [Self::ONE; 1 << WINDOW];
        let mut index = 1;
        while index < table.len() {
            table[index] = table[index - 1].times(self);
            index += 1;
        }
        let mut result = Self::ONE;
        let mut window = (256 - shift as usize).div_ceil(WINDOW);
        while window > 0 {
            window -= 1;
            result = result.square().square().square().square();
            match exponent.bits(shift as usize + window * WINDOW, WINDOW) {
                0 => {}
                digit => result = result.times(&table[digit as usize]),
            }
        }
        result
    }

    /// `a^(p - 2)`, which is the inverse, or zero for zero.
    pub const fn inverse(&self) -> Self {
        let mut exponent = M::MODULUS;
        exponent.0[0] = const { M::MODULUS.0[0] - 2 };
        self.power(&exponent, 0)
    }

    /// One of the square roots, if there are any, by Tonelli and Shanks's method.
    pub fn square_root(self) -> Option<Self> {
        if self == Self::ZERO {
            return Some(self);
        }
        // Half of the candidates for an IPA generator have no root, and this finds them sooner.
        if Self::S > 1 && jacobi::<5>(&self.to_words().0, &M::MODULUS.0) < 0 {
            return None;
        }
        // With p - 1 = 2^S·t, error starts as self^t. Throughout, root² = self·error, and unity has
        // order 2^order. The order of error is smaller exactly when self is a square.
        let power = self.power(&M::MODULUS, Self::S + 1);
        let mut root = self * power;
        let mut error = root * power;
        let (mut unity, mut order) = (Self::ROOT_OF_UNITY, Self::S);
        while error != Self::ONE {
            let mut probe = error;
            let error_order = (1..order).find(|_| {
                probe = probe.square();
                probe == Self::ONE
            })?;
            for _ in error_order + 1..order {
                unity = unity.square();
            }
            root *= unity;
            unity = unity.square();
            error *= unity;
            order = error_order;
        }
        Some(root)
    }
}
