//! Commits to a digit classifier, proves one answer and verifies it.
//!
//! `cargo run --release --example digits -- FOLDER`, from the repository's root.

use artemis_prover::{CommitOptions, CommittedModel, Model, ProveOptions, Samples};
use artemis_verifier::{Expected, Trust, Verifier};

fn main() -> anyhow::Result<()> {
    let folder = std::env::args().nth(1).unwrap_or("target/digits".into());

    let model = Model::import("examples/digits/digits.onnx")?;
    let samples = Samples::read("examples/digits/calibrate.npy", &model.input_specs())?;
    let (committed, _report) = CommittedModel::commit(&model, &samples, &CommitOptions::new())?;
    committed.save(&folder)?;

    let committed = CommittedModel::load(&folder)?;
    let input = committed.input_format().read("examples/digits/digits/7.json")?;
    let proof = committed.prove(&input, &ProveOptions::new())?;

    let verifier = Verifier::new(committed.key(), &Trust::new().model_id(committed.model_id()))?;
    let answer = verifier.verify(proof.bytes(), &Expected::new())?;
    println!("verified: {:.3?}", answer.outputs[0].numbers().unwrap_or_default());
    Ok(())
}
