//! Times whole `artemis` processes.

use std::{
    fs,
    io::read_to_string,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use artemis_tests::binary;
use serde_json::Value;
use wait4::Wait4;

pub struct Runner<'a> {
    pub model: &'a Path,
    pub calibrate: &'a Path,
    pub input: &'a Path,
    /// The arguments that choose the scheme.
    pub setup: Vec<PathBuf>,
    pub scratch: &'a Path,
}

/// Times are in seconds, and the peak is the prover's resident memory.
pub struct Measured {
    pub commit: f64,
    pub prove: f64,
    pub peak_bytes: u64,
    pub proof_bytes: u64,
    pub verify: f64,
}

struct Process {
    seconds: f64,
    peak_bytes: u64,
    result: Value,
}

fn artemis(arguments: impl FnOnce(&mut Command) -> &mut Command) -> Result<Process> {
    let mut command = Command::new(binary("artemis"));
    arguments(&mut command).arg("--json").stdout(Stdio::piped()).stderr(Stdio::null());
    let start = Instant::now();
    let mut child = command.spawn()?;
    let printed = read_to_string(child.stdout.take().context("the output is piped")?)?;
    let usage = child.wait4()?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(usage.status.success(), "{command:?} failed: {printed}");
    Ok(Process {
        seconds,
        peak_bytes: usage.rusage.maxrss,
        result: serde_json::from_str(&printed)?,
    })
}

impl Runner<'_> {
    fn outputs(&self) -> (PathBuf, PathBuf) {
        (self.scratch.join("committed"), self.scratch.join("proof"))
    }

    /// Copies the last key and proof to `NAME.key` and `NAME.proof` in `folder`.
    pub fn keep(&self, folder: &Path, name: &str) -> Result<()> {
        let (committed, proof) = self.outputs();
        fs::create_dir_all(folder)?;
        fs::copy(committed.join("public/model.key"), folder.join(format!("{name}.key")))?;
        fs::copy(proof, folder.join(format!("{name}.proof")))?;
        Ok(())
    }

    /// With `warm_up`, a first commitment fills the cache of parameters and is not timed.
    pub fn measure(&self, runs: u16, warm_up: bool) -> Result<Measured> {
        let (folder, proof) = self.outputs();
        let commit = || {
            let _ = fs::remove_dir_all(&folder);
            artemis(|command| {
                command.arg("commit").arg(self.model).arg("--calibrate").arg(self.calibrate);
                command.arg("--out").arg(&folder).args(&self.setup)
            })
        };
        if warm_up {
            commit()?;
        }
        let committed = commit()?;
        let prove = |_| {
            artemis(|command| {
                command.arg("prove").arg(&folder).arg(self.input).arg("--out").arg(&proof)
            })
        };
        let mut proofs = (0..runs).map(prove).collect::<Result<Vec<_>>>()?;
        proofs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let trust = committed.result["srsFingerprint"]
            .as_str()
            .into_iter()
            .flat_map(|id| ["--trust-srs", id]);
        let verified = artemis(|command| {
            command.arg("verify").arg(folder.join("public/model.key")).arg(&proof).args(trust)
        })?;
        Ok(Measured {
            commit: committed.seconds,
            prove: proofs[proofs.len() / 2].seconds,
            peak_bytes: proofs.iter().map(|proof| proof.peak_bytes).max().unwrap_or(0),
            proof_bytes: fs::metadata(&proof)?.len(),
            verify: verified.seconds,
        })
    }
}
