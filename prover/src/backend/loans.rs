//! Values that stay where they are, for Halo2's `assign_advice` to return references to.

use zeroize::Zeroize;

const BLOCK: usize = 1 << 12;

/// Blocks that never grow past their capacity, and so never move. They are wiped when dropped.
pub struct Loans<T: Copy>(Vec<Vec<T>>);

impl<T: Copy> Loans<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    /// Stores `value`, and returns a reference to it.
    ///
    /// # Safety
    ///
    /// The reference must not be used once `self` is dropped.
    #[expect(unsafe_code)]
    pub unsafe fn lend<'v>(&mut self, value: T) -> &'v T {
        if self.0.last().is_none_or(|block| block.len() == BLOCK) {
            self.0.push(Vec::with_capacity(BLOCK));
        }
        let block = self.0.last_mut().expect("a block has room");
        block.push(value);
        // SAFETY: the element was just written, and is neither moved nor written until the drop.
        unsafe { &*block.as_ptr().add(block.len() - 1) }
    }
}

impl<T: Copy> Drop for Loans<T> {
    fn drop(&mut self) {
        for block in &mut self.0 {
            block.clear();
            block.spare_capacity_mut().zeroize();
        }
    }
}
