//! Model import, calibration, quantisation and exact integer evaluation. No cryptography.
//!
//! ```no_run
//! use artemis_model::{DEFAULT_PRECISION, Model, Samples};
//!
//! let model = Model::import("digits.onnx")?;
//! let samples = Samples::read("calibrate.npy", &model.input_specs())?;
//! let (quantized, report) = model.quantize(&samples, DEFAULT_PRECISION, &|_, _| {})?;
//! println!("largest error: {}", report.outputs[0].max_error);
//!
//! let scores = quantized.evaluate(&quantized.quantize_inputs(&samples.sample(0))?)?;
//! # Ok::<(), artemis_model::Error>(())
//! ```

pub mod architecture;
mod error;
mod evaluate;
mod graph;
mod guard;
mod model;
mod onnx;
mod options;
mod quantize;
mod quantized;
mod samples;
mod shape;
mod summary;
mod tflite;

pub use architecture::Architecture;
pub use error::{Error, Result, UnsupportedNode};
pub use model::{DEFAULT_PRECISION, Model};
pub use options::ImportOptions;
pub use quantize::{CoarseNode, OutputReport, Report};
pub use quantized::QuantizedModel;
pub use samples::{Preprocessing, Samples, TensorSpec};
pub use summary::{Layer, Summary};
