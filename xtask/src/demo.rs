//! From a model file to a verdict in WebAssembly.

use anyhow::{Context, Result};

use crate::package;
use crate::process::{Run, announce};
use crate::tools::node;
use crate::workspace::{Workspace, empty_folder};

const MODEL: &str = "examples/digits/digits.onnx";
const SAMPLES: &str = "examples/digits/calibrate.npy";
const INPUT: &str = "examples/digits/digits/3.json";
const VERIFIER: &str = "examples/digits/verify.js";

/// Commits to the digit classifier, proves one answer, and verifies it under Node.js.
pub fn run(workspace: &Workspace) -> Result<()> {
    node::require()?;
    package::build(workspace)?;
    announce("Building the command line");
    workspace.cargo("build")?.args(["--bin", "artemis"]).run()?;

    let folder = workspace.scratch("demo");
    empty_folder(&folder)?;
    let (model, proof) = (folder.join("classifier"), folder.join("proof.bin"));
    let artemis = || workspace.command(workspace.binary("artemis"));

    announce("The model's owner commits to its weights, and publishes the model id");
    let mut commit = artemis();
    commit.args(["commit", MODEL, "--calibrate", SAMPLES, "--json", "--out"]).arg(&model);
    let report = commit.read()?;
    let model_id = model_id(&report).context("`artemis commit` printed no modelId")?;
    println!("Model id: {model_id}");

    announce("The owner classifies a handwritten digit, and proves the answer");
    artemis().arg("prove").arg(&model).args([INPUT, "--out"]).arg(&proof).run()?;

    announce("A user who has only the key, the id and the proof verifies it in WebAssembly");
    let mut verify = workspace.command("node");
    verify.arg(VERIFIER).arg(model.join("public/model.key")).arg(model_id).arg(&proof).arg(INPUT);
    verify.run()
}

fn model_id(report: &str) -> Option<&str> {
    report.split('"').skip_while(|text| *text != "modelId").nth(2)
}

#[cfg(test)]
mod tests {
    #[test]
    fn reads_the_model_id_from_json() {
        let report = r#"{"commitmentId": "aa", "modelId": "bb", "rows": 4}"#;
        assert_eq!(super::model_id(report), Some("bb"));
        assert_eq!(super::model_id("{}"), None);
    }
}
