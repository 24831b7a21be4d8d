//! Timing the npm package in Chromium.

use std::ffi::OsString;
use std::fs;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::package;
use crate::process::{Run, announce};
use crate::tools::browser::CHROMIUM;
use crate::tools::node;
use crate::workspace::{Workspace, empty_folder, path_from_env};

const MODELS: [&str; 2] = ["mnist8", "resnet20"];
const SRS: &str = "srs/ppot-0085-k16.srs";
const OPTIONS: &str = "bench-browser takes `--cases FOLDER` and `--verifications COUNT`";

/// Runs `bench/browser`, on fresh keys and proofs unless `--cases` names a folder of them.
pub fn run(workspace: &Workspace, arguments: &[OsString]) -> Result<()> {
    let mut bench = workspace.command("node");
    bench.arg("bench/browser/run.js");
    let mut cases = None;
    for option in arguments.chunks(2) {
        match option {
            [name, folder] if name == "--cases" => cases = Some(path::absolute(folder)?),
            [name, _] if name == "--verifications" => _ = bench.args(option),
            _ => bail!(OPTIONS),
        }
    }
    let cases = cases.map_or_else(|| make_cases(workspace), Ok)?;
    node::install(&workspace.root)?;
    package::build(workspace)?;
    bench.env(CHROMIUM.variable, CHROMIUM.ensure()?);

    announce("Measuring in Chromium");
    bench.arg("--cases").arg(cases).run()
}

/// Returns a folder with `MODEL-SCHEME.key` and `MODEL-SCHEME.proof` for each model and scheme.
fn make_cases(workspace: &Workspace) -> Result<PathBuf> {
    let data = path_from_env("ARTEMIS_TEST_DATA")?.filter(|data| data.is_dir()).context(
        "set ARTEMIS_TEST_DATA to the folder of models, or pass ready keys and proofs with --cases",
    )?;
    let folder = workspace.scratch("bench-browser");
    empty_folder(&folder)?;
    let mut prepare = workspace.command("python3");
    prepare.arg(data.join("prepare.py")).arg(folder.join("samples"));
    prepare.run().context("preparing the samples needs Python with numpy")?;

    announce("Building the command line");
    workspace.cargo("build")?.args(["--bin", "artemis"]).run()?;
    for model in MODELS {
        for scheme in ["kzg", "ipa"] {
            announce(&format!("Proving {model} under {}", scheme.to_uppercase()));
            make_case(workspace, &data, &folder, model, scheme)?;
        }
    }
    announce(&format!("To use these proofs again, pass --cases {}", folder.display()));
    Ok(folder)
}

fn make_case(
    workspace: &Workspace,
    data: &Path,
    folder: &Path,
    model: &str,
    scheme: &str,
) -> Result<()> {
    let artemis = || workspace.command(workspace.binary("artemis"));
    let samples = folder.join("samples").join(model);
    let committed = folder.join(format!("{model}-{scheme}"));

    let mut commit = artemis();
    commit.arg("commit").arg(data.join(format!("models/{model}.onnx")));
    commit.arg("--calibrate").arg(samples.join("calibrate.npy")).arg("--out").arg(&committed);
    if scheme == "kzg" {
        commit.arg("--srs").arg(data.join(SRS));
    }
    // Reading their output keeps it out of the table on standard output.
    commit.read()?;
    let mut prove = artemis();
    prove.arg("prove").arg(&committed).arg(samples.join("one.npy"));
    prove.arg("--out").arg(committed.with_extension("proof")).read()?;

    let key = committed.join("public/model.key");
    let copied = fs::copy(&key, committed.with_extension("key"));
    copied.map(drop).with_context(|| format!("cannot copy {}", key.display()))
}
