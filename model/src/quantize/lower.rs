//! The integer graph for a choice of scales.

use std::mem;

use zeroize::Zeroizing;

use super::is_rectified;
use crate::architecture::{Node, NodeId, Op, Output};
use crate::error::ensure;
use crate::graph::{self, Graph, Kernel};
use crate::shape::{power_of_two, strides};
use crate::{Architecture, Error, QuantizedModel, Result};

/// Takes the exponent of each input and sum, in order.
pub(crate) fn lower(graph: &Graph, precision: u32, exponents: &[i32]) -> Result<QuantizedModel> {
    let is_chosen = |node: &graph::Node| matches!(node.op, graph::Op::Input | graph::Op::Sum(_));
    let layers = graph.nodes.iter().filter(|node| is_chosen(node)).count();
    if layers != exponents.len() {
        return Err(Error::ArchitectureMismatch(format!(
            "it has {} inputs and linear layers, and the model has {layers}",
            exponents.len()
        )));
    }
    let mut lowering = Lowering {
        precision,
        nodes: Vec::new(),
        ids: Vec::new(),
        // Growing would leave copies of the weights in freed memory.
        weights: Zeroizing::new(Vec::with_capacity(graph.nodes.iter().map(weight_count).sum())),
    };
    let mut exponents = exponents.iter().copied();
    for node in &graph.nodes {
        let chosen = if is_chosen(node) { exponents.next() } else { None };
        let id = lowering
            .node(graph, node, chosen.unwrap_or_default())
            .map_err(|reason| Error::Quantization { node: node.name.clone(), reason })?;
        lowering.ids.push(id);
    }
    let output = |output: &Output| Output { node: lowering.ids[output.node], ..output.clone() };
    let outputs = graph.outputs.iter().map(output).collect();
    let architecture = Architecture { precision, nodes: lowering.nodes, outputs };
    QuantizedModel::new(architecture, mem::take(&mut lowering.weights))
}

fn weight_count(node: &graph::Node) -> usize {
    match &node.op {
        graph::Op::Sum(graph::Sum { convolution: Some(convolution), .. }) => {
            let bias = convolution.bias.as_ref().map_or(0, |bias| bias.len());
            match &convolution.kernel {
                Kernel::Weights(kernel) => kernel.len() + bias,
                Kernel::Node(_) => bias,
            }
        }
        graph::Op::Clip { low, high, .. } => low.iter().chain(high).count(),
        _ => 0,
    }
}

pub(super) struct Lowering {
    pub precision: u32,
    pub nodes: Vec<Node>,
    /// The integer node of each real one so far.
    pub ids: Vec<NodeId>,
    pub weights: Zeroizing<Vec<i32>>,
}

impl Lowering {
    /// The exponent that a real node has been given.
    pub fn exponent(&self, real: NodeId) -> i32 {
        self.nodes[self.ids[real]].exponent
    }

    pub fn push(&mut self, name: &str, shape: &[usize], exponent: i32, op: Op) -> NodeId {
        self.nodes.push(Node { name: name.to_owned(), shape: shape.to_vec(), exponent, op });
        self.nodes.len() - 1
    }

    fn node(&mut self, graph: &Graph, node: &graph::Node, chosen: i32) -> Result<NodeId, String> {
        let ids = &self.ids;
        let (exponent, op) = match &node.op {
            graph::Op::Input => (chosen, Op::Input { bits: self.precision }),
            graph::Op::Sum(sum) => (chosen, Op::Linear(self.sum(node, sum, chosen)?)),
            graph::Op::Ratios(ratios) => {
                // Leaves room for the product's shift to stay within the precision.
                let exponent = 3 - self.precision as i32;
                let values = ratios.iter().map(|&ratio| rounded(ratio, exponent) as i64);
                (exponent, Op::Constant(values.collect()))
            }
            graph::Op::View { input, strides } => {
                let op = Op::View { input: ids[*input], offset: 0, strides: strides.clone() };
                (self.exponent(*input), op)
            }
            graph::Op::Concat { inputs, axis } => {
                let exponent = self.exponent(inputs[0]);
                let agree = inputs.iter().all(|&input| self.exponent(input) == exponent);
                ensure!(agree, "its parts have different scales");
                let inputs = inputs.iter().map(|&input| ids[input]).collect();
                (exponent, Op::Concat { inputs, axis: *axis })
            }
            graph::Op::Windows { input, axes, fill } => {
                let op = Op::Windows { input: ids[*input], axes: axes.clone(), fill: *fill };
                (self.exponent(*input), op)
            }
            graph::Op::Multiply(left, right) => {
                let exponent = self.exponent(*left) + self.exponent(*right);
                (exponent, Op::Multiply(ids[*left], ids[*right]))
            }
            graph::Op::Max(input) => (self.exponent(*input), Op::Max(ids[*input])),
            graph::Op::Clip { input, low, high } => {
                let rectified = is_rectified(graph, *input);
                return self.clip(node, ids[*input], rectified, *low, *high);
            }
        };
        Ok(self.push(&node.name, &node.shape, exponent, op))
    }

    /// A bound that no value can pass moves to the edge of the input's range, where comparing
    /// with it cannot overflow and still changes nothing.
    fn clip(
        &mut self,
        node: &graph::Node,
        mut id: NodeId,
        rectified: bool,
        low: Option<f64>,
        high: Option<f64>,
    ) -> Result<NodeId, String> {
        let exponent = self.nodes[id].exponent;
        let span = power_of_two(self.precision as i32);
        let bottom = if rectified { 0.0 } else { -span / 2.0 };
        let mut top = bottom + span - 1.0;
        if let Some(low) = low {
            let low = rounded(low.min(high.unwrap_or(low)), exponent).max(bottom);
            top = top.max(low);
            id = self.compare(node, id, low, Op::Max)?;
        }
        if let Some(high) = high {
            id = self.compare(node, id, rounded(high, exponent).min(top), Op::Min)?;
        }
        Ok(id)
    }

    /// Stacks a tensor on a secret bound, and picks between them.
    fn compare(
        &mut self,
        graph::Node { name, shape, .. }: &graph::Node,
        input: NodeId,
        bound: f64,
        pick: fn(NodeId) -> Op,
    ) -> Result<NodeId, String> {
        ensure!(bound.abs() <= i32::MAX.into(), "a bound is far outside its range");
        self.weights.push(bound as i32);
        let exponent = self.nodes[input].exponent;
        let bound = self.push(&format!("{name} (bound)"), &[1], exponent, Op::Weight);
        let layer = [&[1], &shape[..]].concat();
        let layers =
            [(input, strides(&layer)), (bound, vec![0; layer.len()])].map(|(input, strides)| {
                self.push(name, &layer, exponent, Op::View { input, offset: 0, strides })
            });
        let stack = Op::Concat { inputs: layers.to_vec(), axis: 0 };
        let stack = self.push(name, &[&[2], &shape[..]].concat(), exponent, stack);
        Ok(self.push(name, shape, exponent, pick(stack)))
    }
}

/// The integer that stands for `value` at this exponent.
pub(super) fn rounded(value: f64, exponent: i32) -> f64 {
    (value * power_of_two(-exponent)).round_ties_even()
}
