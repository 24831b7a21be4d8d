//! An imported model, before quantisation.

use std::fmt;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use crate::architecture::{Op, PRECISIONS};
use crate::graph::Graph;
use crate::onnx::File;
use crate::quantize::{calibrate, compare, lower};
use crate::shape::size;
use crate::{Architecture, Error, QuantizedModel, Report, Result, Samples, Summary, TensorSpec};

/// The width in bits of inputs and activations that suits most models.
pub const DEFAULT_PRECISION: u32 = 15;

/// A float model in which every node can be proved. `Debug` leaves out the weights.
pub struct Model {
    file: File,
    graph: Graph,
    inputs: Vec<TensorSpec>,
}

impl Model {
    /// Reads an ONNX file. [`Error::Unsupported`] lists every node that cannot be proved.
    pub fn import(path: impl AsRef<Path>) -> Result<Self> {
        let file = File::read(path.as_ref())?;
        match file.translate()? {
            (summary, Some(graph)) => Ok(Self { file, graph, inputs: summary.inputs }),
            (summary, None) => Err(Error::Unsupported(summary.unsupported)),
        }
    }

    /// Describes an ONNX file, whether or not it can be imported.
    pub fn inspect(path: impl AsRef<Path>) -> Result<Summary> {
        Ok(File::read(path.as_ref())?.translate()?.0)
    }

    /// The name and shape of each input, with a free batch dimension set to 1.
    pub fn input_specs(&self) -> Vec<TensorSpec> {
        self.inputs.clone()
    }

    /// Chooses scales that cover `samples`, rounds the weights, and measures the error on those
    /// samples. `progress` is told the steps done and their total, from any thread.
    pub fn quantize(
        &self,
        samples: &Samples,
        precision: u32,
        progress: &(dyn Fn(usize, usize) + Sync),
    ) -> Result<(QuantizedModel, Report)> {
        if !PRECISIONS.contains(&precision) {
            return Err(Error::Precision(precision));
        }
        let lengths = samples.sample(0).into_iter().map(<[f32]>::len);
        if !lengths.eq(self.inputs.iter().map(|input| size(&input.shape))) {
            return Err(Error::InvalidInput("the samples were read for another model".to_owned()));
        }
        let done = Mutex::new(0);
        let step = || {
            let mut done = done.lock().unwrap_or_else(PoisonError::into_inner);
            *done += 1;
            progress(*done, 2 * samples.count());
        };
        let reference = self.file.reference(&self.inputs)?;
        let exponents = calibrate(&self.graph, samples, precision, &step)?;
        let quantized = lower(&self.graph, precision, &exponents)?;
        let report = compare(&quantized, &|sample| reference.run(sample), samples, &step)?;
        Ok((quantized, report))
    }

    /// Quantises with the scales of `architecture`, giving the same weights on every machine.
    /// Fails unless that yields exactly this architecture.
    pub fn requantize(&self, architecture: &Architecture) -> Result<QuantizedModel> {
        architecture.validate()?;
        let chosen = architecture.nodes.iter();
        let chosen = chosen.filter(|node| matches!(node.op, Op::Input { .. } | Op::Linear(_)));
        let exponents: Vec<i32> = chosen.map(|node| node.exponent).collect();
        let mismatch = Error::ArchitectureMismatch;
        let quantized = lower(&self.graph, architecture.precision, &exponents).map_err(
            |error| match error {
                Error::ArchitectureMismatch(_) => error,
                other => mismatch(format!("its scales do not suit the model ({other})")),
            },
        )?;
        let rebuilt = quantized.architecture();
        if rebuilt == architecture {
            return Ok(quantized);
        }
        let mut pairs = architecture.nodes.iter().zip(&rebuilt.nodes).enumerate();
        Err(mismatch(match pairs.find(|(_, (given, own))| given != own) {
            Some((id, (given, _))) => format!("they differ at node {id} ({:?})", given.name),
            None => "they differ in their last nodes or outputs".to_owned(),
        }))
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Model").field("inputs", &self.inputs).finish_non_exhaustive()
    }
}
