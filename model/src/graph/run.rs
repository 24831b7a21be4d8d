//! Evaluation in real numbers, to find each node's range.

use super::{Graph, Kernel, Node, Op, Sum};
use crate::architecture::{concat, view, windows};
use crate::evaluate::Geometry;
use crate::shape::size;

impl Graph {
    /// The greatest magnitude of each node on one sample, taken before any ReLU. NaN counts as
    /// infinity.
    pub fn peaks(&self, sample: &[&[f32]]) -> Vec<f64> {
        let mut inputs = sample.iter();
        let mut tensors: Vec<Vec<f64>> = Vec::with_capacity(self.nodes.len());
        let mut peaks = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let mut values: Vec<f64> = match &node.op {
                Op::Input => {
                    inputs.next().into_iter().copied().flatten().map(|&v| v.into()).collect()
                }
                Op::Ratios(ratios) => ratios.clone(),
                Op::View { input, strides } => view(&tensors[*input], &node.shape, 0, strides),
                Op::Concat { inputs, axis } => {
                    let parts: Vec<&[f64]> = inputs.iter().map(|&id| &tensors[id][..]).collect();
                    concat(&parts, size(&node.shape[..*axis]))
                }
                Op::Windows { input, axes, fill } => {
                    let lengths = &self.nodes[*input].shape[2..];
                    windows(&tensors[*input], lengths, &node.shape[3..], axes, *fill, 0.0)
                }
                Op::Multiply(left, right) => {
                    tensors[*left].iter().zip(&tensors[*right]).map(|(a, b)| a * b).collect()
                }
                Op::Sum(sum) => self.sum(node, sum, &tensors),
                Op::Max(input) => {
                    let mut best = vec![f64::NEG_INFINITY; size(&node.shape)];
                    merge(&mut best, &tensors[*input], f64::max);
                    best
                }
                Op::Clip { input, low, high } => {
                    let (low, high) = (low.unwrap_or(f64::MIN), high.unwrap_or(f64::MAX));
                    tensors[*input].iter().map(|value| value.max(low).min(high)).collect()
                }
            };
            let magnitude = |value: &f64| if value.is_nan() { f64::INFINITY } else { value.abs() };
            peaks.push(values.iter().map(magnitude).fold(0.0, f64::max));
            if let Op::Sum(Sum { relu: true, .. }) = node.op {
                values.iter_mut().for_each(|value| *value = value.max(0.0));
            }
            tensors.push(values);
        }
        peaks
    }

    fn sum(&self, node: &Node, sum: &Sum, tensors: &[Vec<f64>]) -> Vec<f64> {
        let mut totals = vec![0.0; size(&node.shape)];
        if let Some(convolution) = &sum.convolution {
            let geometry = Geometry {
                input: &self.nodes[convolution.input].shape,
                kernel: &convolution.kernel_shape,
                output: &node.shape,
                axes: &convolution.axes,
            };
            let kernel: &[f64] = match &convolution.kernel {
                Kernel::Weights(weights) => weights,
                Kernel::Node(id) => &tensors[*id],
            };
            totals = geometry.convolve(&tensors[convolution.input], kernel);
            let biases = convolution.bias.iter().flat_map(|bias| bias.iter()).cycle();
            for (channel, bias) in totals.chunks_mut(size(&node.shape[2..])).zip(biases) {
                channel.iter_mut().for_each(|total| *total += bias);
            }
        }
        for &(addend, coefficient) in &sum.addends {
            merge(&mut totals, &tensors[addend], |total, value| total + coefficient * value);
        }
        totals
    }
}

/// Combines each of a stack of layers into `results`.
fn merge(results: &mut [f64], layers: &[f64], combine: impl Fn(f64, f64) -> f64) {
    for layer in layers.chunks(results.len()) {
        results
            .iter_mut()
            .zip(layer)
            .for_each(|(result, &value)| *result = combine(*result, value));
    }
}
