//! The choice of scales from samples.

use rayon::prelude::*;

use super::is_rectified;
use crate::architecture::NodeId;
use crate::graph::{Graph, Op};
use crate::{Error, Result, Samples};

/// Each range is at least `2^HEADROOM` times what the samples reach, and less than twice that.
const HEADROOM: i32 = 1;
/// Keeps the exponents of products and kernels within the architecture's limit.
const MAX_EXPONENT: i32 = 55;

/// The exponent of each input and sum, in order.
pub(crate) fn calibrate(
    graph: &Graph,
    samples: &Samples,
    precision: u32,
    step: &(dyn Fn() + Sync),
) -> Result<Vec<i32>> {
    let peaks = (0..samples.count())
        .into_par_iter()
        .map(|index| graph.peaks(&samples.sample(index)))
        .inspect(|_| step())
        .reduce_with(|left, right| left.into_iter().zip(right).map(|(a, b)| a.max(b)).collect())
        .unwrap_or_default();

    let classes = classes(graph);
    let mut exponents: Vec<Option<i32>> = vec![None; graph.nodes.len()];
    for (id, (node, peak)) in graph.nodes.iter().zip(peaks).enumerate() {
        let rectified = match node.op {
            _ if peak == 0.0 => continue,
            Op::Input | Op::Sum(_) => is_rectified(graph, id),
            // A bound can lie outside its input's range.
            Op::Clip { input, .. } => is_rectified(graph, input),
            _ => continue,
        };
        let bits = precision as i32 - i32::from(!rectified);
        let exponent = peak.log2().ceil() + f64::from(HEADROOM - bits);
        if exponent > MAX_EXPONENT.into() {
            let reason = format!(
                "it reaches {peak:e} on the calibration samples; check how they are preprocessed"
            );
            return Err(Error::Quantization { node: node.name.clone(), reason });
        }
        let shared = &mut exponents[classes[id]];
        *shared = (*shared).max(Some((exponent as i32).max(-MAX_EXPONENT)));
    }

    // A tensor that was zero on every sample is taken to reach one.
    let unseen = HEADROOM + 1 - precision as i32;
    let nodes = graph.nodes.iter().zip(classes);
    let chosen = nodes.filter(|(node, _)| matches!(node.op, Op::Input | Op::Sum(_)));
    Ok(chosen.map(|(_, class)| exponents[class].unwrap_or(unseen)).collect())
}

/// For each node, the last of those that must share its scale because elements pass between
/// them unchanged.
fn classes(graph: &Graph) -> Vec<NodeId> {
    let mut parents: Vec<NodeId> = (0..graph.nodes.len()).collect();
    for (id, node) in graph.nodes.iter().enumerate() {
        let sources = match &node.op {
            Op::View { input, .. } | Op::Windows { input, .. } => std::slice::from_ref(input),
            Op::Max(input) | Op::Clip { input, .. } => std::slice::from_ref(input),
            Op::Concat { inputs, .. } => inputs,
            Op::Input | Op::Ratios(_) | Op::Multiply(..) | Op::Sum(_) => &[],
        };
        for mut member in sources.iter().copied() {
            while member != id {
                let parent = std::mem::replace(&mut parents[member], id);
                member = if parent == member { id } else { parent };
            }
        }
    }
    for id in (0..parents.len()).rev() {
        parents[id] = parents[parents[id]];
    }
    parents
}
