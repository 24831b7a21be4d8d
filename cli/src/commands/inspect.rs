//! `inspect`.

use anyhow::Result;
use artemis_prover::Model;

use crate::{
    arguments::Inspect,
    output::{Outcome, field},
};

pub fn inspect(arguments: &Inspect) -> Result<Outcome> {
    let summary = Model::inspect(&arguments.model)?;
    let mut lines = Vec::new();
    for (label, specs) in [("input", &summary.inputs), ("output", &summary.outputs)] {
        lines.extend(
            specs.iter().map(|spec| field(label, format_args!("{} {:?}", spec.name, spec.shape))),
        );
    }
    lines.push(field("parameters", summary.parameters));
    lines.push(field("multiply-adds", summary.multiply_adds));
    lines.push(String::new());
    lines.push(format!("{:<20} {:<22} {:>10}  name", "operator", "shape", "parameters"));
    for layer in &summary.layers {
        let shape = format!("{:?}", layer.shape);
        lines.push(format!(
            "{:<20} {shape:<22} {:>10}  {}",
            layer.operator, layer.parameters, layer.name
        ));
    }
    lines.push(String::new());
    for node in &summary.unsupported {
        lines.push(field(
            "unsupported",
            format_args!("{} ({}): {}", node.node, node.operator, node.reason),
        ));
    }
    let mut outcome = Outcome::new(serde_json::to_value(&summary)?, lines);
    match summary.unsupported.len() {
        0 => outcome.lines.push("Every node can be proved.".into()),
        count => outcome.failure = Some(format!("{count} node(s) cannot be proved")),
    }
    Ok(outcome)
}
