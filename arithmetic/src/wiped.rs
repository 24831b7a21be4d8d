//! Buffers that may hold secrets.

use std::ops::{Deref, DerefMut};

use zeroize::Zeroize;

/// A buffer that never moves or changes its length, and is wiped when dropped.
#[derive(Clone)]
pub struct Wiped<T: Zeroize>(Vec<T>);

impl<T: Zeroize + Clone> Wiped<T> {
    pub fn filled(value: T, len: usize) -> Self {
        Self(vec![value; len])
    }
}

/// The vector must not have grown, as that leaves copies behind.
impl<T: Zeroize> From<Vec<T>> for Wiped<T> {
    fn from(values: Vec<T>) -> Self {
        Self(values)
    }
}

impl<T: Zeroize> Deref for Wiped<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Zeroize> DerefMut for Wiped<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T: Zeroize> Drop for Wiped<T> {
    fn drop(&mut self) {
        self.0.iter_mut().zeroize();
    }
}
