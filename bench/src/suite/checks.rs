//! What is checked of a proof once it is made.

use std::{fs, path::Path, process::Command};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{measure::Runner, process::run, results::Row};

/// A proof's public values follow its header and the model id.
const VALUES_OFFSET: usize = 42;

impl Runner<'_> {
    /// The model id, and the fingerprint of any SRS.
    fn ids(&self) -> Result<(String, Option<String>)> {
        let committed = read(&self.folder.join("commit.json"))?;
        let id = |name: &str| committed[name].as_str().map(str::to_owned);
        Ok((id("modelId").context("`commit` printed no model id")?, id("srsFingerprint")))
    }

    pub fn verify(&self, row: &mut Row) -> Result<()> {
        let (model_id, srs) = self.ids()?;
        let mut verify = self.artemis("verify");
        verify.arg(self.key()).arg(self.proof()).args(["--model-id", &model_id]);
        verify.args(srs.iter().flat_map(|id| ["--trust-srs", id]));
        let timed = self.time("verify", &verify)?;
        let verdict = timed.json()?;
        let count = ["inputs", "outputs"].map(|side| values(&verdict[side]).len()).iter().sum();
        let public = public_bytes(&fs::read(self.proof())?, count);
        row.bare_proof = Some(row.proof - public.context("the proof lacks its public values")?);
        row.verify = Some(timed.seconds);
        Ok(fs::write(self.folder.join("verdict.json"), verdict.to_string())?)
    }

    pub fn verify_in_wasm(&self, row: &mut Row) -> Result<()> {
        let (model_id, srs) = self.ids()?;
        let mut node = Command::new("node");
        node.arg(self.places.root.join("bench/verify.js"));
        node.arg(self.key()).arg(self.proof()).arg(model_id).args(srs);
        (row.wasm_accepts, row.wasm_verify) = (Some(false), None);
        let seconds = self.time("verify in wasm", &node)?.json()?["seconds"].as_f64();
        (row.wasm_accepts, row.wasm_verify) = (Some(true), seconds);
        Ok(())
    }

    /// Compares an export's outputs with onnxruntime's, on test samples of which the first is the
    /// proved one. One sample would not do: any two probabilities have a cosine of 1.
    pub fn compare(&self, row: &mut Row) -> Result<()> {
        let folder = self.model.folder.as_ref().filter(|own| own.join("test.json").is_file());
        let Some(folder) = folder else { return Ok(()) };
        let mut evaluate = self.artemis("run");
        evaluate.arg(self.committed()).arg(folder.join("test.json"));
        let outputs = self.time("run", &evaluate)?.json()?;
        let verdict = read(&self.folder.join("verdict.json"))?;
        let [all, proved] = [&outputs, &verdict].map(|own| own["outputs"][0]["values"].as_array());
        ensure!(
            all.zip(proved).is_some_and(|(all, proved)| all.starts_with(proved)),
            "the proved output is not what `artemis run` gives for the first sample of test.json"
        );
        let file = self.folder.join("outputs.json");
        fs::write(&file, outputs.to_string())?;
        let cosine = run(self.places.python("models", "cosine.py")?.arg(folder).arg(file))?;
        row.cosine = Some(cosine.parse()?);
        Ok(())
    }
}

fn read(path: &Path) -> Result<Value> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(serde_json::from_slice(&bytes)?)
}

/// The values of a list of tensors.
fn values(tensors: &Value) -> Vec<&Value> {
    let tensors = tensors.as_array().into_iter().flatten();
    tensors.filter_map(|tensor| tensor["values"].as_array()).flatten().collect()
}

/// The length of a proof's `count` public values, each of which ends at a byte under 128.
fn public_bytes(proof: &[u8], count: usize) -> Option<u64> {
    let bytes = (1..).zip(proof.get(VALUES_OFFSET..)?);
    bytes.filter(|(_, byte)| **byte < 0x80).nth(count.checked_sub(1)?).map(|(length, _)| length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn public_values_are_measured_to_their_last_byte() {
        let proof = [&[0; VALUES_OFFSET][..], &[5, 0x80, 0x80, 1, 7, 0x80]].concat();
        let lengths = [1, 2, 3, 4].map(|count| public_bytes(&proof, count));
        assert_eq!(lengths, [Some(1), Some(4), Some(5), None]);
    }
}
