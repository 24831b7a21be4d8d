//! The Artemis compiler, which knows nothing of machine learning.
//!
//! It wraps a circuit with a gate that evaluates the linked cells as `ρ = (μ + Σ α^i·w_i)(β)`, and
//! opens the same combination of the external commitments to the same `ρ`.

mod compiled;
mod external;
mod horner;
mod key;
mod layout;
mod links;
mod own_verifier;
mod wrapper;

#[cfg(test)]
pub(crate) mod tests;

pub use compiled::Compiled;
#[cfg(feature = "internals")]
pub use external::Blinded;
pub use external::{Coefficients, OpenChunk};
pub use key::ProvingKey;
pub(crate) use links::Run;
pub use links::{Linkable, LinkedCircuit, Links};
pub use own_verifier::OwnVerifier;
