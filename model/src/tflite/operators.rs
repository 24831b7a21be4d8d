//! TFLite's builtin operators, by their codes.

use tract_onnx::pb::AttributeProto;
use tract_onnx::pb::tensor_proto::DataType;

use super::slices::{batch_to_space, pad, slice, space_to_batch, split, strided_slice};
use super::writer::{Writer, float, int, ints, text};
use super::{MAX_NAME, Operation, layers};
use crate::error::ensure;

/// The name of a result in real units, or the reason why the operator is unsupported.
pub(super) type Rewritten = Result<String, String>;

/// The names of the builtin operators, in the order of their codes.
const NAMES: &str = "\
    ADD AVERAGE_POOL_2D CONCATENATION CONV_2D DEPTHWISE_CONV_2D DEPTH_TO_SPACE DEQUANTIZE \
    EMBEDDING_LOOKUP FLOOR FULLY_CONNECTED HASHTABLE_LOOKUP L2_NORMALIZATION L2_POOL_2D \
    LOCAL_RESPONSE_NORMALIZATION LOGISTIC LSH_PROJECTION LSTM MAX_POOL_2D MUL RELU RELU_N1_TO_1 \
    RELU6 RESHAPE RESIZE_BILINEAR RNN SOFTMAX SPACE_TO_DEPTH SVDF TANH CONCAT_EMBEDDINGS \
    SKIP_GRAM CALL CUSTOM EMBEDDING_LOOKUP_SPARSE PAD UNIDIRECTIONAL_SEQUENCE_RNN GATHER \
    BATCH_TO_SPACE_ND SPACE_TO_BATCH_ND TRANSPOSE MEAN SUB DIV SQUEEZE \
    UNIDIRECTIONAL_SEQUENCE_LSTM STRIDED_SLICE BIDIRECTIONAL_SEQUENCE_RNN EXP TOPK_V2 SPLIT \
    LOG_SOFTMAX DELEGATE BIDIRECTIONAL_SEQUENCE_LSTM CAST PRELU MAXIMUM ARG_MAX MINIMUM LESS NEG \
    PADV2 GREATER GREATER_EQUAL LESS_EQUAL SELECT SLICE SIN TRANSPOSE_CONV SPARSE_TO_DENSE TILE \
    EXPAND_DIMS EQUAL NOT_EQUAL LOG SUM SQRT RSQRT SHAPE POW ARG_MIN FAKE_QUANT REDUCE_PROD \
    REDUCE_MAX PACK LOGICAL_OR ONE_HOT LOGICAL_AND LOGICAL_NOT UNPACK REDUCE_MIN FLOOR_DIV \
    REDUCE_ANY SQUARE ZEROS_LIKE FILL FLOOR_MOD RANGE RESIZE_NEAREST_NEIGHBOR LEAKY_RELU \
    SQUARED_DIFFERENCE MIRROR_PAD ABS SPLIT_V UNIQUE CEIL REVERSE_V2 ADD_N GATHER_ND COS WHERE \
    RANK ELU REVERSE_SEQUENCE MATRIX_DIAG QUANTIZE MATRIX_SET_DIAG ROUND HARD_SWISH IF WHILE \
    NON_MAX_SUPPRESSION_V4 NON_MAX_SUPPRESSION_V5 SCATTER_ND SELECT_V2 DENSIFY SEGMENT_SUM \
    BATCH_MATMUL PLACEHOLDER_FOR_GREATER_OP_CODES CUMSUM CALL_ONCE BROADCAST_TO RFFT2D CONV_3D \
    IMAG REAL COMPLEX_ABS HASHTABLE HASHTABLE_FIND HASHTABLE_IMPORT HASHTABLE_SIZE REDUCE_ALL \
    CONV_3D_TRANSPOSE VAR_HANDLE READ_VARIABLE ASSIGN_VARIABLE BROADCAST_ARGS \
    RANDOM_STANDARD_NORMAL BUCKETIZE RANDOM_UNIFORM MULTINOMIAL GELU DYNAMIC_UPDATE_SLICE \
    RELU_0_TO_1 UNSORTED_SEGMENT_PROD UNSORTED_SEGMENT_MAX UNSORTED_SEGMENT_SUM ATAN2 \
    UNSORTED_SEGMENT_MIN SIGN";

pub(super) fn name(code: i32, custom: &[u8]) -> String {
    match usize::try_from(code).ok().and_then(|code| NAMES.split(' ').nth(code)) {
        Some("CUSTOM") => String::from_utf8_lossy(&custom[..custom.len().min(MAX_NAME)]).into(),
        Some(name) => name.to_owned(),
        None => format!("builtin {code}"),
    }
}

impl Operation<'_> {
    pub(super) fn input(&self, at: usize) -> Result<usize, String> {
        self.inputs.get(at).copied().flatten().ok_or_else(|| format!("its input {at} is missing"))
    }

    pub(super) fn read(&self, writer: &mut Writer<'_>, at: usize) -> Rewritten {
        writer.read(self.input(at)?)
    }

    pub(super) fn shape<'a>(&self, writer: &Writer<'a>, at: usize) -> Result<&'a [i64], String> {
        Ok(&writer.tensors[self.input(at)?].shape)
    }

    /// An input as a list of 64-bit integers, which is how ONNX takes axes and sizes.
    pub(super) fn indices(&self, writer: &mut Writer<'_>, at: usize) -> Rewritten {
        let (own, flat) = (self.read(writer, at)?, writer.integers(&[-1]));
        let wide = writer.node("Cast", &[&own], &[int("to", DataType::Int64 as i32)]);
        Ok(writer.node("Reshape", &[&wide, &flat], &[]))
    }

    /// A node on all the inputs.
    fn all(
        &self,
        writer: &mut Writer<'_>,
        operator: &str,
        attributes: &[AttributeProto],
    ) -> Rewritten {
        let inputs = (0..self.inputs.len()).map(|at| self.read(writer, at));
        let inputs = inputs.collect::<Result<Vec<_>, _>>()?;
        Ok(writer.node(operator, &Vec::from_iter(inputs.iter().map(String::as_str)), attributes))
    }

    /// A node on the first input, and the second as indices.
    fn indexed(
        &self,
        writer: &mut Writer<'_>,
        operator: &str,
        attributes: &[AttributeProto],
    ) -> Rewritten {
        let (value, indices) = (self.read(writer, 0)?, self.indices(writer, 1)?);
        Ok(writer.node(operator, &[&value, &indices], attributes))
    }

    /// The one integer in a constant input.
    pub(super) fn index(&self, writer: &Writer<'_>, at: usize) -> Result<i64, String> {
        let [index] = writer.indices(self.input(at)?)?[..] else {
            return Err("it needs one axis".into());
        };
        Ok(index)
    }
}

pub(super) fn rewrite(writer: &mut Writer<'_>, own: &Operation<'_>) -> Result<(), String> {
    writer.label(own.outputs[0]);
    let name = name(own.code, b"CUSTOM");
    let results = match &name[..] {
        "SPLIT" | "SPLIT_V" | "UNPACK" => split(writer, own, &name)?,
        _ => vec![single(writer, own, &name)?],
    };
    ensure!(results.len() == own.outputs.len(), "it has too many outputs");
    own.outputs.iter().zip(results).try_for_each(|(&tensor, result)| writer.write(tensor, &result))
}

fn single(writer: &mut Writer<'_>, own: &Operation<'_>, name: &str) -> Rewritten {
    let options = own.options;
    let output = &writer.tensors[own.outputs[0]];
    let retyped = |writer: &mut Writer<'_>, value: String| {
        writer.node("Cast", &[&value], &[int("to", output.element as i32)])
    };
    let reduce = |writer: &mut Writer<'_>, operator: &str| {
        own.indexed(
            writer,
            operator,
            &[int("keepdims", options.flag(0)?), int("noop_with_empty_axes", 1)],
        )
    };
    let then = |writer: &mut Writer<'_>, first: &str, second: &str| {
        own.all(writer, first, &[]).map(|value| writer.node(second, &[&value], &[]))
    };
    match name {
        "ADD" => arithmetic(writer, own, "Add"),
        "ARG_MAX" | "ARG_MIN" => {
            let (value, axis) = (own.read(writer, 0)?, int("axis", own.index(writer, 1)?));
            let operator = if name == "ARG_MAX" { "ArgMax" } else { "ArgMin" };
            let index = writer.node(operator, &[&value], &[axis, int("keepdims", 0)]);
            Ok(retyped(writer, index))
        }
        "AVERAGE_POOL_2D" => layers::pool(writer, own, "AveragePool"),
        "BATCH_MATMUL" => {
            let mut matrices = |at: usize| {
                let (value, rank) = (own.read(writer, at)?, own.shape(writer, at)?.len() as i64);
                let order: Vec<i64> = (0..rank - 2).chain([rank - 1, rank - 2]).collect();
                Rewritten::Ok(if options.flag(at)? {
                    writer.transpose(&value, &order)
                } else {
                    value
                })
            };
            let (left, right) = (matrices(0)?, matrices(1)?);
            Ok(writer.node("MatMul", &[&left, &right], &[]))
        }
        "BATCH_TO_SPACE_ND" => batch_to_space(writer, own),
        "BROADCAST_TO" => own.indexed(writer, "Expand", &[]),
        "CAST" => own.read(writer, 0).map(|value| retyped(writer, value)),
        "CONCATENATION" => {
            let joined = own.all(writer, "Concat", &[int("axis", options.scalar::<i32>(0)?)])?;
            own.activated(writer, joined, 1)
        }
        "CONV_2D" => layers::convolution(writer, own, false),
        "CUMSUM" => own.all(
            writer,
            "CumSum",
            &[int("exclusive", options.flag(0)?), int("reverse", options.flag(1)?)],
        ),
        "DEPTHWISE_CONV_2D" => layers::convolution(writer, own, true),
        "DEPTH_TO_SPACE" => layers::blocks(writer, own, "DepthToSpace"),
        "DEQUANTIZE" | "QUANTIZE" => own.all(writer, "Cast", &[int("to", DataType::Float as i32)]),
        "DIV" => arithmetic(writer, own, "Div"),
        "EMBEDDING_LOOKUP" => {
            let (indices, table) = (own.read(writer, 0)?, own.read(writer, 1)?);
            Ok(writer.node("Gather", &[&table, &indices], &[]))
        }
        "EXPAND_DIMS" => own.indexed(writer, "Unsqueeze", &[]),
        "FILL" => {
            let (shape, value) = (own.indices(writer, 0)?, own.read(writer, 1)?);
            Ok(writer.node("Expand", &[&value, &shape], &[]))
        }
        "FULLY_CONNECTED" => layers::dense(writer, own),
        "GATHER" if options.scalar::<i32>(1)? == 0 => {
            own.all(writer, "Gather", &[int("axis", options.scalar::<i32>(0)?)])
        }
        "GELU" => own.all(
            writer,
            "Gelu",
            &[text("approximate", if options.flag(0)? { "tanh" } else { "none" })],
        ),
        "L2_NORMALIZATION" => own.all(writer, "LpNormalization", &[]),
        "LEAKY_RELU" => own.all(writer, "LeakyRelu", &[float("alpha", options.scalar(0)?)]),
        "MAX_POOL_2D" => layers::pool(writer, own, "MaxPool"),
        "MEAN" => reduce(writer, "ReduceMean"),
        "MIRROR_PAD" if !options.flag(0)? => pad(writer, own, "reflect"),
        "MUL" => arithmetic(writer, own, "Mul"),
        "NOT_EQUAL" => then(writer, "Equal", "Not"),
        "PACK" => {
            let axis = options.scalar::<i32>(1)?;
            let axes = writer.integers(&[axis.into()]);
            let layer = |at| {
                own.read(writer, at).map(|value| writer.node("Unsqueeze", &[&value, &axes], &[]))
            };
            let layers = (0..own.inputs.len()).map(layer).collect::<Result<Vec<_>, _>>()?;
            Ok(writer.node(
                "Concat",
                &Vec::from_iter(layers.iter().map(String::as_str)),
                &[int("axis", axis)],
            ))
        }
        "PAD" | "PADV2" => pad(writer, own, "constant"),
        "REDUCE_ALL" | "REDUCE_MIN" => reduce(writer, "ReduceMin"),
        "REDUCE_ANY" | "REDUCE_MAX" => reduce(writer, "ReduceMax"),
        "REDUCE_PROD" => reduce(writer, "ReduceProd"),
        "RELU6" => own.read(writer, 0).map(|value| layers::clip(writer, &value, 0.0, 6.0)),
        "RELU_0_TO_1" => own.read(writer, 0).map(|value| layers::clip(writer, &value, 0.0, 1.0)),
        "RELU_N1_TO_1" => own.read(writer, 0).map(|value| layers::clip(writer, &value, -1.0, 1.0)),
        "RESHAPE" if own.input(1).is_ok() => own.indexed(writer, "Reshape", &[]),
        "RESHAPE" => {
            let shape = writer
                .integers(&Vec::from_iter(options.scalars::<i32>(0)?.into_iter().map(i64::from)));
            own.read(writer, 0).map(|value| writer.node("Reshape", &[&value, &shape], &[]))
        }
        "RESIZE_BILINEAR" => layers::resize(writer, own, true),
        "RESIZE_NEAREST_NEIGHBOR" => layers::resize(writer, own, false),
        "REVERSE_V2" => {
            let (value, axes) = (own.read(writer, 0)?, writer.indices(own.input(1)?)?);
            let [back, ends] = [-1, i64::MIN].map(|all| vec![all; axes.len()]);
            Ok(slice(writer, &value, [&back, &ends, &axes, &back]))
        }
        "RSQRT" => then(writer, "Sqrt", "Reciprocal"),
        "SELECT" if ![0, own.shape(writer, 1)?.len()].contains(&own.shape(writer, 0)?.len()) => {
            Err("its condition must have the shape of its values".to_owned())
        }
        "SHAPE" => own.all(writer, "Shape", &[]).map(|shape| retyped(writer, shape)),
        "SLICE" => {
            let (starts, sizes) = (writer.indices(own.input(1)?)?, writer.indices(own.input(2)?)?);
            let end = |(start, &size): (&i64, &i64)| {
                if size < 0 { i64::MAX } else { start.saturating_add(size) }
            };
            let ends: Vec<i64> = starts.iter().zip(&sizes).map(end).collect();
            let (value, axes) = (own.read(writer, 0)?, Vec::from_iter(0..starts.len() as i64));
            Ok(slice(writer, &value, [&starts, &ends, &axes, &vec![1; axes.len()]]))
        }
        "SOFTMAX" => {
            let (mut scores, beta) = (own.read(writer, 0)?, options.scalar::<f32>(0)?);
            if beta != 1.0 {
                let beta = writer.real(beta);
                scores = writer.node("Mul", &[&scores, &beta], &[]);
            }
            Ok(writer.node("Softmax", &[&scores], &[]))
        }
        "SPACE_TO_BATCH_ND" => space_to_batch(writer, own),
        "SPACE_TO_DEPTH" => layers::blocks(writer, own, "SpaceToDepth"),
        "SQUARE" => own.read(writer, 0).map(|value| writer.node("Mul", &[&value, &value], &[])),
        "SQUARED_DIFFERENCE" => {
            own.all(writer, "Sub", &[]).map(|gap| writer.node("Mul", &[&gap, &gap], &[]))
        }
        "SQUEEZE" => {
            let axes = writer
                .integers(&Vec::from_iter(options.scalars::<i32>(0)?.into_iter().map(i64::from)));
            own.read(writer, 0).map(|value| writer.node("Squeeze", &[&value, &axes], &[]))
        }
        "STRIDED_SLICE" => strided_slice(writer, own),
        "SUB" => arithmetic(writer, own, "Sub"),
        "SUM" => reduce(writer, "ReduceSum"),
        "TILE" => own.indexed(writer, "Tile", &[]),
        "TRANSPOSE" => {
            let order = ints("perm", &writer.indices(own.input(1)?)?);
            own.read(writer, 0).map(|value| writer.node("Transpose", &[&value], &[order]))
        }
        "TRANSPOSE_CONV" => layers::transposed_convolution(writer, own),
        _ => own.all(writer, counterpart(name).ok_or("this operator is not supported")?, &[]),
    }
}

/// The ONNX operator that takes the same inputs and needs no attribute.
fn counterpart(name: &str) -> Option<&'static str> {
    const PAIRS: &str = "ABS:Abs ADD_N:Sum CEIL:Ceil COS:Cos ELU:Elu EQUAL:Equal EXP:Exp FLOOR:Floor \
        FLOOR_MOD:Mod GATHER_ND:GatherND GREATER:Greater GREATER_EQUAL:GreaterOrEqual \
        HARD_SWISH:HardSwish LESS:Less LESS_EQUAL:LessOrEqual LOG:Log LOGICAL_AND:And \
        LOGICAL_NOT:Not LOGICAL_OR:Or LOGISTIC:Sigmoid LOG_SOFTMAX:LogSoftmax MAXIMUM:Max \
        MINIMUM:Min NEG:Neg POW:Pow PRELU:PRelu RANGE:Range RELU:Relu ROUND:Round SELECT:Where \
        SELECT_V2:Where SIGN:Sign SIN:Sin SQRT:Sqrt TANH:Tanh";
    PAIRS.split(' ').find_map(|pair| pair.strip_prefix(name)?.strip_prefix(':'))
}

/// Keeps two images with their channels first, so that a residual addition fuses.
fn arithmetic(writer: &mut Writer<'_>, own: &Operation<'_>, operator: &str) -> Rewritten {
    let (left, right) = (own.read(writer, 0)?, own.read(writer, 1)?);
    let Some((left, right)) = writer.known_planar(&left).zip(writer.known_planar(&right)) else {
        return own.all(writer, operator, &[]).and_then(|result| own.activated(writer, result, 0));
    };
    let result = writer.node(operator, &[&left, &right], &[]);
    own.activated(writer, result, 0).map(|result| writer.interleaved(&result))
}
