//! The ONNX graph that a TFLite one is being rewritten to.

use std::collections::{HashMap, HashSet};

use tract_onnx::pb::attribute_proto::AttributeType;
use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::tensor_shape_proto::{Dimension, dimension};
use tract_onnx::pb::*;

use super::flatbuffer::Scalar;
use super::{Operation, Tensor};
use crate::error::ensure;

/// Tensors can share a buffer, so a small file could name any amount of data.
const MAX_DATA: usize = 4 << 30;

pub(super) struct Writer<'a> {
    pub tensors: &'a [Tensor<'a>],
    graph: GraphProto,
    /// A name of its own for each tensor.
    names: Vec<String>,
    /// The name of each tensor in real units, once it has been read.
    reals: HashMap<usize, String>,
    /// The tensors that others are a transpose of, from channels first to channels last.
    planar: HashMap<String, String>,
    /// What the nodes that follow are called.
    label: String,
    data: usize,
}

fn attribute(name: &str, kind: AttributeType) -> AttributeProto {
    AttributeProto { name: name.into(), r#type: kind as i32, ..Default::default() }
}

pub(super) fn int(name: &str, i: impl Into<i64>) -> AttributeProto {
    AttributeProto { i: i.into(), ..attribute(name, AttributeType::Int) }
}

pub(super) fn ints(name: &str, ints: &[i64]) -> AttributeProto {
    AttributeProto { ints: ints.to_vec(), ..attribute(name, AttributeType::Ints) }
}

pub(super) fn float(name: &str, f: f32) -> AttributeProto {
    AttributeProto { f, ..attribute(name, AttributeType::Float) }
}

pub(super) fn text(name: &str, text: &str) -> AttributeProto {
    AttributeProto { s: text.into(), ..attribute(name, AttributeType::String) }
}

impl<'a> Writer<'a> {
    pub fn new(tensors: &'a [Tensor<'a>]) -> Self {
        let mut seen = HashSet::new();
        let name = |(at, Tensor { name, .. }): (usize, &'a Tensor<'a>)| match seen.insert(name) {
            true if !name.is_empty() && !name.contains('#') => name.clone(),
            _ => format!("{name}#tensor{at}"),
        };
        let names = tensors.iter().enumerate().map(name).collect();
        let (graph, reals, planar, label) = Default::default();
        Self { tensors, graph, names, reals, planar, label, data: 0 }
    }

    pub fn finish(self) -> GraphProto {
        self.graph
    }

    pub fn input(&mut self, tensor: usize) {
        let Tensor { signature, element, .. } = &self.tensors[tensor];
        let dimension = |&length: &i64| Dimension {
            value: (length > 0).then_some(dimension::Value::DimValue(length)),
            ..Default::default()
        };
        let shape = Some(TensorShapeProto { dim: signature.iter().map(dimension).collect() });
        let own = type_proto::Tensor { elem_type: *element as i32, shape };
        let value = Some(type_proto::Value::TensorType(own));
        let (name, r#type) =
            (self.names[tensor].clone(), Some(TypeProto { value, ..Default::default() }));
        self.graph.input.push(ValueInfoProto { name, r#type, ..Default::default() });
    }

    pub fn output(&mut self, tensor: usize) -> Result<(), String> {
        self.read(tensor)?;
        self.graph
            .output
            .push(ValueInfoProto { name: self.names[tensor].clone(), ..Default::default() });
        Ok(())
    }

    pub fn label(&mut self, tensor: usize) {
        self.label = self.names[tensor].clone();
    }

    /// Adds a node, and names its one output.
    pub fn node(
        &mut self,
        operator: &str,
        inputs: &[&str],
        attributes: &[AttributeProto],
    ) -> String {
        let output = format!("#node{}", self.graph.node.len());
        self.graph.node.push(NodeProto {
            name: self.label.clone(),
            op_type: operator.into(),
            input: inputs.iter().map(|&name| name.into()).collect(),
            output: vec![output.clone()],
            attribute: attributes.to_vec(),
            ..Default::default()
        });
        output
    }

    pub fn unsupported(
        &mut self,
        operation: &Operation<'_>,
        operator: &str,
        reason: String,
    ) -> Result<(), String> {
        let input =
            operation.inputs.iter().flatten().map(|&at| self.read(at)).collect::<Result<_, _>>()?;
        self.graph.node.push(NodeProto {
            op_type: operator.into(),
            domain: "tflite".into(),
            input,
            output: operation.outputs.iter().map(|&at| self.names[at].clone()).collect(),
            doc_string: reason,
            ..Default::default()
        });
        Ok(())
    }

    fn constant(&mut self, element: DataType, dims: &[i64], raw_data: Vec<u8>) -> String {
        let name = format!("#constant{}", self.graph.initializer.len());
        let (dims, data_type) = (dims.to_vec(), element as i32);
        self.graph.initializer.push(TensorProto {
            name: name.clone(),
            dims,
            data_type,
            raw_data,
            ..Default::default()
        });
        name
    }

    pub fn integers(&mut self, values: &[i64]) -> String {
        let bytes = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        self.constant(DataType::Int64, &[values.len() as i64], bytes)
    }

    pub fn real(&mut self, value: f32) -> String {
        self.constant(DataType::Float, &[], value.to_le_bytes().to_vec())
    }

    /// The elements of a constant tensor of indices.
    pub fn indices(&self, tensor: usize) -> Result<Vec<i64>, String> {
        let Tensor { element, data, .. } = &self.tensors[tensor];
        ensure!(!data.is_empty(), "its axes, sizes and positions must be constants");
        match element {
            DataType::Int32 => Ok(data.chunks(4).filter_map(i32::read).map(i64::from).collect()),
            _ => Ok(data.chunks(8).filter_map(i64::read).collect()),
        }
    }

    /// The name of a tensor in real units.
    pub fn read(&mut self, tensor: usize) -> Result<String, String> {
        if let Some(name) = self.reals.get(&tensor) {
            return Ok(name.clone());
        }
        let Tensor { shape, element, data, .. } = &self.tensors[tensor];
        let mut name = self.names[tensor].clone();
        if !data.is_empty() || shape.contains(&0) {
            self.data += data.len();
            ensure!(self.data <= MAX_DATA, "its constants come to over {} GiB", MAX_DATA >> 30);
            name = self.constant(*element, shape, data.to_vec());
        }
        if let Some(real) = self.requantized("DequantizeLinear", &name, tensor)? {
            name = real;
        }
        self.reals.insert(tensor, name.clone());
        Ok(name)
    }

    /// Makes a value in real units the given tensor.
    pub fn write(&mut self, tensor: usize, value: &str) -> Result<(), String> {
        let stored = self.requantized("QuantizeLinear", value, tensor)?;
        self.node("Identity", &[stored.as_deref().unwrap_or(value)], &[]);
        if let Some(identity) = self.graph.node.last_mut() {
            identity.output = vec![self.names[tensor].clone()];
        }
        if stored.is_none() {
            self.reals.insert(tensor, value.to_owned());
        }
        Ok(())
    }

    /// Applies a tensor's scales and zero points to a value, if it has any.
    fn requantized(
        &mut self,
        operator: &str,
        value: &str,
        tensor: usize,
    ) -> Result<Option<String>, String> {
        let Tensor { element, quantization, .. } = &self.tensors[tensor];
        let (scales, mut zeros) =
            (quantization.scalars::<f32>(2)?, quantization.scalars::<i64>(3)?);
        let width = match element {
            _ if scales.is_empty() => return Ok(None),
            DataType::Int8 | DataType::Uint8 => 1,
            DataType::Int16 => 2,
            DataType::Int32 => 4,
            DataType::Int64 => 8,
            _ => return Ok(None),
        };
        self.data += 12 * scales.len();
        ensure!(self.data <= MAX_DATA, "its constants come to over {} GiB", MAX_DATA >> 30);
        zeros.resize(scales.len(), zeros.first().copied().unwrap_or(0));
        let dims = if scales.len() == 1 { Vec::new() } else { vec![scales.len() as i64] };
        let zeros = zeros.iter().flat_map(|zero| zero.to_le_bytes().into_iter().take(width));
        let zeros = self.constant(*element, &dims, zeros.collect());
        let scales = self.constant(
            DataType::Float,
            &dims,
            scales.iter().flat_map(|own| own.to_le_bytes()).collect(),
        );
        // Some converters give a bias the dimension of its kernel.
        let axis = if self.tensors[tensor].shape.len() > 1 { quantization.scalar(6)? } else { 0 };
        Ok(Some(self.node(operator, &[value, &scales, &zeros], &[int("axis", axis)])))
    }

    pub fn transpose(&mut self, value: &str, order: &[i64]) -> String {
        self.node("Transpose", &[value], &[ints("perm", order)])
    }

    /// An image with its channels first, if it is at hand that way.
    pub fn known_planar(&self, value: &str) -> Option<String> {
        self.planar.get(value).cloned()
    }

    /// An image with its channels moved from last to first.
    pub fn planar(&mut self, value: &str) -> String {
        self.known_planar(value).unwrap_or_else(|| self.transpose(value, &[0, 3, 1, 2]))
    }

    /// An image with its channels moved from first to last.
    pub fn interleaved(&mut self, value: &str) -> String {
        let moved = self.transpose(value, &[0, 2, 3, 1]);
        self.planar.insert(moved.clone(), value.to_owned());
        moved
    }
}
