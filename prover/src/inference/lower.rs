//! Turns an integer graph into a program. It never sees a weight or an input.

use artemis_model::{
    Architecture,
    architecture::{Linear, Node, NodeId, Op, Scaled, rearrange},
};
use artemis_verifier::internal::InputMode;

use super::{
    builder::Builder,
    gadgets::linear::{Addend, Convolution, Operand},
    program::{Mode, Program, Step, Table, Wire, ZERO},
    weights,
};
use crate::opening::ranges;

/// The program for `batch` samples through a valid `architecture`, whose weights are committed in
/// `chunks`. Inputs, public values and outputs all run tensor by tensor, then sample by sample.
pub fn lower(
    architecture: &Architecture,
    chunks: &[usize],
    batch: usize,
    mode: &InputMode,
) -> Program {
    let sizes: Vec<usize> = architecture.inputs().map(|node| batch * node.size()).collect();
    let mut commitments = vec![chunks.iter().sum()];
    let runs = match mode {
        InputMode::Committed(input_chunks) => {
            commitments.push(sizes.iter().sum());
            weights::runs(architecture, &[chunks, input_chunks].concat(), &sizes)
        }
        _ => weights::runs(architecture, chunks, &[]),
    };
    let program =
        Program { precision: architecture.precision, runs, commitments, ..Program::default() };
    let mut lowering = Lowering::new(architecture, Builder::new(program));
    let inputs = lowering.inputs(&sizes, mode);

    let mut outputs = vec![Vec::new(); architecture.outputs.len()];
    for sample in 0..batch {
        let mut inputs = inputs.iter();
        for (id, node) in architecture.nodes.iter().enumerate() {
            lowering.tensors[id] = match node.op {
                Op::Weight => continue,
                Op::Input { .. } => inputs
                    .next()
                    .map_or(Vec::new(), |all| all[sample * node.size()..][..node.size()].to_vec()),
                _ => lowering.node(node),
            };
        }
        for (wires, output) in outputs.iter_mut().zip(&architecture.outputs) {
            lowering.load([output.node]);
            wires.extend_from_slice(&lowering.tensors[output.node]);
        }
    }
    let outputs = outputs.concat();
    let public = lowering.publish(outputs.len());
    lowering.builder.hint(&outputs, &public, <[i128]>::to_vec);
    outputs.into_iter().zip(public).for_each(|(output, cell)| lowering.builder.equal(output, cell));
    lowering.builder.program
}

struct Lowering<'a> {
    architecture: &'a Architecture,
    builder: Builder,
    /// Each node's wires. A weight tensor has none until something needs it cell by cell.
    tensors: Vec<Vec<Wire>>,
    /// For each weight node, where its values start among the linked ones.
    starts: Vec<Option<usize>>,
}

impl<'a> Lowering<'a> {
    fn new(architecture: &'a Architecture, builder: Builder) -> Self {
        let mut weights = ranges(architecture.weights().map(Node::size)).into_iter();
        let start = |node: &Node| {
            if node.op == Op::Weight { weights.next().map(|range| range.start) } else { None }
        };
        let starts = architecture.nodes.iter().map(start).collect();
        Self { architecture, builder, tensors: vec![Vec::new(); architecture.nodes.len()], starts }
    }

    fn publish(&mut self, count: usize) -> Vec<Wire> {
        let first = self.builder.program.public_count;
        self.builder.program.public_count += count;
        (first..first + count).map(|index| Wire::Public(index as u32)).collect()
    }

    /// The wires of each input, for the whole batch.
    fn inputs(&mut self, sizes: &[usize], mode: &InputMode) -> Vec<Vec<Wire>> {
        let widths = self.architecture.nodes.iter().filter_map(|node| match node.op {
            Op::Input { bits } => Some(bits),
            _ => None,
        });
        let linked_weights = self.builder.program.commitments[0];
        let mut inputs = Vec::new();
        for (range, bits) in ranges(sizes.iter().copied()).into_iter().zip(widths) {
            let fill = |builder: &mut Builder, cells: &[Wire]| {
                builder.step(Step::Input { start: range.start, cells: cells.into() });
            };
            // The verifier checks the range of public inputs, and the circuit that of hidden ones.
            let cells = match mode {
                InputMode::Public => self.publish(range.len()),
                _ => self.builder.signed(range.len(), bits, fill),
            };
            match mode {
                InputMode::Public => fill(&mut self.builder, &cells),
                InputMode::Private => {}
                InputMode::Committed(_) => {
                    let committed =
                        self.builder.load(linked_weights + range.start..linked_weights + range.end);
                    cells
                        .iter()
                        .zip(committed)
                        .for_each(|(&cell, value)| self.builder.equal(cell, value));
                }
            }
            inputs.push(cells);
        }
        inputs
    }

    /// Gives cells to those of these nodes that are weights and have none yet.
    fn load(&mut self, nodes: impl IntoIterator<Item = NodeId>) {
        for id in nodes {
            if let Some(start) = self.starts[id].filter(|_| self.tensors[id].is_empty()) {
                self.tensors[id] =
                    self.builder.load(start..start + self.architecture.nodes[id].size());
            }
        }
    }

    fn node(&mut self, node: &Node) -> Vec<Wire> {
        if let Op::Linear(linear) = &node.op {
            return self.linear(node, linear);
        }
        self.load(node.op.operands());
        let Self { architecture, builder, tensors, .. } = self;
        if let Some(moved) = rearrange(architecture, node, |id| &tensors[id][..], ZERO) {
            return moved;
        }
        let last_dimension = |node: &Node| node.shape.last().copied().unwrap_or(1);
        match &node.op {
            Op::Constant(values) => {
                values.iter().map(|&value| builder.constant(value.into())).collect()
            }
            Op::Multiply(a, b) => tensors[*a]
                .iter()
                .zip(&tensors[*b])
                .map(|(&a, &b)| builder.compute(&[(a, b)]))
                .collect(),
            Op::Sum(scaled) => builder.sum(&addends(tensors, scaled), node.size()),
            Op::Max(input) => builder.extremum(&tensors[*input], node.size(), 1),
            Op::Min(input) => builder.extremum(&tensors[*input], node.size(), -1),
            Op::ArgMax(input) => {
                let classes = last_dimension(&architecture.nodes[*input]);
                tensors[*input].chunks(classes).map(|scores| builder.arg_max(scores)).collect()
            }
            Op::OneHot(input) => tensors[*input]
                .iter()
                .flat_map(|&index| builder.one_hot(index, last_dimension(node)))
                .collect(),
            Op::Divide(numerator, denominator) => {
                builder.divide(&tensors[*numerator], &tensors[*denominator])
            }
            Op::SquareRoot(input) => builder.square_root(&tensors[*input]),
            Op::Table(table) => {
                let entries =
                    table.entries(architecture.nodes[table.input].exponent, node.exponent);
                builder.look_up(Table { low: table.low, entries }, &tensors[table.input])
            }
            Op::Input { .. }
            | Op::Weight
            | Op::Linear(_)
            | Op::View { .. }
            | Op::Concat { .. }
            | Op::Windows { .. } => {
                unreachable!("lowered above")
            }
        }
    }

    fn linear(&mut self, node: &Node, linear: &Linear) -> Vec<Wire> {
        let input = linear.convolution.as_ref().map(|convolution| convolution.input);
        self.load(linear.addends.iter().map(|addend| addend.input).chain(input));
        let Self { architecture, builder, tensors, starts } = self;
        let addends = addends(tensors, &linear.addends);
        let mode = if linear.relu { Mode::Relu } else { Mode::Signed };
        let Some(convolution) = &linear.convolution else {
            return builder.round_sum(&addends, node.size(), linear.shift, mode);
        };
        let operand = |Scaled { input, multiplier }: Scaled| {
            (starts[input].map_or(Operand::Wires(&tensors[input]), Operand::Linked), multiplier)
        };
        let convolution = Convolution {
            input: &tensors[convolution.input],
            input_shape: &architecture.nodes[convolution.input].shape,
            kernel: operand(convolution.kernel),
            groups: architecture.nodes[convolution.kernel.input].shape[0],
            bias: convolution.bias.map(operand),
            axes: &convolution.axes,
        };
        builder.convolve(&convolution, &addends, &node.shape, linear.shift, mode)
    }
}

fn addends<'a>(tensors: &'a [Vec<Wire>], scaled: &[Scaled]) -> Vec<Addend<'a>> {
    scaled.iter().map(|addend| (&tensors[addend.input][..], addend.multiplier)).collect()
}
