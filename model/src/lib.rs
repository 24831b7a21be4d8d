//! Model import, calibration, quantisation and exact integer evaluation. No cryptography.

pub mod architecture;
mod error;
mod evaluate;
mod guard;
mod quantized;
mod samples;
mod shape;

pub use architecture::Architecture;
pub use error::{Error, Result, UnsupportedNode};
pub use quantized::QuantizedModel;
pub use samples::{Samples, TensorSpec};
