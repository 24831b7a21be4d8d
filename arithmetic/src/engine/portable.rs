//! The engine for any processor: four 64-bit limbs, always fully reduced.

use std::array::from_fn;

use super::{Block, Engine, LANES, Mask};
use crate::field::{Limbs, Modulus};

pub struct Portable {
    modulus: Modulus,
}

impl Portable {
    pub fn new(modulus: &Modulus) -> Self {
        Self { modulus: *modulus }
    }

    #[inline(never)]
    fn products(&self, a: &Block, b: &Block) -> Block {
        from_fn(|lane| self.modulus.mul(&a[lane], &b[lane]))
    }
}

impl Engine for &Portable {
    type Lanes = Block;
    type Wide = Block;

    #[inline]
    fn splat(self, value: &Limbs) -> Block {
        [*value; LANES]
    }

    #[inline]
    fn gather(self, values: [&Limbs; LANES]) -> Block {
        values.map(|value| *value)
    }

    #[inline]
    fn load(self, block: &Block) -> Block {
        *block
    }

    #[inline]
    fn residues(self, a: Block) -> Block {
        a
    }

    fn add_loose(self, a: Block, b: Block) -> Block {
        from_fn(|lane| self.modulus.add(&a[lane], &b[lane]))
    }

    fn sub_loose(self, a: Block, b: Block, _: usize) -> Block {
        from_fn(|lane| self.modulus.sub(&a[lane], &b[lane]))
    }

    #[inline]
    fn carry(self, a: Block) -> Block {
        a
    }

    #[inline]
    fn reduce(self, a: Block) -> Block {
        a
    }

    #[inline]
    fn product(self, a: Block, b: Block) -> Block {
        self.products(&a, &b)
    }

    #[inline]
    fn add_product(self, sum: Block, a: Block, b: Block) -> Block {
        self.add_loose(sum, self.products(&a, &b))
    }

    #[inline]
    fn finish_loose(self, sum: Block) -> Block {
        sum
    }

    #[inline]
    fn square(self, a: Block) -> Block {
        self.products(&a, &a)
    }

    fn mul_words(self, a: Block, words: [u64; LANES]) -> Block {
        from_fn(|lane| self.modulus.mul_word(&a[lane], words[lane]))
    }

    fn integers(self, a: Block) -> Block {
        from_fn(|lane| self.modulus.divide_by_radix(&a[lane]))
    }

    #[inline]
    fn equal(self, a: Block, b: Block) -> Mask {
        (0..LANES).fold(0, |mask, lane| mask | Mask::from(a[lane] == b[lane]) << lane)
    }

    #[inline]
    fn select(self, mask: Mask, set: Block, clear: Block) -> Block {
        from_fn(|lane| [&clear, &set][usize::from(mask >> lane & 1)][lane])
    }

    #[inline]
    fn prefetch<T>(self, _: &T) {}
}
