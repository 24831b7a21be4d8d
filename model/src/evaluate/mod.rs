//! Exact evaluation of the integer graph, as the comments on [`Op`] specify it.

mod convolution;
mod elementwise;
mod linear;

use zeroize::Zeroizing;

use crate::architecture::{MAX_VALUE, Node, NodeId, Op, rearrange};
use crate::shape::power_of_two;
use crate::{Architecture, Error, Result};

pub(crate) use convolution::Geometry;

/// Wiped on drop, since weights pass through these.
type Tensor = Zeroizing<Vec<i64>>;

/// The integers from `low` to `high` inclusive.
#[derive(Clone, Copy)]
pub(crate) struct Range {
    low: i64,
    high: i64,
}

impl Range {
    /// What any element must lie in.
    const WIDEST: Self = Self { low: -MAX_VALUE, high: MAX_VALUE };

    /// `-2^(bits-1) ≤ v < 2^(bits-1)`.
    pub(crate) fn signed(bits: u32) -> Self {
        Self { low: -(1 << (bits - 1)), high: (1 << (bits - 1)) - 1 }
    }

    /// `|v| < 2^bits`.
    fn magnitude(bits: u32) -> Self {
        Self { low: 1 - (1 << bits), high: (1 << bits) - 1 }
    }

    pub(crate) fn check(self, node: &Node, value: i128) -> Result<i64> {
        if (self.low.into()..=self.high.into()).contains(&value) {
            Ok(value as i64)
        } else {
            Err(self.overflow(node, value as f64))
        }
    }

    pub(crate) fn overflow(self, node: &Node, value: f64) -> Error {
        let scale = power_of_two(node.exponent);
        Error::Overflow {
            node: node.name.clone(),
            value: value * scale,
            low: self.low as f64 * scale,
            high: self.high as f64 * scale,
        }
    }
}

/// The architecture must be valid, and the weights and inputs of the lengths that it states.
pub(crate) fn evaluate(
    architecture: &Architecture,
    mut weights: &[i32],
    inputs: &[Vec<i64>],
) -> Result<Vec<Vec<i64>>> {
    let bits = architecture.precision;
    let last_uses = last_uses(architecture);
    let mut inputs = inputs.iter();
    let mut tensors: Vec<Tensor> = Vec::with_capacity(architecture.nodes.len());
    for (id, node) in architecture.nodes.iter().enumerate() {
        // An operand out of range is reported in its own units, under this node's name.
        let read = |operand: NodeId| Node {
            name: node.name.clone(),
            shape: architecture.nodes[operand].shape.clone(),
            exponent: architecture.nodes[operand].exponent,
            op: Op::Weight,
        };
        let values = match &node.op {
            Op::Input { bits } => {
                let values = inputs.next().into_iter().flatten();
                let range = Range::signed(*bits);
                values.map(|&value| range.check(node, value.into())).collect::<Result<_>>()?
            }
            Op::Weight => {
                let (own, rest) = weights.split_at(node.size());
                weights = rest;
                own.iter().map(|&weight| weight.into()).collect()
            }
            Op::Constant(values) => values.clone(),
            Op::View { .. } | Op::Concat { .. } | Op::Windows { .. } => {
                rearrange(architecture, node, |input| &tensors[input][..], 0)
                    .expect("these operations only move elements")
            }
            Op::Multiply(left, right) => multiply(node, &tensors[*left], &tensors[*right])?,
            Op::Sum(addends) => linear::sum(node, addends, &tensors)?,
            Op::Table(table) => {
                elementwise::table(node, table, &read(table.input), &tensors[table.input])?
            }
            Op::Divide(left, right) => {
                elementwise::divide(node, &tensors[*left], &read(*right), &tensors[*right], bits)?
            }
            Op::SquareRoot(input) => elementwise::roots(&read(*input), &tensors[*input], bits)?,
            Op::OneHot(input) => elementwise::one_hot(node, &read(*input), &tensors[*input])?,
            Op::Linear(linear) => linear::evaluate(architecture, node, linear, &tensors)?,
            Op::Max(input) => extremum(node, &tensors[*input], bits, i64::max)?,
            Op::Min(input) => extremum(node, &tensors[*input], bits, i64::min)?,
            Op::ArgMax(input) => {
                let scores = read(*input);
                let rows = tensors[*input].chunks(scores.size() / node.size());
                rows.map(|row| arg_max(&scores, row, bits)).collect::<Result<_>>()?
            }
        };
        tensors.push(Zeroizing::new(values));
        for used in node.op.operands().into_iter().chain([id]) {
            if last_uses[used] == id {
                tensors[used] = Tensor::default();
            }
        }
    }
    Ok(architecture.outputs.iter().map(|output| tensors[output.node].to_vec()).collect())
}

/// For each node, the one after which its tensor is no longer needed.
fn last_uses(architecture: &Architecture) -> Vec<NodeId> {
    let mut last_uses: Vec<NodeId> = (0..architecture.nodes.len()).collect();
    for (id, node) in architecture.nodes.iter().enumerate() {
        for operand in node.op.operands() {
            last_uses[operand] = id;
        }
    }
    for output in &architecture.outputs {
        last_uses[output.node] = NodeId::MAX;
    }
    last_uses
}

fn multiply(node: &Node, left: &[i64], right: &[i64]) -> Result<Vec<i64>> {
    let products = left.iter().zip(right).map(|(&a, &b)| i128::from(a) * i128::from(b));
    products.map(|product| Range::WIDEST.check(node, product)).collect()
}

fn extremum(node: &Node, input: &[i64], bits: u32, pick: fn(i64, i64) -> i64) -> Result<Vec<i64>> {
    let (first, rest) = input.split_at(node.size());
    let mut best = first.to_vec();
    for candidates in rest.chunks(node.size()) {
        for (best, &candidate) in best.iter_mut().zip(candidates) {
            Range::magnitude(bits).check(node, i128::from(candidate) - i128::from(*best))?;
            *best = pick(*best, candidate);
        }
    }
    Ok(best)
}

fn arg_max(scores: &Node, row: &[i64], bits: u32) -> Result<i64> {
    let winner = (0..row.len()).fold(0, |best, at| if row[at] > row[best] { at } else { best });
    for (at, &other) in row.iter().enumerate() {
        let lead = i128::from(row[winner]) - i128::from(other) - i128::from(at < winner);
        Range::magnitude(bits).check(scores, lead)?;
    }
    Ok(winner as i64)
}
