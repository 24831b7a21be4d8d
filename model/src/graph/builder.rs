//! The builder, and the operations that only move elements.

use zeroize::Zeroizing;

use super::{Graph, Node, Op, Sum, Weights};
use crate::architecture::validate::{MAX_ELEMENTS, MAX_NODES, check_shape};
use crate::architecture::{NodeId, Output, view};
use crate::error::ensure;
use crate::shape::{broadcast_strides, size, strides};

/// Exporters join the names of all that they fuse, which can run to kilobytes.
const MAX_LABEL: usize = 256;

/// Builds a [`Graph`], fusing as it goes. An error is the reason why a node is unsupported.
#[derive(Default)]
pub(crate) struct Builder {
    pub(super) nodes: Vec<Node>,
    pub(super) multiply_adds: usize,
    label: String,
    elements: usize,
}

/// An operand or a result.
#[derive(Clone)]
pub(crate) struct Value {
    pub(super) shape: Vec<usize>,
    pub(super) source: Source,
}

#[derive(Clone)]
pub(super) enum Source {
    /// If `exclusive`, nothing else reads this node or those between it and its origin, so an
    /// operation may change the origin in place.
    Node {
        id: NodeId,
        exclusive: bool,
    },
    Weights(Weights),
}

impl Value {
    pub fn weights(shape: Vec<usize>, values: Vec<f64>) -> Result<Self, String> {
        let values = Zeroizing::new(values);
        check_shape(&shape)?;
        ensure!(values.len() == size(&shape), "{} values do not fill {shape:?}", values.len());
        ensure!(values.iter().all(|value| value.is_finite()), "a weight is NaN or infinite");
        Ok(Self { shape, source: Source::Weights(values) })
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Importers must call this on any value that is read more than once.
    pub fn share(&mut self) {
        if let Source::Node { exclusive, .. } = &mut self.source {
            *exclusive = false;
        }
    }

    pub fn node(&self) -> Result<NodeId, String> {
        match self.source {
            Source::Node { id, .. } => Ok(id),
            Source::Weights(_) => Err("it has a constant where it needs a computed tensor".into()),
        }
    }

    pub(super) fn is_exclusive(&self) -> bool {
        matches!(self.source, Source::Node { exclusive: true, .. })
    }
}

impl Builder {
    /// Names the nodes that follow.
    pub fn label(&mut self, label: &str) {
        self.label = label[..label.floor_char_boundary(MAX_LABEL)].to_owned();
    }

    /// The work of the convolutions and matrix products so far.
    pub fn multiply_adds(&self) -> usize {
        self.multiply_adds
    }

    pub fn finish(self, outputs: Vec<Output>) -> Graph {
        Graph::pruned(self.nodes, outputs)
    }

    pub fn input(&mut self, name: &str, shape: &[usize]) -> Result<Value, String> {
        self.label = name.to_owned();
        self.push(shape, Op::Input)
    }

    pub fn reshape(&mut self, value: Value, shape: &[usize]) -> Result<Value, String> {
        check_shape(shape)?;
        ensure!(size(shape) == size(&value.shape), "{:?} cannot become {shape:?}", value.shape);
        self.view(value, shape, strides(shape))
    }

    pub fn transpose(&mut self, value: Value, order: &[usize]) -> Result<Value, String> {
        let rank = value.shape.len();
        ensure!(
            order.len() == rank && (0..rank).all(|axis| order.contains(&axis)),
            "{order:?} is not an order of {rank} dimensions"
        );
        let steps = strides(&value.shape);
        let shape: Vec<usize> = order.iter().map(|&axis| value.shape[axis]).collect();
        self.view(value, &shape, order.iter().map(|&axis| steps[axis]).collect())
    }

    pub fn concat(&mut self, parts: &[Value], axis: usize) -> Result<Value, String> {
        let mut shape = parts.first().ok_or("it joins nothing")?.shape.clone();
        shape[axis] = 0;
        for Value { shape: part, .. } in parts {
            let agrees = |at: usize| at == axis || part[at] == shape[at];
            ensure!(
                part.len() == shape.len() && (0..part.len()).all(agrees),
                "{:?} and {part:?} cannot be joined along dimension {axis}",
                parts[0].shape
            );
            shape[axis] += part[axis];
        }
        let inputs = parts.iter().map(Value::node).collect::<Result<_, _>>()?;
        self.push(&shape, Op::Concat { inputs, axis })
    }

    /// The value's shape must broadcast to this one.
    pub(super) fn broadcast(&mut self, mut value: Value, shape: &[usize]) -> Result<Value, String> {
        if size(shape) != size(&value.shape) {
            value.share();
        }
        let steps = broadcast_strides(&value.shape, shape.len());
        self.view(value, shape, steps)
    }

    fn view(&mut self, value: Value, shape: &[usize], steps: Vec<isize>) -> Result<Value, String> {
        check_shape(shape)?;
        if shape == value.shape && is_reshape(shape, &steps) {
            return Ok(value);
        }
        match &value.source {
            Source::Weights(weights) => {
                Value::weights(shape.to_vec(), view(weights, shape, 0, &steps))
            }
            Source::Node { id, .. } => {
                self.derive(&value, shape, Op::View { input: *id, strides: steps })
            }
        }
    }

    /// A new sum of one tensor.
    pub(super) fn sum_of(
        &mut self,
        addend: &Value,
        coefficient: f64,
        shape: &[usize],
    ) -> Result<Value, String> {
        let addends = vec![(addend.node()?, coefficient)];
        self.push(shape, Op::Sum(Sum { addends, ..Sum::default() }))
    }

    /// A new node with the same origin as `from`.
    pub(super) fn derive(
        &mut self,
        from: &Value,
        shape: &[usize],
        op: Op,
    ) -> Result<Value, String> {
        let mut value = self.push(shape, op)?;
        if !from.is_exclusive() {
            value.share();
        }
        Ok(value)
    }

    pub(super) fn push(&mut self, shape: &[usize], op: Op) -> Result<Value, String> {
        check_shape(shape)?;
        self.elements = self.elements.saturating_add(size(shape));
        ensure!(self.elements <= MAX_ELEMENTS, "the model has over {MAX_ELEMENTS} activations");
        ensure!(self.nodes.len() < MAX_NODES, "the model has over {MAX_NODES} nodes");
        let source = Source::Node { id: self.nodes.len(), exclusive: true };
        self.nodes.push(Node { name: self.label.clone(), shape: shape.to_vec(), op });
        Ok(Value { shape: shape.to_vec(), source })
    }
}

/// Whether a view leaves the elements in their order.
pub(super) fn is_reshape(shape: &[usize], steps: &[isize]) -> bool {
    let mut axes = shape.iter().zip(steps).zip(strides(shape));
    axes.all(|((&length, &step), natural)| length == 1 || step == natural)
}
