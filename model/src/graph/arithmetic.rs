//! Elementwise operations, each fused into the sum before it where shapes allow.

use std::mem;

use zeroize::Zeroizing;

use super::builder::{Source, is_reshape};
use super::{Builder, Convolution, Kernel, Op, Sum, Value, Weights, origin};
use crate::architecture::{Axis, NodeId, view};
use crate::shape::{broadcast, broadcast_strides, padded, size};

/// How many views a fusion looks through, which bounds its cost.
const MAX_VIEWS: usize = 8;

/// What a constant does to a tensor.
#[derive(Clone, Copy, PartialEq)]
enum Affine {
    Scale,
    Shift,
}

impl Builder {
    pub fn add(&mut self, left: Value, right: Value) -> Result<Value, String> {
        match (&left.source, &right.source) {
            (_, Source::Weights(_)) => self.affine(left, right, Affine::Shift),
            (Source::Weights(_), _) => self.affine(right, left, Affine::Shift),
            _ if self.fresh_in_order(&left).is_none() => self.accumulate(right, left, 1.0),
            _ => self.accumulate(left, right, 1.0),
        }
    }

    pub fn subtract(&mut self, left: Value, right: Value) -> Result<Value, String> {
        if left.node().is_ok() && right.node().is_ok() {
            return self.accumulate(left, right, -1.0);
        }
        let negated = self.scale(right, -1.0)?;
        self.add(left, negated)
    }

    pub fn multiply(&mut self, left: Value, right: Value) -> Result<Value, String> {
        match (&left.source, &right.source) {
            (_, Source::Weights(_)) => self.affine(left, right, Affine::Scale),
            (Source::Weights(_), _) => self.affine(right, left, Affine::Scale),
            _ => {
                let shape = broadcast(&left.shape, &right.shape)?;
                let left = self.broadcast(left, &shape)?.node()?;
                let right = self.broadcast(right, &shape)?.node()?;
                let product = self.push(&shape, Op::Multiply(left, right))?;
                self.sum_of(&product, 1.0, &shape)
            }
        }
    }

    /// Multiplies by a secret scalar.
    pub fn scale(&mut self, value: Value, factor: f64) -> Result<Value, String> {
        match value.source {
            Source::Weights(weights) => {
                Value::weights(value.shape, weights.iter().map(|weight| weight * factor).collect())
            }
            Source::Node { .. } => self.multiply(value, Value::weights(Vec::new(), vec![factor])?),
        }
    }

    pub fn relu(&mut self, value: Value) -> Result<Value, String> {
        // ReLU commutes with moving elements and with a maximum.
        let origin = origin(&self.nodes, value.node()?);
        match &mut self.nodes[origin].op {
            Op::Sum(sum) if sum.relu || value.is_exclusive() => {
                sum.relu = true;
                Ok(value)
            }
            _ => {
                let sum = self.sum_of(&value, 1.0, &value.shape)?;
                self.relu(sum)
            }
        }
    }

    /// `min(max(value, low), high)`. A lower bound of zero is a ReLU; any other bound is secret.
    pub fn clip(
        &mut self,
        mut value: Value,
        mut low: Option<f64>,
        high: Option<f64>,
    ) -> Result<Value, String> {
        if low == Some(0.0) {
            (value, low) = (self.relu(value)?, None);
        }
        if low.is_none() && high.is_none() {
            return Ok(value);
        }
        if !matches!(self.nodes[origin(&self.nodes, value.node()?)].op, Op::Input | Op::Sum(_)) {
            value = self.sum_of(&value, 1.0, &value.shape)?;
        }
        self.push(&value.shape, Op::Clip { input: value.node()?, low, high })
    }

    /// `total + sign · addend`, for two computed tensors.
    fn accumulate(&mut self, total: Value, addend: Value, sign: f64) -> Result<Value, String> {
        let shape = broadcast(&total.shape, &addend.shape)?;
        let (total, addend) = (self.broadcast(total, &shape)?, self.broadcast(addend, &shape)?);
        let id = match self.fresh_in_order(&total) {
            Some(id) => id,
            None => self.sum_of(&total, 1.0, &shape)?.node()?,
        };
        let (name, own_shape) = (self.nodes[id].name.clone(), self.nodes[id].shape.clone());
        let addend = self.reshape(addend, &own_shape)?.node()?;
        // The addend may be the later node, so the sum moves to the end.
        let mut op = mem::replace(&mut self.nodes[id].op, Op::Sum(Sum::default()));
        if let Op::Sum(sum) = &mut op {
            sum.addends.push((addend, sign));
        }
        let moved = self.push(&own_shape, op)?;
        self.nodes[moved.node()?].name = name;
        self.reshape(moved, &shape)
    }

    fn affine(&mut self, value: Value, constant: Value, kind: Affine) -> Result<Value, String> {
        let shape = broadcast(&value.shape, &constant.shape)?;
        let mut value = self.broadcast(value, &shape)?;
        if !self.fold(&value, &constant, kind) {
            value = self.per_channel_identity(value, &constant.shape)?;
            let folded = self.fold(&value, &constant, kind);
            assert!(folded, "the identity has a channel for each element of the constant");
        }
        Ok(value)
    }

    /// Folds a constant into the convolution that gives `value`, if it is one number to a channel.
    fn fold(&mut self, value: &Value, constant: &Value, kind: Affine) -> bool {
        let Some((id, terms)) = self.per_channel(value, constant) else { return false };
        let Op::Sum(Sum { convolution: Some(convolution), addends, .. }) = &mut self.nodes[id].op
        else {
            return false;
        };
        let Convolution { kernel, kernel_shape, bias, .. } = convolution;
        match (kind, kernel) {
            (Affine::Shift, _) => {
                let bias = bias.get_or_insert_with(|| Zeroizing::new(vec![0.0; terms.len()]));
                bias.iter_mut().zip(terms.iter()).for_each(|(bias, term)| *bias += term);
            }
            (Affine::Scale, Kernel::Weights(kernel)) if addends.is_empty() => {
                let groups = kernel.chunks_mut(size(&kernel_shape[1..]));
                for (group, terms) in groups.zip(terms.chunks(terms.len() / kernel_shape[0])) {
                    let pairs = group.iter_mut().zip(terms.iter().cycle());
                    pairs.for_each(|(weight, term)| *weight *= term);
                }
                let biases = bias.iter_mut().flat_map(|bias| bias.iter_mut());
                biases.zip(terms.iter()).for_each(|(bias, term)| *bias *= term);
            }
            (Affine::Scale, _) => return false,
        }
        true
    }

    /// The fresh sum behind `value` and the constant's number for each of its channels, if every
    /// element of a channel meets the same position in the constant.
    fn per_channel(&self, value: &Value, constant: &Value) -> Option<(NodeId, Weights)> {
        let Source::Weights(weights) = &constant.source else { return None };
        let (id, views) = self.fresh(value)?;
        let shape = &self.nodes[id].shape;
        let (count, area) = (*shape.get(1)?, size(&shape[2..]));
        let mut channels: Vec<usize> = (0..size(shape)).map(|at| at / area % count).collect();
        for (shape, strides) in views.into_iter().rev() {
            channels = view(&channels, shape, 0, strides);
        }
        let strides = broadcast_strides(&constant.shape, value.shape.len());
        let positions = view(&(0..weights.len()).collect::<Vec<_>>(), &value.shape, 0, &strides);
        let mut met = vec![None; count];
        for (channel, position) in channels.into_iter().zip(positions) {
            if *met[channel].get_or_insert(position) != position {
                return None;
            }
        }
        let terms = met.into_iter().map(|position| Some(weights[position?]));
        Some((id, Zeroizing::new(terms.collect::<Option<_>>()?)))
    }

    /// A depthwise convolution by ones, whose channels span the dimensions along which a constant
    /// of this shape varies.
    fn per_channel_identity(&mut self, value: Value, constant: &[usize]) -> Result<Value, String> {
        let shape = value.shape.clone();
        let constant = padded(constant, shape.len());
        let first = constant.iter().position(|&length| length > 1).unwrap_or(shape.len());
        let end = constant.iter().rposition(|&length| length > 1).map_or(first, |last| last + 1);
        let (channels, inner) = (size(&shape[first..end]), size(&shape[end..]));
        let mut layout = vec![size(&shape[..first]), channels];
        let mut kernel_shape = vec![channels, 1, 1];
        let mut axes = Vec::new();
        if inner > 1 {
            layout.push(inner);
            kernel_shape.push(1);
            axes.push(Axis { taps: 1, stride: 1, dilation: 1, padding: 0 });
        }
        let input = self.reshape(value, &layout)?.node()?;
        let kernel = Kernel::Weights(Zeroizing::new(vec![1.0; channels]));
        let convolution = Some(Convolution { input, kernel, kernel_shape, bias: None, axes });
        let identity = self.push(&layout, Op::Sum(Sum { convolution, ..Sum::default() }))?;
        self.reshape(identity, &shape)
    }

    /// The sum that `value` is a view of, if it has no ReLU yet and nothing else reads it, and
    /// the shape and strides of each view on the way back to it.
    fn fresh(&self, value: &Value) -> Option<(NodeId, Vec<View<'_>>)> {
        let Source::Node { mut id, exclusive: true } = value.source else { return None };
        let mut views = Vec::new();
        loop {
            match &self.nodes[id].op {
                Op::Sum(Sum { relu: false, .. }) => return Some((id, views)),
                Op::View { input, strides } if views.len() < MAX_VIEWS => {
                    views.push((&self.nodes[id].shape[..], &strides[..]));
                    id = *input;
                }
                _ => return None,
            }
        }
    }

    /// The fresh sum that `value` is a mere reshape of.
    fn fresh_in_order(&self, value: &Value) -> Option<NodeId> {
        let (id, views) = self.fresh(value)?;
        views.iter().all(|(shape, strides)| is_reshape(shape, strides)).then_some(id)
    }
}

type View<'a> = (&'a [usize], &'a [isize]);
