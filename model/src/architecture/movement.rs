//! Operations that only move elements, so they serve numbers and circuit wires alike.

use super::{Architecture, Axis, Fill, Node, NodeId, Op};

/// The elements of `node` if it only moves its inputs' elements, which `tensor` supplies.
///
/// The architecture must be valid.
pub fn rearrange<'a, T: Copy + 'a>(
    architecture: &Architecture,
    node: &Node,
    tensor: impl Fn(NodeId) -> &'a [T],
    zero: T,
) -> Option<Vec<T>> {
    match &node.op {
        Op::View { input, offset, strides } => {
            Some(view(tensor(*input), &node.shape, *offset, strides))
        }
        Op::Concat { inputs, axis } => {
            let parts: Vec<&[T]> = inputs.iter().map(|&input| tensor(input)).collect();
            Some(concat(&parts, node.shape[..*axis].iter().product()))
        }
        Op::Windows { input, axes, fill } => {
            let lengths = &architecture.nodes[*input].shape[2..];
            let positions = &node.shape[3..];
            Some(windows(tensor(*input), lengths, positions, axes, *fill, zero))
        }
        _ => None,
    }
}

pub(crate) fn view<T: Copy>(
    input: &[T],
    shape: &[usize],
    offset: usize,
    strides: &[isize],
) -> Vec<T> {
    let mut sources = vec![offset as isize];
    for (&length, &stride) in shape.iter().zip(strides) {
        sources = sources
            .iter()
            .flat_map(|&start| (0..length as isize).map(move |step| start + step * stride))
            .collect();
    }
    sources.into_iter().map(|source| input[source as usize]).collect()
}

pub(crate) fn concat<T: Copy>(parts: &[&[T]], slices: usize) -> Vec<T> {
    let mut joined = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
    for slice in 0..slices {
        for part in parts {
            let length = part.len() / slices;
            joined.extend_from_slice(&part[slice * length..][..length]);
        }
    }
    joined
}

pub(crate) fn windows<T: Copy>(
    input: &[T],
    lengths: &[usize],
    positions: &[usize],
    axes: &[Axis],
    fill: Fill,
    zero: T,
) -> Vec<T> {
    // For each tap, the source of each position within one channel.
    let mut taps: Vec<Vec<Option<usize>>> = vec![vec![Some(0)]];
    for ((axis, &length), &count) in axes.iter().zip(lengths).zip(positions) {
        let source = |position: usize, tap: usize| match fill {
            Fill::Zero => axis.source(position, tap, length),
            Fill::Repeat => axis
                .source(position, tap, length)
                .or_else(|| (0..axis.taps).find_map(|other| axis.source(position, other, length))),
        };
        let extend = |outer: &[Option<usize>], tap: usize| {
            outer
                .iter()
                .flat_map(|&row| (0..count).map(move |at| Some(row? * length + source(at, tap)?)))
                .collect()
        };
        taps = taps
            .iter()
            .flat_map(|outer| (0..axis.taps).map(move |tap| extend(outer, tap)))
            .collect();
    }
    let channels = input.chunks(lengths.iter().product());
    taps.iter()
        .flat_map(|sources| channels.clone().map(move |channel| (sources, channel)))
        .flat_map(|(sources, channel)| sources.iter().map(|at| at.map_or(zero, |at| channel[at])))
        .collect()
}
