//! The float model as tract runs it, which shares none of our translation.

use tract_onnx::pb::ModelProto;
use tract_onnx::prelude::*;

use super::{File, guarded};
use crate::{Error, Result, TensorSpec};

pub(crate) struct Reference {
    plan: Arc<TypedRunnableModel>,
    inputs: Vec<(DatumType, Vec<usize>)>,
}

impl File {
    pub fn reference(&self, specs: &[TensorSpec]) -> Result<Reference> {
        let proto = ModelProto { graph: Some(self.graph.clone()), ..self.header.clone() };
        let onnx = tract_onnx::onnx().with_ignore_value_info(true).with_ignore_output_types(true);
        let reference = guarded(|| {
            let mut model = onnx.parse(&proto, self.folder.as_deref())?.model;
            let mut inputs = Vec::new();
            for (at, spec) in specs.iter().enumerate() {
                let kind = model.input_fact(at)?.datum_type().unwrap_or(DatumType::F32);
                model.set_input_fact(at, InferenceFact::dt_shape(kind, &spec.shape))?;
                inputs.push((kind, spec.shape.clone()));
            }
            Ok(Reference { plan: model.into_optimized()?.into_runnable()?, inputs })
        });
        reference.map_err(|_| cannot_run())
    }
}

impl Reference {
    /// The shape and values of each output.
    pub fn run(&self, sample: &[&[f32]]) -> Result<Vec<(Vec<usize>, Vec<f64>)>> {
        let outputs = guarded(|| {
            let mut inputs = TVec::new();
            for ((kind, shape), values) in self.inputs.iter().zip(sample) {
                let tensor = Tensor::from_shape(shape, values)?;
                inputs.push(tensor.cast_to_dt(*kind)?.into_owned().into());
            }
            let read = |output: TValue| {
                let output = output.cast_to::<f64>()?;
                let values = output.to_plain_array_view::<f64>()?.iter().copied().collect();
                Ok((output.shape().to_vec(), values))
            };
            self.plan.run(inputs)?.into_iter().map(read).collect()
        });
        outputs.map_err(|_| cannot_run())
    }
}

fn cannot_run() -> Error {
    Error::InvalidModel(
        "tract cannot run it, so the quantised model cannot be checked; test the file with \
         onnx.checker, or export it with another opset"
            .to_owned(),
    )
}
