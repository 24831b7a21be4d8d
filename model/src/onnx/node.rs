//! A node's operands and attributes, as the operators read them.

use tract_onnx::pb::attribute_proto::AttributeType;
use tract_onnx::pb::{AttributeProto, NodeProto};
use tract_onnx::prelude::{Arc, Tensor};

use super::constants::values;
use crate::error::ensure;
use crate::graph::Value;

/// What a name in the file stands for.
#[derive(Clone)]
pub(super) enum Binding {
    Constant(Arc<Tensor>),
    Computed(Value),
}

impl Binding {
    pub fn shape(&self) -> &[usize] {
        match self {
            Binding::Constant(tensor) => tensor.shape(),
            Binding::Computed(value) => value.shape(),
        }
    }
}

pub(super) struct Node<'a> {
    pub proto: &'a NodeProto,
    /// `None` for an optional operand that is left out.
    pub operands: Vec<Option<Binding>>,
    pub opset: i64,
}

impl Node<'_> {
    pub fn has(&self, at: usize) -> bool {
        self.operands.get(at).is_some_and(Option::is_some)
    }

    pub fn binding(&self, at: usize) -> Result<&Binding, String> {
        let operand = self.operands.get(at).and_then(Option::as_ref);
        operand.ok_or_else(|| format!("its input {at} is missing"))
    }

    pub fn value(&self, at: usize) -> Result<Value, String> {
        match self.binding(at)? {
            Binding::Computed(value) => Ok(value.clone()),
            Binding::Constant(tensor) => Value::weights(tensor.shape().to_vec(), values(tensor)?),
        }
    }

    pub fn constant(&self, at: usize) -> Result<&Tensor, String> {
        match self.binding(at)? {
            Binding::Constant(tensor) => Ok(tensor),
            Binding::Computed(_) => Err(format!("its input {at} must be a constant")),
        }
    }

    pub fn reals(&self, at: usize) -> Result<Vec<f64>, String> {
        values(self.constant(at)?)
    }

    /// Integers that older opsets give as an attribute, and newer ones as an operand.
    pub fn integers_in(&self, name: &str, at: usize) -> Result<Option<Vec<i64>>, String> {
        if self.has(at) { values(self.constant(at)?).map(Some) } else { self.integers(name) }
    }

    pub fn integers(&self, name: &str) -> Result<Option<Vec<i64>>, String> {
        Ok(self.attribute(name, AttributeType::Ints)?.map(|found| found.ints.clone()))
    }

    pub fn integer(&self, name: &str) -> Result<Option<i64>, String> {
        Ok(self.attribute(name, AttributeType::Int)?.map(|found| found.i))
    }

    pub fn flag(&self, name: &str) -> Result<bool, String> {
        Ok(self.integer(name)?.is_some_and(|value| value != 0))
    }

    pub fn real(&self, name: &str) -> Result<Option<f64>, String> {
        Ok(self.attribute(name, AttributeType::Float)?.map(|found| found.f.into()))
    }

    pub fn text(&self, name: &str) -> Result<Option<&[u8]>, String> {
        Ok(self.attribute(name, AttributeType::String)?.map(|found| &found.s[..]))
    }

    fn attribute(
        &self,
        name: &str,
        kind: AttributeType,
    ) -> Result<Option<&AttributeProto>, String> {
        let found = self.proto.attribute.iter().find(|attribute| attribute.name == name);
        ensure!(
            found.is_none_or(|found| found.r#type == kind as i32),
            "its attribute {name} has the wrong type"
        );
        Ok(found)
    }
}

/// Resolves a dimension that may count from the end.
pub(super) fn axis(axis: i64, rank: usize) -> Result<usize, String> {
    let count = rank as i64;
    ensure!((-count..count).contains(&axis), "there is no axis {axis} among {rank} dimensions");
    Ok(axis.rem_euclid(count) as usize)
}

pub(super) fn axes(axes: &[i64], rank: usize) -> Result<Vec<usize>, String> {
    axes.iter().map(|&one| axis(one, rank)).collect()
}
