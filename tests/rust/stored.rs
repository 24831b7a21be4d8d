//! Files of format version 1 keep verifying, and their openings keep proving.

use std::{fs, path::PathBuf};

use serde_json::{Value, json};

use crate::support::{Desk, copy_folder, pins, repository};

const CONTEXT: &str = "stored";
/// Each case, with the options that it was committed with.
const CASES: [(&str, &str); 5] = [
    ("ipa", ""),
    ("kzg", "--dev-srs"),
    ("ipa-committed-label", "--inputs committed --reveal label"),
    ("kzg-private", "--dev-srs --inputs private"),
    ("kzg-segments", "--dev-srs --inputs private --max-memory"),
];

fn stored(name: &str) -> PathBuf {
    repository().join("tests/stored/v1").join(name)
}

fn prove(desk: &Desk, folder: &str) {
    let input_opening = format!("{folder}/secret/input.bin");
    let option =
        desk.path(&input_opening).exists().then(|| format!("--input-opening {input_opening}"));
    desk.ok(&format!(
        "prove {folder} digits/7.json --out fresh --context {CONTEXT} {}",
        option.unwrap_or_default()
    ));
}

#[test]
fn stored_proofs_verify_and_stored_openings_prove() {
    for (name, _) in CASES {
        let desk = Desk::new();
        copy_folder(&stored(name), &desk.path("s"));
        let read = |file: &str| serde_json::from_slice::<Value>(&desk.read(file)).unwrap();
        let (options, verdict) = (read("s/options.json"), read("s/verdict.json"));
        let pins =
            pins(&json!({"modelId": options["modelId"], "srsFingerprint": options["trustSrs"]}));
        let verify = |proof: &str| {
            desk.ok(&format!("verify s/model.key {proof} {pins} --context {CONTEXT}"))
        };
        assert_eq!(verify("s/proof.bin"), verdict, "{name}");

        prove(&desk, "s/folder");
        assert_eq!(verify("fresh"), verdict, "{name}");
        assert_eq!(desk.ok("key s/folder --out rekeyed")["commitmentId"], verdict["commitmentId"]);
        desk.ok("audit s/folder/public/model.key --architecture s/folder/public/architecture.json");
    }
}

/// `cargo test --release --workspace --test end-to-end -- --ignored remake`. Never after a release.
#[test]
#[ignore = "rewrites tests/stored"]
fn remake() {
    for (name, options) in CASES {
        let desk = Desk::new();
        let cut = options.ends_with("--max-memory");
        let limit = cut.then(|| desk.limit_for(2, "kzg", "--inputs private").0.to_string());
        let ids = desk.commit("m", &format!("{options} {}", limit.unwrap_or_default()));
        assert_eq!(ids["segments"] != 1, cut);
        if options.contains("committed") {
            desk.ok("commit-input m/public/model.key digits/7.json --out m/secret/input.bin");
        }
        prove(&desk, "m");
        let verdict =
            desk.ok(&format!("verify m/public/model.key fresh {} --context {CONTEXT}", pins(&ids)));
        assert_eq!(verdict["valid"], true);
        let _ = fs::remove_dir_all(stored(name));
        desk.export(&stored(name), "m/public/model.key", "fresh", &ids, CONTEXT, &verdict);
        copy_folder(&desk.path("m"), &stored(name).join("folder"));
    }
}
