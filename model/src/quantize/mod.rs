//! From the graph in real numbers to the one in integers.
//!
//! Samples decide one thing: the exponent of each input and sum. All else follows from those
//! exponents and the model by exactly rounded arithmetic, so an audit needs no samples.

mod calibrate;
mod lower;
mod report;
mod sum;

pub(crate) use calibrate::calibrate;
pub(crate) use lower::lower;
pub(crate) use report::compare;
pub use report::{OutputReport, Report};

use crate::architecture::NodeId;
use crate::graph::{Graph, Op, Sum, origin};

/// Whether the node's values come from a ReLU, and so lie in `[0, 2^B)`.
fn is_rectified(graph: &Graph, id: NodeId) -> bool {
    matches!(graph.nodes[origin(&graph.nodes, id)].op, Op::Sum(Sum { relu: true, .. }))
}
