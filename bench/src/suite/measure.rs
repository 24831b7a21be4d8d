//! Commits to one model under one scheme, and proves.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use artemis_bench::{statistics::median, yardstick};
use artemis_tests::binary;
use serde_json::Value;

use super::{
    Options,
    models::Model,
    options::Srs,
    places::{Places, empty},
    process::{Timed, time},
    results::{Results, Row, System},
};

const CEREMONY: &str = "srs/ppot-0085-k16.srs";
const CEREMONY_K: u64 = 16;
/// A proof that takes more seconds than this is not repeated.
const LONG: f64 = 20.0;

fn artemis(subcommand: &str, options: &Options) -> Command {
    let mut command = Command::new(binary("artemis"));
    command.args([subcommand, "--json"]);
    command.env("ARTEMIS_PORTABLE", if options.portable { "1" } else { "0" });
    command
}

/// What `artemis inspect` prints, or null.
pub fn inspect(model: &Model, places: &Places, options: &Options) -> Value {
    let inspect = || -> Result<Value> {
        eprintln!("==> {}: inspecting", model.name);
        fs::create_dir_all(&places.cache)?;
        time(artemis("inspect", options).arg(&model.file), &places.cache.join("inspect.log"))?
            .json()
    };
    let plans = (!options.no_inspect).then(inspect).transpose();
    plans.inspect_err(|error| eprintln!("warning: {error:#}")).ok().flatten().unwrap_or_default()
}

pub struct Runner<'a> {
    pub model: &'a Model,
    pub places: &'a Places,
    /// Holds the commitment, the proof and the log until the next run of the same row.
    pub folder: PathBuf,
    options: &'a Options,
    scheme: System,
    /// What `inspect` expects under this scheme.
    plan: &'a Value,
}

impl<'a> Runner<'a> {
    pub fn new(
        model: &'a Model,
        scheme: System,
        inspected: &'a Value,
        places: &'a Places,
        options: &'a Options,
    ) -> Self {
        let name = scheme.to_string().to_lowercase();
        let suffix = if options.portable { "-portable" } else { "" };
        let folder = places.cache.join("runs").join(format!("{}-{name}{suffix}", model.name));
        Self { model, places, folder, options, scheme, plan: &inspected["estimates"][name] }
    }

    pub fn committed(&self) -> PathBuf {
        self.folder.join("committed")
    }

    pub fn key(&self) -> PathBuf {
        self.committed().join("public/model.key")
    }

    pub fn proof(&self) -> PathBuf {
        self.folder.join("proof")
    }

    pub fn artemis(&self, subcommand: &str) -> Command {
        artemis(subcommand, self.options)
    }

    pub fn time(&self, step: &str, command: &Command) -> Result<Timed> {
        eprint!("==> {} under {}: {step}", self.model.name, self.scheme);
        let timed = time(command, &self.folder.join("log")).inspect_err(|_| eprintln!())?;
        eprintln!(", {:.2} s, {:.2} GB", timed.seconds, timed.peak_bytes as f64 / 1e9);
        Ok(timed)
    }

    /// Records the row once there is a proof, and again after each later step.
    pub fn measure(&self, results: &mut Results) -> Result<()> {
        let mut row = if self.options.resume {
            let row = results.find(&self.model.name, self.scheme, self.options.portable);
            row.filter(|_| self.proof().is_file()).context("there is no run to resume")?.clone()
        } else {
            self.commit_and_prove()?
        };
        row.predicted_prove = self.plan["seconds"].as_f64().or(row.predicted_prove);
        row.predicted_memory = self.plan["memoryBytes"].as_u64().or(row.predicted_memory);
        results.record(&row)?;
        self.keep()?;

        type Step<'a> = fn(&Runner<'a>, &mut Row) -> Result<()>;
        let steps: [(bool, Step<'a>); 5] = [
            (true, Self::verify),
            (!self.options.no_wasm, Self::verify_in_wasm),
            (true, Self::compare),
            (!self.options.one_commit, Self::commit_again),
            (self.options.threads, Self::compare_threads),
        ];
        let mut failures = Vec::new();
        for (_, step) in steps.into_iter().filter(|(wanted, _)| *wanted) {
            failures.extend(step(self, &mut row).err().map(|error| format!("{error:#}")));
            results.record(&row)?;
        }
        ensure!(failures.is_empty(), "{}\n--resume repeats these steps alone", failures.join("\n"));
        Ok(())
    }

    fn commit_and_prove(&self) -> Result<Row> {
        empty(&self.folder)?;
        let fits =
            self.model.folder.is_none() || self.plan["k"].as_u64().is_some_and(|k| k <= CEREMONY_K);
        let development_srs = self.scheme == System::Kzg
            && self.options.srs.map_or(!fits, |srs| srs == Srs::Development);
        let commit = self.commit(&self.committed(), development_srs)?;
        let committed = commit.json()?;
        fs::write(self.folder.join("commit.json"), committed.to_string())?;

        // The yardstick runs around every proof, so that one slow moment cannot rescale the row.
        let (mut yardsticks, mut proofs) = (vec![yardstick::measure()], Vec::<Timed>::new());
        while proofs.first().is_none_or(|first| proofs.len() < self.runs(first.seconds).into()) {
            proofs.push(self.prove(&self.proof(), None)?);
            yardsticks.push(yardstick::measure());
        }
        let proved = proofs[0].json()?;
        let engine = [&proved, &committed].into_iter().find_map(|printed| {
            ["arithmetic", "engine"].into_iter().find_map(|field| printed[field].as_str())
        });
        Ok(Row {
            model: self.model.name.clone(),
            scheme: self.scheme,
            portable: self.options.portable,
            engine: engine.map(str::to_owned),
            development_srs,
            precision: committed["calibration"]["precision"].as_u64(),
            segments: committed["segments"].as_u64(),
            yardstick: median(yardsticks),
            commit: commit.seconds,
            commit_memory: commit.peak_bytes,
            prove: median(proofs.iter().map(|proof| proof.seconds)),
            runs: proofs.len(),
            memory: proofs.iter().map(|proof| proof.peak_bytes).max().unwrap_or(0),
            proof: fs::metadata(self.proof())?.len(),
            ..Row::default()
        })
    }

    fn commit(&self, out: &Path, development_srs: bool) -> Result<Timed> {
        let mut commit = self.artemis("commit");
        commit.arg(&self.model.file).arg("--calibrate").arg(&self.model.calibrate);
        commit.arg("--out").arg(out);
        let made = self.committed().join("srs.bin");
        match (self.scheme, development_srs) {
            (System::Kzg, true) if made.is_file() => commit.arg("--srs").arg(made),
            (System::Kzg, true) => commit.arg("--dev-srs"),
            (System::Kzg, false) => commit.arg("--srs").arg(Places::data()?.join(CEREMONY)),
            _ => &mut commit,
        };
        self.time("commit", &commit)
    }

    /// Times a commitment that finds its parameters made.
    fn commit_again(&self, row: &mut Row) -> Result<()> {
        let scratch = tempfile::tempdir_in(&self.folder)?;
        let commit = self.commit(&scratch.path().join("committed"), row.development_srs)?;
        (row.commit, row.commit_is_warm) = (commit.seconds, true);
        row.commit_memory = row.commit_memory.max(commit.peak_bytes);
        Ok(())
    }

    fn prove(&self, out: &Path, threads: Option<usize>) -> Result<Timed> {
        let mut prove = self.artemis("prove");
        prove.arg(self.committed()).arg(&self.model.input).arg("--out").arg(out);
        prove.envs(threads.map(|count| ("RAYON_NUM_THREADS", count.to_string())));
        let step = threads.map_or("prove".into(), |count| format!("prove on {count} thread(s)"));
        self.time(&step, &prove)
    }

    /// How many proofs to time, if one takes this long.
    fn runs(&self, seconds: f64) -> u16 {
        self.options.runs.unwrap_or(if seconds > LONG { 1 } else { 3 })
    }

    /// A machine's speed drifts, so the two take turns, and the pair with the median ratio counts.
    fn compare_threads(&self, row: &mut Row) -> Result<()> {
        let seconds = |count| self.prove(&self.folder.join("spare"), Some(count));
        let pair = |_| Ok([seconds(1)?.seconds, seconds(2)?.seconds]);
        let mut pairs = (0..self.runs(row.prove)).map(pair).collect::<Result<Vec<_>>>()?;
        pairs.sort_by(|[a, b], [c, d]| (a / b).total_cmp(&(c / d)));
        row.threads = Some(pairs[(pairs.len() - 1) / 2]);
        Ok(())
    }

    fn keep(&self) -> Result<()> {
        let Some(folder) = &self.options.keep else { return Ok(()) };
        let name = self.folder.file_name().unwrap_or_default().display();
        fs::create_dir_all(folder)?;
        fs::copy(self.key(), folder.join(format!("{name}.key")))?;
        fs::copy(self.proof(), folder.join(format!("{name}.proof")))?;
        Ok(())
    }
}
