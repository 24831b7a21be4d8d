//! What an audit confirms, and what it catches.

use artemis_model::{Architecture, QuantizedModel};
use artemis_prover::{CommitOptions, CommittedModel, Kzg};
use artemis_verifier::internal::Key;

use crate::{
    secrets::with_one_value_changed,
    support::{Desk, SCHEMES},
};

#[test]
fn an_audit_passes_the_real_model_and_no_altered_key() {
    for scheme in SCHEMES {
        let desk = Desk::new();
        let ids = desk.commit("m", scheme);
        let srs = if scheme.is_empty() { "" } else { "--srs m/srs.bin" };
        let audit = |key: &str, more: &str| {
            format!("audit {key} --architecture m/public/architecture.json {srs} {more}")
        };
        let report = desk.ok(&audit("m/public/model.key", ""));
        assert_eq!(
            (&report["modelId"], report["weightsChecked"].as_bool()),
            (&ids["modelId"], Some(false))
        );

        let weights = |opening: &str, model: &str| {
            audit("m/public/model.key", &format!("--opening {opening} --model {model}"))
        };
        assert_eq!(
            desk.ok(&weights("m/secret/opening.bin", "digits.onnx"))["weightsChecked"],
            true
        );
        desk.rejected(&weights("m/secret/opening.bin", "other.onnx"), "AUDIT_FAILED");
        desk.write("forged", with_one_value_changed(&desk.read("m/secret/opening.bin")));
        assert!(
            desk.rejected(&weights("forged", "digits.onnx"), "AUDIT_FAILED")
                .contains("does not open")
        );

        let honest = Key::from_bytes(&desk.read("m/public/model.key")).unwrap();
        let edits: [fn(&mut Key); 8] = [
            |key| key.circuit.gates.truncate(key.circuit.gates.len() - 1),
            |key| key.circuit.fixed[0] = key.circuit.fixed[1],
            |key| key.circuit.permutation[0].1 = key.circuit.permutation[1].1,
            |key| key.circuit.advice_phases[0] = 1,
            |key| key.commitments[0].0.chunks.truncate(1),
            |key| key.interface.as_mut().unwrap().outputs[0].exponent += 1,
            |key| key.interface.as_mut().unwrap().input_bits[0] = 32,
            |key| key.recipe[1] -= 1,
        ];
        for edit in edits {
            let mut key = honest.clone();
            edit(&mut key);
            desk.write("altered", key.to_bytes());
            desk.rejected(&audit("altered", ""), "AUDIT_FAILED");
        }

        let architecture = String::from_utf8(desk.read("m/public/architecture.json")).unwrap();
        desk.write(
            "m/public/architecture.json",
            architecture.replacen("\"relu\":true", "\"relu\":false", 1),
        );
        assert!(
            desk.rejected(&audit("m/public/model.key", ""), "AUDIT_FAILED")
                .contains("another architecture")
        );
    }
}

#[test]
fn a_circuit_follows_from_the_architecture_and_not_from_the_weights() {
    let desk = Desk::new();
    desk.commit("m", "--dev-srs");
    let architecture = Architecture::from_json(&desk.read("m/public/architecture.json")).unwrap();
    let options = CommitOptions::new().kzg(Kzg::open(desk.path("m/srs.bin")).unwrap());
    let real = Key::from_bytes(&desk.read("m/public/model.key")).unwrap();
    for weight in [0, 1, -4096] {
        let model =
            QuantizedModel::new(architecture.clone(), vec![weight; architecture.weight_count()])
                .unwrap();
        let key =
            Key::from_bytes(CommittedModel::commit_quantized(&model, &options).unwrap().key())
                .unwrap();
        assert_ne!(key.commitments, real.commitments);
        assert_eq!(key.commitments[0].0.lengths(), real.commitments[0].0.lengths());
        assert!(Key { commitments: real.commitments.clone(), ..key } == real);
    }
}
