//! The only module that knows the quirks of `halo2-axiom` 0.5.3.
//!
//! | Quirk | Our answer |
//! |---|---|
//! | KZG ignores blinds, and its MSM is slow on small signed values | [`committer`] |
//! | Advice cannot be opened from outside, and the key's hash is of `Debug` text | [`transcript`] |
//! | Its Pasta fields lack `Hash`, which proving needs | [`pallas`] |
//! | Bad rows, unknown values and a circuit's own errors all panic | [`relay`] |
//! | The degree is silently capped at 5 | [`export`] |
//! | IPA commits to instance columns | [`keys`] |

pub mod columns;
pub mod committer;
pub mod curve;
pub mod export;
mod jacobian;
pub mod keys;
pub mod msm;
pub mod pallas;
pub mod relay;
pub mod stock;
pub mod transcript;

#[cfg(test)]
mod crosscheck;
#[cfg(test)]
pub mod mock;
