//! TFLite files, rewritten as ONNX so that one importer serves both.
//!
//! A quantised tensor becomes a `QuantizeLinear` where it is written and a `DequantizeLinear` where
//! it is read. Field numbers are those of TensorFlow's `schema.fbs`.

mod flatbuffer;
mod layers;
mod operators;
mod slices;
mod writer;

use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{ModelProto, OperatorSetIdProto};

use crate::architecture::validate::{MAX_NODES, MAX_RANK};
use crate::error::ensure;
use flatbuffer::Table;
use writer::Writer;

const OPSET: i64 = 20;
/// The most tensors that one operator, or the model, may name as its inputs or its outputs.
const MAX_OPERANDS: usize = 1024;
const MAX_NAME: usize = 256;

pub(crate) fn is_tflite(bytes: &[u8]) -> bool {
    bytes.get(4..8) == Some(b"TFL3")
}

/// One tensor of the file.
struct Tensor<'a> {
    name: String,
    shape: Vec<i64>,
    /// The shape with -1 for each free dimension.
    signature: Vec<i64>,
    element: DataType,
    /// Empty unless it is a constant.
    data: &'a [u8],
    quantization: Table<'a>,
}

/// One operator of the file.
struct Operation<'a> {
    code: i32,
    /// `None` for an optional input that is left out.
    inputs: Vec<Option<usize>>,
    outputs: Vec<usize>,
    options: Table<'a>,
}

/// An operator that cannot be rewritten becomes a node of the domain `tflite`, which the importer
/// then lists as unsupported. An error means that the file is damaged.
pub(crate) fn to_onnx(file: &[u8]) -> Result<ModelProto, String> {
    let model = Table::at(file, 0)?;
    let (codes, buffers) = (model.tables(1)?, model.tables(4)?);
    let graph = *model.tables(2)?.first().ok_or("it has no graph")?;
    let (tensors, operations) = (graph.tables(0)?, graph.tables(3)?);
    ensure!(tensors.len().max(operations.len()) <= MAX_NODES, "it has over {MAX_NODES} nodes");
    let tensors = tensors.iter().map(|&own| tensor(file, own, &buffers));
    let tensors = tensors.collect::<Result<Vec<_>, _>>()?;
    let indices = |table: Table<'_>, field: usize| -> Result<Vec<Option<usize>>, String> {
        let indices = table.scalars::<i32>(field)?;
        ensure!(
            indices.len() <= MAX_OPERANDS && indices.iter().all(|&at| at < tensors.len() as i32),
            "it names a tensor that it does not have, or over {MAX_OPERANDS} at once"
        );
        Ok(indices.into_iter().map(|at| at.try_into().ok()).collect())
    };

    let mut writer = Writer::new(&tensors);
    indices(graph, 1)?.into_iter().flatten().for_each(|input| writer.input(input));
    for operation in operations {
        let code =
            codes.get(operation.scalar::<u32>(0)? as usize).ok_or("an operator has no code")?;
        let operation = Operation {
            code: code.scalar::<i32>(3)?.max(code.scalar::<u8>(0)?.into()),
            inputs: indices(operation, 1)?,
            outputs: indices(operation, 2)?.into_iter().flatten().collect(),
            options: operation.table(4)?.unwrap_or_default(),
        };
        ensure!(!operation.outputs.is_empty(), "an operator has no output");
        if let Err(reason) = operators::rewrite(&mut writer, &operation) {
            writer.unsupported(
                &operation,
                &operators::name(operation.code, code.bytes(1)?),
                reason,
            )?;
        }
    }
    indices(graph, 2)?.into_iter().flatten().try_for_each(|output| writer.output(output))?;
    let opset_import = vec![OperatorSetIdProto { domain: String::new(), version: OPSET }];
    Ok(ModelProto {
        ir_version: 9,
        opset_import,
        graph: Some(writer.finish()),
        ..Default::default()
    })
}

fn tensor<'a>(file: &'a [u8], own: Table<'a>, buffers: &[Table<'a>]) -> Result<Tensor<'a>, String> {
    let dimensions = |field: usize| -> Result<Vec<i64>, String> {
        let lengths = own.scalars::<i32>(field)?;
        ensure!(lengths.len() <= MAX_RANK, "a tensor has more than {MAX_RANK} dimensions");
        Ok(lengths.into_iter().map(i64::from).collect())
    };
    let buffer = buffers.get(own.scalar::<u32>(2)? as usize).ok_or("a tensor has no buffer")?;
    // Large models keep their constants after the FlatBuffer.
    let data = match [buffer.scalar::<u64>(1)?, buffer.scalar(2)?].map(|at| at as usize) {
        [0 | 1, _] => buffer.bytes(0)?,
        [start, length] => {
            file.get(start..start.saturating_add(length)).ok_or("it is cut short")?
        }
    };
    let element = match own.scalar::<u8>(1)? {
        _ if own.table(6)?.is_some() => return Err("sparse tensors are not supported".to_owned()),
        0 => DataType::Float,
        1 => DataType::Float16,
        2 => DataType::Int32,
        3 => DataType::Uint8,
        4 => DataType::Int64,
        6 => DataType::Bool,
        7 => DataType::Int16,
        9 => DataType::Int8,
        10 => DataType::Double,
        _ => DataType::Undefined,
    };
    let name = own.bytes(3)?;
    let name = String::from_utf8_lossy(&name[..name.len().min(MAX_NAME)]).into_owned();
    let (shape, quantization) = (dimensions(0)?, own.table(4)?.unwrap_or_default());
    let signature =
        Some(dimensions(7)?).filter(|own| own.len() == shape.len()).unwrap_or(shape.clone());
    Ok(Tensor { name, shape, signature, element, data, quantization })
}
