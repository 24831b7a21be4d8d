//! Field, curve and pairing arithmetic that needs no 128-bit products, which WebAssembly lacks.
//!
//! It runs in variable time, so it must only ever see public values. The same code runs natively,
//! where the tests compare it with `halo2curves`.

mod field;
mod field_traits;
mod msm;
mod pairing;
mod parameters;
mod point;
mod powers;
mod roots;
mod sums;
#[cfg(test)]
mod tests;
mod words;

pub use field::Fp;
pub use msm::msm;
pub use pairing::{Lines, pairings_cancel};
pub use parameters::{Bn254, Bn254Order, Modulus, Pallas, PallasOrder, Parameters};
pub use point::Affine;
