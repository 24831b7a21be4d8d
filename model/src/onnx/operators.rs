//! The table of supported operators, and the elementwise ones.

use tract_onnx::pb::tensor_proto::DataType;

use super::node::{Node, axis};
use super::{layers, shapes};
use crate::architecture::Head;
use crate::error::ensure;
use crate::graph::{Builder, Value};

pub(super) type Translation = Result<Value, String>;

/// How an operator is translated.
pub(super) struct Operator {
    /// The attributes that it understands. Any other might change its meaning, so is refused.
    pub attributes: &'static [&'static str],
    pub translate: fn(&mut Builder, &Node<'_>) -> Translation,
}

const CONVOLUTION: &[&str] = &["auto_pad", "dilations", "group", "kernel_shape", "pads", "strides"];
const MAX_POOL: &[&str] =
    &["auto_pad", "ceil_mode", "dilations", "kernel_shape", "pads", "storage_order", "strides"];
const AVERAGE_POOL: &[&str] =
    &["auto_pad", "ceil_mode", "count_include_pad", "dilations", "kernel_shape", "pads", "strides"];
const BATCH_NORM: &[&str] = &["epsilon", "momentum", "spatial", "training_mode"];

pub(super) fn find(name: &str) -> Option<Operator> {
    let entry = |attributes, translate| Some(Operator { attributes, translate });
    match name {
        "Add" | "Sum" => entry(&[], add),
        "AveragePool" => entry(AVERAGE_POOL, layers::average_pool),
        "BatchNormalization" => entry(BATCH_NORM, layers::batch_norm),
        "Cast" => entry(&["saturate", "to"], cast),
        "Clip" => entry(&["max", "min"], clip),
        "Concat" => entry(&["axis"], shapes::concat),
        "Conv" => entry(CONVOLUTION, layers::convolution),
        "Div" => entry(&[], divide),
        "Dropout" => entry(&["ratio", "seed"], dropout),
        "Flatten" => entry(&["axis"], shapes::flatten),
        "Gemm" => entry(&["alpha", "beta", "transA", "transB"], layers::gemm),
        "GlobalAveragePool" => entry(&[], layers::global_average_pool),
        "GlobalMaxPool" => entry(&[], layers::global_max_pool),
        "Identity" => entry(&[], |_, node| node.value(0)),
        // The scores pass through; see `head`.
        "LogSoftmax" | "Softmax" => entry(&["axis"], |_, node| node.value(0)),
        "MatMul" => entry(&[], |graph, node| graph.matrix_product(node.value(0)?, node.value(1)?)),
        "MaxPool" => entry(MAX_POOL, layers::max_pool),
        "Mul" => entry(&[], |graph, node| graph.multiply(node.value(0)?, node.value(1)?)),
        "ReduceMean" => entry(&["axes", "keepdims", "noop_with_empty_axes"], layers::reduce_mean),
        "Relu" => entry(&[], |graph, node| graph.relu(node.value(0)?)),
        "Reshape" => entry(&["allowzero"], shapes::reshape),
        "Squeeze" => entry(&["axes"], shapes::squeeze),
        "Sub" => entry(&[], |graph, node| graph.subtract(node.value(0)?, node.value(1)?)),
        "Transpose" => entry(&["perm"], shapes::transpose),
        "Unsqueeze" => entry(&["axes"], shapes::unsqueeze),
        _ => None,
    }
}

pub(super) fn is_head(operator: &str) -> bool {
    matches!(operator, "LogSoftmax" | "Softmax")
}

/// Whether the operator leaves its first operand's elements as they are, and in their order.
pub(super) fn is_transparent(operator: &str) -> bool {
    matches!(
        operator,
        "Cast" | "Dropout" | "Flatten" | "Identity" | "Reshape" | "Squeeze" | "Unsqueeze"
    )
}

pub(super) fn head(node: &Node<'_>) -> Result<Head, String> {
    let rank = node.binding(0)?.shape().len();
    // Before opset 13, it runs over all dimensions from the axis on.
    let is_old = node.opset < 13;
    let first = axis(node.integer("axis")?.unwrap_or(if is_old { 1 } else { -1 }), rank)?;
    let axes = [first, if is_old { rank } else { first + 1 }];
    Ok(Head { log: node.proto.op_type == "LogSoftmax", axes })
}

pub(super) fn is_float(element_type: i32) -> bool {
    let floats = [DataType::Float, DataType::Float16, DataType::Double];
    floats.iter().any(|&float| float as i32 == element_type)
}

fn add(graph: &mut Builder, node: &Node<'_>) -> Translation {
    let mut terms =
        (0..node.operands.len()).map(|at| node.value(at)).collect::<Result<Vec<_>, _>>()?;
    // Constants go last, so that each is added to a computed tensor.
    terms.sort_by_key(|term| term.node().is_err());
    let mut terms = terms.into_iter();
    let first = terms.next().ok_or("it has no input")?;
    terms.try_fold(first, |total, term| graph.add(total, term))
}

fn divide(graph: &mut Builder, node: &Node<'_>) -> Translation {
    let divisor = node.constant(1).map_err(|_| "only division by a constant is supported")?;
    let reciprocals = node.reals(1)?.iter().map(|divisor| 1.0 / divisor).collect();
    let reciprocals = Value::weights(divisor.shape().to_vec(), reciprocals)
        .map_err(|_| "its divisor is empty or holds zero or NaN")?;
    graph.multiply(node.value(0)?, reciprocals)
}

fn clip(graph: &mut Builder, node: &Node<'_>) -> Translation {
    let bound = |name: &str, at: usize| -> Result<Option<f64>, String> {
        let bounds = if node.has(at) { node.reals(at)? } else { Vec::from_iter(node.real(name)?) };
        ensure!(
            bounds.len() <= 1 && !bounds.iter().any(|bound| bound.is_nan()),
            "its {name} must be one number"
        );
        Ok(bounds.first().copied())
    };
    graph.clip(node.value(0)?, bound("min", 1)?, bound("max", 2)?)
}

fn cast(_: &mut Builder, node: &Node<'_>) -> Translation {
    let target = node.integer("to")?.and_then(|target| target.try_into().ok());
    ensure!(target.is_some_and(is_float), "only casts between float types are supported");
    node.value(0)
}

fn dropout(_: &mut Builder, node: &Node<'_>) -> Translation {
    ensure!(!node.has(2) || node.reals(2)? == [0.0], "{}", layers::TRAINING);
    node.value(0)
}
