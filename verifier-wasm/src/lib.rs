//! WebAssembly bindings for `artemis-verifier`.
//!
//! Only the wrapper in `pkg/src` calls them. It checks the types of what users pass, and turns the
//! `{ code, message }` objects thrown here into `ArtemisError`.

mod claim;
mod failure;
mod verifier;

pub use claim::Claim;
pub use failure::Failure;
pub use verifier::Verifier;
