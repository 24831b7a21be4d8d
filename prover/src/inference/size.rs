//! Bounds a program's size from its graph alone, so that an absurd one is never built.

use artemis_model::{
    Architecture,
    architecture::{Convolution, Node, Op, Scaled},
};

use super::gadgets::geometry::pitch;

/// About the memory that building a program takes for each wire that it handles.
const WIRE_BYTES: u64 = 64;

fn product(factors: impl IntoIterator<Item = usize>) -> u64 {
    factors.into_iter().fold(1, |product, factor| product.saturating_mul(factor as u64))
}

/// About the most memory that lowering `batch` samples could take. Proving takes far more.
pub fn lowering_bytes(architecture: &Architecture, batch: usize) -> u64 {
    let size = |id: usize| architecture.nodes[id].size() as u64;
    let addends = |addends: &[Scaled]| {
        addends.iter().map(|addend| size(addend.input)).fold(0, u64::saturating_add)
    };
    let wires = |node: &Node| {
        let own = node.size() as u64;
        let each_sample = match &node.op {
            // Each row is a run, with a digest and a term or two.
            Op::Weight => return 4 * own / node.shape.last().map_or(1, |&row| row as u64),
            Op::Linear(linear) => match &linear.convolution {
                Some(convolution) => convolution_wires(
                    architecture,
                    node,
                    convolution,
                    addends(&linear.addends) / own,
                ),
                None => addends(&linear.addends),
            },
            Op::Sum(scaled) => addends(scaled),
            Op::Max(input) | Op::Min(input) | Op::ArgMax(input) => 4 * size(*input),
            Op::Divide(..) | Op::SquareRoot(_) => 16 * own,
            _ => 0,
        };
        each_sample.saturating_add(own / 4).saturating_mul(batch as u64)
    };
    architecture.nodes.iter().map(wires).fold(0, u64::saturating_add).saturating_mul(WIRE_BYTES)
}

/// Every phase of every input channel, and every output channel of the result and of each of the
/// `slices` added to it, is laid out with the same pitch.
fn convolution_wires(
    architecture: &Architecture,
    node: &Node,
    convolution: &Convolution,
    slices: u64,
) -> u64 {
    let input = &architecture.nodes[convolution.input].shape;
    let dimensions = convolution.axes.iter().zip(&input[2..]).zip(&node.shape[2..]);
    let length = product(
        dimensions.map(|((axis, &length), &count)| pitch(axis, length, count)).chain([input[0]]),
    );
    let signals =
        product(convolution.axes.iter().map(|axis| axis.stride.min(axis.taps)).chain([input[1]]));
    let taps = product(convolution.axes.iter().map(|axis| axis.taps).chain([input[1], 4]));
    let outputs = (node.shape[1] as u64).saturating_mul(slices.saturating_add(1));
    signals.saturating_add(outputs).saturating_mul(length).saturating_add(taps)
}
