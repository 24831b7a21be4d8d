//! Operators that read or change a shape.

use tract_onnx::prelude::{Arc, Tensor, rctensor1};

use super::node::{Node, axes, axis};
use super::operators::Translation;
use crate::error::ensure;
use crate::graph::Builder;
use crate::shape::size;

/// `Shape`, which is a constant because every dimension is fixed.
pub(super) fn shape(node: &Node<'_>) -> Result<Arc<Tensor>, String> {
    let shape = node.binding(0)?.shape();
    let rank = shape.len() as i64;
    let resolve = |at: i64| (if at < 0 { at + rank } else { at }).clamp(0, rank) as usize;
    let start = resolve(node.integer("start")?.unwrap_or(0));
    let end = resolve(node.integer("end")?.unwrap_or(rank)).max(start);
    Ok(rctensor1(&shape[start..end].iter().map(|&length| length as i64).collect::<Vec<_>>()))
}

pub(super) fn reshape(graph: &mut Builder, node: &Node<'_>) -> Translation {
    let value = node.value(0)?;
    let wanted = node.integers_in("shape", 1)?.ok_or("it has no shape")?;
    let misfit = || format!("{:?} cannot become {wanted:?}", value.shape());
    let mut shape = Vec::new();
    for (at, &length) in wanted.iter().enumerate() {
        shape.push(match length {
            -1 => 1,
            0 if !node.flag("allowzero")? => *value.shape().get(at).ok_or_else(misfit)?,
            1.. => length.try_into().map_err(|_| misfit())?,
            _ => return Err(misfit()),
        });
    }
    if let Some(free) = wanted.iter().position(|&length| length == -1) {
        shape[free] = size(value.shape()) / size(&shape);
    }
    ensure!(size(&shape) == size(value.shape()), "{}", misfit());
    graph.reshape(value, &shape)
}

pub(super) fn flatten(graph: &mut Builder, node: &Node<'_>) -> Translation {
    let value = node.value(0)?;
    let (rank, split) = (value.shape().len(), node.integer("axis")?.unwrap_or(1));
    let split = if split == rank as i64 { rank } else { axis(split, rank)? };
    let shape = [size(&value.shape()[..split]), size(&value.shape()[split..])];
    graph.reshape(value, &shape)
}

pub(super) fn squeeze(graph: &mut Builder, node: &Node<'_>) -> Translation {
    let value = node.value(0)?;
    let shape = match node.integers_in("axes", 1)? {
        Some(dropped) if !dropped.is_empty() => {
            without(value.shape(), &axes(&dropped, value.shape().len())?)
        }
        _ => value.shape().iter().copied().filter(|&length| length != 1).collect(),
    };
    graph.reshape(value, &shape)
}

pub(super) fn unsqueeze(graph: &mut Builder, node: &Node<'_>) -> Translation {
    let value = node.value(0)?;
    let added = node.integers_in("axes", 1)?.ok_or("it has no axes")?;
    let mut added = axes(&added, value.shape().len() + added.len())?;
    added.sort_unstable();
    ensure!(added.is_sorted_by(|a, b| a < b), "it names an axis twice");
    let mut shape = value.shape().to_vec();
    added.into_iter().for_each(|axis| shape.insert(axis, 1));
    graph.reshape(value, &shape)
}

pub(super) fn transpose(graph: &mut Builder, node: &Node<'_>) -> Translation {
    let value = node.value(0)?;
    let rank = value.shape().len();
    let order: Vec<usize> = match node.integers("perm")? {
        Some(order) => order.iter().map(|&at| at.try_into().unwrap_or(usize::MAX)).collect(),
        None => (0..rank).rev().collect(),
    };
    graph.transpose(value, &order)
}

pub(super) fn concat(graph: &mut Builder, node: &Node<'_>) -> Translation {
    let along = node.integer("axis")?.ok_or("it has no axis")?;
    let along = axis(along, node.binding(0)?.shape().len())?;
    let parts = (0..node.operands.len()).map(|at| node.value(at));
    graph.concat(&parts.collect::<Result<Vec<_>, _>>()?, along)
}

/// The shape less these dimensions.
pub(super) fn without(shape: &[usize], axes: &[usize]) -> Vec<usize> {
    (0..shape.len()).filter(|axis| !axes.contains(axis)).map(|axis| shape[axis]).collect()
}
