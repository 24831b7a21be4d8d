//! Models' files of format version 1 keep verifying, proving and passing their audits.

use serde_json::{Value, json};

use crate::support::{Desk, copy_folder, pins, repository, text};

const MODELS: [&str; 7] = [
    "attention",
    "ipa",
    "ipa-committed-label",
    "kzg",
    "kzg-private",
    "kzg-segments",
    "vision-batch",
];
const INPUT_OPENING: &str = "s/folder/secret/input.bin";

/// A desk with the case in `s`, and the verdict on its proof.
fn stored(name: &str) -> (Desk, Value) {
    let desk = Desk::new();
    copy_folder(&repository().join("tests/stored/v1").join(name), &desk.path("s"));
    let verdict = serde_json::from_slice(&desk.read("s/verdict.json")).unwrap();
    (desk, verdict)
}

fn verify(desk: &Desk, proof: &str) -> Value {
    let options: Value = serde_json::from_slice(&desk.read("s/options.json")).unwrap();
    let pins = pins(&json!({"modelId": options["modelId"], "srsFingerprint": options["trustSrs"]}));
    desk.ok(&format!("verify s/model.key {proof} {pins} --context stored"))
}

#[test]
fn stored_proofs_verify_and_stored_openings_prove() {
    for name in MODELS {
        let (desk, verdict) = stored(name);
        assert_eq!(verify(&desk, "s/proof.bin"), verdict, "{name}");

        let mut prove = "prove s/folder s/input.json --out fresh --context stored".to_owned();
        if desk.path(INPUT_OPENING).exists() {
            prove += &format!(" --input-opening {INPUT_OPENING}");
        }
        desk.ok(&prove);
        assert_eq!(verify(&desk, "fresh"), verdict, "{name}");
        assert_eq!(desk.ok("key s/folder --out rekeyed")["commitmentId"], verdict["commitmentId"]);
        desk.ok("audit s/folder/public/model.key --architecture s/folder/public/architecture.json");
    }
}

#[test]
fn stored_commitments_hold_their_model_files_weights() {
    for name in MODELS {
        let audited = stored(name).0.ok(
            "audit s/folder/public/model.key --architecture s/folder/public/architecture.json \
             --opening s/folder/secret/opening.bin --model s/model.onnx",
        );
        assert_eq!(audited["weightsChecked"], true, "{name}");
    }
}

#[test]
fn a_stored_input_opens() {
    let (desk, verdict) = stored("ipa-committed-label");
    let id = text(&verdict["inputs"][0]["inputCommitmentId"]);
    let opened =
        desk.ok(&format!("open-input s/model.key {INPUT_OPENING} --input-commitment-id {id}"));
    assert_eq!(opened["inputs"][0]["values"], stored("ipa").1["inputs"][0]["values"]);
}
