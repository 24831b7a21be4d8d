//! The model in real numbers: fused, shaped like the integer graph, and free of any file format.
//!
//! An importer describes its model to a [`Builder`]. No choice made here looks at a weight's
//! value, so the graph says nothing of the weights.

mod arithmetic;
mod builder;
mod pools;
mod products;
mod run;

use zeroize::Zeroizing;

use crate::architecture::{Axis, Fill, NodeId, Output};

pub(crate) use builder::{Builder, Value};
pub(crate) use pools::Window;

/// Learned values.
pub(crate) type Weights = Zeroizing<Vec<f64>>;

pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    pub outputs: Vec<Output>,
}

pub(crate) struct Node {
    pub name: String,
    pub shape: Vec<usize>,
    pub op: Op,
}

/// The counterparts of [`crate::architecture::Op`], which hold their own weights.
pub(crate) enum Op {
    Input,
    /// Public ratios of at least one, which follow from shapes alone.
    Ratios(Vec<f64>),
    View {
        input: NodeId,
        strides: Vec<isize>,
    },
    Concat {
        inputs: Vec<NodeId>,
        axis: usize,
    },
    Windows {
        input: NodeId,
        axes: Vec<Axis>,
        fill: Fill,
    },
    Multiply(NodeId, NodeId),
    Sum(Sum),
    Max(NodeId),
    /// The bounds are secret. The input's [`origin`] is an input or a sum.
    Clip {
        input: NodeId,
        low: Option<f64>,
        high: Option<f64>,
    },
}

/// What becomes a [`Linear`](crate::architecture::Linear).
#[derive(Default)]
pub(crate) struct Sum {
    pub convolution: Option<Convolution>,
    /// Tensors and their public coefficients.
    pub addends: Vec<(NodeId, f64)>,
    pub relu: bool,
}

pub(crate) struct Convolution {
    pub input: NodeId,
    pub kernel: Kernel,
    /// `[G, C/G, taps…, O/G]`.
    pub kernel_shape: Vec<usize>,
    pub bias: Option<Weights>,
    pub axes: Vec<Axis>,
}

pub(crate) enum Kernel {
    Weights(Weights),
    Node(NodeId),
}

impl Op {
    fn operands_mut(&mut self) -> Vec<&mut NodeId> {
        match self {
            Op::Input | Op::Ratios(_) => Vec::new(),
            Op::View { input, .. } | Op::Windows { input, .. } => vec![input],
            Op::Max(input) | Op::Clip { input, .. } => vec![input],
            Op::Concat { inputs, .. } => inputs.iter_mut().collect(),
            Op::Multiply(left, right) => vec![left, right],
            Op::Sum(sum) => {
                let mut operands: Vec<_> = sum.addends.iter_mut().map(|(id, _)| id).collect();
                if let Some(Convolution { input, kernel, .. }) = &mut sum.convolution {
                    operands.push(input);
                    if let Kernel::Node(id) = kernel {
                        operands.push(id);
                    }
                }
                operands
            }
        }
    }
}

/// The node whose elements this one merely moves or picks from.
pub(crate) fn origin(nodes: &[Node], mut id: NodeId) -> NodeId {
    while let Op::View { input, .. } | Op::Windows { input, .. } | Op::Max(input) = nodes[id].op {
        id = input;
    }
    id
}

impl Graph {
    /// Keeps the inputs and the nodes that an output needs.
    fn pruned(mut nodes: Vec<Node>, mut outputs: Vec<Output>) -> Self {
        let mut live: Vec<bool> = nodes.iter().map(|node| matches!(node.op, Op::Input)).collect();
        outputs.iter().for_each(|output| live[output.node] = true);
        for (id, node) in nodes.iter_mut().enumerate().rev() {
            if live[id] {
                node.op.operands_mut().into_iter().for_each(|operand| live[*operand] = true);
            }
        }
        let (mut kept, mut new_ids) = (Vec::new(), Vec::new());
        for (mut node, live) in nodes.into_iter().zip(live) {
            new_ids.push(kept.len());
            if live {
                node.op.operands_mut().into_iter().for_each(|id| *id = new_ids[*id]);
                kept.push(node);
            }
        }
        outputs.iter_mut().for_each(|output| output.node = new_ids[output.node]);
        Self { nodes: kept, outputs }
    }
}
